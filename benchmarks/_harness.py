"""Timing, child processes, calling R, and printing tables: what the benchmarks share."""

import functools
import itertools
import os
import pathlib
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

ROOT = pathlib.Path(__file__).parents[1]
MOST_WARM_CALLS = 15


class Timing(NamedTuple):
    """Seconds for the first call, with compilation, and the median of the later ones."""

    first: float
    warm: float


def seconds(job: Callable[[], Any]) -> float:
    """The seconds of one call, with the wait for its result."""
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def measure(job: Callable[[], Any], budget: float = 2.0) -> Timing:
    """Call once, then again for about `budget` seconds, at most `MOST_WARM_CALLS` times."""
    first, later = seconds(job), [seconds(job)]
    while sum(later) < budget and len(later) < MOST_WARM_CALLS:
        later.append(seconds(job))
    return Timing(first, float(np.median(later)))


def process_seconds(command: Sequence[str], **options: Any) -> float:
    """The seconds of a whole process, from its start to its exit."""
    run = functools.partial(subprocess.run, command, check=True, capture_output=True, **options)
    return seconds(lambda: run().returncode)


def module_command(module: str, *arguments: object) -> list[str]:
    """The command that runs a module of the benchmarks, from `ROOT`."""
    return [sys.executable, "-m", module, *map(str, arguments)]


def module_output(module: str, *arguments: object) -> str:
    """What a module of the benchmarks prints in a fresh process."""
    return subprocess.check_output(module_command(module, *arguments), text=True, cwd=ROOT)


def output_with_other_package(python: str, module: str, *arguments: str, **variables: str) -> str:
    """What a module prints with the jaxpresmooth that this Python and its variables select.

    From `ROOT`, the checkout's own package would come first. So the process starts in a folder that
    holds only the benchmarks.
    """
    command = [os.path.abspath(shutil.which(python) or python), "-m", module, *arguments]
    with tempfile.TemporaryDirectory() as folder:
        pathlib.Path(folder, "benchmarks").symlink_to(ROOT / "benchmarks")
        return subprocess.check_output(command, text=True, cwd=folder, env=os.environ | variables)


@functools.cache
def r_can_load(package: str) -> bool:
    """Whether R, and this package of it, are installed."""
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_r(script: str, **tables: dict[str, np.ndarray]) -> np.ndarray:
    """The numbers that an R script prints. Each table is a data frame of that name in it."""
    with tempfile.TemporaryDirectory() as folder:
        reads = []
        for name, table in tables.items():
            rows = np.column_stack(list(table.values())).astype(float)
            np.savetxt(
                f"{folder}/{name}.csv", rows, "%.17g", ",", header=",".join(table), comments=""
            )
            reads.append(f'{name} <- read.csv("{name}.csv", colClasses = "numeric")')
        pathlib.Path(folder, "job.R").write_text("\n".join([*reads, script]))
        done = subprocess.run(
            ["Rscript", "job.R"], cwd=folder, check=True, capture_output=True, text=True
        )
    return np.array([np.nan if word == "NA" else float(word) for word in done.stdout.split()])


def lifelines_seconds(time: np.ndarray, event: np.ndarray) -> float:
    """The warm time of lifelines' Kaplan-Meier."""
    from lifelines import KaplanMeierFitter

    return measure(lambda: KaplanMeierFitter().fit(time, event).median_survival_time_).warm


def peak_bytes() -> int:
    """The most memory that this process has held."""
    # Linux counts in kibibytes, and macOS in bytes.
    unit = 1 if sys.platform == "darwin" else 2**10
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def platform_text() -> str:
    """The versions of JAX and Python, and the kind of device."""
    device = jax.devices()[0]
    return f"JAX {jax.__version__}, Python {platform.python_version()}, {device.device_kind}"


def duration(value: float) -> str:
    """Seconds as text for a table's cell."""
    if value < 1:
        return f"{1000 * value:.{0 if value >= 0.01 else 1}f} ms"
    return f"{value:,.{0 if value >= 100 else 1}f} s"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is computed."""
    print(f"\n### {title}\n")
    for cells in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
