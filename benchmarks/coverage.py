"""How often 95% intervals and bands hold the truth, with the bandwidth selected in each replicate.

Usage: python benchmarks/coverage.py intervals | bands [auto | plugin [replicates]]

Intervals are checked at the 20%, 30%, ..., 80% quantiles of the observed time, and bands at 25
points across that stretch, with 200 resamples.
"""

import dataclasses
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
STEPS = ("survival", "cumulative_hazard")


def selected(sample: core.Sample, estimand: str, selector: str) -> core.Estimator:
    """What `jps.presmooth` would use."""
    if selector == "auto":
        return dataclasses.replace(bandwidths.auto(sample, "hazard").estimator, estimand=estimand)
    return core.Estimator(estimand, *bandwidths.plugin(sample, estimand)[:2], boundary="left")


def intervals(selector: str, _: jax.Array, sample: core.Sample, at: jax.Array) -> dict:
    """Our limits; and Greenwood's or Aalen's, or else ours without allowance for bias."""
    found = {}
    for estimand in ESTIMANDS:
        ours = plain = selected(sample, estimand, selector)
        if estimand in STEPS:
            plain = core.Estimator(estimand, presmoother="none")
        found[estimand] = (
            inference.interval(ours, sample, at),
            inference.interval(plain, sample, at, undersmooth=False),
        )
    return found


def bands(selector: str, key: jax.Array, sample: core.Sample, at: jax.Array) -> dict:
    """Our bands; and Greenwood's or Aalen's pointwise limits, or else our own."""
    found = {}
    for estimand in (*STEPS, "hazard") if selector == "auto" else STEPS:
        ours = plain = selected(sample, estimand, selector)
        if estimand in STEPS:
            plain = core.Estimator(estimand, presmoother="none")
        found[estimand] = (
            inference.band(key, ours, sample, at, resamples=200),
            inference.interval(plain, sample, at),
        )
    return found


def cell(limits: tuple, truth: np.ndarray, is_band: bool) -> str:
    """Coverage in percent, and our width over the plain one."""
    (lower, upper), plain = limits
    holds = (lower <= truth) & (truth <= upper)
    width = np.mean(upper - lower) / np.diff(plain, axis=0).mean()
    if is_band:
        return f"{100 * holds.all(axis=1).mean():.1f}; {width:.2f}"
    each = 100 * holds.mean(axis=0)
    return f"{each.mean():.1f} ({each.min():.1f}-{each.max():.1f}); {width:.2f}"


def main(part: str, selector: str = "auto", replicates: str = "1000") -> None:
    """Print a row for each curve and model."""
    job, points = {"intervals": (intervals, 7), "bands": (bands, 25)}[part]
    program, rows = jax.jit(functools.partial(job, selector)), []
    for name, model in MODELS.items():
        at = model.observed.quantile(jnp.linspace(0.2, 0.8, points))
        found = [in_parallel(program, model, n, int(replicates), at) for n in SIZES]
        for estimand in found[0]:
            truth = np.asarray(getattr(model.lifetime, estimand)(at))
            cells = (cell(one[estimand], truth, job is bands) for one in found)
            rows.append([ESTIMANDS[estimand], name, *cells])
    rows.sort(key=lambda row: list(ESTIMANDS.values()).index(row[0]))
    header = ["Curve", "Model", *(f"n = {n}" for n in SIZES)]
    print_table(f"{part}, {selector}, {replicates} replicates; {platform_text()}", header, rows)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*sys.argv[1:])
