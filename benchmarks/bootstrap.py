"""The public bootstrap: its speed, its agreement with R's boot, and its coverage.

Usage: python benchmarks/bootstrap.py [speed] [cost] [large] [boot] [coverage] [hazard]
"""

import functools
import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from _harness import duration, measure, peak_bytes, print_table, r_can_load, run_r, seconds

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference, simulate

KEY, MODEL = jax.random.key(0), simulate.paper_2013("I")
AT, RESAMPLES = np.linspace(0.5, 1, 50), 10_000
Draw = Callable[[jax.Array, int], core.Sample]


def kaplan_meier(rows: core.Sample) -> jax.Array:
    """The curve at 50 times."""
    return core.survival(rows, AT)


def presmoothed(rows: core.Sample, bandwidth: float | jax.Array = 0.2) -> jax.Array:
    """The presmoothed curve at those times."""
    return core.survival(core.smooth_events(rows, bandwidth), AT)


def kernel_hazard(rows: core.Sample) -> jax.Array:
    """The presmoothed hazard at those times, at given bandwidths."""
    return core.hazard(core.smooth_events(rows, 0.2), AT, 0.2)


def with_numpy(time: np.ndarray, event: np.ndarray, bandwidth: float = 0) -> list[np.ndarray]:
    """Resampled survival curves from count weights in float32, 100 at a time, without ties.

    A positive `bandwidth` presmooths each batch by one product with the biweight kernel's matrix.
    """
    rng, n, order = np.random.default_rng(0), len(time), np.argsort(time)
    time, event = time[order].astype(np.float32), event[order].astype(np.float32)
    last, curves = np.searchsorted(time, AT, "right") - 1, []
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
        curves.append(np.cumprod(1 - events / np.maximum(at_risk, 1), axis=1)[:, last])
    return curves


CENSBOOT = """
    library(boot); library(survival)
    curve <- function(d) {
      fit <- survfit(Surv(time, event) ~ 1, d, conf.type = "none", se.fit = FALSE)
      c(1, fit$surv)[1 + findInterval(seq(0.5, 1, length.out = 50), fit$time)]
    }
    cat(system.time(censboot(rows, curve, R = 10000))[3])"""
# Its time for 500 resamples is scaled up to 10,000.
PRESMOOTHED_LOOP = """
    library(survPresmooth); set.seed(1)
    at <- seq(0.5, 1, length.out = 50)
    cat(20 * system.time(for (b in 1:500) {{
      d <- rows[sample(nrow(rows), replace = TRUE), ]
      presmooth(d$time, d$event, NULL, {options}, x.est = at)
    }})[3])"""


def speed() -> None:
    """10,000 resamples of 1,000 rows, beside R's loop for the same statistic."""
    time, event = map(np.asarray, MODEL.draw(KEY, 1000))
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

        jobs = [(job(statistic), curves) for statistic, curves in statistics.values()]
        rounds = [[seconds(run) / curves for run, curves in jobs] for _ in range(8)]
        first, *others = np.median(rounds[1:], axis=0)
        return [f"{rows:,}", f"{1e6 * first / count:.1f} µs", *(f"{x / first:.1f}" for x in others)]

    for title, wrap in {"At the top level": lambda call: call, "Under jit": jax.jit}.items():
        table = (row(rows, wrap) for rows in (100, 300, 1000, 3000, 10_000))
        print_table(title, ["Rows", *statistics], table)


def large() -> None:
    """A million rows, and the process's peak after each number of resamples."""
    sample, table = MODEL.sample(KEY, 10**6), []
    for count in (40, 400):
        time = measure(
            lambda b=count: inference.bootstrap(KEY, kaplan_meier, sample, resamples=b), 0
        )
        table.append([count, duration(time.warm), f"{peak_bytes() / 2**30:.2f} GiB"])
    print_table("A million rows", ["Resamples", "Warm", "Peak"], table)


def boot() -> None:
    """Limits for alloauto's restricted mean to 24 months, from 20,000 resamples."""
    data = {name: jps.datasets.alloauto()[name] for name in ("time", "delta")}
    script = """
        library(boot); library(survival); set.seed(1)
        area <- function(d, i) {
          fit <- survfit(Surv(time, delta) ~ 1, d[i, ], conf.type = "none", se.fit = FALSE)
          sum(diff(c(0, pmin(fit$time, 24), 24)) * c(1, fit$surv))
        }
        found <- boot.ci(boot(rows, area, 20000), type = c("perc", "basic", "bca"))
        cat(found$percent[4:5], found$basic[4:5], found$bca[4:5])"""
    sample = core.make_sample(*data.values())
    ours = inference.bootstrap(KEY, lambda s: core.restricted_mean(s, 24), sample, resamples=20_000)
    methods = zip(
        ("percentile", "basic", "bca"), run_r(script, rows=data).reshape(3, 2), strict=True
    )
    text = "{:.2f} to {:.2f}".format
    table = [[name, text(*ours.interval(0.95, name)), text(*theirs)] for name, theirs in methods]
    print_table("Against R's boot", ["Limits", "Ours", "R's"], table)


