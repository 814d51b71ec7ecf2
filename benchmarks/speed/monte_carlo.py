"""Replicates per second of `simulate.run` with no settings, beside peers; and its memory.

Usage: python -m benchmarks.speed.monte_carlo [speed] [--against FOLDER]

FOLDER holds another version of this package, whose rates are then shown too.
"""

import argparse
import os
import sys
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import (
    duration,
    module_output,
    output_with_other_package,
    peak_bytes,
    platform_text,
    print_table,
    r_can_load,
    run_r,
    seconds,
)
from jaxpresmooth import bandwidths, core, inference, simulate

MODEL, N, AT = simulate.paper_2013("I"), 150, np.linspace(0.6, 1, 50)
FIRST_REPLICATES, NUMPY_REPLICATES, MEMORY_REPLICATES = 256, 51_200, (10**4, 10**6)
# R's plug-in is quicker when the times are large numbers, so it gets the better of two units.
R_LOOP = """library(survPresmooth)
cat(max(sapply(c(1, 365), function(unit) {
  set.seed(1); at <- unit * seq(0.6, 1, length.out = 50)
  60 / system.time(for (i in 1:60) {
    life <- rweibull(150, 4, unit); end <- rweibull(150, 5, unit)
    presmooth(pmin(life, end), as.numeric(life <= end), NULL, "h", "plug-in", x.est = at)
  })[[3]]
})))"""
R_TRIALS = """library(survival); set.seed(1); arm <- rep(0:1, 250)
cat(1000 / system.time(for (i in 1:1000) {
  entry <- runif(500, 0, 24); life <- rexp(500, ifelse(arm == 1, 0.7, 1) / 12)
  cut <- sort(entry + life, partial = 300)[300]; kept <- entry < cut
  survdiff(Surv(pmin(life, cut - entry)[kept], (entry + life <= cut)[kept]) ~ arm[kept])$chisq
})[[3]])"""


def default_hazard(key: jax.Array) -> jax.Array:
    """A replicate that draws a sample and fits the default hazard."""
    sample = MODEL.sample(key, N)
    return bandwidths.auto(sample, "hazard").estimator(sample, AT)


def plugin_hazard(key: jax.Array) -> jax.Array:
    """A replicate that draws a sample and fits its hazard, at its own plug-in bandwidths."""
    sample = MODEL.sample(key, N)
    chosen = bandwidths.plugin(sample, "hazard")
    return core.hazard(core.smooth_events(sample, chosen.presmoothing), AT, chosen.smoothing)


def kaplan_meier(key: jax.Array) -> jax.Array:
    """A replicate that draws a sample and gives Kaplan-Meier's curve at 50 times."""
    return core.survival(MODEL.sample(key, N), AT)


def logrank(key: jax.Array) -> jax.Array:
    """A replicate that gives the log-rank test's p-value for two arms of 300."""
    scores = inference.logrank(MODEL.sample(key, 600), jnp.arange(600) % 2)
    return inference.chi_square(scores).p_value


def trial(key: jax.Array) -> jax.Array:
    """A replicate of 500 patients who enter over 24 months, with a log-rank test at 300 events."""
    arms = simulate.weibull(1.0, 12.0), simulate.weibull(1.0, 12.0 / 0.7)
    sample, arm, _ = simulate.trial(key, arms, 500, accrual=24.0, events=300)
    return inference.z_score(inference.logrank(sample, arm))


def design_seconds(cells: int) -> float:
    """A first call with 32 plug-in fits in each cell. The cells differ in the censoring's scale."""

    def survival(key: jax.Array, scale: float) -> jax.Array:
        sample = simulate.Model(MODEL.lifetime, simulate.weibull(5.0, scale)).sample(key, N)
        return core.survival(core.smooth_events(sample, bandwidths.plugin(sample).presmoothing), AT)

    design = {"scale": np.linspace(1, 1.5, cells)}
    return seconds(lambda: simulate.run(survival, 32, design=design))


# Each study's replicate, and how many of them are timed.
JOBS = {
    "Default hazard": (default_hazard, 8192),
    "Plug-in hazard": (plugin_hazard, 2048),
    "Kaplan-Meier": (kaplan_meier, 204_800),
    "Log-rank, n = 600": (logrank, 51_200),
    "Trial of 500": (trial, 51_200),
}


