"""How much presmoothing the baseline lowers the error of curves that Cox's model predicts.

Each figure is Breslow's mean squared error over a method's, so above 1 is better. All methods have
the same fitted coefficients. The real cohorts need the `bench` extra.

Usage: python -m benchmarks.accuracy.predictions [replicates]
"""

import importlib.util
import sys
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import print_table
from benchmarks.accuracy._cohorts import cohort_names
from jaxpresmooth import bandwidths, core, inference

N, NEW, POINTS = 150, 200, 30
METHODS = {
    "Default": bandwidths.default_estimator(),
    "Plug-in": bandwidths.plugin_estimator(),
    "Logistic": core.Estimator(presmoother="logistic"),
}
COEFFICIENTS = np.array([0.5, -0.5, 0.3])
# The shape of each model's Weibull baseline, and the scale of its exponential censoring.
MODELS = {"Constant hazard": (1, 2.5), "Constant, heavy censoring": (1, 0.6)}
MODELS |= {"Rising hazard": (2, 1.5), "Falling hazard": (0.7, 1.5)}


@jax.jit
def squared_errors(
    time: jax.Array, event: jax.Array, x: jax.Array, *target: jax.Array
) -> jax.Array:
    """For Breslow's baseline and each method's: the error of the mean curve, and of each one's."""
    (new, at, truth), sample = target, core.make_sample(time, event)
    slopes = inference.cox(sample, x).coefficients
    errors = jnp.stack([
        inference.predicted_survival(sample, x @ slopes, new @ slopes, at, method) - truth
        for method in (None, *METHODS.values())
    ])  # fmt: skip
    return jnp.stack([jnp.mean(errors.mean(axis=1) ** 2, 1), jnp.mean(errors**2, (1, 2))])


def ratios(rows: tuple[np.ndarray, ...], *target: np.ndarray) -> np.ndarray:
    """From samples on a first axis, the two ratios of each method, and their standard errors."""
    found = np.array([squared_errors(*one, *target) for one in zip(*rows, strict=True)])
    ratio = found[..., :1].mean(axis=0) / found[..., 1:].mean(axis=0)
    error = np.std(found[..., :1] - ratio * found[..., 1:], axis=0) / found[..., 1:].mean(axis=0)
    return np.stack([ratio, error / len(found) ** 0.5]).reshape(2, -1)


def grid(time: np.ndarray) -> np.ndarray:
    """Even times from the 10th to the 90th percentile of the observed ones."""
    return np.linspace(*np.quantile(time, [0.1, 0.9]), POINTS)


def simulated(replicates: int) -> Iterator[tuple[str, float, np.ndarray]]:
    """Each model's name, share censored and `ratios`."""
    for name, (shape, scale) in MODELS.items():
        rng = np.random.default_rng(0)
        x, new = rng.normal(size=(replicates, N, 3)), rng.normal(size=(NEW, 3))
        life = (rng.exponential(size=x.shape[:2]) / np.exp(x @ COEFFICIENTS)) ** (1 / shape)
        time = np.minimum(life, rng.exponential(scale, life.shape))
        truth = np.exp(-np.outer(np.exp(new @ COEFFICIENTS), grid(time) ** shape))
        yield name, np.mean(time < life), ratios((time, time == life, x), new, grid(time), truth)


def real(replicates: int) -> Iterator[tuple[str, float, np.ndarray]]:
    """Each cohort's name, share censored and `ratios`. Its own Breslow curves are the truth."""
    from SurvSet.data import SurvLoader

    for name in cohort_names():
        frame = SurvLoader().load_dataset(name)["df"]
        columns = [c for c in frame if c.startswith("num_") and frame[c].notna().all()][:3]
        if "time2" in frame or not columns:
            continue
        time, event, rng = (
            frame["time"].to_numpy(float),
            frame["event"].to_numpy(float),
            np.random.default_rng(0),
        )
        x = frame[columns].rank(pct=True).to_numpy(float)  # ranks, so that no outlier rules a fit
        new, at, whole = (
            x[rng.integers(len(x), size=NEW)],
            grid(time),
            core.make_sample(time, event),
        )
        slopes = inference.cox(whole, x).coefficients
        truth = inference.predicted_survival(whole, x @ slopes, new @ slopes, at)
        drawn = rng.integers(len(x), size=(replicates, N))
        yield name, 1 - event.mean(), ratios((time[drawn], event[drawn], x[drawn]), new, at, truth)


def main(replicates: int = 1000) -> None:
    """Print a table for the models, and one for the cohorts."""
    header = [f"{name}, {curve}" for curve in ("mean curve", "each subject") for name in METHODS]
    for title, source in (("Models", simulated), ("Real cohorts", real)):
        if source is real and not importlib.util.find_spec("SurvSet"):
            print("\nThe real cohorts were not run, since survset is not installed.")
            continue
        names, censored, found = zip(*source(replicates), strict=True)
        rows = [
            [name, f"{share:.0%}", *(f"{x:.2f} ± {error:.2f}" for x, error in own.T)]
            for name, share, own in zip(names, censored, found, strict=True)
        ]
        for name, summary in (("Median", np.median), ("Worst", np.min)):
            rows.append([name, "", *map("{:.2f}".format, summary(np.array(found)[:, 0], axis=0))])
        print_table(f"{title}: {replicates:,} samples of {N}", ["Data", "Censored", *header], rows)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*map(int, sys.argv[1:]))
