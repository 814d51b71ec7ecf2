"""A study's results, and summaries with their Monte Carlo errors."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
import numpy.typing as npt

from jaxpresmooth._numerics import PyTree
from jaxpresmooth._storage import Stored, stored
from jaxpresmooth.simulate._tally import Tally


@dataclasses.dataclass(frozen=True, eq=False)
class Results(Stored):
    """Summaries over the replicates that succeeded, each a pytree like the function's output.

    Attributes:
        replicates: How many were run.
        failed: How many of them gave a NaN or an infinity, and so are left out of the summaries.
        mean: NaN if none succeeded.
        standard_error: Of the mean: its Monte Carlo error.
        standard_deviation: Of one replicate; NaN if fewer than two succeeded.
        values: With `keep=True`, every replicate's output in order, failed or not.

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


def summarise(
    tally: Tally, structure: jax.tree_util.PyTreeDef, values: list[np.ndarray] | None
) -> Results:
    """The results of a finished tally."""
    count = tally.done - tally.failed
    means = [mean + (0 if count else np.nan) for mean in tally.means]
    deviations = [
        np.sqrt(square / (count - 1 if count > 1 else np.nan)) for square in tally.squares
    ]
    errors = [deviation / np.sqrt(max(count, 1)) for deviation in deviations]
    mean, error, deviation = (jax.tree.unflatten(structure, x) for x in (means, errors, deviations))
    kept = None if values is None else jax.tree.unflatten(structure, values)
    return Results(tally.done, tally.failed, mean, error, deviation, kept)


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