def numpy_kaplan_meier(replicates: int, batch: int = 256) -> None:
    """The study of `kaplan_meier` in batched NumPy, without ties or weights."""
    rng = np.random.default_rng(0)
    for _ in range(replicates // batch):
        life, censoring = rng.weibull(4, (batch, N)), rng.weibull(5, (batch, N))
        time = np.minimum(life, censoring)
        event = np.take_along_axis(life <= censoring, np.argsort(time, axis=1), axis=1)
        steps = np.cumprod(1 - event / np.arange(N, 0, -1), axis=1)
        cells = np.searchsorted(AT, time) + (len(AT) + 1) * np.arange(batch)[:, None]
        passed = np.bincount(cells.ravel(), minlength=batch * (len(AT) + 1)).reshape(batch, -1)
        np.take_along_axis(steps, passed.cumsum(axis=1)[:, :-1] - 1, axis=1).mean(axis=0)


def numpy_trials(replicates: int, batch: int = 64) -> None:
    """The study of `trial` in batched NumPy, without ties."""
    rng, arm = np.random.default_rng(0), np.arange(500) % 2
    for _ in range(replicates // batch):
        entry = rng.uniform(0, 24, (batch, 500))
        life = rng.exponential(12, (batch, 500)) / np.where(arm, 0.7, 1)
        cut = np.partition(entry + life, 299)[:, 299:300]
        order = np.argsort(-np.minimum(life, cut - entry))
        event, group = np.take_along_axis(entry + life <= cut, order, axis=1), arm[order]
        share = group.cumsum(axis=1) / np.arange(1, 501)
        (event * (group - share)).sum(1) / np.sqrt((event * share * (1 - share)).sum(1))


def rate(name: str) -> tuple[float, float]:
    """Replicates per second in a second run, and the seconds of a small first one."""
    function, replicates = JOBS[name]
    first = seconds(lambda: simulate.run(function, FIRST_REPLICATES).mean)
    return replicates / seconds(lambda: simulate.run(function, replicates).mean), first


def speed_rows(against: str | None) -> Iterator[list[str]]:
    """A row for each study: our rate, and its ratio to each peer's."""
    of_r = run_r(R_LOOP)[0] if r_can_load("survPresmooth") else np.nan
    peers = {
        "Default hazard": {"R's plug-in": of_r},
        "Plug-in hazard": {"R's plug-in": of_r},
        "Kaplan-Meier": {
            "NumPy": NUMPY_REPLICATES / seconds(lambda: numpy_kaplan_meier(NUMPY_REPLICATES))
        },
        "Trial of 500": {
            "R": run_r(R_TRIALS)[0] if r_can_load("survival") else np.nan,
            "NumPy": NUMPY_REPLICATES / seconds(lambda: numpy_trials(NUMPY_REPLICATES)),
        },
    }
    for name in JOBS:
        ours, first = map(float, module_output(__spec__.name, "--job", name).split())
        ratios = [
            f"{peer}, not run" if np.isnan(x) else f"**{ours / x:.3g}×** {peer}, {x:,.1f}"
            for peer, x in peers.get(name, {}).items()
        ]
        cells = [name, f"{ours:,.0f}", duration(first), "; ".join(ratios), ""]
        if against and name != "Trial of 500":
            found = output_with_other_package(
                sys.executable, __spec__.name, "--job", name, PYTHONPATH=os.path.abspath(against)
            )
            theirs, start = map(float, found.split())
            cells[4] = f"**{ours / theirs:.3g}×** {theirs:,.0f}; first call {duration(start)}"
        yield cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("only", nargs="?", choices=["speed"])
    for option in ("--against", "--job", "--memory", "--cells"):
        parser.add_argument(option)
    asked = parser.parse_args()
    if asked.job:
        print(*rate(asked.job))
    elif asked.cells:
        print(design_seconds(int(asked.cells)))
    elif asked.memory:
        simulate.run(kaplan_meier, int(asked.memory))
        print(f"{peak_bytes() / 2**20:.0f} MiB")
    else:
        if not asked.only:
            # Memory comes first, because a child process inherits its parent's peak.
            peaks = [module_output(__spec__.name, "--memory", n).strip() for n in MEMORY_REPLICATES]
            print_table("Peak memory", ["10⁴ replicates", "10⁶ replicates"], [peaks])
        header = ["Replicate", "Per second", "First call", "Over a peer", "Over the other version"]
        print_table(platform_text(), header, speed_rows(asked.against))
        one, many = (float(module_output(__spec__.name, "--cells", n)) for n in (1, 24))
        row = [duration(one), duration(many), f"**{many / one:.2f}**"]
        print_table("A design's first call", ["One cell", "24 cells", "Ratio"], [row])
