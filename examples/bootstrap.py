"""The months of life that a treatment adds, by the bootstrap of a statistic of our own.

In the colon cancer trial, the statistic is the difference between two arms' restricted means, at
every horizon up to seven years. Each arm's curve is presmoothed.

Usage: python examples/bootstrap.py [output.png]
"""

import sys

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jaxpresmooth as jps
from jaxpresmooth import core, inference

YEARS = jnp.linspace(0.5, 7, 27)


def months_gained(rows: core.Sample, is_treated: jax.Array) -> jax.Array:
    """Up to each horizon."""
    treated, control = (
        core.restricted_mean(core.smooth_events(core.reweight(rows, arm), 0.5), YEARS)
        for arm in (is_treated, ~is_treated)
    )
    return 12 * (treated - control)


def main(path: str = "bootstrap.png", resamples: int = 4000) -> inference.Bootstrap:
    """Print the gain at seven years, and draw it at every horizon."""
    colon = jps.datasets.colon()
    rows = colon["treatment"] != "Lev"
    sample = core.make_sample(colon["days"][rows] / 365.25, colon["died"][rows])
    arm = colon["treatment"][rows] == "Lev+5FU"
    key = jax.random.key(0)
    found = inference.bootstrap(key, months_gained, sample, arm, strata=arm, resamples=resamples)
    lower, upper = found.interval(0.95, method="bca")
    print(f"{found.estimate[-1]:.1f} months by 7 years ({lower[-1]:.1f} to {upper[-1]:.1f})")

    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    ax.fill_between(YEARS, *found.band(0.95), color="#0072B2", alpha=0.12, lw=0, label="95% band")
    ax.fill_between(YEARS, lower, upper, color="#0072B2", alpha=0.25, lw=0, label="95% BCa limits")
    ax.plot(YEARS, found.values[:25].T, color="0.3", alpha=0.3, linewidth=0.5)
    ax.plot(YEARS, found.estimate, color="#0072B2", linewidth=2, label="Estimate")
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.set(xlabel="Horizon in years", ylabel="Months of life gained with Lev+5FU")
    ax.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=100)
    return found


if __name__ == "__main__":
    main(*sys.argv[1:])
