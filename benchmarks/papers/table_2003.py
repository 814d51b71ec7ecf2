"""Table II of the 2003 report: the plug-in's MISE for Λ over Nelson-Aalen's.

Usage: python -m benchmarks.papers.table_2003 [replicates]

The report does not give its weight interval. Ours is the 20% to 80% quantiles of the observed time.
"""

import sys

import jax
import jax.numpy as jnp

from benchmarks._harness import platform_text, print_table
from benchmarks.papers._cells import cell, or_nan
from jaxpresmooth import bandwidths, core, simulate

SIZES = (30, 200, 500)
PRINTED = {
    1: (1.086, 1.032, 1.015),
    2: (0.931, 0.951, 0.967),
    3: (0.877, 0.871, 0.887),
    4: (0.854, 0.906, 0.948),
}


def errors(key: jax.Array, model: simulate.Model, n: int) -> tuple[jax.Array, jax.Array]:
    """One replicate's ISE with the report's lognormal pilots, and without presmoothing."""
    sample = model.sample(key, n)
    at = jnp.linspace(*model.observed.quantile(jnp.array([0.2, 0.8])), 101)
    chosen, truth = (
        bandwidths.plugin(sample, reference="lognormal"),
        model.lifetime.cumulative_hazard(at),
    )
    smooth = core.smooth_events(sample, chosen.presmoothing)
    ours, plain = (jnp.mean((core.cumulative_hazard(s, at) - truth) ** 2) for s in (smooth, sample))
    return or_nan(ours, chosen.status), plain


def main(replicates: int = 2000) -> None:
    """Print our ratios beside the report's."""
    design = {"model": {k: simulate.paper_2003(k) for k in PRINTED}, "n": SIZES}
    study = simulate.run(errors, replicates, design=design, keep=True)
    ratios = {label: simulate.ratio_of_means(*found.values) for label, found in study.items()}
    rows = (
        [k, *(cell(ratios[k, n], p, 3) for n, p in zip(SIZES, row, strict=True))]
        for k, row in PRINTED.items()
    )
    title = f"{replicates} replicates: ours ± error (the report); {platform_text()}"
    print_table(title, ["Model", *(f"n = {n}" for n in SIZES)], rows)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*map(int, sys.argv[1:]))
