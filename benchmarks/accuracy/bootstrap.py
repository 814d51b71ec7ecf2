"""The public bootstrap's agreement with R's boot, its coverage, and its error of a hazard.

Usage: python -m benchmarks.accuracy.bootstrap [boot] [coverage] [hazard]
"""

import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import print_table, r_can_load, run_r
from jaxpresmooth import bandwidths, core, inference, simulate

KEY = jax.random.key(0)
COVERAGE_MODELS, POPULATION, SAMPLES = ("I", "II", "III", "IV"), 2 * 10**6, 600
HAZARD_MODELS = "I", "II", "IV"
# The samples that give a hazard's true deviation, and those that are each bootstrapped.
SAMPLES_FOR_TRUTH, SAMPLES_TO_RESAMPLE = 400, 20
Draw = Callable[[jax.Array, int], core.Sample]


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
    text = "{:.2f} to {:.2f}".format
    in_r = ["not run"] * 3
    if r_can_load("boot"):
        in_r = [text(*limits) for limits in run_r(script, rows=data).reshape(3, 2)]
    methods = zip(("percentile", "basic", "bca"), in_r, strict=True)
    table = [[name, text(*ours.interval(0.95, name)), theirs] for name, theirs in methods]
    print_table("Against R's boot", ["Limits", "Ours", "R's"], table)


def populations() -> dict[str, tuple[Draw, core.Sample]]:
    """How to draw a sample, and the whole population, whose Kaplan-Meier curve is the truth."""
    found: dict[str, tuple[Draw, core.Sample]] = {}
    for name in COVERAGE_MODELS:
        model = simulate.paper_2013(name)
        found[f"Model {name}"] = model.sample, model.sample(KEY, POPULATION)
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
    """One population's cells of coverage, from samples of 150 with 1,000 resamples each."""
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

    means = simulate.run(replicate, SAMPLES).mean
    return [f"{100 * ours:.1f}; {100 * bca:.1f}" for ours, bca in zip(*means, strict=True)]


def coverage() -> None:
    """The coverage of 95% percentile and BCa limits. The quantile is the median, if reached."""
    table = ([name, *covered(*population)] for name, population in populations().items())
    header = ["Population", "S", "Quantile", "Ratio of restricted means", "Band for S"]
    print_table("Coverage in percent: percentile; BCa", header, table)


def hazard() -> None:
    """The bootstrap's error of the plug-in hazard over its true deviation, at n = 150."""
    method = bandwidths.plugin_estimator("hazard", boundary="left")

    def ratios(name: str) -> list[str]:
        model = simulate.paper_2013(name)
        at = model.observed.quantile(jnp.linspace(0.2, 0.8, 7))
        study = simulate.run(lambda key: method(model.sample(key, 150), at), SAMPLES_FOR_TRUTH)
        truth = study.standard_deviation

        def ratio(scheme: str) -> float:
            errors = [
                inference.bootstrap(
                    key,
                    lambda rows: method(rows, at),
                    model.sample(key, 150),
                    scheme=scheme,
                    resamples=40,
                ).standard_error
                for key in jax.random.split(KEY, SAMPLES_TO_RESAMPLE)
            ]
            return np.mean(np.mean(errors, axis=0) / truth)

        return [name, f"{ratio('smoothed'):.2f}", f"{ratio('cases'):.2f}"]

    print_table(
        "A hazard's error over the truth",
        ["Model", "Smoothed", "Cases"],
        map(ratios, HAZARD_MODELS),
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("boot", "coverage", "hazard"):
        globals()[part]()
