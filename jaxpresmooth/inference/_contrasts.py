"""Differences and ratios of two estimates, with limits from theirs."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import namespace, normal_tail, root
from jaxpresmooth.core._internal import normal_critical
from jaxpresmooth.inference._summaries import Bounded, with_status


@jax.jit
def difference(first: Bounded, second: Bounded) -> Bounded:
    """One independent estimate less another.

    Each limit combines the two distances on its side in quadrature (Zou and Donner's method), so
    skewed intervals stay skewed. If both values are infinite, their difference is NaN.

    Args:
        first: One estimate.
        second: The estimate to subtract from it.

    Returns:
        A `Bounded`, with the worse of their statuses.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import inference
        >>> first = inference.Bounded(*jnp.array([10.0, 7, 13, 1.5]))
        >>> second = inference.Bounded(*jnp.array([4.0, 0, 8, 2]))
        >>> print(inference.difference(first, second).lower)  # 6 − √(3² + 4²)
        1.0
    """
    worst = jnp.maximum(first.status, second.status)
    return with_status(correlated_difference(first, second, 0.0), worst)


def correlated_difference(first: Bounded, second: Bounded, correlation: ArrayLike) -> Bounded:
    """The same for estimates whose errors have this correlation."""
    xp = namespace(first.value)
    value = first.value - second.value

    def combined(ours: Array, theirs: Array) -> Array:
        is_bounded = xp.isfinite(ours + theirs)
        ours, theirs = (xp.where(is_bounded, x, 0) for x in (ours, theirs))
        return xp.where(
            is_bounded, root(ours**2 + theirs**2 - 2 * correlation * ours * theirs), xp.inf
        )

    def limit(ours: Array, theirs: Array, side: int) -> Array:
        reach = combined(xp.abs(ours - first.value), xp.abs(theirs - second.value))
        # Past an infinite value, only the limits themselves say anything.
        found = xp.where(xp.isfinite(value), value + side * reach, ours - theirs)
        found = xp.where(xp.isinf(ours) & xp.isinf(theirs), side * xp.inf, found)
        return xp.where(xp.isnan(ours) | xp.isnan(theirs), xp.nan, found)

    lower, upper = limit(first.lower, second.upper, -1), limit(first.upper, second.lower, 1)
    errors = first.standard_error, second.standard_error
    return Bounded(value, lower, upper, xp.where(xp.isnan(sum(errors)), xp.nan, combined(*errors)))


def _logarithm(one: Bounded) -> Bounded:
    xp = namespace(one.value)
    return Bounded(
        xp.log(one.value), xp.log(one.lower), xp.log(one.upper), one.standard_error / one.value
    )


def contrast(
    first: Bounded, second: Bounded, correlation: ArrayLike, level: Array, *, is_ratio: bool
) -> tuple[Bounded, Array]:
    """A difference, or a ratio by the difference of logarithms; and the p-value for none.

    That is Wald's, with the error implied by the limit on the side of no difference. So it is below
    1 − level exactly when the limits exclude no difference.
    """
    xp = namespace(first.value)
    if is_ratio:
        first, second = _logarithm(first), _logarithm(second)
    found = value, lower, upper, error = correlated_difference(first, second, correlation)
    reach = xp.where(value > 0, value - lower, upper - value)
    z = xp.where(value == 0, 0, normal_critical(level) * xp.abs(value) / reach)
    if is_ratio:
        found = Bounded(xp.exp(value), xp.exp(lower), xp.exp(upper), xp.exp(value) * error)
    return found, 2 * normal_tail(z)
