"""Numbers that sum up a survival curve: quantiles and the restricted mean."""

from __future__ import annotations

from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import epsilon, previous
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import map_over
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth.core._curves import distribution_steps
from jaxpresmooth.core._sample import Sample, unless_empty, weighted_range


@public_jit()
def quantile(sample: Sample, probability: ArrayLike) -> Array:
    """The first time at which F reaches each probability; infinity if it never does.

    Where F stays at exactly that value, it is the middle of the stretch, as in R's survival.

    Args:
        sample: The data, from `core.make_sample`.
        probability: Shares in (0, 1], in any shape.

    Returns:
        The times, in that shape.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.quantile(sample, jnp.array([0.2, 0.5])))
        [2. 8.]
    """
    last = weighted_range(sample, sample.time)[1]
    return unless_empty(
        sample, _crossing(sample.time, last, distribution_steps(sample), probability)
    )


def _crossing(times: Array, last: Array, rising: Array, probability: ArrayLike) -> Array:
    """The time at which a step curve, `rising` from each of `times` on, reaches `probability`.

    It is infinite if the curve never does. A stretch at exactly that level, cut off at `last`,
    gives its middle. A confidence limit can cross more than once: as in R, the value that
    overshoots least counts.
    """
    xp = namespace(rising)
    probability = xp.asarray(probability, rising.dtype)
    rounding = 64 * epsilon(rising)
    # The product that gives S gathers rounding error from every row.
    slack = max(epsilon(rising) ** 0.75, rounding / 4)

    def first_time(least: Array) -> Array:
        nearest = xp.min(xp.where(rising >= least, rising, xp.inf))
        is_there = (rising >= least) & (rising <= nearest * (1 + rounding))
        return xp.min(xp.where(is_there, times, xp.inf))

    def middle(level: Array) -> Array:
        return (first_time(level - slack) + xp.minimum(first_time(level + slack), last)) / 2

    found = map_over(middle, probability)
    return xp.where(xp.isnan(probability + xp.sum(rising)), xp.nan, found)


@public_jit()
def restricted_mean(sample: Sample, horizon: ArrayLike) -> Array:
    """The area under S from 0 to each finite horizon: the mean of min(lifetime, horizon).

    For one of competing causes it is the area under the incidence: the mean time lost to it.

    Args:
        sample: The data, from `core.make_sample`.
        horizon: Finite times, in any shape.

    Returns:
        The areas, in that shape.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.restricted_mean(sample, 9):.2f}")
        6.25
    """
    return area_under(sample, distribution_steps(sample), horizon)


def area_under(sample: Sample, distribution: Array, horizon: ArrayLike) -> Array:
    """The restricted mean up to each `horizon`, from `distribution`, which is F after each row."""
    xp = namespace(distribution)
    horizon = xp.asarray(horizon, sample.time.dtype)
    starts = xp.append(xp.zeros_like(sample.time[0]), sample.time)
    heights = xp.append(starts[0], distribution)
    heights = 1 - heights if sample.cause is None else heights
    areas = cumsum(previous(heights, 0) * (starts - previous(starts, 0)))
    step = search_sorted(sample.time, horizon, side="right")
    return unless_empty(sample, areas[step] + heights[step] * (horizon - starts[step]))


def quantile_with_limits(
    times: Array,
    last: Array,
    curves: tuple[Array, Array, Array],
    probability: ArrayLike,
    critical: Array,
) -> tuple[Array, Array, Array, Array]:
    """A quantile of F, its lower and upper limits, and the standard error that they imply.

    `curves` holds F and its lower and upper confidence limits at `times`, and `last` is the end of
    follow-up. `critical` is the normal critical value of the limits.
    """
    xp = namespace(times)
    value, late, early = (_crossing(times, last, curve, probability) for curve in curves)
    early, late = xp.minimum(early, value), xp.maximum(late, value)
    return value, early, late, xp.where(xp.isinf(late), xp.inf, late - early) / (2 * critical)