def populations() -> dict[str, tuple[Draw, core.Sample]]:
    """How to draw a sample, and the whole population, whose Kaplan-Meier curve is the truth."""
    found: dict[str, tuple[Draw, core.Sample]] = {}
    for name in ("I", "II", "III", "IV"):
        model = simulate.paper_2013(name)
        found[f"Model {name}"] = model.sample, model.sample(KEY, 2 * 10**6)
    colon, pbc = jps.datasets.colon(), jps.datasets.pbc()
    for name, whole in {
        "colon, recurrence": core.make_sample(colon["recurrence_days"], colon["recurred"]),
        "pbc": core.make_sample(pbc["time"], pbc["status"] == 2),
    }.items():

        def draw(key: jax.Array, n: int, whole: core.Sample = whole) -> core.Sample:
            return core.take(whole, jax.random.randint(key, (n,), 0, len(whole.time)))

        found[name] = draw, whole
    return found


def covered(draw: Draw, whole: core.Sample) -> list[str]:
    """For 600 samples of 150, with 1,000 resamples each."""
    at = jnp.quantile(whole.time, jnp.linspace(0.2, 0.8, 20))
    share, arm = jnp.minimum(core.distribution(whole, at[-1]), 0.5), jnp.arange(150) % 2

    def statistic(rows: core.Sample, arm: jax.Array) -> list[jax.Array]:
        means = (core.restricted_mean(core.reweight(rows, arm == k), at[-1]) for k in (0, 1))
        return [core.survival(rows, at), core.quantile(rows, share), jnp.divide(*means)]

    truth = [core.survival(whole, at), core.quantile(whole, share), 1.0]

    def replicate(key: jax.Array) -> list[jax.Array]:
        for_sample, for_draws = jax.random.split(key)
        found = inference.bootstrap(for_draws, statistic, draw(for_sample, 150), arm, strata=arm)
        curves = jax.tree.map(lambda x: x[0], found, is_leaf=lambda x: isinstance(x, list))
        return [
            [
                *(
                    simulate.covers(*x).mean()
                    for x in zip(*found.interval(0.95, method), truth, strict=True)
                ),
                simulate.covers(*curves.band(0.95, method), truth[0]).min(),
            ]
            for method in ("percentile", "bca")
        ]

    means = simulate.run(replicate, 600).mean
    return [f"{100 * ours:.1f}; {100 * bca:.1f}" for ours, bca in zip(*means, strict=True)]


def coverage() -> None:
    """Of 95% percentile and BCa limits. The quantile is the median, where follow-up shows it."""
    table = ([name, *covered(*population)] for name, population in populations().items())
    header = ["Population", "S", "Quantile", "Ratio of restricted means", "Band for S"]
    print_table("Coverage in percent: percentile; BCa", header, table)


def hazard() -> None:
    """The bootstrap's error of the plug-in hazard over its true deviation, at n = 150."""
    method = bandwidths.plugin_estimator("hazard", boundary="left")

    def ratios(name: str) -> list[str]:
        model = simulate.paper_2013(name)
        at = model.observed.quantile(jnp.linspace(0.2, 0.8, 7))
        truth = simulate.run(lambda key: method(model.sample(key, 150), at), 400).standard_deviation

        def ratio(scheme: str) -> float:
            errors = [
                inference.bootstrap(
                    key,
                    lambda rows: method(rows, at),
                    model.sample(key, 150),
                    scheme=scheme,
                    resamples=40,
                ).standard_error
                for key in jax.random.split(KEY, 20)
            ]
            return np.mean(np.mean(errors, axis=0) / truth)

        return [name, f"{ratio('smoothed'):.2f}", f"{ratio('cases'):.2f}"]

    print_table(
        "A hazard's error over the truth",
        ["Model", "Smoothed", "Cases"],
        map(ratios, ("I", "II", "IV")),
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "cost", "large", "boot", "coverage", "hazard"):
        globals()[part]()
