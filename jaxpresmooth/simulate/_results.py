"""A study's running tally, its results, and summaries with their Monte Carlo errors."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, PyTree, as_float
from jaxpresmooth._storage import Stored, stored
from jaxpresmooth._warnings import warn


class Tally(NamedTuple):
    """What is known after `done` replicates. The lists have an array for each leaf of an output.

    Each number that a replicate returns is tallied on its own, over the replicates where it is
    finite. Leaving a whole replicate out would select the others by it, and bias them.
    """

    done: int
    failed: int  # in any of their numbers
    counts: list[np.ndarray]
    means: list[np.ndarray]
    squares: list[np.ndarray]  # of the deviations from the means

    def add(self, leaves: list[np.ndarray]) -> Tally:
        """Merge in a chunk of replicates (Chan, Golub and LeVeque's update)."""
        size, has_failed, merged = len(leaves[0]), False, []
        for leaf, before, mean, square in zip(leaves, *self[2:], strict=True):
            is_finite = np.isfinite(leaf)
            has_failed |= ~is_finite.reshape(size, -1).all(axis=1)
            new, values = is_finite.sum(axis=0), np.where(is_finite, leaf, 0).astype(float)
            centre = values.sum(axis=0) / np.maximum(new, 1)
            share, gap = new / np.maximum(before + new, 1), centre - mean
            within = np.sum(is_finite * (values - centre) ** 2, axis=0)
            merged.append(
                (before + new, mean + share * gap, square + within + before * share * gap**2)
            )
        counts, means, squares = map(list, zip(*merged, strict=True))
        return Tally(
            self.done + size, self.failed + int(np.sum(has_failed)), counts, means, squares
        )


def empty_tally(leaves: list[np.ndarray]) -> Tally:
    """The tally before any replicate, for outputs like this chunk's."""
    zeros = [np.zeros(leaf.shape[1:]) for leaf in leaves]
    return Tally(0, 0, [x.astype(int) for x in zeros], zeros, zeros)


@dataclasses.dataclass(frozen=True, eq=False)
class Results(Stored):
    """Summaries of a study, each a pytree like the function's output.

    Each number in it is summarised over the replicates in which that number is finite.

    Attributes:
        replicates: How many were run.
        failed: How many of them gave a NaN or an infinity in any output.
        mean: NaN if none succeeded.
        standard_error: Of the mean: its Monte Carlo error.
        standard_deviation: Of one replicate; NaN if fewer than two succeeded.
        values: With `keep=True`, every replicate's output in order, failed or not.
        count: How many replicates each summary rests on.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> simulate.run(jax.random.uniform, 10, keep=True).values.shape
        (10,)
    """

    replicates: int
    failed: int
    mean: PyTree
    standard_error: PyTree
    standard_deviation: PyTree = dataclasses.field(repr=False)
    values: PyTree = dataclasses.field(repr=False)
    count: PyTree = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.count is None:  # stored by a release that left a failed replicate out of everything
            count = jax.tree.map(
                lambda x: np.full(np.shape(x), self.replicates - self.failed)[()], self.mean
            )
            object.__setattr__(self, "count", count)
        super().__post_init__()


def summarise(
    tally: Tally, structure: jax.tree_util.PyTreeDef, values: list[np.ndarray] | None
) -> Results:
    """The results of a finished tally."""
    means, deviations, errors = [], [], []
    for count, mean, square in zip(*tally[2:], strict=True):
        means.append(np.where(count > 0, mean, np.nan)[()])
        deviations.append(np.sqrt(square / np.where(count > 1, count - 1, np.nan)))
        errors.append(deviations[-1] / np.sqrt(np.maximum(count, 1)))
    mean, error, deviation, count = (
        jax.tree.unflatten(structure, [leaf[()] for leaf in x])
        for x in (means, errors, deviations, tally.counts)
    )
    kept = None if values is None else jax.tree.unflatten(structure, values)
    return Results(tally.done, tally.failed, mean, error, deviation, kept, count)


def warn_of_failures(results: Results) -> None:
    """Say which outputs lack some replicates."""
    lost = [
        f"{jax.tree_util.keystr(path) or 'the output'} in {results.replicates - np.min(count):,}"
        for path, count in jax.tree.leaves_with_path(results.count)
        if np.any(count < results.replicates)
    ]
    if results.failed:
        warn(
            f"{results.failed:,} of {results.replicates:,} replicates failed, with a NaN or an "
            f"infinity: {', '.join(lost[:8])}. Each number is summarised over the replicates where "
            "it is finite, which can bias it. See the results' count."
        )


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
    # The sample median's level has a standard error of 1/(2√n); two of those each way.
    reach = min(len(usable) ** -0.5, 0.5)
    lower, middle, upper = np.quantile(usable, [0.5 - reach, 0.5, 0.5 + reach])
    return Estimate(float(middle), float(upper - lower) / 4, failed)


def ratio_of_means(numerator: npt.ArrayLike, denominator: npt.ArrayLike) -> Estimate:
    """The ratio of two paired outputs' means, such as two MISEs. Its error is the delta method's.

    Args:
        numerator: In shape (replicates,).
        denominator: In the same shape, from the same replicates.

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
    return jnp.where(jnp.isnan(p_value), jnp.nan, (p_value < alpha).astype(p_value.dtype))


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
