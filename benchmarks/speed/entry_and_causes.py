"""The time of curves with late entry and with competing risks, against the plain curve's.

Usage: python -m benchmarks.speed.entry_and_causes [rows]
"""

import functools
import sys
import warnings

import jax
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import duration, measure, platform_text, print_table
from benchmarks.accuracy.entry_covariate_causes import CASES


def main(n: int = 10**6) -> None:
    """Print the time of each whole call, and its ratio to the plain presmoothed curve's."""
    key = jax.random.key(0)
    late = jax.device_get(CASES["Late entry, exponential follow-up"].sample(key, n))
    time, event, cause = jax.device_get(CASES["Incidence, Weibull causes"].sample(key, n))
    three = np.where(cause == 2, 2 + np.arange(n) % 2, cause)
    jobs = {
        "Plain": functools.partial(jps.presmooth, time, event),
        "Late entry": functools.partial(jps.presmooth, *late[:2], entry=late.extra),
        "Incidence, two causes": functools.partial(jps.cumulative_incidence, time, cause),
        "Incidence, three causes": functools.partial(jps.cumulative_incidence, time, three),
    }
    columns = []
    for bandwidth in (0.05, "plugin", "auto"):
        found = [measure(lambda j=job, b=bandwidth: j(bandwidth=b), 3) for job in jobs.values()]
        columns.append(
            [
                f"{duration(t.warm)}, **{t.warm / found[0].warm:.2f}** ({duration(t.first)})"
                for t in found
            ]
        )
    header = ["Job", "Given bandwidth", "Plug-in", "Default"]
    print_table(f"n = {n:,}; {platform_text()}", header, zip(jobs, *columns, strict=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    with jax.enable_x64(True):
        main(*map(int, sys.argv[1:]))
