"""The selectors' speed and memory, beside R's survPresmooth, SciPy and lifelines.

Usage: python -m benchmarks.speed.bandwidth_selectors [small] [medium] [large] [fresh]
           [--python EXE]... [--plot PNG]

Each --python adds a column for another environment that has jaxpresmooth installed.
"""

import argparse
import functools
import json
import os
import sys
import tempfile
import time
from typing import Any

import numpy as np

from benchmarks._harness import (
    duration,
    measure,
    module_output,
    output_with_other_package,
    print_table,
    process_seconds,
    r_can_load,
    run_r,
    seconds,
)
from benchmarks.speed import _numpy_baseline
from benchmarks.speed._selector_jobs import ALLOAUTO_JOBS, MEDIUM_JOBS, alloauto, model_one

NAMES = {"S": "S", "H": "Λ", "f": "density", "h": "hazard"}
SELECTORS = {"plugin": "Plug-in", "bootstrap": "Bootstrap"}
LARGE_ROWS = 10**6
LARGE_JOBS = {
    "kaplan-meier": "Kaplan-Meier",
    "fixed": "Presmoothed S, given bandwidth",
    "plugin": "Hazard, plug-in",
    "bootstrap": "Hazard, bootstrap",
}
TABLE_2 = [(s, e, g) for s in SELECTORS for e in "SHfh" for g in (1, 2)]
R_TIMER = """library(survPresmooth); set.seed(1)
timed <- function(d, e, s, ...)
  cat(system.time(presmooth(d$time, d$event, NULL, e, s, ...))[[3]], "")
"""
FRESH = """
import warnings, jaxpresmooth as jps
warnings.simplefilter("ignore")
data = jps.datasets.alloauto()
control = jps.Control(presmoothing_grid="survPresmooth", smoothing_grid="survPresmooth")
for selector, estimand, group in {jobs}:
    rows = data["type"] == group
    jps.presmooth(data["time"][rows], data["delta"][rows], estimand=estimand,
                  bandwidth=selector, control=control)
"""


@functools.cache
def ours(python: str, *job: str) -> Any:
    """The result of a job of `_selector_jobs.py`, from a fresh process."""
    module = "benchmarks.speed._selector_jobs"
    if python == sys.executable:
        return json.loads(module_output(module, *job))
    return json.loads(output_with_other_package(python, module, *job))


def r_call(table: str, selector: str, estimand: str, extra: str = "") -> str:
    """R code that prints the seconds of one fit."""
    return f'timed({table}, "{estimand}", "{selector.replace("plugin", "plug-in")}"{extra})\n'


@functools.cache
def r_on_alloauto(*jobs: tuple[str, str, int]) -> tuple[dict[tuple[str, str, int], float], float]:
    """The seconds of each fit in R, and of its whole process."""
    script = R_TIMER + "".join(r_call(f"group{g}", s, e) for s, e, g in jobs)
    start = time.perf_counter()
    each = run_r(script, group1=alloauto(1), group2=alloauto(2))
    return dict(zip(jobs, each, strict=True)), time.perf_counter() - start


def numpy_on_alloauto(selector: str, estimand: str, group: int) -> float:
    """The baseline's seconds; for the bootstrap, extrapolated from 10 and 60 resamples."""
    rows = (*alloauto(group).values(), estimand)
    if selector == "plugin":
        return measure(lambda: _numpy_baseline.plugin(*rows)).warm
    few, more = (seconds(lambda b=b: _numpy_baseline.bootstrap(*rows, b)) for b in (10, 60))
    return few + (more - few) / 50 * ((5000 if estimand in "SH" else 1000) - 10)


@functools.cache
def r_on_model_one(selector: str, estimand: str, n: int) -> float:
    """R's seconds on model I, in whichever of two time units is the quicker for it.

    R's plug-in spends its time in adaptive quadrature, which takes many times as long when the
    times are near 1 as when they are in the hundreds.
    """
    time, event = model_one(n).values()
    tables = ({"time": time * unit, "event": event} for unit in (1, 365))
    return min(r_seconds(selector, estimand, table) for table in tables)


