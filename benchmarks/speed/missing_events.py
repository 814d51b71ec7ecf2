"""The speed of the selectors for missing events, against a bootstrap hazard, at n = 10⁵.

Usage: python -m benchmarks.speed.missing_events
"""

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import duration, measure, platform_text, print_table
from benchmarks.speed._selector_jobs import model_one

N, SELECTORS = 10**5, ("cv", "eisb", "tsb", "scv", "asb")

if __name__ == "__main__":
    time, event = model_one(N).values()
    incomplete = np.where(np.random.default_rng(0).random(len(time)) < 0.7, event, np.nan)
    peer = measure(
        lambda: jps.presmooth(time, event, estimand="h", bandwidth="bootstrap").estimate
    ).warm
    rows = []
    for selector in SELECTORS:
        first, warm = measure(
            lambda s=selector: (
                jps.presmooth(time, incomplete, missing="dikta", bandwidth=s).estimate
            )
        )
        rows.append([selector, duration(warm), duration(first), f"{warm / peer:.2f}"])
    header = ["Selector", "Warm", "First call", f"Over the bootstrap hazard's {duration(peer)}"]
    print_table(f"A Dikta-type S with three bandwidths ({platform_text()})", header, rows)
