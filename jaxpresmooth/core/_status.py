"""Failures as data: the codes that the pure functions return."""

from __future__ import annotations

import enum
import functools

from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._storage import stored
from jaxpresmooth.core._sample import Sample, weighted_range


@stored
class Status(enum.IntEnum):
    """How a computation went. The pure functions return the integer; `Status(int(code))` names it.

    With codes from `NOT_CONVERGED` up, a result is a finite fallback, and should not be relied on.

    Attributes:
        OK: Nothing went wrong.
        UPPER_LIMIT: A bandwidth is the best within its upper limit.
        GRID_EDGE: A bandwidth is the best on a grid that is too narrow.
        NOT_CONVERGED: The result is where the search stopped.
        NO_EVENTS_IN_WINDOW: No event lies between the weight quantiles. With this and the next
            three, a selector gives no presmoothing, and a rule of thumb for smoothing.
        NO_EVENTS: The sample has no events.
        TOO_FEW_TIMES: The sample has fewer than two subjects or two distinct times.
        INVALID_SAMPLE: A time or weight is negative or non-finite, or an event is outside [0, 1].
        PAST_FOLLOW_UP: A time or horizon is past the end of follow-up.
        SMOOTHED_EVENTS: Some events are probabilities, where each row's own outcome is needed.
        INVALID_ARGUMENT: A time, level, covariate or prediction is NaN or out of range.
        COLLINEAR: Some covariates are constant, or follow from the others.
        MONOTONE_LIKELIHOOD: Some coefficients are infinite.

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.Status(5).name
        'NO_EVENTS'
    """

    OK = 0
    UPPER_LIMIT = 1
    GRID_EDGE = 2
    NOT_CONVERGED = 3
    NO_EVENTS_IN_WINDOW = 4
    NO_EVENTS = 5
    TOO_FEW_TIMES = 6
    INVALID_SAMPLE = 7
    PAST_FOLLOW_UP = 8
    SMOOTHED_EVENTS = 9
    INVALID_ARGUMENT = 10
    COLLINEAR = 11
    MONOTONE_LIKELIHOOD = 12

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The bandwidth was selected.",
    Status.UPPER_LIMIT: (
        "A bandwidth is at its upper limit, as is right for a nearly flat event probability or "
        "curve. Raise upper_limit to allow more smoothing."
    ),
    Status.GRID_EDGE: (
        "A bandwidth is at the edge of its grid, so the best one may lie outside it. "
        "Pass a wider grid."
    ),
    Status.NOT_CONVERGED: (
        "The search for the bandwidths did not converge. Try the bootstrap, or give bandwidths. "
        "In Cox's model, look for outlying covariates."
    ),
    Status.NO_EVENTS_IN_WINDOW: (
        "No event lies between the weight quantiles, so a rule of thumb stands in for the "
        "selected bandwidth. Widen weight_quantiles, or give a bandwidth."
    ),
    Status.NO_EVENTS: (
        "There are no events, so no bandwidth can be chosen and the estimate is flat. "
        "Check how events are coded."
    ),
    Status.TOO_FEW_TIMES: (
        "No bandwidth can be chosen from fewer than two subjects or two distinct times, so the "
        "events are not presmoothed."
    ),
    Status.INVALID_SAMPLE: (
        "The sample has a negative or non-finite time or weight, or an event outside [0, 1]. "
        "Correct those rows, or give them weight 0."
    ),
    Status.PAST_FOLLOW_UP: (
        "The censoring curve is 0 at a time that counts, or its sample's follow-up has ended. So "
        "nobody can stand in for those who were censored. Choose earlier times."
    ),
    Status.SMOOTHED_EVENTS: (
        "Some events are probabilities. Events that were smoothed on time alone have lost their "
        "link to any covariate, so pass the sample as it was before presmoothing."
    ),
    Status.INVALID_ARGUMENT: (
        "A time, level, covariate or predicted probability is NaN or out of range, or a chance of "
        "being observed is 0. Turn logits into probabilities first."
    ),
    Status.COLLINEAR: (
        "Among those at risk together, some covariates are constant or follow from the others, so "
        "their coefficients are unknown. Leave out those whose standard errors are huge."
    ),
    Status.MONOTONE_LIKELIHOOD: (
        "The likelihood keeps rising as some coefficients grow, as when a category has no events. "
        "Leave out or merge those whose standard errors are huge."
    ),
}


def worst_status(*checks: tuple[ArrayLike, Status]) -> Array:
    """The highest status among `checks`, pairs (condition, status), that holds; or `OK`."""
    xp = namespace(*(failed for failed, _ in checks))
    codes = (xp.where(failed, xp.int32(status), 0) for failed, status in checks)
    return functools.reduce(xp.maximum, codes)


def sample_status(sample: Sample) -> Array:
    """A `Status` code for whether a sample can be fitted. Its events must all be known."""
    xp, (first, last) = namespace(sample.time), weighted_range(sample, sample.time)
    size, events = xp.sum(sample.weight), xp.sum(sample.weight * sample.event)
    # A small negative weight is allowed, for finite differences at padding.
    least = 1.5e-3 * xp.mean(xp.abs(sample.weight))
    valid = xp.isfinite(size + events + last) & (first >= 0) & xp.all(sample.weight >= -least)
    return worst_status(
        (~valid, Status.INVALID_SAMPLE),
        ((events <= 0), Status.NO_EVENTS),
        ((size < 2) | (last <= first), Status.TOO_FEW_TIMES),
    )
