"""What `cluster=` and `id=` add to the time of a fit and its table, at n = 10⁶.

Usage: python -m benchmarks.speed.clusters
"""

import warnings
from collections.abc import Iterator

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import duration, measure, platform_text, print_table

N = 10**6
CURVES = {
    "Kaplan-Meier": {"presmoothing": "none"},
    "Default S": {},
    "Default hazard": {"estimand": "h"},
}


def rows(n: int) -> Iterator[list[str]]:
    """For each curve, the time of a whole table with limits. Each subject has two rows of data."""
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
    print_table(platform_text(), ["Curve", "cluster=, 1,000 of them", "id="], rows(N))
