"""The curve of the censoring times, and the weights that undo censoring."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import divide, excess_over, monotone
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._storage import stored
from jaxpresmooth.core._curves import look_up, product_limit
from jaxpresmooth.core._make_sample import SLACK
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    given_order,
    pool_ties,
    tie_totals,
    untied_sample,
    weighted_range,
)
from jaxpresmooth.core._status import Status, worst_status

# The arrays of rows × times that are held at once.
_COPIES = 5


@stored
class Checked(NamedTuple):
    """A result that holds only if its status is `OK`.

    Attributes:
        value: The result. With `PAST_FOLLOW_UP` it is finite, but leaves out some subjects.
        status: A `Status` code: one for each time, or one in all.
    """

    value: Array
    status: Array


def _censoring_steps(sample: Sample) -> Array:
    """G after each row."""
    censored = pool_ties(sample, sample.weight * (1 - sample.event))
    # Those with an event have left already. So only the censored and those who stay are at risk.
    at_risk = censored + excess_over(sample.at_risk, tie_totals(sample, sample.weight))
    reverse = untied_sample(sample.time, namespace(censored).ones_like(censored), censored, None)
    return monotone(product_limit(dataclasses.replace(reverse, at_risk=at_risk)), falls=True)


@jax.jit
def censoring_survival(sample: Sample, at: ArrayLike) -> Array:
    """The curve of the censoring times, G(t) = Π (1 − c/(r − d)) over the times up to t.

    c is the weight that is censored at a time, d that of its events, and r the weight at risk. So
    in a tie, events come first.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.

    Returns:
        G, in the shape of `at`.

    References:
        R's `survival::rttright`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.censoring_survival(sample, jnp.array([8, 9])))
        [1.  0.5]
    """
    return look_up(sample, _censoring_steps(sample), at, 1.0)


@jax.jit
def censoring_weights(sample: Sample, at: ArrayLike, *, censoring: Sample | None = None) -> Checked:
    """Inverse-probability-of-censoring weights, for each row's outcome at a time t.

    An event at T ≤ t has the weight 1/G(T−). A row that is known to have no event by t has 1/G(t−),
    and a row that was censored before t has 0. G is `censoring_survival`. Late entry is not
    supported.

    Args:
        sample: The data, not presmoothed.
        at: Times, in any shape.
        censoring: Another sample to estimate G from, such as a training set.

    Returns:
        A named tuple. Its `value` has a row for each row that `make_sample` was given, in that
        order, and then the shape of `at`. Its `status` is `PAST_FOLLOW_UP` at each time where G(t−)
        is 0 in either sample, or where rows outlive all those of `censoring`. It is
        `SMOOTHED_EVENTS` if the events are probabilities.

    References:
        R's `survival::rttright`.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.censoring_weights(sample, 10).value)
        [1. 1. 0. 2.]
    """
    at = namespace(sample.time).asarray(at, sample.time.dtype)
    of_event, of_survivor, status = outcome_weights(sample, at.ravel(), censoring)
    weights = (of_event + of_survivor)[given_order(sample)]
    return Checked(weights.reshape(len(weights), *at.shape), status.reshape(at.shape))


def outcome_weights(
    sample: Sample, at: Array, censoring: Sample | None
) -> tuple[Array, Array, Array]:
    """For each sorted row and time, its weight as an event and as a survivor; and the statuses."""
    xp, source = namespace(sample.time), sample if censoring is None else censoring
    if sample.entry is not None or source.entry is not None:
        raise ValueError("Censoring weights are not supported with late entry.")
    check_memory(_COPIES * len(sample.time) * at.size * at.dtype.itemsize, "fewer times at once")
    steps = _from_one(source)
    at_exit, at_time = (steps[search_sorted(source.time, x)] for x in (sample.time, at))
    time, event = sample.time[:, None], sample.event[:, None]
    has_left = time <= at[None]
    # One who is censored at the very time is known to have had no event by then.
    survives = xp.where(has_left, xp.where(time == at[None], 1 - event, 0), 1)
    is_invalid = xp.isnan(xp.sum(sample.weight * sample.event) + steps[-1])
    is_past = at_time == 0
    if censoring is not None:
        # The other sample says nothing after its own last time, nor can it extend this one.
        own_last, known_until = (weighted_range(one, one.time)[1] for one in (sample, source))
        is_past |= xp.minimum(at, own_last) > known_until
        is_past |= _from_one(sample)[search_sorted(sample.time, at)] == 0
    status = worst_status(
        (is_invalid, Status.INVALID_SAMPLE),
        (is_past, Status.PAST_FOLLOW_UP),
        (_has_smoothed_events(sample), Status.SMOOTHED_EVENTS),
        (xp.isnan(at), Status.INVALID_ARGUMENT),
    )
    of_event = xp.where(has_left, divide(event, at_exit[:, None]), 0)
    of_event = xp.where((is_invalid | xp.isnan(at))[None], xp.nan, of_event)
    return of_event, divide(survives, at_time[None]), status


def _from_one(sample: Sample) -> Array:
    """G before the first row and after each."""
    xp = namespace(sample.time)
    return xp.append(xp.ones_like(sample.time[0]), _censoring_steps(sample))


def _has_smoothed_events(sample: Sample) -> Array:
    xp = namespace(sample.time)
    outcomes = xp.stack([sample.event, of_cause(sample).event])
    distance = xp.minimum(xp.abs(outcomes), xp.abs(outcomes - 1))
    return xp.any((distance > SLACK) & (sample.weight != 0)[None])
