"""The coverage of limits with clusters, and of hazard ratios; and the cost of clusters.

Usage: python benchmarks/comparisons.py clusters|ratios [samples]
       python benchmarks/comparisons.py speed
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
from _harness import duration, measure, platform_text, print_table

import jaxpresmooth as jps

CLUSTERS, AT = 50, np.linspace(0.3, 1.3, 6)
# Each hazard's shape and scale, in the first group and the second.
RATIOS = {"Constant, 1.6": ((1.3, 1.6 ** (-1 / 1.3)), (1.3, 1)), "Crossing": ((1.8, 1), (0.9, 1))}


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


def ratio_row(name: str, n: int, samples: int) -> list[str]:
    """With n in each group, and about a third censored."""
    shape, scale = np.transpose(RATIOS[name])[:, :, None]
    truth = np.divide(*(shape / scale * (AT / scale) ** (shape - 1)))
    pointwise, whole = [], []
    for seed in range(samples):
        rng = np.random.default_rng(seed)
        life, censoring = (scale * rng.weibull(shape, (2, n))).ravel(), rng.uniform(0, 3, 2 * n)
        rows = np.minimum(life, censoring), life <= censoring
        ratio = jps.presmooth(*rows, by=np.arange(2).repeat(n), estimand="hazard").ratio(0, 1)
        pointwise.append(holds(ratio.interval(AT), truth))
        whole.append(holds(ratio.band(AT), truth).all())
    return [name, f"{n:,}", percentages(pointwise), f"{100 * np.mean(whole):.1f}"]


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
        rows = (ratio_row(name, n, samples) for name in RATIOS for n in (150, 1000))
        print_table("Hazard ratios", ["Ratio", "Each group", "Limits cover", "Bands hold"], rows)
    else:
        print_table(platform_text(), ["Curve", "cluster=, 1,000 of them", "id="], speed_rows())
