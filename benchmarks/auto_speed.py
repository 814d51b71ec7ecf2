"""The time of `bandwidth="auto"` over that of the bootstrap, in whole calls.

Usage: python benchmarks/auto_speed.py
"""

import warnings

import jax
from _harness import duration, measure, platform_text, print_table

import jaxpresmooth as jps

SIZES = (50, 150, 1000, 10**6)


def cell(n: int, estimand: str) -> str:
    """On model I of the 2013 paper."""
    with jax.enable_x64(True):
        rows = jax.device_get(jps.simulate.paper_2013("I").draw(jax.random.key(0), n))
    ours, theirs = (
        measure(lambda b=bandwidth: jps.presmooth(*rows, estimand=estimand, bandwidth=b).estimate)
        for bandwidth in ("auto", "bootstrap")
    )
    ratio = f"{duration(ours.warm)} / {duration(theirs.warm)} = **{ours.warm / theirs.warm:.2f}**"
    return f"{ratio} ({duration(ours.first)})"


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    rows = ([f"{n:,}", cell(n, "survival"), cell(n, "hazard")] for n in SIZES)
    print_table(platform_text(), ["n", "Survival", "Hazard"], rows)
