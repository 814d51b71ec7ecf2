"""Replicates per second of `simulate.run` with no settings, beside peers; and its memory.

Usage: python benchmarks/monte_carlo.py [speed] [--against FOLDER]

FOLDER holds another version of this package, whose rates are then shown too.
"""

import argparse
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
from _harness import duration, peak_bytes, platform_text, print_table, r_can_load, run_r, seconds

from jaxpresmooth import bandwidths, core, inference, simulate

MODEL, N, AT = simulate.paper_2013("I"), 150, np.linspace(0.6, 1, 50)
R_LOOP = """library(survPresmooth); set.seed(1); at <- seq(0.6, 1, length.out = 50)
cat(60 / system.time(for (i in 1:60) {
  life <- rweibull(150, 4); censoring <- rweibull(150, 5)
  presmooth(pmin(life, censoring), as.numeric(life <= censoring), NULL, "h", "plug-in", x.est = at)
})[[3]])"""


def default_hazard(key: jax.Array) -> jax.Array:
    """Each replicate draws its own sample."""
    sample = MODEL.sample(key, N)
    return bandwidths.auto(sample, "hazard").estimator(sample, AT)


def plugin_hazard(key: jax.Array) -> jax.Array:
    """And chooses its own bandwidths."""
    sample = MODEL.sample(key, N)
    chosen = bandwidths.plugin(sample, "hazard")
    return core.hazard(core.smooth_events(sample, chosen.presmoothing), AT, chosen.smoothing)


def kaplan_meier(key: jax.Array) -> jax.Array:
    """At 50 times."""
    return core.survival(MODEL.sample(key, N), AT)


def logrank(key: jax.Array) -> jax.Array:
    """Two arms of 300."""
    scores = inference.logrank(MODEL.sample(key, 600), jnp.arange(600) % 2)
    return inference.chi_square(scores).p_value


# Each with its replicates: for this version, and for one that may be far slower.
JOBS = {
    "Default hazard": (default_hazard, 8192, 256),
    "Plug-in hazard": (plugin_hazard, 2048, 256),
    "Kaplan-Meier": (kaplan_meier, 204_800, 51_200),
    "Log-rank, n = 600": (logrank, 51_200, 25_600),
}


def numpy_kaplan_meier(replicates: int, batch: int = 256) -> None:
    """The same study in batches, without ties or weights."""
    rng = np.random.default_rng(0)
    for _ in range(replicates // batch):
        life, censoring = rng.weibull(4, (batch, N)), rng.weibull(5, (batch, N))
        time = np.minimum(life, censoring)
        event = np.take_along_axis(life <= censoring, np.argsort(time, axis=1), axis=1)
        steps = np.cumprod(1 - event / np.arange(N, 0, -1), axis=1)
        cells = np.searchsorted(AT, time) + (len(AT) + 1) * np.arange(batch)[:, None]
        passed = np.bincount(cells.ravel(), minlength=batch * (len(AT) + 1)).reshape(batch, -1)
        np.take_along_axis(steps, passed.cumsum(axis=1)[:, :-1] - 1, axis=1).mean(axis=0)


def rate(name: str, *, is_other: bool = False) -> tuple[float, float]:
    """Replicates per second in a second run, and the seconds of a small first one."""
    function, replicates = JOBS[name][0], JOBS[name][1 + is_other]
    first = seconds(lambda: simulate.run(function, 256).mean)
    return replicates / seconds(lambda: simulate.run(function, replicates).mean), first


def child(*arguments: str, **environment: str) -> str:
    """What this script prints in a fresh process."""
    command = [sys.executable, __file__, *arguments]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def speed_rows(against: str | None) -> list[list[str]]:
    """Ours, and its ratio to each peer."""
    of_r = run_r(R_LOOP)[0] if r_can_load("survPresmooth") else np.nan
    of_numpy = 51_200 / seconds(lambda: numpy_kaplan_meier(51_200))
    peers = {"Kaplan-Meier": ("NumPy", of_numpy)}
    peers |= dict.fromkeys(("Default hazard", "Plug-in hazard"), ("R's plug-in", of_r))
    rows = []
    for name in JOBS:
        ours, first = rate(name)
        cells = [name, f"{ours:,.0f}", duration(first), "", ""]
        if name in peers:
            cells[3] = f"**{ours / peers[name][1]:.3g}×** {peers[name][0]}, {peers[name][1]:,.1f}"
        if against:
            theirs = float(child("--job", name, PYTHONPATH=against))
            cells[4] = f"**{ours / theirs:.3g}×** {theirs:,.0f}"
        rows.append(cells)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("only", nargs="?", choices=["speed"])
    for option in ("--against", "--job", "--memory"):
        parser.add_argument(option)
    asked = parser.parse_args()
    if asked.job:
        print(rate(asked.job, is_other=True)[0])
    elif asked.memory:
        simulate.run(kaplan_meier, int(asked.memory))
        print(f"{peak_bytes() / 2**20:.0f} MiB")
    else:
        if not asked.only:
            # First, because a child process inherits its parent's peak.
            peaks = [child("--memory", str(count)) for count in (10**4, 10**6)]
            print_table("Peak memory", ["10⁴ replicates", "10⁶ replicates"], [peaks])
        header = ["Replicate", "Per second", "First call", "Over a peer", "Over the other version"]
        print_table(platform_text(), header, speed_rows(asked.against))
