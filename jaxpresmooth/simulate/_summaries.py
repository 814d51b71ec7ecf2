"""Summaries of replicates, with their Monte Carlo errors; and comparisons that keep a NaN."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, as_float
from jaxpresmooth._storage import stored
from jaxpresmooth.simulate._lifetimes import positive


@stored
class Estimate(NamedTuple):
    """A summary of a study's kept values.

    Attributes:
        value: The summary.
        standard_error: Its Monte Carlo error.
        failed: How many values were NaN or infinite, and so were left out.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> simulate.median([3, 1, 2]).value
        2.0
    """

    value: float
    standard_error: float
    failed: int


def median(values: npt.ArrayLike) -> Estimate:
    """The median of one value from each replicate. Its error comes from order statistics.

    Args:
        values: In shape (replicates,).

    Returns:
        An `Estimate`.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> found = simulate.median([3, 1, float("nan"), 2])
        >>> found.value, found.failed
        (2.0, 1)
    """
    (usable,), failed = _finite_rows(values)
    # F at the sample median has a standard error of 1/(2√n). These quantiles lie two errors out.
    reach = min(len(usable) ** -0.5, 0.5)
    lower, middle, upper = np.quantile(usable, [0.5 - reach, 0.5, 0.5 + reach])
    return Estimate(float(middle), float(upper - lower) / 4, failed)


def ratio_of_means(numerator: npt.ArrayLike, denominator: npt.ArrayLike) -> Estimate:
    """The ratio of two paired outputs' means, such as two MISEs. Its error is the delta method's.

    Args:
        numerator: In shape (replicates,).
        denominator: In shape (replicates,), from the same replicates.

    Returns:
        An `Estimate`.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> simulate.ratio_of_means([2, 4, 6], [1, 2, 3])
        Estimate(value=2.0, standard_error=0.0, failed=0)
    """
    (top, bottom), failed = _finite_rows(numerator, denominator)
    ratio = top.mean() / bottom.mean()
    error = np.std(top - ratio * bottom, ddof=1) / (abs(bottom.mean()) * np.sqrt(len(top)))
    return Estimate(float(ratio), float(error), failed)


def _finite_rows(*columns: npt.ArrayLike) -> tuple[np.ndarray, int]:
    if any(np.ndim(column) != 1 or np.shape(column) != np.shape(columns[0]) for column in columns):
        raise ValueError("A summary needs one number from each replicate; run with keep=True.")
    table = np.array(columns, float)
    finite = np.isfinite(table).all(axis=0)
    if finite.sum() < 2:
        raise ValueError("A summary needs at least two replicates that did not fail.")
    return table[:, finite], int((~finite).sum())


def rejects(p_value: ArrayLike, alpha: ArrayLike = 0.05) -> Array:
    """1 if a test rejects and 0 if not, for a study of power. A NaN stays NaN, and so has failed.

    The plain comparison `p_value < alpha` is False for a NaN, which would pass for no rejection.

    Args:
        p_value: In any shape.
        alpha: The test's level.

    Returns:
        1, 0 or NaN, in the shape of `p_value`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import simulate
        >>> print(simulate.rejects(jnp.array([0.01, 0.2, jnp.nan])))
        [ 1.  0. nan]
    """
    p_value = as_float(p_value)
    alpha = jnp.asarray(positive("alpha", alpha, most=1), p_value.dtype)
    p_value, alpha = jnp.broadcast_arrays(p_value, alpha)
    return jnp.where(jnp.isnan(p_value + alpha), jnp.nan, (p_value < alpha).astype(p_value.dtype))


def covers(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike) -> Array:
    """1 if limits hold the truth and 0 if not, for a study of coverage. A NaN stays NaN.

    Args:
        lower: The lower limits, in any shape. They may be infinite.
        upper: The upper limits.
        truth: The true values.

    Returns:
        1, 0 or NaN, in the shape of the limits.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import simulate
        >>> print(simulate.covers(0.0, jnp.array([jnp.inf, 1, jnp.nan]), 2.0))
        [ 1.  0. nan]
    """
    lower, upper, truth = jnp.broadcast_arrays(*map(as_float, (lower, upper, truth)))
    is_unknown = jnp.isnan(lower) | jnp.isnan(upper) | jnp.isnan(truth)
    holds = (lower <= truth) & (truth <= upper)
    return jnp.where(is_unknown, jnp.nan, holds.astype(upper.dtype))
