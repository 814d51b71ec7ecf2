"""The coverage of 95% limits and bands for ratios and differences of hazards and densities.

Usage: python -m benchmarks.accuracy.hazard_ratios [samples]
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import print_table
from benchmarks.accuracy._studies import holds

Hazard = Callable[[np.ndarray], np.ndarray]


def weibull(shape: float, factor: float = 1) -> Hazard:
    """The cumulative hazard factor·t^shape."""
    return lambda t: factor * t**shape


class Trial(NamedTuple):
    """Two groups of n, with their cumulative hazards, and uniform censoring up to `end`."""

    name: str
    first: Hazard
    second: Hazard
    n: int
    end: float = 3
    estimand: str = "hazard"

    def fit(self, seed: int) -> jps.Fits:
        """The default's curves for one sample."""
        rng, grid = np.random.default_rng(seed), np.linspace(0, 2, 20_000) ** 3
        life = np.concatenate([
            np.interp(rng.exponential(size=self.n), x(grid), grid) for x in self[1:3]
        ])  # fmt: skip
        censoring, group = rng.uniform(0, self.end, 2 * self.n), np.arange(2).repeat(self.n)
        rows = np.minimum(life, censoring), life <= censoring
        return jps.presmooth(*rows, by=group, estimand=self.estimand)

    def truth(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Five times from the 20% to the 80% quantile of the exits, and both curves there."""
        grid = np.linspace(0, self.end, 20_000)
        left = (np.exp(-self.first(grid)) + np.exp(-self.second(grid))) / 2 * (1 - grid / self.end)
        at = np.interp(np.linspace(0.2, 0.8, 5), 1 - left, grid)
        is_density = self.estimand == "density"
        first, second = (
            (x(at + 1e-6) - x(at - 1e-6)) / 2e-6 * np.exp(-x(at) * is_density) for x in self[1:3]
        )
        return at, first, second


TRIALS = (
    Trial("Weibull 0.8, ratio 0.7", weibull(0.8, 0.7), weibull(0.8), 75, 2),
    Trial("Constant, ratio 0.7", weibull(1, 0.7), weibull(1), 100, 5),
    Trial("Constant, ratio 1", weibull(1), weibull(1), 200, 1.5),
    *(Trial("Weibull 1.3, ratio 1.6", weibull(1.3, 1.6), weibull(1.3), n) for n in (30, 150, 1000)),
    Trial("Weibull 1.5, ratio 0.5", weibull(1.5, 0.5), weibull(1.5), 100),
    Trial("Weibull 2, ratio 0.7", weibull(2, 0.7), weibull(2), 75, 1.5),
    Trial("Weibull 2.5, ratio 0.7", weibull(2.5, 0.7), weibull(2.5), 200, 5),
    Trial(
        "Log-logistic, ratio 0.7",
        lambda t: 0.7 * np.log1p(2 * t**2),
        lambda t: np.log1p(2 * t**2),
        100,
    ),
    Trial("Weibull 1.8 and 0.9", weibull(1.8), weibull(0.9), 150),
    Trial("Weibull 1.4 and 0.7", weibull(1.4), weibull(0.7), 75, 1.5),
    Trial("Gompertz and constant", lambda t: 0.3 * np.expm1(1.5 * t), weibull(1), 100),
    Trial("Log-logistic and constant", lambda t: np.log1p(2 * t**2), weibull(1), 150),
    Trial("Constant, and halved from 0.4", lambda t: np.minimum(t, 0.2 + t / 2), weibull(1), 150),
    Trial("Densities: constant, ratio 0.7", weibull(1, 0.7), weibull(1), 100, 3, "density"),
    Trial("Densities: Weibull 1.5, ratio 0.5", weibull(1.5, 0.5), weibull(1.5), 200, 3, "density"),
    Trial("Densities: Weibull 1.8 and 0.9", weibull(1.8), weibull(0.9), 75, 3, "density"),
)


def contrast_hits(
    fits: jps.Fits, at: np.ndarray, first: np.ndarray, second: np.ndarray
) -> list[np.ndarray]:
    """Where the ratio's limits, the difference's limits and the ratio's band hold the truth."""
    ratio = fits.ratio(0, 1)
    return [
        holds(ratio.interval(at), first / second),
        holds(fits.difference(0, 1).interval(at), first - second),
        holds(ratio.band(at), first / second),
    ]


def ratio_row(trial: Trial, hits: list[list[np.ndarray]]) -> list[str]:
    """The percentages covered, from each sample's `contrast_hits`."""
    ratio, difference, band = np.swapaxes(hits, 0, 1)
    each = ratio.mean(axis=0)
    shares = each.mean(), each.min(), each.max(), difference.mean(), band.all(axis=1).mean()
    return [trial.name, f"{trial.n:,}", f"{trial.end:g}", *(f"{100 * x:.1f}" for x in shares)]


def ratio_rows(samples: int) -> Iterator[list[str]]:
    """A row of coverage for each of `TRIALS`."""
    for trial in TRIALS:
        truth = trial.truth()
        yield ratio_row(trial, [contrast_hits(trial.fit(k), *truth) for k in range(samples)])


def main(samples: int = 500) -> None:
    """Print the table of coverage."""
    header = ["Hazards", "Each group", "Censored by", "Ratio", "Lowest", "Highest"]
    print_table("Hazard ratios", [*header, "Difference", "Band"], ratio_rows(samples))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    main(*map(int, sys.argv[1:]))
