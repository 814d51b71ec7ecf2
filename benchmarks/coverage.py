"""How often 95% intervals and bands hold the truth, with the bandwidth selected in each replicate.

Usage: python benchmarks/coverage.py steps | smooth | bands [replicates]

Intervals are checked at the 20%, 30%, ..., 80% quantiles of the observed time, and bands at 25
points across that stretch, with 200 resamples.
"""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
from _harness import platform_text, print_table
from _models import BUMP, HUMP, PAPER
from _studies import in_parallel

from jaxpresmooth import bandwidths, core, inference

MODELS = PAPER | {"Hump": HUMP, "Bump": BUMP}
SIZES = (50, 150, 1000)
ESTIMANDS = {"survival": "S", "cumulative_hazard": "Λ", "density": "Density", "hazard": "Hazard"}


def selected(sample: core.Sample, estimand: str) -> core.Estimator:
    """What `jps.presmooth` makes of the plug-in."""
    return core.Estimator(estimand, *bandwidths.plugin(sample, estimand)[:2], boundary="left")


def intervals(estimand: str, _: jax.Array, sample: core.Sample, at: jax.Array) -> dict:
    """Our limits; and Greenwood's or Aalen's, or else ours without allowance for bias."""
    estimator = selected(sample, estimand)
    plain = (
        core.Estimator(estimand, presmoother="none") if estimator.smoothing is None else estimator
    )
    return {
        "ours": inference.interval(estimator, sample, at),
        "plain": inference.interval(plain, sample, at, undersmooth=False),
    }


def bands(estimand: str, key: jax.Array, sample: core.Sample, at: jax.Array) -> dict:
    """Our band, and Greenwood's or Aalen's pointwise limits."""
    return {
        "ours": inference.band(key, selected(sample, estimand), sample, at, resamples=200),
        "plain": inference.interval(core.Estimator(estimand, presmoother="none"), sample, at),
    }


def table(job: object, estimand: str, points: int, replicates: int) -> list[list[str]]:
    """A row for each model, and a cell for each size."""
    program, rows = jax.jit(functools.partial(job, estimand)), []
    for name, model in MODELS.items():
        at = model.observed.quantile(jnp.linspace(0.2, 0.8, points))
        truth = np.asarray(getattr(model.lifetime, estimand)(at))
        found = [in_parallel(program, model, n, replicates, at) for n in SIZES]
        rows.append([ESTIMANDS[estimand], name, *(cell(x, truth, job is bands) for x in found)])
    return rows


def cell(found: dict, truth: np.ndarray, is_band: bool) -> str:
    """Coverage in percent, and our width over the plain one."""
    (lower, upper), plain = found["ours"], found["plain"]
    holds, width = (
        (lower <= truth) & (truth <= upper),
        np.mean(upper - lower) / np.diff(plain, axis=0).mean(),
    )
    if is_band:
        return f"{100 * holds.all(axis=1).mean():.1f}; {width:.2f}"
    each = 100 * holds.mean(axis=0)
    return f"{each.mean():.1f} ({each.min():.1f}-{each.max():.1f}); {width:.2f}"


def main(part: str, replicates: int = 0) -> None:
    """Print one table."""
    job, estimands, points, count = {
        "steps": (intervals, list(ESTIMANDS)[:2], 7, 2000),
        "smooth": (intervals, list(ESTIMANDS)[2:], 7, 1000),
        "bands": (bands, list(ESTIMANDS)[:2], 25, 500),
    }[part]
    count = replicates or count
    rows = (row for estimand in estimands for row in table(job, estimand, points, count))
    header = ["Curve", "Model", *(f"n = {n}" for n in SIZES)]
    print_table(f"{part}, {count} replicates; {platform_text()}", header, rows)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(sys.argv[1], *map(int, sys.argv[2:]))
