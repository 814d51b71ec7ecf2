"""Correlations between groups through shared clusters, and the effects of a fitted propensity.

Both come from the influence functions of the classical curves, whatever the curve's own method.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxpresmooth._display._text import Floats
from jaxpresmooth._methods._fitted import SummaryKind
from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._resampled import share_clusters
from jaxpresmooth.inference._summaries import cluster_scores

# Influence functions cost a pass over the rows for each time. Beyond `_MOST_DERIVATIVES` rows ×
# times, their results are interpolated between at least `_LEAST_TIMES` exact times.
_MOST_DERIVATIVES, _LEAST_TIMES = 2**22, 32


class Estimates(NamedTuple):
    """A curve's values, restricted means or quantiles, with their times and standard errors."""

    curve: Curve
    kind: SummaryKind
    times: np.ndarray  # the time, the horizon, or for a quantile its estimate
    value: np.ndarray
    error: np.ndarray

    def take(self, index: np.ndarray) -> Estimates:
        """The estimates at the flat positions `index`, as vectors."""
        return Estimates(self.curve, self.kind, *(x.ravel()[index] for x in self[2:]))


def estimates(
    curve: Curve, kind: SummaryKind, at: np.ndarray, value: Array, error: Array
) -> Estimates:
    """The `Estimates` of a summary with this `value` and standard `error` at the points `at`."""
    times = curve.with_tie_tolerance(at) if kind.is_of_curve else value if kind.is_a_time else at
    return Estimates(curve, kind, *map(np.asarray, (times, value, error)))


def correlation(first: Estimates, second: Estimates) -> np.ndarray:
    """The correlation of two groups' estimates at each point; 0 if the groups are independent."""
    if first.curve.observations.propensity is not None:
        return _interpolated_in_time(_correlation_by_propensity, first, second).clip(-1, 1)
    if first.curve.sample._cluster is not None and share_clusters(first.curve, second.curve):
        return _interpolated_in_time(_correlation_by_clusters, first, second).clip(-1, 1)
    return np.zeros(first.times.shape)


def with_fitted_weights(
    curve: Curve, kind: SummaryKind, at: np.ndarray, found: Sequence[Floats]
) -> tuple[Floats, Floats, Floats, Floats]:
    """`found`, an (estimate, lower, upper, standard error), corrected for a fitted propensity.

    A method takes the weights as known. Fitting them removes the chance imbalance of covariates,
    and so usually some of the variance. The limits move in by the same factor as the error.
    """
    value, lower, upper, error = found
    if curve.observations.propensity is None:
        return value, lower, upper, error
    factor = 1 + _interpolated_in_time(_change_of_error, estimates(curve, kind, at, value, error))
    is_share = kind.is_of_curve and curve.settings.estimand.is_probability
    most = 1 if is_share else np.inf if kind.is_of_curve or kind.is_a_time else at
    with np.errstate(invalid="ignore"):
        lower, upper = (
            np.where(np.isfinite(x - value), np.clip(value + factor * (x - value), 0, most), x)[()]
            for x in (lower, upper)
        )
    return value, lower, upper, factor * error


def _interpolated_in_time(function: Callable[..., Array], *groups: Estimates) -> np.ndarray:
    """`function(*groups)`, with 0 where it is not finite, for a result that varies slowly in time.

    For a large sample it is computed at only some of the times, and interpolated between them.
    """
    times, order = groups[0].times, np.argsort(groups[0].times.ravel())
    if not times.size:
        return np.zeros(times.shape)
    model = groups[0].curve.observations.propensity
    rows = len(model.row) if model else max(len(one.curve.observations.time) for one in groups)
    count = min(max(_MOST_DERIVATIVES // rows, _LEAST_TIMES), times.size)
    knots = order[np.linspace(0, times.size - 1, count).round().astype(int)]
    with on_numpy():
        found = np.nan_to_num(function(*(one.take(knots) for one in groups)), posinf=0, neginf=0)
    if count == times.size:
        return found[np.argsort(knots)].reshape(times.shape)
    return np.interp(times, times.ravel()[knots], found)


def _correlation_by_clusters(first: Estimates, second: Estimates) -> Array:
    ours, theirs = (
        cluster_scores(curve.fitted, kind, times, error / value, curve.observations.padded_units)
        for curve, kind, times, value, error in (first, second)
    )
    shared = min(ours.shape[1], theirs.shape[1])
    return np.sum(ours[:, :shared] * theirs[:, :shared], axis=1)


def _errors_by_unit(one: Estimates) -> tuple[Array, Array]:
    """Each unit's classical influence, as (times, units): with weights known, and then fitted."""
    curve, kind, times = one[:3]
    rows, size = curve.observations, len(curve.observations.row)
    assert rows.propensity is not None
    times = np.minimum(times, rows.time[-1]) if kind.is_of_curve or kind.is_a_time else times
    effects = curve.fitted.classical_influence(kind, times)[:, :size] * curve.sample.weight[:size]
    if kind.is_of_curve and not curve.settings.is_step:  # a rate's influence is on the log scale
        effects *= one.value[:, None]
    return rows.propensity.errors(rows.row, effects)


def _change_of_error(one: Estimates) -> Array:
    """The relative change in the standard errors from allowing for the fit of the propensity.

    Presmoothing removes only noise that the covariates do not explain, so the method's variance
    falls by the same amount as the classical one. A floor keeps it positive where it is much
    smaller than the classical one. A quantile's variance falls by the same ratio instead.
    """
    known, fitted = (np.sum(x**2, axis=1) for x in _errors_by_unit(one))
    ratio = divide(fitted, known, 1.0)
    if not one.kind.is_a_time:
        ratio = np.maximum(1 + divide(fitted - known, one.error**2), np.minimum(ratio, 1) ** 2)
    return np.sqrt(ratio) - 1


def _correlation_by_propensity(first: Estimates, second: Estimates) -> Array:
    ours, theirs = (_errors_by_unit(one)[1] for one in (first, second))
    errors = first.error * second.error
    if first.kind.is_a_time:  # a quantile's influence is known only up to a factor
        errors = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)
    return np.sum(ours * theirs, axis=1) / errors
