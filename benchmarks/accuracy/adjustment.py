"""The bias, coverage and width of differences between curves that are adjusted by `adjust=`.

Each study has 400 subjects. Their hazard depends on a number, a binary column and a site. In the
confounded studies their group does too.

Usage: python -m benchmarks.accuracy.adjustment [replicates]
"""

import functools
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import print_table

N, AT, HORIZON, SHAPE = 400, 0.7, 1.2, 1.3
POPULATION = 10**6
# Each design's hazard ratios of its groups, and how strongly the covariates choose the group.
DESIGNS = {
    "Confounded": ((1, 0.6), 0.6),
    "Confounded, three groups": ((1, 0.6, 0.8), 0.6),
    "Randomised": ((1, 0.6), 0.0),
}
METHODS = {"Classical": {"presmoothing": "none"}, "Default": {}, "Plug-in": {"bandwidth": "plugin"}}
QUANTITIES = "S", "Restricted mean", "Median", "Hazard"


def subjects(rng: np.random.Generator, n: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The covariates, and the log risk that they give."""
    age, ill, site = rng.normal(size=n), rng.random(n) < 0.4, rng.integers(3, size=n)
    columns = {"age": age, "ill": ill, "site": np.array(["a", "b", "c"])[site]}
    return columns, 0.8 * age + 0.7 * (ill - 0.4) + 0.3 * (site - 1)


def draw(rng: np.random.Generator, design: str) -> dict[str, np.ndarray]:
    """One study, of which about 40% is censored."""
    (ratios, confounding), (columns, risk) = DESIGNS[design], subjects(rng, N)
    odds = confounding * risk[:, None] * np.array([0, 1, 0.5])[: len(ratios)]
    group = np.argmax(odds + rng.gumbel(size=odds.shape), axis=1)
    life = (rng.exponential(size=N) / (np.exp(risk) * np.take(ratios, group))) ** (1 / SHAPE)
    lost = rng.uniform(0, 3, N)
    return columns | {"group": group, "time": np.minimum(life, lost), "event": life <= lost}


def truth() -> np.ndarray:
    """Each quantity in group 1 less that in group 0, if all subjects were in each."""
    risk, times = np.exp(subjects(np.random.default_rng(0), POPULATION)[1]), np.linspace(0, 2, 201)
    found = []
    for ratio in (1, 0.6):
        curve = np.array([np.exp(-ratio * risk * t**SHAPE).mean() for t in times])
        hazard = np.interp(AT, times, -np.gradient(np.log(curve), times))
        area = np.trapezoid(curve[times <= HORIZON + 1e-9], dx=times[1])
        found.append([np.interp(AT, times, curve), area, np.interp(-0.5, -curve, times), hazard])
    return np.subtract(found[1], found[0])


def differences(data: dict[str, np.ndarray], **options: object) -> np.ndarray:
    """Each quantity's difference, with its lower and upper limit."""
    fit = functools.partial(jps.presmooth, "time", "event", data, by="group", **options)
    steps = fit()
    summaries = [steps.value_at(AT), steps.restricted_mean(HORIZON), steps.quantile(0.5)]
    summaries.append(fit(estimand="hazard").value_at(AT))
    found = [one.difference(1, 0) for one in summaries]
    return np.array([[one.value, one.lower, one.upper] for one in found])


def replicate(design: str, number: int) -> np.ndarray:
    """One study's `differences` by each method; and last, by the classical one unadjusted."""
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    data = draw(np.random.default_rng([1, number]), design)
    adjusted = [differences(data, adjust=["age", "ill", "site"], **x) for x in METHODS.values()]
    return np.array([*adjusted, differences(data, presmoothing="none")])


def main(replicates: int = 2000) -> None:
    """Print a table for each design. Biases are in standard deviations of the estimate."""
    true = truth()
    for design in DESIGNS:
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            found = pool.map(functools.partial(replicate, design), range(replicates), chunksize=25)
            value, lower, upper = np.moveaxis(np.array(list(found)), -1, 0)
        value = np.where(np.isfinite(value), value, np.nan)
        bias = (np.nanmean(value, axis=0) - true) / np.nanstd(value, axis=0)
        covers = np.mean((lower <= true) & (true <= upper), axis=0)
        width = np.median(upper - lower, axis=0) / np.median(upper - lower, axis=0)[-1]
        rows = [
            [method, name, f"{bias[m, q]:.2f}", f"{covers[m, q]:.1%}", f"{width[m, q]:.2f}"]
            for m, method in enumerate([*METHODS, "Classical, unadjusted"])
            for q, name in enumerate(QUANTITIES)
        ]
        header = ["Method", "Difference of", "Bias", "Coverage", "Width over the unadjusted"]
        print_table(f"{design}: {replicates:,} studies", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
