"""The coverage of 95% limits on clustered data, with `cluster=` and without.

Usage: python -m benchmarks.accuracy.clusters [samples]
"""

import sys
import warnings

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import print_table
from benchmarks.accuracy._studies import holds

CLUSTERS, AT = 50, np.linspace(0.3, 1.3, 6)
# The size of each design's clusters, and the variance of their frailty.
DESIGNS = (4, 1.0), (20, 0.2), (20, 1.0), (100, 0.5)


def percentages(hits: np.ndarray) -> str:
    """The percentage covered: its mean over the times, and its range."""
    each = 100 * np.mean(hits, axis=0)
    return f"{each.mean():.1f} ({each.min():.1f}-{each.max():.1f})"


def cluster_row(size: int, variance: float, samples: int) -> list[str]:
    """A design's coverage, for Weibull lifetimes of shape 1.3 and each cluster's gamma frailty."""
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


def main(samples: int = 500) -> None:
    """Print a row for each design."""
    header = ["Cluster size", "Frailty's variance", "S", "Λ", "Hazard", "S, without cluster="]
    print_table(f"{CLUSTERS} clusters", header, (cluster_row(*one, samples) for one in DESIGNS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    main(*map(int, sys.argv[1:]))
