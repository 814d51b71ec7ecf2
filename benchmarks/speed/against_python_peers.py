"""What a user with a data frame waits for, beside the Python peers that are installed.

Usage: python -m benchmarks.speed.against_python_peers [fresh] [large] [groups] [selectors] [maps]

A fresh job is a whole process, from its start to its exit, and each figure is the median of three.
"""

import importlib.util
import pathlib
import pickle
import subprocess
import sys
import tempfile
import warnings

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import (
    ROOT,
    duration,
    measure,
    module_command,
    platform_text,
    print_table,
    process_seconds,
    seconds,
)
from benchmarks.speed._frame_jobs import JOBS, PEERS, simulated

# The sizes of lung; and of larynx, gbsg2 and flchain.
TRIAL_SIZES, FRESH_RUNS = {"two arms": [228], "tour": [90, 686, 7874]}, 3
# The rows and groups of each job that makes a table.
TABLE_SIZES = {"large": (10**6, 1), "groups": (10**5, 1000)}
ESTIMANDS, ANALYSES = ("survival", "density", "hazard"), 200


def installed(job: str) -> list[str]:
    """The names of our tools for a job, and of the installed peers that can do it."""
    return [name for name in JOBS[job] if name not in PEERS or importlib.util.find_spec(name)]


def report(title: str, times: dict[str, float]) -> None:
    """Print each tool's time, and its ratio to lifelines'."""
    peer = times.get("lifelines")
    rows = [
        [name, duration(time), f"{time / peer:.2f}" if peer else "not run"]
        for name, time in times.items()
    ]
    print_table(title, ["Tool", "Time", "Over lifelines"], rows)


def fresh() -> None:
    """Time each tool's analysis of simulated trials, as a whole process."""
    for job, sizes in TRIAL_SIZES.items():
        with tempfile.NamedTemporaryFile() as file:
            pickle.dump([simulated(n, 2, whole_days=True) for n in sizes], file)
            file.flush()
            commands = {
                name: module_command("benchmarks.speed._frame_jobs", job, name, file.name)
                for name in installed(job)
            }
            runs = [
                [process_seconds(command, cwd=ROOT) for command in commands.values()]
                for _ in range(FRESH_RUNS)
            ]
        report(f"{job}, in a fresh process", dict(zip(commands, np.median(runs, 0), strict=True)))


def tables(job: str) -> None:
    """Time each tool's curves with their limits, as one table."""
    frame = simulated(*TABLE_SIZES[job], whole_days=False)
    found = {name: measure(lambda name=name: JOBS[job][name](frame), 6) for name in installed(job)}
    report(f"{job}, warm", {name: timing.warm for name, timing in found.items()})
    report(f"{job}, the first time", {name: timing.first for name, timing in found.items()})


def selectors() -> None:
    """Time the first fit of alloauto's first group in a fresh process, after the import."""
    script = (
        "import time, jaxpresmooth as jps; d = jps.datasets.alloauto(); t = time.perf_counter()\n"
        "jps.presmooth(d['time'][:50], d['delta'][:50], estimand={!r}, bandwidth={!r})\n"
        "print(time.perf_counter() - t)"
    )

    def first(estimand: str, selector: str) -> str:
        command = [sys.executable, "-c", script.format(estimand, selector)]
        return duration(float(subprocess.check_output(command, cwd=tempfile.gettempdir())))

    names = "plugin", "bootstrap"
    rows = [[e, *(first(e, name) for name in names)] for e in ESTIMANDS]
    print_table("The published selectors' first calls", ["Curve", *names], rows)


def maps() -> None:
    """The most memory maps that 200 analyses of different sizes and kinds leave in use."""
    kinds = [
        {}, {"estimand": "h"}, {"presmoothing": "none"}, {"estimand": "H"}, {"estimand": "f"},
        {"bandwidth": "plugin"}, {"bandwidth": 100}, {"estimand": "h", "bandwidth": "plugin"},
    ]  # fmt: skip
    counts = []

    def analyse() -> None:
        for number, n in enumerate(np.geomspace(30, 20_000, ANALYSES).astype(int)):
            frame = simulated(n, 2, whole_days=True)
            fits = jps.presmooth("time", "event", frame, by="arm", **kinds[number % len(kinds)])
            fits.to_frame(), fits.quantile(), fits.restricted_mean(200)
            counts.append(pathlib.Path("/proc/self/maps").read_bytes().count(b"\n"))

    time = duration(seconds(analyse))
    print_table(
        f"{ANALYSES} analyses", ["Most maps", "Linux's limit", "Time"], [[max(counts), 65530, time]]
    )


if __name__ == "__main__":
    print(platform_text())
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    parts = {
        "fresh": fresh,
        "large": lambda: tables("large"),
        "groups": lambda: tables("groups"),
        "selectors": selectors,
        "maps": maps,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
