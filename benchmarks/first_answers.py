"""What a user with a data frame waits for, beside the Python peers that are installed.

Usage: python benchmarks/first_answers.py [fresh] [large] [groups] [selectors] [maps]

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
from _first_jobs import JOBS, PEERS, simulated
from _harness import duration, measure, platform_text, print_table, process_seconds, seconds

import jaxpresmooth as jps

HERE = pathlib.Path(__file__).parent


def installed(job: str) -> list[str]:
    """Ours, and the peers that can do the job here."""
    return [name for name in JOBS[job] if name not in PEERS or importlib.util.find_spec(name)]


def report(title: str, times: dict[str, float]) -> None:
    """Each tool's time, and its ratio to lifelines'."""
    peer = times.get("lifelines", np.nan)
    rows = [[name, duration(time), f"{time / peer:.2f}"] for name, time in times.items()]
    print_table(title, ["Tool", "Time", "Over lifelines"], rows)


def fresh() -> None:
    """Simulated trials of the sizes of lung, and of larynx, gbsg2 and flchain."""
    for job, sizes in {"two arms": [228], "tour": [90, 686, 7874]}.items():
        with tempfile.NamedTemporaryFile() as file:
            pickle.dump([simulated(n, 2, whole_days=True) for n in sizes], file)
            file.flush()
            commands = {
                name: [sys.executable, str(HERE / "_first_jobs.py"), job, name, file.name]
                for name in installed(job)
            }
            runs = [[process_seconds(command) for command in commands.values()] for _ in range(3)]
        report(f"{job}, in a fresh process", dict(zip(commands, np.median(runs, 0), strict=True)))


def tables(job: str, n: int, groups: int) -> None:
    """Curves with their limits, as one table."""
    frame = simulated(n, groups, whole_days=False)
    found = {name: measure(lambda name=name: JOBS[job][name](frame), 6) for name in installed(job)}
    report(f"{job}, warm", {name: timing.warm for name, timing in found.items()})
    report(f"{job}, the first time", {name: timing.first for name, timing in found.items()})


def selectors() -> None:
    """The first fit of alloauto's first group in a fresh process, after the import."""
    script = (
        "import time, jaxpresmooth as jps; d = jps.datasets.alloauto(); t = time.perf_counter()\n"
        "jps.presmooth(d['time'][:50], d['delta'][:50], estimand={!r}, bandwidth={!r})\n"
        "print(time.perf_counter() - t)"
    )

    def first(estimand: str, selector: str) -> str:
        command = [sys.executable, "-c", script.format(estimand, selector)]
        return duration(float(subprocess.check_output(command, cwd=tempfile.gettempdir())))

    names = "plugin", "bootstrap"
    rows = [[e, *(first(e, name) for name in names)] for e in ("survival", "density", "hazard")]
    print_table("The published selectors' first calls", ["Curve", *names], rows)


def maps() -> None:
    """The most memory maps that 200 analyses of different sizes and kinds leave in use."""
    kinds = [
        {}, {"estimand": "h"}, {"presmoothing": "none"}, {"estimand": "H"}, {"estimand": "f"},
        {"bandwidth": "plugin"}, {"bandwidth": 100}, {"estimand": "h", "bandwidth": "plugin"},
    ]  # fmt: skip
    counts = []

    def analyse() -> None:
        for number, n in enumerate(np.geomspace(30, 20_000, 200).astype(int)):
            frame = simulated(n, 2, whole_days=True)
            fits = jps.presmooth("time", "event", frame, by="arm", **kinds[number % len(kinds)])
            fits.to_frame(), fits.quantile(), fits.restricted_mean(200)
            counts.append(pathlib.Path("/proc/self/maps").read_bytes().count(b"\n"))

    time = duration(seconds(analyse))
    print_table(
        "200 analyses", ["Most maps", "Linux's limit", "Time"], [[max(counts), 65530, time]]
    )


if __name__ == "__main__":
    print(platform_text())
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    parts = {
        "fresh": fresh,
        "large": lambda: tables("large", 10**6, 1),
        "groups": lambda: tables("groups", 10**5, 1000),
        "selectors": selectors,
        "maps": maps,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
