"""Tables 4 to 12 of Subramanian and Bean: bandwidths and errors with missing indicators.

Usage: python -m benchmarks.papers.tables_missing [replicates]

As in the paper: n = 100, the Epanechnikov kernel and 200 resamples. It does not give its ranges.
Errors here are integrated from 0 to the 99.5% quantile of the time, and S's to the 90% quantile.
"""

import sys
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks._harness import platform_text, print_table
from benchmarks.papers._cells import cell
from jaxpresmooth import bandwidths, core, simulate

KERNEL = "epanechnikov"
NAMES = {"known": "π₁", "events": "p₁"}
# Each selector, with its number of steps.
SELECTORS = {"cv": 1, "tsb": 1, "eisb": 2}
# For each subdensity: the mean ISE-optimal, CV, TSB and EISB bandwidths, and the three's mean ISE
# over the least. Then the MISE of the IPW and Dikta-type estimators.
PRINTED: dict[tuple[Any, ...], dict[str, tuple[float, ...]]] = {
    (1, 0.1): {"events": (0.335, 0.128, 0.182, 0.296, 3.45, 2.25, 1.68), "S": (0.0234, 0.0227)},
    (1, 0.2): {"events": (0.349, 0.122, 0.181, 0.304, 4.03, 2.52, 1.78), "S": (0.0235, 0.0230)},
    (1, 0.3): {"events": (0.368, 0.116, 0.184, 0.308, 4.84, 2.86, 1.93), "S": (0.0232, 0.0229)},
    (1, 0.4): {"events": (0.390, 0.112, 0.189, 0.320, 6.12, 3.56, 2.35), "S": (0.0225, 0.0225)},
    (2, 0.10, 0.44): {
        "known": (0.063, 0.035, 0.052, 0.064, 3.42, 2.13, 1.99),
        "events": (0.056, 0.034, 0.052, 0.065, 1.55, 1.28, 1.32),
        "S": (0.0005, 0.0004),
    },
    (2, 0.20, 0.35): {
        "known": (0.124, 0.068, 0.092, 0.120, 5.16, 3.12, 2.35),
        "events": (0.114, 0.065, 0.094, 0.123, 2.73, 1.72, 1.54),
        "S": (0.0010, 0.0008),
    },
    (2, 0.25, 0.19): {
        "known": (0.152, 0.100, 0.118, 0.150, 4.17, 2.80, 2.03),
        "events": (0.198, 0.090, 0.121, 0.154, 3.76, 2.42, 1.88),
        "S": (0.0012, 0.0011),
    },
    (2, 0.42, 0.15): {
        "known": (0.263, 0.171, 0.197, 0.261, 3.13, 2.32, 1.76),
        "events": (0.303, 0.162, 0.226, 0.299, 4.24, 2.33, 1.87),
        "S": (0.0029, 0.0027),
    },
    (3, 0.15, 0.35): {
        "known": (0.032, 0.001, 0.065, 0.030, 20.37, 1.52, 3.44),
        "events": (0.011, 0.001, 0.067, 0.030, 9.37, 3.11, 2.64),
        "S": (0.0157, 0.0106),
    },
    (3, 0.25, 0.30): {
        "known": (0.067, 0.022, 0.043, 0.060, 4.12, 1.71, 1.40),
        "events": (0.024, 0.018, 0.042, 0.055, 1.75, 1.13, 1.16),
        "S": (0.0049, 0.0038),
    },
    (3, 0.35, 0.15): {
        "known": (0.100, 0.079, 0.090, 0.097, 1.81, 1.28, 1.09),
        "events": (0.098, 0.074, 0.089, 0.097, 1.45, 1.16, 1.04),
        "S": (0.0027, 0.0025),
    },
}


def midpoints(model: simulate.Model, level: float) -> tuple[jax.Array, jax.Array]:
    """100 points from 0 to a quantile of the time, and their spacing."""
    spacing = model.observed.quantile(level) / 100
    return spacing * (jnp.arange(100) + 0.5), spacing


def replicate(key: jax.Array, model: simulate.Model) -> dict[str, jax.Array]:
    """The figures of `PRINTED`, for one sample."""
    for_sample, for_resamples = jax.random.split(key)
    sample, (at, spacing) = model.sample(for_sample, 100), midpoints(model, 0.995)
    grid = spacing * jnp.geomspace(0.25, 100, 100)
    known = model.known(at) * model.observed.density(at)
    truths = {"known": known, "events": known * model.event_probability(at)}

    def select(of: str, selector: str) -> jax.Array:
        options = {"steps": SELECTORS[selector], "resamples": 200, "grid": grid, "bins": 2048}
        return bandwidths.subdensity(
            for_resamples, sample, of, selector=selector, kernel=KERNEL, **options
        ).bandwidth

    found = {}
    for of, truth in truths.items():
        chosen = jnp.stack([select(of, selector) for selector in SELECTORS])
        estimates = jax.vmap(lambda b, of=of: core.subdensity(sample, at, b, of, KERNEL))(
            jnp.append(chosen, grid)
        )
        ise = jnp.sum((estimates - truth) ** 2, axis=1)
        found[of] = jnp.concatenate([grid[jnp.argmin(ise[3:])][None], chosen, ise[:3] / ise.min()])
    three = core.Subdensities(found["events"][3], found["known"][3], select("times", "eisb"))
    at, spacing = midpoints(model, 0.9)
    curves = jnp.stack(
        [
            core.survival(fill(sample, three, KERNEL), at)
            for fill in (core.ipw_events, core.dikta_events)
        ]
    )
    return found | {"S": spacing * jnp.sum((curves - model.lifetime.survival(at)) ** 2, axis=1)}


def main(replicates: int = 1000) -> None:
    """Print the tables of bandwidths, of their efficiency, and of the MISE of S."""
    widths, efficiencies, curves = [], [], []
    models = {setting: simulate.paper_missing(*setting) for setting in PRINTED}
    for setting, found in simulate.run(replicate, replicates, design={"model": models}).items():
        label = [setting[0], ", ".join(f"{share:.0%}" for share in setting[1:])]
        for of, figures in PRINTED[setting].items():
            digits = [4, 4] if of == "S" else [3] * 4 + [2] * 3
            failed = replicates - found.count[of]
            ours = map(simulate.Estimate, found.mean[of], found.standard_error[of], failed)
            cells = list(map(cell, ours, figures, digits))
            if of == "S":
                curves.append(label + cells)
            else:
                widths.append([*label, NAMES[of], *cells[:4]])
                efficiencies.append([*label, NAMES[of], *cells[4:]])
    first = ["Simulation", "Censored, missing"]
    print(f"{replicates} replicates: ours ± error (the paper); {platform_text()}")
    print_table(
        "Tables 4, 7 and 10: mean bandwidth",
        [*first, "Of", "ISE-optimal", "CV", "TSB", "EISB"],
        widths,
    )
    print_table(
        "Tables 5, 8 and 11: mean ISE over the least",
        [*first, "Of", "CV", "TSB", "EISB"],
        efficiencies,
    )
    print_table("Tables 6, 9 and 12: MISE of S", [*first, "IPW", "Dikta-type"], curves)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*map(int, sys.argv[1:]))
