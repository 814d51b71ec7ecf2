"""Pseudo-values of S for a million rows at ten times, from the columns, beside the peers.

Usage: python -m benchmarks.speed.pseudo_values
"""

import importlib.util

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import (
    duration,
    measure,
    platform_text,
    print_table,
    r_can_load,
    run_r,
    seconds,
)

N, AT = 10**6, np.arange(1, 11) / 5
R_JOB = """library(survival)
cat(system.time(pseudo(survfit(Surv(time, event) ~ 1, rows), times = 1:10 / 5))[[3]])"""


def peers(time: np.ndarray, event: np.ndarray) -> dict[str, float]:
    """The seconds that each installed peer takes for the pseudo-values."""
    found = {}
    if r_can_load("survival"):
        found["R's survival"] = run_r(R_JOB, rows={"time": time, "event": event})[0]
    if importlib.util.find_spec("survival"):
        import survival

        found["Python's survival"] = seconds(
            lambda: len(survival.pseudo(survival.survfit(survival.Surv(time, event)), list(AT)))
        )
    return found


if __name__ == "__main__":
    life, censoring = np.random.default_rng(0).exponential([[1], [2]], (2, N))
    time, event = np.minimum(life, censoring), life <= censoring
    ours = {
        name: measure(lambda p=p: jps.presmooth(time, event, presmoothing=p).pseudo_values(AT))
        for name, p in (("Kaplan-Meier", "none"), ("The default", "kernel"))
    }
    theirs = peers(time, event)
    rows = [[name, duration(one), ""] for name, one in theirs.items()]
    fastest = min(theirs.values(), default=np.nan)
    for name, (first, warm) in ours.items():
        ratio = f"**{fastest / warm:.1f}**" if theirs else "not run"
        rows.append([name, f"{duration(warm)} ({duration(first)})", ratio])
    print_table(platform_text(), ["Tool", "Time (first call)", "The fastest peer's over it"], rows)