def r_seconds(selector: str, estimand: str, table: dict[str, np.ndarray]) -> float:
    """R's seconds for one fit. A bootstrap is extrapolated from two small numbers of resamples."""
    if selector == "plugin":
        return float(run_r(R_TIMER + r_call("d", selector, estimand), d=table)[0])
    n = len(table["time"])
    more = 1 + (36_000_000 if estimand == "h" else 180_000_000) // (n * (n + 1000))
    calls = (
        r_call("d", selector, estimand, f", control = control.presmooth(n.boot = {b})")
        for b in (1, more)
    )
    one, several = run_r(R_TIMER + "".join(calls), d=table)
    return one + (several - one) / (more - 1) * ((5000 if estimand == "S" else 1000) - 1)


def against(peer: float, timing: list[float]) -> str:
    """A cell: warm time, the speed-up, and the first call."""
    first, warm = timing
    speed_up = "" if np.isnan(peer) else f", **{peer / warm:,.{0 if peer > 10 * warm else 1}f}×**"
    return f"{duration(warm)}{speed_up} ({duration(first)})"


def small(pythons: list[str], names: list[str]) -> None:
    """Time both selectors on alloauto."""
    has_r, rows = r_can_load("survPresmooth"), []
    for selector, estimand in ALLOAUTO_JOBS:
        for group, label in enumerate(("ALLO", "AUTO"), 1):
            job = selector, estimand, group
            peer = r_on_alloauto(*TABLE_2)[0][job] if has_r else numpy_on_alloauto(*job)
            cells = [against(peer, ours(p, "small")[" ".join(map(str, job))]) for p in pythons]
            rows.append(
                [f"{SELECTORS[selector]} {NAMES[estimand]}, {label}", duration(peer), *cells]
            )
    print_table(
        "alloauto: warm, speed-up (first call)", ["Job", "R" if has_r else "NumPy", *names], rows
    )


def medium(pythons: list[str], names: list[str]) -> None:
    """Time both selectors on thousands of rows."""
    rows = []
    for selector, estimand, n in MEDIUM_JOBS:
        peer = r_on_model_one(selector, estimand, n) if r_can_load("survPresmooth") else np.nan
        cells = [against(peer, ours(p, "medium")[f"{selector} {estimand} {n}"]) for p in pythons]
        shown = (
            "not run"
            if np.isnan(peer)
            else duration(peer) + " (extrapolated)" * (selector == "bootstrap")
        )
        rows.append([f"{SELECTORS[selector]} {NAMES[estimand]}, n = {n:,}", shown, *cells])
    print_table("Model I: warm, speed-up (first call)", ["Job", "R", *names], rows)


def large(pythons: list[str], names: list[str]) -> None:
    """Time fits of a million rows and of ten million, with their peak memory."""
    million, growth = [], []
    for job, label in LARGE_JOBS.items():
        peer = "scipy" if job == "kaplan-meier" else "lifelines"
        million.append([label, peer])
        growth.append([label])
        for python in pythons:
            theirs, found = (
                ours(python, "peers", str(LARGE_ROWS))[peer],
                ours(python, "large", str(LARGE_ROWS), job),
            )
            first, warm = found["timing"]
            million[-1].append(
                f"{duration(warm)} / {duration(theirs)} = **{warm / theirs:.2f}** "
                f"({duration(first)}), {found['gibibytes']:.2f} GiB"
            )
            larger = ours(python, "large", str(10 * LARGE_ROWS), job)
            longer, memory = larger["timing"][1], larger["gibibytes"]
            growth[-1].append(
                f"{duration(longer)}, **{longer / warm:.1f}×**; "
                f"{memory:.1f} GiB, **{memory / found['gibibytes']:.1f}×**"
            )
    print_table(
        "n = 10⁶: warm / the peer's Kaplan-Meier (first call), peak memory",
        ["Job", "Peer", *names],
        million,
    )
    print_table("n = 10⁷: time and memory, and each over that at n = 10⁶", ["Job", *names], growth)


