"""Numbers that sum up a survival curve: quantiles and the restricted mean."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import epsilon, previous
from jaxpresmooth.core._curves import distribution_steps
from jaxpresmooth.core._sample import Sample, weighted_range


@jax.jit
def quantile(sample: Sample, probability: ArrayLike) -> Array:
    """The first time at which F reaches each probability; infinity if it never does.

    Where F stays at exactly that value, it is the middle of the stretch, as in R's survival.

    >>> from jaxpresmooth.core import make_sample
    >>> quantile(make_sample([2, 4, 8, 10], [1, 1, 1, 0]), jnp.array([0.3, 0.5, 0.9])).tolist()
    [4.0, 6.0, inf]
    """
    return crossing(sample, distribution_steps(sample), probability)


def crossing(sample: Sample, rising: Array, probability: ArrayLike) -> Array:
    """Where a step curve, given after each row, reaches each probability.

    A confidence limit can cross more than once. As in R, the value that overshoots least counts.
    """
    probability = jnp.asarray(probability, rising.dtype)
    rounding, last = 64 * epsilon(rising), weighted_range(sample, sample.time)[1]
    # The product that gives S gathers rounding error from every row.
    slack = max(epsilon(rising) ** 0.75, rounding / 4)

    def first_time(least: Array) -> Array:
        nearest = jnp.min(jnp.where(rising >= least, rising, jnp.inf))
        is_there = (rising >= least) & (rising <= nearest * (1 + rounding))
        return jnp.min(jnp.where(is_there, sample.time, jnp.inf))

    def middle(level: Array) -> Array:
        return (first_time(level - slack) + jnp.minimum(first_time(level + slack), last)) / 2

    found = jax.lax.map(middle, probability.ravel()).reshape(probability.shape)
    return jnp.where(jnp.isnan(probability + jnp.sum(rising)), jnp.nan, found)


@jax.jit
def restricted_mean(sample: Sample, horizon: ArrayLike) -> Array:
    """The area under S from 0 to each finite horizon: the mean of min(lifetime, horizon).

    For one of competing causes it is the area under the incidence: the mean time lost to it.

    >>> from jaxpresmooth.core import make_sample
    >>> round(float(restricted_mean(make_sample([2, 4, 6, 8], [1, 1, 1, 1]), 8)), 4)
    5.0
    """
    horizon = jnp.asarray(horizon, sample.time.dtype)
    starts = jnp.append(jnp.zeros_like(sample.time[0]), sample.time)
    heights = jnp.append(starts[0], distribution_steps(sample))
    heights = 1 - heights if sample.cause is None else heights
    areas = jnp.cumsum(previous(heights, 0) * (starts - previous(starts, 0)))
    step = jnp.searchsorted(sample.time, horizon, side="right")
    return areas[step] + heights[step] * (horizon - starts[step])
