"""The limits and the log-rank test under two presmoothers that a user might write.

Usage: python -m benchmarks.accuracy.own_presmoothers
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import print_table
from benchmarks.accuracy._models import PAPER
from jaxpresmooth import core, inference, simulate

N, REPLICATES = 150, 4000
Presmoother = Callable[[core.Sample], core.Sample]


def two_piece(rows: core.Sample) -> core.Sample:
    """The share of events on each side of the mean time."""
    early = rows.time <= jnp.average(rows.time, weights=rows.weight)
    shares = [jnp.average(rows.event, weights=rows.weight * side) for side in (early, ~early)]
    return core.with_event(rows, jnp.where(early, *shares))


def spline(rows: core.Sample) -> core.Sample:
    """Least squares on a linear spline in the standardised root of the time, with two knots."""
    share, x = rows.weight / rows.weight.sum(), jnp.sqrt(rows.time)
    x = (x - share @ x) / jnp.sqrt(share @ (x - share @ x) ** 2)
    basis = jnp.stack([jnp.ones_like(x), x, jnp.maximum(x + 0.6, 0), jnp.maximum(x - 0.6, 0)])
    products = (basis * share) @ basis.T + 1e-6 * jnp.eye(4)
    fitted = jnp.linalg.solve(products, basis @ (share * rows.event)) @ basis
    return core.with_event(rows, jnp.clip(fitted, 0, 1))


def coverage(model: simulate.Model, function: Presmoother) -> list[str]:
    """The coverage of limits at five quantiles of the observed time, from 20% to 80%."""
    at, life = model.observed.quantile(jnp.linspace(0.2, 0.8, 5)), model.lifetime
    grid = jnp.linspace(0, at[-1], 2001)
    area, method = jnp.trapezoid(life.survival(grid), grid), core.Estimator(presmoother=function)
    rate = core.Estimator("hazard", 0, (at[-1] - at[0]) / 2, presmoother=function, boundary="left")

    def replicate(key: jax.Array) -> list[jax.Array]:
        for_sample, for_band = jax.random.split(key)
        sample, truth = model.sample(for_sample, N), life.survival(at)
        band = inference.band(for_band, method, sample, at, resamples=200)
        return [
            simulate.covers(*inference.interval(method, sample, at), truth),
            simulate.covers(*inference.interval(method, sample, at, undersmooth=False), truth),
            simulate.covers(*band, truth).min(),
            simulate.covers(*inference.restricted_mean(method, sample, at[-1])[1:3], area),
            simulate.covers(*inference.interval(rate, sample, at), life.hazard(at)),
        ]

    survival, plain, *others = simulate.run(replicate, REPLICATES).mean
    found = survival.mean(), survival.min(), survival.max(), plain.min(), *map(np.mean, others)
    return [f"{100 * share:.1f}" for share in found]


def level(model: simulate.Model, function: Presmoother) -> list[str]:
    """The 5% test's level with 75 in each arm: censored alike, or with one arm 20% censored."""
    method, arm = core.Estimator(presmoother=function), jnp.arange(N) >= N // 2

    def rejects(key: jax.Array, other: simulate.Model) -> jax.Array:
        first, second = jax.random.split(key)
        columns = zip(model.draw(first, N // 2), other.draw(second, N // 2), strict=True)
        sample = core.make_sample(*map(jnp.concatenate, columns))
        scores = inference.logrank(sample, arm, estimator=method)
        return simulate.rejects(inference.chi_square(scores).p_value)

    design = {"other": {"alike": model, "lighter": model.with_censored_share(0.2)}}
    study = simulate.run(rejects, REPLICATES, design=design)
    return [f"{100 * cell.mean:.1f}" for cell in study.values()]


if __name__ == "__main__":
    cases = [(function, *model) for function in (two_piece, spline) for model in PAPER.items()]
    header = ["S", "Least", "Greatest", "Least, no allowance", "Band", "Restricted mean", "Hazard"]
    for title, measure, names in (
        ("Coverage of 95% limits, %", coverage, header),
        ("Level of the 5% log-rank test, %", level, ["Censored alike", "Censored differently"]),
    ):
        rows = ([f.__name__, name, *measure(model, f)] for f, name, model in cases)
        print_table(title, ["Presmoother", "Model", *names], rows)
