"""The survival curve G of the censoring times, and inverse-probability-of-censoring weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import divide, excess_over
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth._numerics._running import from_zero, monotone
from jaxpresmooth._numerics._sorting import argsort, search_sorted
from jaxpresmooth._storage import stored
from jaxpresmooth.core._curves import look_up, product_limit
from jaxpresmooth.core._make_sample import SLACK
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    in_dtype,
    pool_ties,
    sorted_position,
    sorted_rows,
    tie_totals,
    untied_sample,
    weighted_range,
)
from jaxpresmooth.core._status import Status, worst_status

# How many arrays of rows × times `outcome_weights` holds at once, for its memory check.
_COPIES = 5


# A sample to estimate G from; or a function from rows × times to the chances of being observed.
CensoringModel = Sample | Callable[[Array], ArrayLike]


@stored
class Checked(NamedTuple):
    """A result that holds only if its status is `OK`.

    Attributes:
        value: The result. With `PAST_FOLLOW_UP` it is finite, but leaves out some subjects.
        status: A `Status` code: one for each time, or one for the whole result.
    """

    value: Array
    status: Array


def _censoring_steps(sample: Sample) -> Array:
    """The censoring survival curve G after each row, by the reverse Kaplan-Meier estimator."""
    censored = pool_ties(sample, sample.weight * (1 - sample.event))
    # In a tie events come first, so only the censored and those who stay are at risk of censoring.
    at_risk = censored + excess_over(sample.at_risk, tie_totals(sample, sample.weight))
    reverse = untied_sample(sample.time, namespace(censored).ones_like(censored), censored, None)
    return monotone(product_limit(dataclasses.replace(reverse, at_risk=at_risk)), falls=True)


@public_jit()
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


def censoring_weights(
    sample: Sample, at: ArrayLike, *, censoring: CensoringModel | None = None
) -> Checked:
    """Inverse-probability-of-censoring weights, for each row's outcome at a time t.

    An event at T ≤ t has the weight 1/G(T−). A row that is known to have no event by t has 1/G(t−),
    and a row that was censored before t has 0. G is `censoring_survival`.

    With late entry, G(t−) is instead the chance of being under observation, r(t)/(n·S(t−)), for r
    the weight at risk and S Kaplan-Meier's curve. A row that has not entered by t has 0.

    Args:
        sample: The data, not presmoothed.
        at: Times, in any shape.
        censoring: Another sample to estimate G from, such as a training set. Or your own model: a
            function from a matrix of times, with a row for each row that `make_sample` was given,
            to that row's chances of being under observation just before them.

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
    at = in_dtype(sample, at)
    return _weights(sample, at, evaluate_censoring(censoring, sample, at))


@jax.jit
def _weights(sample: Sample, at: Array, censoring: Sample | Array | None) -> Checked:
    of_event, of_survivor, status = outcome_weights(sample, at.ravel(), censoring)
    weights = (of_event + of_survivor)[sorted_position(sample)]
    return Checked(weights.reshape(len(weights), *at.shape), status.reshape(at.shape))


def evaluate_censoring(
    censoring: CensoringModel | None, sample: Sample, at: Array
) -> Sample | Array | None:
    """A `censoring` function's values at min(exit time, `at`), as input rows × times.

    A sample or None is returned as it is. This runs before `jit`, which cannot take a function.
    """
    if censoring is None or isinstance(censoring, Sample):
        return censoring
    if not callable(censoring):
        raise ValueError(
            f"censoring must be a sample or a function; got {type(censoring).__name__}."
        )
    xp = namespace(sample.time)
    times = xp.minimum(sample.time[sorted_position(sample)][:, None], at.ravel()[None])
    chances = in_dtype(sample, censoring(times))
    if chances.shape != times.shape:
        raise ValueError(
            f"censoring must return a chance for each of its times, in shape {times.shape}; got "
            f"{chances.shape}."
        )
    return chances


