"""The error and coverage of curves with late entry, a covariate or competing risks.

Usage: python -m benchmarks.accuracy.entry_covariate_causes [replicates]
"""

import dataclasses
import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import platform_text, print_table
from benchmarks.accuracy._models import BUMP, HUMP
from benchmarks.accuracy._studies import in_parallel
from jaxpresmooth import bandwidths, core, inference
from jaxpresmooth.simulate import Lifetime, weibull

SIZES = (150, 600, 2400)
LIFE = weibull(1.5)
# A sample, its default estimator, and its plug-in bandwidth.
Prepared = tuple[core.Sample, core.Estimator, jax.Array]


class Rows(NamedTuple):
    """A sample's columns. `extra` is its entries, its covariate or its causes."""

    time: jax.Array
    event: jax.Array
    extra: jax.Array


@dataclasses.dataclass(frozen=True)
class Case:
    """A model, its true curve, and how it is estimated."""

    sample: Callable[[jax.Array, int], Rows]
    truth: Callable[[jax.Array], jax.Array]
    prepare: Callable[[Rows], Prepared]


def with_entry(rows: Rows) -> Prepared:
    """Prepare S for rows with late entry."""
    return _survival(core.make_sample(rows.time, rows.event, entry=rows.extra))


def with_covariate(rows: Rows) -> Prepared:
    """Prepare S at a covariate of 0.4, with the covariate's bandwidth chosen too."""
    sample = core.make_sample(rows.time, rows.event)
    return _survival(
        core.localize(sample, rows.extra, 0.4, bandwidths.covariate(sample, rows.extra))
    )


def _survival(sample: core.Sample) -> Prepared:
    return sample, bandwidths.auto(sample).estimator, bandwidths.plugin(sample).presmoothing


def with_causes(rows: Rows) -> Prepared:
    """Prepare the first cause's incidence. Its plug-in bandwidth is the lesser of the causes'."""
    first, second = (core.make_sample(*rows[:2], cause=rows.extra == k) for k in (1, 2))
    least = jnp.minimum(*(bandwidths.plugin(one).presmoothing for one in (first, second)))
    return first, bandwidths.default_estimator("distribution"), least


def late_entry(life: Lifetime, follow_up: Callable[[jax.Array, int], jax.Array]) -> Case:
    """A case where a third enter at 0, the rest evenly up to 1, and follow-up counts from entry."""

    def sample(key: jax.Array, n: int) -> Rows:
        keys = jax.random.split(key, 3)
        entry = jax.random.uniform(keys[0], (n,), minval=-0.5).clip(0)
        reached = life.cumulative_hazard(entry) + jax.random.exponential(keys[1], (n,))
        death, end = life.quantile(-jnp.expm1(-reached)), entry + follow_up(keys[2], n)
        return Rows(jnp.minimum(death, end), death <= end, entry)

    return Case(sample, life.survival, with_entry)


def covariate(log_rate: Callable[[Any], jax.Array]) -> Case:
    """A case where a uniform covariate multiplies the hazard, and lengthens the follow-up."""

    def sample(key: jax.Array, n: int) -> Rows:
        keys = jax.random.split(key, 3)
        x = jax.random.uniform(keys[0], (n,))
        death = LIFE.draw(keys[1], n) * jnp.exp(-log_rate(x) / 1.5)
        end = (0.6 + x) * jax.random.exponential(keys[2], (n,))
        return Rows(jnp.minimum(death, end), death <= end, x)

    return Case(sample, lambda t: LIFE.survival(t) ** jnp.exp(log_rate(0.4)), with_covariate)


def competing(first: Lifetime, second: Lifetime, censoring: Lifetime) -> Case:
    """A case with independent times for two causes."""

    def sample(key: jax.Array, n: int) -> Rows:
        pairs = zip((censoring, first, second), jax.random.split(key, 3), strict=True)
        times = jnp.stack([one.draw(k, n) for one, k in pairs])
        return Rows(times.min(axis=0), times.argmin(axis=0) > 0, times.argmin(axis=0))

    def truth(t: jax.Array) -> jax.Array:
        s = t[:, None] * (jnp.arange(4000) + 0.5) / 4000
        return t * jnp.mean(first.density(s) * second.survival(s), axis=1)

    return Case(sample, truth, with_causes)


CASES = {
    "Late entry, exponential follow-up": late_entry(LIFE, weibull(1.0).draw),
    "Late entry, follow-up of 0.5 for all": late_entry(LIFE, lambda _, n: jnp.full(n, 0.5)),
    "Late entry, bumpy hazard": late_entry(BUMP.lifetime, weibull(1.0).draw),
    "Covariate, log-linear effect": covariate(lambda x: 2 * x - 1),
    "Covariate, wavy effect": covariate(lambda x: 0.7 * jnp.sin(2 * jnp.pi * x)),
    "Incidence, Weibull causes": competing(LIFE, weibull(1.0, 2.0), weibull(1.2, 1.0)),
    "Incidence, humped cause": competing(HUMP.lifetime, weibull(1.0, 2.0), weibull(1.0, 2.0)),
    "Incidence, bumpy cause": competing(BUMP.lifetime, weibull(2.0, 2.0), weibull(1.0, 1.6)),
}


@functools.partial(jax.jit, static_argnames="prepare")
def replicate(_: jax.Array, rows: Rows, at: jax.Array, prepare: Any) -> tuple[jax.Array, ...]:
    """The default, plug-in and classical curves, and the first one's limits."""
    sample, default, plugin = prepare(rows)
    others = (core.Estimator(default.estimand, b)(sample, at) for b in (plugin, 0.0))
    return default(sample, at), *others, *inference.interval(default, sample, at)


def main(replicates: int = 500) -> None:
    """Print each case's error and coverage, between the 20% and 80% quantiles of its times."""

    def cells(case: Case, n: int) -> list[str]:
        ends = jnp.quantile(case.sample(jax.random.key(1), 10**5).time, jnp.array([0.2, 0.8]))
        at = jnp.linspace(*ends, 13)
        truth, program = (
            np.asarray(case.truth(at)),
            functools.partial(replicate, prepare=case.prepare),
        )
        *curves, lower, upper = in_parallel(program, case, n, replicates, at)
        error, plugin, classical = (np.mean((x - truth) ** 2) for x in curves)
        holds = 100 * np.mean((lower <= truth) & (truth <= upper))
        figures = 1e4 * error, classical / error, classical / plugin
        return [f"{n:,}", *(f"{x:.2f}" for x in figures), f"{holds:.1f}"]

    rows = ([name, *cells(case, n)] for name, case in CASES.items() for n in SIZES)
    header = ["Case", "n", "10⁴ × MSE", "Default's gain", "Plug-in's gain", "Coverage"]
    print_table(f"{replicates} runs; {platform_text()}", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    with jax.enable_x64(True):
        main(*map(int, sys.argv[1:]))
