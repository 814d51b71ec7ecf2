"""How well 95% intervals and bands hold the truth, with the method fitted anew to each sample.

Usage: python -m benchmarks.accuracy.coverage intervals | bands  default | plugin  [replicates]
       python -m benchmarks.accuracy.coverage few [replicates]

Curves are judged at 25 even points between the 20% and 80% quantiles of the observed time. Bands
use 200 resamples. `few` is for restricted means that rest on a few events.
"""

import functools
import sys
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import platform_text, print_table
from benchmarks.accuracy._models import BUMP, COHORT_SHAPES, HUMP, PAPER, SET_C
from benchmarks.accuracy._studies import in_parallel
from jaxpresmooth import bandwidths, core, inference, simulate

# Limits were tuned on the first eight models, and not on the last four.
MODELS = PAPER | {"Hump": HUMP, "Bump": BUMP} | COHORT_SHAPES
MODELS |= {name: SET_C[name] for name in ("Gamma", "Early bump")}
SIZES, POINTS = (150, 1000), 25
ESTIMANDS = {"survival": "S", "density": "Density", "hazard": "Hazard"}
METHODS = {
    "default": bandwidths.default_estimator,
    "plugin": functools.partial(bandwidths.plugin_estimator, boundary="left"),
}


@functools.partial(jax.jit, static_argnums=(0, 1))
def curves(part: str, method: str, key: jax.Array, sample: core.Sample, at: jax.Array) -> dict:
    """Each estimate, with its lower and upper limits."""
    limits = inference.interval
    if part == "bands":
        limits = functools.partial(inference.band, key, resamples=200)
    found = {}
    for estimand in ESTIMANDS:
        estimator = METHODS[method](estimand)
        if method == "plugin":  # so that the selector runs once for the estimate and its limits
            estimator = core.Estimator(
                estimand, *bandwidths.plugin(sample, estimand)[:2], boundary="left"
            )
        found[estimand] = estimator(sample, at), *limits(estimator, sample, at)
    return found


def cell(found: tuple[np.ndarray, ...], truth: np.ndarray, part: str) -> str:
    """Coverage, and at the worst time; width over the ideal; the upper limit's roughness."""
    estimate, lower, upper = found
    holds = (lower <= truth) & (truth <= upper)
    if part == "bands":
        return f"{100 * holds.all(axis=1).mean():.1f}"
    ideal = 2 * 1.96 * np.sqrt(np.mean((estimate - truth) ** 2, axis=0)).mean()
    roughness = np.abs(np.diff(upper)).sum() / np.abs(np.diff(estimate)).sum()
    each = 100 * holds.mean(axis=0)
    width = np.mean(upper - lower) / ideal
    return f"{each.mean():.1f} ({each.min():.0f}); {width:.2f}; {roughness:.1f}"


def rows(part: str, method: str, replicates: int) -> Iterator[list[str]]:
    """A row of coverage for each model."""
    program = functools.partial(curves, part, method)
    for name, model in MODELS.items():
        at = jnp.linspace(*model.observed.quantile(jnp.array([0.2, 0.8])), POINTS)
        found = [in_parallel(program, model, n, replicates, at) for n in SIZES]
        truths = {x: np.asarray(getattr(model.lifetime, x)(at)) for x in ESTIMANDS}
        yield [name, *(cell(one[x], truths[x], part) for x in ESTIMANDS for one in found)]


@jax.jit
def restricted_means(_: jax.Array, sample: core.Sample) -> list[tuple]:
    """The default's limits for the restricted mean to time 1, and the classical ones."""
    methods = bandwidths.default_estimator(), core.Estimator(presmoother="none")
    return [inference.restricted_mean(method, sample, 1.0)[1:3] for method in methods]


def few(replicates: int) -> Iterator[list[str]]:
    """The coverage of restricted means, where 1 to 20 of 40 subjects are expected to die."""
    grid = (np.arange(10_000) + 0.5) / 10_000
    for name, shape in {"Falling": 0.5, "Constant": 1.0, "Rising": 3.0}.items():
        cells = []
        for events in (1, 2, 5, 20):
            lifetime = simulate.weibull(shape, (-np.log1p(-events / 40)) ** (-1 / shape))
            model = simulate.Model(lifetime, simulate.uniform(0.5, 3.0))
            truth = np.mean(lifetime.survival(grid))
            found = in_parallel(restricted_means, model, 40, replicates)
            cells.append(
                "; ".join(f"{100 * np.mean((a <= truth) & (truth <= b)):.1f}" for a, b in found)
            )
        yield [name, *cells]


def main(part: str, *arguments: str) -> None:
    """Print the table for intervals, for bands or for few events."""
    if part == "few":
        header, table = ["Hazard", "1 event", "2", "5", "20"], few(int((*arguments, 2000)[0]))
    else:
        header = ["Model", *(f"{curve}, {n:,}" for curve in ESTIMANDS.values() for n in SIZES)]
        table = rows(part, arguments[0], int((*arguments, 400)[1]))
    print_table(f"{part} {' '.join(arguments)}; {platform_text()}", header, table)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*sys.argv[1:])
