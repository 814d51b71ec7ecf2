"""The coverage of limits with clusters, and of hazard ratios; and the cost of clusters.

Usage: python benchmarks/comparisons.py clusters|ratios [samples]
       python benchmarks/comparisons.py speed
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from _harness import duration, measure, platform_text, print_table

import jaxpresmooth as jps

Hazard = Callable[[np.ndarray], np.ndarray]
CLUSTERS, AT = 50, np.linspace(0.3, 1.3, 6)
CURVES = {
    "Kaplan-Meier": {"presmoothing": "none"},
    "Default S": {},
    "Default hazard": {"estimand": "h"},
}


def percentages(hits: np.ndarray) -> str:
    """The mean over the times, and its range."""
    each = 100 * np.mean(hits, axis=0)
    return f"{each.mean():.1f} ({each.min():.1f}-{each.max():.1f})"


def holds(limits: tuple[np.ndarray, np.ndarray], truth: np.ndarray) -> np.ndarray:
    """At each time."""
    return (limits[0] <= truth) & (truth <= limits[1])


def cluster_row(size: int, variance: float, samples: int) -> list[str]:
    """Weibull lifetimes of shape 1.3, with a gamma frailty for each cluster."""
    cluster, growth = np.arange(CLUSTERS).repeat(size), 1 + variance * AT**1.3
    survival = growth ** (-1 / variance)
    truths = {"S": survival, "H": -np.log(survival), "h": 1.3 * AT**0.3 / growth}
    hits: dict[tuple[str, bool], list[np.ndarray]] = {}
    for seed in range(samples):
        rng = np.random.default_rng(seed)
        frailty = rng.gamma(1 / variance, variance, CLUSTERS)[cluster]
        life, censoring = rng.exponential(1 / frailty) ** (1 / 1.3), rng.uniform(0, 3, len(cluster))
        rows = np.minimum(life, censoring), life <= censoring
        for name, is_told in (("S", True), ("H", True), ("h", True), ("S", False)):
            fit = jps.presmooth(*rows, estimand=name, cluster=cluster if is_told else None)
            hits.setdefault((name, is_told), []).append(holds(fit.interval(AT), truths[name]))
    return [str(size), str(variance), *map(percentages, hits.values())]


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
    """A row for each trial."""
    for trial in TRIALS:
        truth = trial.truth()
        yield ratio_row(trial, [contrast_hits(trial.fit(k), *truth) for k in range(samples)])


def speed_rows(n: int = 10**6) -> Iterator[list[str]]:
    """A whole table with limits, in which each subject has two rows."""
    rng, subject = np.random.default_rng(0), np.arange(n) // 2
    life, is_second = rng.weibull(1.3, n // 2), np.arange(n) % 2 == 1
    cut = life * rng.random(n // 2)
    time, entry = np.c_[cut, life].ravel(), np.c_[0 * cut, cut].ravel()
    event = is_second & (rng.random(n) < 0.6)
    designs = {
        "cluster=": ({}, {"cluster": subject % 1000}),
        "id=": ({"entry": entry}, {"id": subject}),
    }
    for name, options in CURVES.items():
        cells = [name]
        for shared, own in designs.values():
            plain, robust = (
                measure(
                    lambda x=options | shared | more: len(
                        jps.presmooth(time, event, **x).to_frame()
                    ),
                    1,
                ).warm
                for more in ({}, own)
            )
            cells.append(f"{duration(robust)}, **{robust / plain:.2f}**")
        yield cells


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    samples = int(sys.argv[2]) if sys.argv[2:] else 500
    if sys.argv[1] == "clusters":
        header = ["Cluster size", "Frailty's variance", "S", "Λ", "Hazard", "S, without cluster="]
        cases = (4, 1.0), (20, 0.2), (20, 1.0), (100, 0.5)
        print_table(f"{CLUSTERS} clusters", header, (cluster_row(*case, samples) for case in cases))
    elif sys.argv[1] == "ratios":
        header = ["Hazards", "Each group", "Censored by", "Ratio", "Lowest", "Highest"]
        print_table("Hazard ratios", [*header, "Difference", "Band"], ratio_rows(samples))
    else:
        print_table(platform_text(), ["Curve", "cluster=, 1,000 of them", "id="], speed_rows())