def outcome_weights(
    sample: Sample, at: Array, censoring: Sample | Array | None
) -> tuple[Array, Array, Array]:
    """Censoring weights as events and as survivors (sorted rows × `at`), and each time's status."""
    xp, time, event = namespace(sample.time), sample.time[:, None], sample.event[:, None]
    check_memory(_COPIES * len(sample.time) * at.size * at.dtype.itemsize, "fewer times at once")
    has_left = time <= at[None]
    # One who is censored at the very time is known to have had no event by then.
    survives = xp.where(has_left, xp.where(time == at[None], 1 - event, 0), 1)
    if sample.entry is not None:
        survives = xp.where(sample.entry[:, None] < at[None], survives, 0)
    is_past, is_wrong = _is_unobserved(sample, at), xp.isnan(at)
    if censoring is None or isinstance(censoring, Sample):
        source = sample if censoring is None else censoring
        at_exit, at_time = (
            chance_observed(source, sample.time)[:, None],
            chance_observed(source, at)[None],
        )
        # G is unknown after the source's last time, which matters while `sample` still has rows.
        own_last, known_until = (weighted_range(one, one.time)[1] for one in (sample, source))
        is_past |= _is_unobserved(source, at) | (xp.minimum(at, own_last) > known_until)
        is_invalid = xp.isnan(xp.sum(source.weight * source.event))
    else:
        at_exit = at_time = sorted_rows(sample, "censoring", censoring)
        is_used = (xp.where(has_left, event, 0) + survives != 0) & (sample.weight != 0)[:, None]
        is_wrong |= xp.any(is_used & ~((at_time > 0) & (at_time <= 1 + SLACK)), axis=0)
        is_invalid = xp.asarray(False)
    is_invalid |= xp.isnan(xp.sum(sample.weight * sample.event))
    status = worst_status(
        (is_invalid, Status.INVALID_SAMPLE),
        (is_past, Status.PAST_FOLLOW_UP),
        (has_smoothed_events(sample), Status.SMOOTHED_EVENTS),
        (is_wrong, Status.INVALID_ARGUMENT),
    )
    of_event = xp.where(has_left, divide(event, at_exit), 0)
    of_event = xp.where((is_invalid | xp.isnan(at))[None], xp.nan, of_event)
    return of_event, divide(survives, at_time), status


def case_weights(
    sample: Sample, at: Array, censoring: Sample | Array | None
) -> tuple[Array, Array, Array]:
    """Censoring weights as cases and as controls (sorted rows × `at`), and each time's status.

    A case has had the event by the time. With competing risks, an exit by another cause is a
    control.
    """
    of_event, of_survivor, status = outcome_weights(sample, at, censoring)
    failed = of_event if sample.cause is None else of_event * sample.cause[:, None]
    return failed, of_event - failed + of_survivor, status


def chance_observed(sample: Sample, at: Array) -> Array:
    """The chance of being under observation just before each of `at`, given no event so far."""
    xp, before = namespace(sample.time), search_sorted(sample.time, at)
    one = xp.ones_like(sample.time[0])
    if sample.entry is None:
        return xp.append(one, _censoring_steps(sample))[before]
    order = argsort(sample.entry)
    entered = from_zero(sample.weight[order])[search_sorted(sample.entry[order], at)]
    at_risk = excess_over(entered, from_zero(sample.weight)[before])
    return divide(at_risk, xp.sum(sample.weight) * xp.append(one, product_limit(sample))[before])


def _is_unobserved(sample: Sample, at: Array) -> Array:
    """For each of `at`, whether some subjects are still event-free but none is observed."""
    is_nobody = chance_observed(sample, at) == 0
    if sample.entry is None:
        return is_nobody
    return is_nobody & (look_up(sample, product_limit(sample), at, 1.0) > 0)


def has_smoothed_events(sample: Sample) -> Array:
    """Whether any row with weight has an event or cause that is a fraction, not 0 or 1."""
    xp = namespace(sample.time)
    outcomes = xp.stack([sample.event, of_cause(sample).event])
    distance = xp.minimum(xp.abs(outcomes), xp.abs(outcomes - 1))
    return xp.any((distance > SLACK) & (sample.weight != 0)[None])
