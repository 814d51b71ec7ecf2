"""What a user of the published estimators waits for, beside R's survPresmooth.

Usage: python -m benchmarks.speed.against_survpresmooth
           [job] [later] [groups] [alloauto] [logrank]

Each time in `job` and `alloauto` is a whole process, with its imports. Ours also make tables of
limits, which R does not offer.
"""

import sys
import tempfile
import warnings

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import (
    ROOT,
    duration,
    measure,
    platform_text,
    print_table,
    process_seconds,
    run_r,
    seconds,
)
from benchmarks.speed._frame_jobs import simulated

ESTIMANDS = {"survival": "S", "hazard": "h"}
GROUPS, LATER_ROWS, LOGRANK_ROWS = 200, (50, 300, 5000), 50_000
OUR_JOB = """
import sys
import pandas as pd
import jaxpresmooth as jps
if sys.argv[1:]:
    jps.use_compilation_cache(sys.argv[1])
for n in (90, 228, 686):
    rows = pd.read_csv(f"{n}.csv")
    for estimand in ("survival", "hazard"):
        jps.presmooth("time", "event", rows, estimand=estimand, bandwidth="plugin").to_frame()
"""
R_JOB = """library(survPresmooth)
for (n in c(90, 228, 686)) for (estimand in c("S", "h")) {
  rows <- read.csv(paste0(n, ".csv"), colClasses = "numeric")
  presmooth(rows$time, rows$event, NULL, estimand, "plug-in")
}"""
R_GROUPS = """library(survPresmooth)
cat(system.time(for (one in split(rows, rows$arm))
  presmooth(one$time, one$event, NULL, "{}", "plug-in"))[[3]])"""
R_TABLE = """library(survPresmooth)
cat(system.time(for (one in split(rows, rows$type)) for (estimand in c("S", "H", "f", "h")) {
  for (how in c("plug-in", "bootstrap")) presmooth(one$time, one$delta, NULL, estimand, how)
  if (estimand %in% c("f", "h"))
    presmooth(one$time, one$delta, NULL, estimand, "plug-in", presmoothing = FALSE)
})[[3]])"""


def compared(name: str, ours: float, theirs: float) -> list[str]:
    """A table's row: the job, our time, the peer's, and their ratio."""
    return [name, duration(ours), duration(theirs), f"**{ours / theirs:.2f}**"]


def job() -> list[list[str]]:
    """Time S and the hazard on three data sets, as the median of five processes."""
    with tempfile.TemporaryDirectory() as folder:
        for n in (90, 228, 686):
            simulated(n, 1, whole_days=True).astype(float).to_csv(f"{folder}/{n}.csv", index=False)
        ours = [sys.executable, "-c", OUR_JOB]
        commands = ["Rscript", "-e", R_JOB], ours, [*ours, "cache"]
        process_seconds(commands[2], cwd=folder)
        runs = [[process_seconds(command, cwd=folder) for command in commands] for _ in range(5)]
    in_r, fresh, cached = np.median(runs, axis=0)
    return [compared("Six fits", fresh, in_r), compared("The same, with a cache", cached, in_r)]


def timed(name: str, n: int, groups: int, estimand: str) -> list[str]:
    """One call of ours, with its table, beside R's fits. The fits alone are in brackets."""
    rows, fits = simulated(n, groups, whole_days=False), []
    options = {"by": "arm", "estimand": estimand, "bandwidth": "plugin"}
    fitting = seconds(lambda: fits.append(jps.presmooth("time", "event", rows, **options)))
    ours = fitting + seconds(lambda: len(fits[0].to_frame()))
    theirs = run_r(R_GROUPS.format(ESTIMANDS[estimand]), rows=dict(rows))[0]
    *cells, ratio = compared(f"{name}, {estimand}", ours, theirs)
    return [*cells, f"{ratio} ({fitting / theirs:.2f})"]


def groups() -> list[list[str]]:
    """Time the fits of many groups. Run this section first, so that its calls are first calls."""
    return [
        timed(f"{GROUPS} groups of 100", 100 * GROUPS, GROUPS, estimand) for estimand in ESTIMANDS
    ]


def later() -> list[list[str]]:
    """Time further data sets in a process that has fitted one."""
    for estimand in ESTIMANDS:
        timed("", 90, 1, estimand)
    return [timed(f"Then {n:,} rows", n, 1, one) for n in LATER_ROWS for one in ESTIMANDS]


def alloauto() -> list[list[str]]:
    """Time the 2013 paper's Table 2. Our example computes it twice, and draws the figures too."""
    script = ROOT / "examples/alloauto.py"
    with tempfile.TemporaryDirectory() as folder:
        ours = process_seconds([sys.executable, str(script)], cwd=folder)
    return [compared("alloauto's table", ours, run_r(R_TABLE, rows=jps.datasets.alloauto())[0])]


def logrank() -> list[list[str]]:
    """Time the presmoothed log-rank test. Its peer is our own classical test."""
    rows = simulated(LOGRANK_ROWS, 50, whole_days=False)
    ours, classical = (
        measure(lambda x=x: jps.logrank("time", "event", rows, by="arm", presmoothing=x).p_value)
        for x in ("kernel", "none")
    )
    return [compared("Log-rank, 50 groups, over the classical test", ours.warm, classical.warm)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    parts = sys.argv[1:] or ("groups", "later", "job", "alloauto", "logrank")
    table = (row for part in parts for row in globals()[part]())
    print_table(platform_text(), ["Job", "Ours", "R", "Ratio"], table)
