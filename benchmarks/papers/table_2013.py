"""Table 4 of López-de-Ullibarri and Jácome (2013): medians of ISE without over with presmoothing.

Usage: python -m benchmarks.papers.table_2013 [replicates [resamples for Λ [resamples for λ]]]

The defaults are the paper's: 500, 5000 and 1000. The bootstrap uses survPresmooth's grid where the
paper prints a figure, and the default grid at n = 3000, where that one misses the minimum.
"""

import functools
import sys

import jax
import jax.numpy as jnp

from benchmarks._harness import platform_text, print_table
from benchmarks.papers._cells import cell, or_nan
from jaxpresmooth import bandwidths, core, simulate

MODELS = ("I", "II", "III", "IV")
SIZES = (30, 150, 3000)
# Each model's printed medians: the plug-in's at each size, then the bootstrap's at the first two.
PRINTED = {
    "Λ": [
        (1.180, 1.172, 1.151, 1.156, 1.149),
        (1.119, 1.078, 1.009, 1.199, 1.135),
        (1.538, 1.621, 1.766, 1.498, 1.610),
        (1.051, 1.056, 1.031, 1.049, 1.028),
    ],
    "λ": [
        (1.049, 1.014, 1.021, 1.216, 1.057),
        (1.125, 1.280, 1.077, 1.075, 1.194),
        (1.261, 1.227, 1.542, 1.528, 1.186),
        (1.050, 1.042, 0.998, 1.082, 0.977),
    ],
}


def ratios(key: jax.Array, model: simulate.Model, n: int, resamples: tuple[int, int]) -> dict:
    """One replicate's ratio for each estimand and selector."""
    for_sample, for_resamples = jax.random.split(key)
    sample = model.sample(for_sample, n)
    at = jnp.linspace(*model.observed.quantile(jnp.array([0.2, 0.8])), 101)

    def ise(b1: jax.Array, b2: jax.Array | None) -> jax.Array:
        smooth = core.smooth_events(sample, b1)
        if b2 is None:
            return jnp.mean(
                (core.cumulative_hazard(smooth, at) - model.lifetime.cumulative_hazard(at)) ** 2
            )
        return jnp.mean((core.hazard(smooth, at, b2) - model.lifetime.hazard(at)) ** 2)

    found, grid = {}, "auto" if n == 3000 else "survPresmooth"
    for name, estimand, count in zip(PRINTED, "Hh", resamples, strict=True):
        chosen = bandwidths.plugin(sample, estimand)
        plain = bandwidths.plugin(sample, estimand, classical=True, pilots=chosen.pilots)
        found[name, "plug-in"] = or_nan(ise(*plain[:2]) / ise(*chosen[:2]), chosen.status)
        options = {"resamples": count, "smoothing_grid": grid}
        pilots = bandwidths.Pilots(chosen.pilots.event_probability)
        chosen = bandwidths.bootstrap(
            for_resamples, sample, estimand, presmoothing_grid=grid, pilots=pilots, **options
        )
        if estimand == "h":
            plain = bandwidths.bootstrap(
                for_resamples, sample, estimand, classical=True, pilots=chosen.pilots, **options
            )
        found[name, "bootstrap"] = or_nan(ise(*plain[:2]) / ise(*chosen[:2]), chosen.status)
    return found


def main(replicates: int = 500, *resamples: int) -> None:
    """Run every cell, and print ours beside the paper's."""
    counts = (*resamples, *(5000, 1000)[len(resamples) :])
    design = {"model": {name: simulate.paper_2013(name) for name in MODELS}, "n": SIZES}
    replicate = functools.partial(ratios, resamples=counts)
    study = simulate.run(replicate, replicates, design=design, keep=True)
    columns = [(selector, n) for selector in ("plug-in", "bootstrap") for n in SIZES]
    rows = [
        [
            estimand,
            name,
            *(
                cell(simulate.median(study[name, n].values[estimand, s]), p)
                for (s, n), p in zip(columns, (*printed, None), strict=True)
            ),
        ]
        for estimand, table in PRINTED.items()
        for name, printed in zip(MODELS, table, strict=True)
    ]
    title = (
        f"{replicates} replicates, {counts} resamples: ours ± error (the paper); {platform_text()}"
    )
    print_table(title, ["Curve", "Model", *(f"{s.capitalize()}, {n}" for s, n in columns)], rows)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*map(int, sys.argv[1:]))
