"""The correlation between two groups' estimates, where both have rows in the same clusters."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from jaxpresmooth._default import known_outcomes
from jaxpresmooth._numerics import PyTree
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.core._internal import (
    DISTRIBUTION,
    area_influence,
    curve_influence,
    rate_influence,
)

# It costs a pass over the rows for each time. Past so many rows × times it is interpolated, but
# among no fewer times than that.
_MOST_DERIVATIVES, _LEAST_TIMES = 2**22, 32


class Estimates(NamedTuple):
    """A curve's values, restricted means or quantiles, with their times and standard errors."""

    curve: Curve
    argument: str  # "time", "horizon" or "probability"
    times: np.ndarray
    relative_error: np.ndarray


def share_clusters(first: Curve, second: Curve) -> bool:
    """Whether a contrast must allow for that. Sharing the rows themselves is refused."""
    ours, theirs = first.observations, second.observations
    refuse_shared_rows(ours.row, theirs.row)
    if first.sample._cluster is None:
        return False
    return bool(
        np.isin(
            cast(np.ndarray, ours.independent_units), cast(np.ndarray, theirs.independent_units)
        ).any()
    )


def refuse_shared_rows(first: np.ndarray, second: np.ndarray) -> None:
    """Two causes, or two windows of a covariate, can have rows in common."""
    if np.isin(first, second).any():
        raise ValueError("A contrast is not supported between estimates that share their subjects.")


def correlation(first: Estimates, second: Estimates) -> np.ndarray:
    """From the classical curves' derivatives, summed in each cluster."""
    times = first.times.ravel()
    if not (len(times) and share_clusters(first.curve, second.curve)):
        return np.zeros(first.times.shape)
    order = np.argsort(times)
    rows = max(len(one.curve.observations.time) for one in (first, second))
    count = min(max(_MOST_DERIVATIVES // rows, _LEAST_TIMES), len(times))
    knots = order[np.linspace(0, len(times) - 1, count).round().astype(int)]
    size = 1 + max(
        np.max(cast(np.ndarray, one.curve.observations.independent_units))
        for one in (first, second)
    )
    with on_numpy():
        ours, theirs = (_standardised(one, knots, size) for one in (first, second))
        found = np.nan_to_num(np.sum(ours * theirs, axis=1), posinf=0, neginf=0).clip(-1, 1)
    if len(knots) == len(times):
        return found[np.argsort(knots)].reshape(first.times.shape)
    return np.interp(first.times, times[knots], found)


def _standardised(one: Estimates, knots: np.ndarray, size: int) -> np.ndarray:
    """Each cluster's derivative over the standard error, with a row for each knot."""
    curve, rows = one.curve, one.curve.observations
    sample, estimand = known_outcomes(curve.estimator, curve.sample), curve.method.estimand
    at: PyTree = one.times.ravel()[knots].clip(max=rows.time[-1])
    is_rate = one.argument == "time" and not estimand.is_step
    if is_rate:
        loadings, of_cells = rate_influence(sample, estimand)
        derivatives = np.matmul(loadings(at), of_cells)
    elif one.argument == "horizon":
        derivatives = np.array([area_influence(sample, t) for t in one.times.ravel()[knots]])
    else:  # a quantile moves as F does at it
        estimand = estimand if one.argument == "time" else DISTRIBUTION
        every: PyTree = np.arange(len(sample.time))
        derivatives = np.transpose(curve_influence(sample, estimand, at, every))
    weighted = (derivatives * np.asarray(sample.weight))[:, : len(rows.time)]
    totals = np.array(
        [np.bincount(cast(np.ndarray, rows.independent_units), x, size) for x in weighted]
    )
    # A rate's derivatives are smoothed widely, and so lack most of its noise.
    spread = one.relative_error.ravel()[knots] if is_rate else np.linalg.norm(totals, axis=1)
    return totals / spread[:, None]
