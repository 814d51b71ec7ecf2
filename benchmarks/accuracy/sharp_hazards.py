"""The default hazard on large samples with sharp features, against the best kernel estimate.

Usage: python -m benchmarks.accuracy.sharp_hazards [development | others]

The rival is a local linear smooth of Nelson-Aalen's steps, with the biweight kernel, and with
whichever of 50 bandwidths is closest to the truth on that sample. No user could choose so well.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import norm

import jaxpresmooth as jps
from benchmarks._harness import platform_text, print_table

SAMPLES, POINTS, BINS = 20, 1000, 4000


class Case(NamedTuple):
    """A hazard, with censoring that is uniform between two times."""

    hazard: Callable[[np.ndarray], np.ndarray]
    n: int
    censoring: tuple[float, float]
    judged_until: float


def bumps(t: np.ndarray, mass: float, deviation: float, *centres: float) -> np.ndarray:
    """Normal bumps of the same size."""
    return mass * norm.pdf(t[:, None], centres, deviation).sum(axis=1)


CASES = {
    "development": {
        "Anniversaries": Case(
            lambda t: 0.01 + 0.03 * np.exp(-t / 3) + bumps(t, 0.08, 0.5, 12, 24, 36, 48),
            50_000, (0, 60), 54,
        ),
        "Seasons": Case(lambda t: 0.1 + 0.03 * np.sin(2 * np.pi * t), 200_000, (10, 10), 10),
        "A spike, then a drop": Case(
            lambda t: np.where(t < 24, 0.01, 0.004) + bumps(t, 0.03, 0.3, 23.5),
            20_000, (0, 60), 54,
        ),
    },
    "others": {
        "A trial period that ends": Case(
            lambda t: np.where(t < 30, 0.001, 0.002 + 0.02 * np.exp(-np.abs(t - 30) / 6)),
            40_000, (0, 400), 360,
        ),
        "Waves that fade": Case(
            lambda t: 0.05 * (1 + 0.7 * np.exp(-t / 8) * np.cos(2 * np.pi * t / 3)),
            100_000, (10, 30), 25,
        ),
        "Wear, with two inspections": Case(
            lambda t: 0.004 + 2e-6 * t**2 + bumps(t, 0.02, 0.6, 40) + bumps(t, 0.06, 3, 80),
            60_000, (20, 130), 115,
        ),
    },
}  # fmt: skip


def draw(rng: np.random.Generator, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Times in ascending order, and events."""
    grid = np.linspace(0, case.censoring[1], 200_001)
    cumulative = np.append(0, np.cumsum(case.hazard(grid[1:] - grid[1] / 2)) * grid[1])
    life = np.interp(rng.exponential(size=case.n), cumulative, grid, right=np.inf)
    time = np.minimum(life, rng.uniform(*case.censoring, case.n))
    order = np.argsort(time)
    return time[order], (time == life)[order]


def best_kernel_error(time: np.ndarray, event: np.ndarray, at: np.ndarray, case: Case) -> float:
    """The least mean squared error at these points, over the bandwidths."""
    width = case.judged_until / BINS
    steps = event / np.arange(len(time), 0, -1)
    rates = np.bincount((time / width).astype(int), steps)[: round(time[-1] / width)] / width
    middles, ones = (np.arange(len(rates)) + 0.5) * width, np.ones(len(rates))

    def error(bins: float) -> float:
        u = np.arange(-int(bins), int(bins) + 1) / bins
        kernels = [(1 - u**2) ** 2 * u**power for power in range(3)]
        s0, s1, s2 = (fftconvolve(ones, kernel, "same") for kernel in kernels)
        t0, t1 = (fftconvolve(rates, kernel, "same") for kernel in kernels[:2])
        estimate = np.interp(at, middles, (s2 * t0 - s1 * t1) / (s0 * s2 - s1**2))
        return float(np.mean((estimate - case.hazard(at)) ** 2))

    return min(map(error, np.geomspace(4, 1500, 50)))


def figures(case: Case) -> list[str]:
    """Our ISE over the rival's, the share of the curve within limits, and bands that hold it."""
    rng, at = np.random.default_rng(0), (np.arange(POINTS) + 0.5) * case.judged_until / POINTS
    truth, found = case.hazard(at), []
    for _ in range(SAMPLES):
        time, event = draw(rng, case)
        fit = jps.presmooth(time, event, estimand="hazard")
        within, in_band = ((a <= truth) & (truth <= b) for a, b in (fit.interval(at), fit.band(at)))
        errors = np.mean((fit(at) - truth) ** 2), best_kernel_error(time, event, at, case)
        found.append([*errors, within.mean(), in_band.all()])
    ours, rival, covered, held = np.mean(found, axis=0)
    return [f"{case.n:,}", f"{ours / rival:.2f}", f"{covered:.1%}", f"{held:.0%}"]


def main(which: str = "development") -> None:
    """Print a row for each case."""
    rows = [[name, *figures(case)] for name, case in CASES[which].items()]
    header = ["Hazard", "n", "ISE ratio", "Limits cover", "Bands hold"]
    print_table(f"{SAMPLES} samples; {platform_text()}", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
