"""The public bootstrap's speed and memory, beside R and NumPy.

Usage: python -m benchmarks.speed.bootstrap [curves] [cost] [large]
"""

import functools
import sys
from collections.abc import Callable

import jax
import numpy as np

from benchmarks._harness import (
    duration,
    measure,
    peak_bytes,
    print_table,
    r_can_load,
    run_r,
    seconds,
)
from jaxpresmooth import bandwidths, core, inference, simulate

KEY, MODEL = jax.random.key(0), simulate.paper_2013("I")
AT, RESAMPLES = np.linspace(0.5, 1, 50), 10_000
ROWS, COST_ROWS, LARGE_ROWS = 1000, (100, 300, 1000, 3000, 10_000), 10**6


def kaplan_meier(rows: core.Sample) -> jax.Array:
    """Kaplan-Meier's curve at the times `AT`."""
    return core.survival(rows, AT)


def presmoothed(rows: core.Sample, bandwidth: float | jax.Array = 0.2) -> jax.Array:
    """The presmoothed survival curve at the times `AT`."""
    return core.survival(core.smooth_events(rows, bandwidth), AT)


def kernel_hazard(rows: core.Sample) -> jax.Array:
    """The presmoothed hazard at the times `AT`, at given bandwidths."""
    return core.hazard(core.smooth_events(rows, 0.2), AT, 0.2)


def with_numpy(time: np.ndarray, event: np.ndarray, bandwidth: float = 0) -> list[np.ndarray]:
    """Resampled survival curves from count weights in float32, 100 at a time, without ties.

    A positive `bandwidth` presmooths each batch by one product with the biweight kernel's matrix.
    """
    rng, n, order = np.random.default_rng(0), len(time), np.argsort(time)
    time, event = time[order].astype(np.float32), event[order].astype(np.float32)
    last, found = np.searchsorted(time, AT, "right") - 1, []
    if bandwidth:
        kernel = np.maximum(1 - ((time[:, None] - time) / bandwidth) ** 2, 0) ** 2
    for _ in range(RESAMPLES // 100):
        drawn = rng.integers(n, size=(100, n)) + n * np.arange(100)[:, None]
        counts = np.bincount(drawn.ravel(), minlength=100 * n).reshape(100, n).astype(np.float32)
        events = counts * event
        if bandwidth:
            near_events, near_rows = np.split(np.concatenate([events, counts]) @ kernel, 2)
            events = counts * near_events / np.maximum(near_rows, 1)
        at_risk = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]
        found.append(np.cumprod(1 - events / np.maximum(at_risk, 1), axis=1)[:, last])
    return found


CENSBOOT = """
    library(boot); library(survival)
    curve <- function(d) {
      fit <- survfit(Surv(time, event) ~ 1, d, conf.type = "none", se.fit = FALSE)
      c(1, fit$surv)[1 + findInterval(seq(0.5, 1, length.out = 50), fit$time)]
    }
    cat(system.time(censboot(rows, curve, R = 10000))[3])"""
# The time of R's loop for 500 resamples is scaled up to 10,000.
PRESMOOTHED_LOOP = """
    library(survPresmooth); set.seed(1)
    at <- seq(0.5, 1, length.out = 50)
    cat(20 * system.time(for (b in 1:500) {{
      d <- rows[sample(nrow(rows), replace = TRUE), ]
      presmooth(d$time, d$event, NULL, {options}, x.est = at)
    }})[3])"""


def curves() -> None:
    """Time 10,000 resamples of 1,000 rows, beside R's loop for the same statistic."""
    time, event = map(np.asarray, MODEL.draw(KEY, ROWS))
    sample, anew = core.make_sample(time, event), bandwidths.plugin_estimator()

    def in_r(package: str, script: str) -> float:
        rows = {"time": time, "event": event}
        return run_r(script, rows=rows)[0] if r_can_load(package) else np.nan

    def loop(options: str) -> float:
        return in_r("survPresmooth", PRESMOOTHED_LOOP.format(options=options))

    jobs = {
        "Kaplan-Meier": (kaplan_meier, in_r("boot", CENSBOOT)),
        "Presmoothed S": (presmoothed, loop('"S", "fixed", fixed.bw = 0.2')),
        "Presmoothed hazard": (kernel_hazard, loop('"h", "fixed", fixed.bw = c(0.2, 0.2)')),
        "S, with the plug-in again": (lambda rows: anew(rows, AT), np.nan),
    }
    table = []
    for name, (statistic, peer) in jobs.items():
        first, warm = measure(
            lambda f=statistic: inference.bootstrap(KEY, f, sample, resamples=RESAMPLES)
        )
        against = ["", ""] if np.isnan(peer) else [duration(peer), f"{peer / warm:.0f}"]
        table.append([name, duration(warm), duration(first), *against])
    for name, bandwidth in {"Kaplan-Meier": 0, "Presmoothed S": 0.2}.items():
        in_numpy = measure(functools.partial(with_numpy, time, event, bandwidth)).warm
        table.append([f"{name} in batched NumPy", duration(in_numpy), "", "", ""])
    print_table("10,000 curves", ["Statistic", "Warm", "First call", "R", "Speed-up"], table)


def cost() -> None:
    """A resample's time over Kaplan-Meier's. The statistics take turns, to share any slow spell."""
    grid = np.geomspace(0.05, 0.8, 8)
    statistics = {
        "Kaplan-Meier": (kaplan_meier, 1),
        "Presmoothed S": (presmoothed, 1),
        "Each of 8 bandwidths": (lambda x: jax.vmap(presmoothed, (None, 0))(x, grid), len(grid)),
        "Presmoothed hazard": (kernel_hazard, 1),
    }

    def row(rows: int, wrap: Callable[[Callable], Callable]) -> list[str]:
        sample, count = MODEL.sample(KEY, rows), min(2 * 10**7 // rows, 2 * RESAMPLES)

        def job(statistic: Callable) -> Callable[[], jax.Array]:
            run = wrap(lambda x: inference.bootstrap(KEY, statistic, x, resamples=count).values)
            return functools.partial(run, sample)

        jobs = [(job(statistic), width) for statistic, width in statistics.values()]
        rounds = [[seconds(run) / width for run, width in jobs] for _ in range(8)]
        first, *others = np.median(rounds[1:], axis=0)
        return [f"{rows:,}", f"{1e6 * first / count:.1f} µs", *(f"{x / first:.1f}" for x in others)]

    for title, wrap in {"At the top level": lambda call: call, "Under jit": jax.jit}.items():
        table = (row(rows, wrap) for rows in COST_ROWS)
        print_table(title, ["Rows", *statistics], table)


def large() -> None:
    """Time resamples of a million rows, with the process's peak after each number of them."""
    sample, table = MODEL.sample(KEY, LARGE_ROWS), []
    for count in (40, 400):
        time = measure(
            lambda b=count: inference.bootstrap(KEY, kaplan_meier, sample, resamples=b), 0
        )
        table.append([count, duration(time.warm), f"{peak_bytes() / 2**30:.2f} GiB"])
    print_table("A million rows", ["Resamples", "Warm", "Peak"], table)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("curves", "cost", "large"):
        globals()[part]()
