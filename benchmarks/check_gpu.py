"""Check a GPU's results against the CPU's, and print the speed of both.

Without a GPU, it runs the GPU's form of each program on the CPU. That checks the results, and its
times say nothing of a GPU. The exit status is 1 if any result differs.

Usage: python benchmarks/check_gpu.py [rows]
"""

import sys
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from _harness import Timing, duration, measure, platform_text, print_table

from jaxpresmooth import bandwidths, core, inference, simulate
from jaxpresmooth._numerics._devices import only_form

MODEL, AT = simulate.paper_2013("I"), np.linspace(0.6, 1, 50)
# In float64. A search stops within about the square root of the rounding error.
TOLERANCE = 1e-6
HAS_GPU = jax.default_backend() != "cpu"
# A CPU is slow at a GPU's form, so without one the jobs are small.
ROWS, DRAWS = (2000, {}) if HAS_GPU else (200, {"resamples": 100})
JOBS: dict[str, Callable[[jax.Array, core.Sample], Any]] = {
    "Kaplan-Meier": lambda _, s: core.survival(s, AT),
    "Default hazard": lambda _, s: bandwidths.auto(s, "hazard").estimator(s, AT),
    "Plug-in, S": lambda _, s: bandwidths.plugin(s, "survival").presmoothing,
    "Plug-in, hazard": lambda _, s: bandwidths.plugin(s, "hazard")[:2],
    "Bootstrap, S": lambda key, s: bandwidths.bootstrap(key, s, "survival", **DRAWS).surface,
    "Bootstrap, hazard": lambda key, s: bandwidths.bootstrap(key, s, "hazard", **DRAWS).surface,
    "Band": lambda key, s: inference.band(key, core.Estimator("survival", 0.2), s, AT, **DRAWS),
    "Bootstrap of S": lambda key, s: inference.bootstrap(
        key, lambda rows: core.survival(rows, AT), s, **DRAWS
    ).interval(method="bca"),
    "Log-rank": lambda _, s: inference.chi_square(inference.logrank(s, s.order % 2)).statistic,
}


def on(
    device: jax.Device, form: Literal["cpu", "accelerator"], job: Callable[[], Any]
) -> tuple[Any, Timing]:
    """A job's result and time."""
    with jax.default_device(device), only_form(form):
        timing = measure(job, budget=0.5)
        return jax.device_get(job()), timing


def compare(name: str, job: Callable[[], Any]) -> tuple[list[str], bool]:
    """A row of the table, and whether the results agree."""
    expected, cpu = on(jax.devices("cpu")[0], "cpu", job)
    found, other = on(jax.devices()[0], "accelerator", job)
    gaps = jax.tree.map(lambda x, y: np.max(np.abs(x - y)) / np.max(np.abs(y)), found, expected)
    gap = np.max(jax.tree.leaves(gaps))
    times = [f"{duration(timing.warm)} ({duration(timing.first)})" for timing in (cpu, other)]
    verdict = "agrees" if gap < TOLERANCE else "DIFFERS"
    return [name, f"{gap:.0e}, {verdict}", *times, f"{cpu.warm / other.warm:.2g}"], gap < TOLERANCE


def study() -> Any:
    """A Monte Carlo study of 20,000 Kaplan-Meier curves."""
    return simulate.run(lambda key: core.survival(MODEL.sample(key, 150), AT), 20_000).mean


def main(rows: int = ROWS) -> bool:
    """Whether all agree."""
    columns = jax.device_get(MODEL.draw(jax.random.key(0), rows, jnp.float64))

    def with_data(job: Callable[[jax.Array, core.Sample], Any]) -> Callable[[], Any]:
        program = jax.jit(lambda *columns: job(jax.random.key(1), core.make_sample(*columns)))
        return lambda: program(*columns)

    jobs = {name: with_data(job) for name, job in JOBS.items()} | {"20,000 replicates": study}
    table, agree = zip(*(compare(name, job) for name, job in jobs.items()), strict=True)
    other = "GPU" if HAS_GPU else "No GPU: its form on the CPU"
    header = ["Job", "Relative difference", "CPU (first call)", other, "CPU's time over that"]
    print_table(f"{platform_text()}; n = {rows:,}", header, table)
    return all(agree)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sys.exit(0 if main(*map(int, sys.argv[1:])) else 1)