def fresh_seconds(python: str, jobs: list[tuple[str, str, int]], cache: str | None = None) -> float:
    """The seconds of a whole Python process that makes these fits of alloauto."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    opt_in = (
        "" if cache is None else f"import jaxpresmooth as j; j.use_compilation_cache({cache!r})"
    )
    return process_seconds([python, "-c", opt_in + FRESH.format(jobs=jobs)], env=environment)


def fresh(pythons: list[str], names: list[str]) -> None:
    """Time whole processes, with and without the persistent cache."""
    studies = {
        "Plug-in S": [("plugin", "S", 1)],
        "Bootstrap hazard": [("bootstrap", "h", 1)],
        "All 16 fits of Table 2": TABLE_2,
    }
    rows, imports = [], ["`import jax, optax`, and plug-in S over it", ""]
    for label, jobs in studies.items():
        r_process = duration(r_on_alloauto(*jobs)[1]) if r_can_load("survPresmooth") else "not run"
        rows.append([label, r_process])
        for python in pythons:
            if label == "Plug-in S":
                bare = [python, "-c", "import jax, optax"]
                pairs = [(process_seconds(bare), fresh_seconds(python, jobs)) for _ in range(5)]
                importing, uncached = np.median(pairs, axis=0)
                imports.append(f"{duration(importing)}, **{uncached / importing:.1f}×**")
            else:
                uncached = fresh_seconds(python, jobs)
            rows[-1].append(duration(uncached) + (cached(python, jobs) if len(jobs) == 1 else ""))
    print_table("A fresh process on alloauto", ["Job", "R", *names], [*rows, imports])


def cached(python: str, jobs: list[tuple[str, str, int]]) -> str:
    """The time of a second process that shares a cache, and how many programs it had to add."""
    with tempfile.TemporaryDirectory() as cache:
        fresh_seconds(python, jobs, cache)
        stored = len(os.listdir(cache))
        second = fresh_seconds(python, jobs, cache)
        missed = len(os.listdir(cache)) - stored
        return f"; cached {duration(second)} ({stored} stored, {missed} missed)"


def plot_scaling(python: str, path: str) -> None:
    """Plot a hazard's warm time against n, for each selector."""
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    for selector, colour in (("plugin", "#0072B2"), ("bootstrap", "#D55E00")):
        sizes = [n for s, e, n in MEDIUM_JOBS if (s, e) == (selector, "h")]
        warm = {50: ours(python, "small")[f"{selector} h 1"][1]}
        warm |= {n: ours(python, "medium")[f"{selector} h {n}"][1] for n in sizes}
        warm |= {
            n: ours(python, "large", str(n), selector)["timing"][1] for n in (10**5, 10**6, 10**7)
        }
        ax.plot(warm.keys(), warm.values(), "o-", color=colour, label=SELECTORS[selector])
        if r_can_load("survPresmooth"):
            theirs = [
                r_on_alloauto(*TABLE_2)[0][selector, "h", 1],
                *(r_on_model_one(selector, "h", n) for n in sizes),
            ]
            ax.plot([50, *sizes], theirs, "s--", color=colour, label=f"{SELECTORS[selector]}, R")
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="Rows",
        ylabel="Seconds, warm",
        title="A hazard with its bandwidths",
    )
    ax.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    """Run the chosen sections."""
    sections = {"small": small, "medium": medium, "large": large, "fresh": fresh}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--python", action="append", default=[sys.executable])
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    if not r_can_load("survPresmooth"):
        print("Rscript cannot load survPresmooth, so alloauto is timed against plain NumPy.")
    names = [ours(python, "name") for python in arguments.python]
    for section in arguments.sections:
        sections[section](arguments.python, names)
    if arguments.plot:
        plot_scaling(sys.executable, arguments.plot)


if __name__ == "__main__":
    main()
