"""What each memory guard expects, beside the peak that the job really adds to its process.

Each job runs in a fresh process, after a small one of its kind. Needs Linux.

Usage: python -m benchmarks.speed.memory_guards
"""

import pathlib
import re
import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import module_output
from jaxpresmooth import core, simulate
from jaxpresmooth._numerics import _devices


def rows(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Times and events, of which the last is an event."""
    rng = np.random.default_rng(0)
    return np.sort(rng.exponential(size=n)), np.append(rng.random(n - 1) < 0.7, True)


def times(count: int) -> np.ndarray:
    """Points within follow-up."""
    return np.linspace(0.1, 2, count)


def test(function: Callable[..., object], n: int, **options: object) -> object:
    """A test of 50 groups."""
    return function(*rows(n), by=np.arange(n) % 50, **options)


def selected(estimand: str, selector: str, n: int, **settings: object) -> object:
    """A fit with unusual settings of its selector."""
    control = jps.Control(**settings)
    return jps.presmooth(*rows(n), estimand=estimand, bandwidth=selector, control=control)


def study(size: int, **options: object) -> object:
    """A Monte Carlo study of Kaplan-Meier curves of 50 rows."""
    model = simulate.paper_2013("I")
    return simulate.run(lambda key: core.survival(model.sample(key, 50), 0.5), size, **options)


# Each job takes a scale: a small one to warm up, and then the one that is measured.
SMALL_SCALE, MEASURED_SCALE = 0.02, 1
JOBS: dict[str, Callable[[float], object]] = {
    "log-rank, classical": lambda s: test(jps.logrank, int(4e5 * s), presmoothing="none"),
    "log-rank, default": lambda s: test(jps.logrank, int(4e5 * s)),
    "Gray's test": lambda s: test(jps.gray, int(1e5 * s)),
    "censoring weights": lambda s: jps.censoring(*rows(int(1e5 * s))).weights(times(400)),
    "pseudo-values": lambda s: jps.presmooth(*rows(int(1e5 * s))).pseudo_values(times(800)),
    "conditional": lambda s: jps.conditional(
        *rows(n := int(1e5 * s)), covariate=np.arange(n) % 97, values=np.arange(97),
        covariate_bandwidth=np.inf, presmoothing="none",
    ),
    "SiZer": lambda s: jps.sizer(*rows(500), points=int(4000 * s)),
    "band": lambda s: jps.presmooth(*rows(1000), bandwidth=0).band(resamples=int(6e4 * s)),
    "bootstrap error of a hazard": lambda s: jps.presmooth(
        *rows(60), estimand="h", bandwidth=(0, 1)
    ).standard_error(times(8000), method="bootstrap", resamples=int(8000 * s)),
    "bootstrap selector, hazard": lambda s: selected(
        "h", "bootstrap", int(2000 * s), bins=None, resamples=8
    ),
    "bootstrap selector, survival": lambda s: selected(
        "S", "bootstrap", 60, resamples=1000, presmoothing_grid=times(int(3e4 * s))
    ),
    "plug-in": lambda s: selected("h", "plugin", 60, integration_points=int(1e6 * s)),
    "a study's chunk": lambda s: study(int(1e6 * s), chunk_size=int(1e6 * s)),
    "a study's values": lambda s: simulate.run(
        lambda key: jax.random.uniform(key, (1000,)), int(1e5 * s), keep=True
    ),
}  # fmt: skip


def kilobytes(field: str) -> int:
    """A field of this process's status."""
    return int(re.findall(rf"{field}:\s+(\d+)", pathlib.Path("/proc/self/status").read_text())[0])


def measure(name: str) -> None:
    """Print a job's row: the bytes that its guard expects, its peak, and their ratio."""
    expected = [0]

    def record(frame: object, event: str, _: object) -> None:
        if event == "call" and frame.f_code is _devices.check_memory.__code__:
            expected.append(frame.f_locals["needed"])

    warnings.simplefilter("ignore")
    JOBS[name](SMALL_SCALE)
    before = kilobytes("VmRSS")
    pathlib.Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    sys.setprofile(record)
    JOBS[name](MEASURED_SCALE)
    sys.setprofile(None)
    peak = 1024 * (kilobytes("VmHWM") - before)
    most = max(expected)
    print(f"| {name} | {most / 2**30:.2f} | {peak / 2**30:.2f} | {most / peak:.1f} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        print("| Job | Expected, GiB | Peak, GiB | Ratio |\n|---|---|---|---|", flush=True)
        for job in JOBS:
            print(module_output(__spec__.name, job), end="", flush=True)
