"""Replicates per second against a loop over R's survPresmooth, and memory as a study grows.

Usage: python benchmarks/monte_carlo.py [speed]
"""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
from _harness import duration, peak_bytes, platform_text, print_table, r_can_load, run_r, seconds

from jaxpresmooth import bandwidths, core, simulate

MODEL, N, CHUNK = simulate.paper_2013("I"), 150, 100
R_LOOP = """library(survPresmooth); set.seed(1); at <- seq(0.6, 1, length.out = 50)
cat(30 / system.time(for (i in 1:30) {{
  life <- rweibull({n}, 4); censoring <- rweibull({n}, 5)
  presmooth(pmin(life, censoring), as.numeric(life <= censoring), NULL, "{estimand}", "plug-in", x.est = at)
}})[[3]])"""  # noqa: E501


def replicate(key: jax.Array, estimand: str, bandwidth: float | None = None) -> jax.Array:
    """Draw a sample, choose its bandwidths unless one is given, and estimate a curve."""
    sample, at = MODEL.sample(key, N), jnp.linspace(0.6, 1, 50)
    b1, b2 = (bandwidth, None) if bandwidth else bandwidths.plugin(sample, estimand)[:2]
    smooth = core.smooth_events(sample, b1)
    return core.cumulative_hazard(smooth, at) if b2 is None else core.hazard(smooth, at, b2)


def throughput(estimand: str, replicates: int) -> list[str]:
    """R's rate, then ours on one device and on all, each from a second run of its function."""
    has_r = r_can_load("survPresmooth")
    theirs = run_r(R_LOOP.format(n=N, estimand=estimand))[0] if has_r else float("nan")
    function, cells = functools.partial(replicate, estimand=estimand), [f"{theirs:.1f}"]
    for mesh in (None, simulate.make_mesh()):
        study = functools.partial(
            simulate.run, function, replicates, chunk_size=CHUNK, vectorize=False, mesh=mesh
        )
        first, warm = (seconds(lambda study=study: study().mean) for _ in range(2))
        rate = replicates / warm
        cells.append(f"{rate:,.0f}, **{rate / theirs:.0f}×** ({duration(first - warm)})")
    return cells


def peak_memory(replicates: int) -> str:
    """Of a fresh process that runs a study at a fixed bandwidth."""
    return subprocess.check_output([sys.executable, __file__, str(replicates)], text=True).strip()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:] and sys.argv[1].isdigit():
        simulate.run(lambda key: replicate(key, "H", 0.3), int(sys.argv[1]), chunk_size=64)
        print(f"{peak_bytes() / 2**20:.0f} MiB")
    else:
        jax.config.update("jax_num_cpu_devices", os.cpu_count())
        if "speed" not in sys.argv:
            # First, because a child process inherits its parent's peak.
            peaks = [peak_memory(10**4), peak_memory(10**6)]
            print_table("Peak memory", ["10⁴ replicates", "10⁶ replicates"], [peaks])
        rows = [["Λ", *throughput("H", 3200)], ["Hazard", *throughput("h", 800)]]
        print_table(
            f"Replicates per second ({platform_text()})",
            ["Curve", "R", "One device (compiling)", f"{jax.device_count()} devices (compiling)"],
            rows,
        )
