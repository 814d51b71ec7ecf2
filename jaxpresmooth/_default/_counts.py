"""Who is at risk and who has an event at each time, and the variances that follow."""

from __future__ import annotations

import dataclasses
import operator
from typing import NamedTuple, cast

from jax import Array

from jaxpresmooth._numerics import cummax, divide, namespace, previous, search_sorted, stop_gradient
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import (
    counts_subjects,
    of_cause,
    pool_ties,
    squared_weight,
    total_at_risk,
    untied_sample,
    without_cuts,
)


class Counts(NamedTuple):
    """All that the default sees of a sample. Cutting its rows changes none of it.

    A time's totals stand in its first row, with 0 in the others.

    Attributes:
        sample: Its weights are those that leave, less the censorings that entries cancel.
        events: The weight of the events of the one cause.
        others: That of other causes' events; None without competing risks.
        squares: The sums of squared weights of `events`, of `others` and of the risk set. None
            if the weights count subjects.
        is_joined: Whether anyone has entered, uncancelled, since the time before.
        imputation: The variances that imputing adds to `events` + `others`, and to their split.
    """

    sample: Sample
    events: Array
    others: Array | None
    squares: tuple[Array, Array | None, Array] | None
    is_joined: Array | None
    imputation: tuple[Array, Array] | None


class Effect(NamedTuple):
    """How far an event of weight 1 at each time moves a statistic."""

    of_event: Array
    of_other: Array


def count(sample: Sample, imputation: tuple[Array, Array] | None = None) -> Counts:
    """The counts of a sample whose events are all known, or have been imputed."""
    net, entries = without_cuts(sample)
    own = of_cause(sample).event
    other = None if sample.cause is None else sample.event - own

    def totals(weight: Array) -> tuple[Array, Array | None]:
        others = None if other is None else pool_ties(sample, weight * other)
        return pool_ties(sample, weight * own), others

    events, others = totals(sample.weight)
    squares = None
    if not counts_subjects(sample):
        squares = *totals(squared_weight(sample)), total_at_risk(sample, squared_weight(sample))
    is_joined = None if entries is None else entries > 0
    exits = pool_ties(sample, net.weight)
    of_any = events if others is None else events + others
    # A row of weight 0 keeps its own outcome, which is what a little weight would add.
    pooled = untied_sample(sample.time, divide(of_any, exits, sample.event), exits, None)
    cause = None if others is None else divide(events, of_any, cast(Array, sample.cause))
    pooled = dataclasses.replace(pooled, at_risk=sample.at_risk, cause=cause)
    return Counts(pooled, events, others, squares, is_joined, imputation)


def squared_weights(counts: Counts) -> tuple[Array, Array | None, Array]:
    """Those of `events`, of `others` and of the risk set."""
    return counts.squares or (counts.events, counts.others, counts.sample.at_risk)


def event_weight(counts: Counts) -> Array:
    """The weight of the one cause's events that is as informative as one subject's."""
    xp = namespace(counts.events)
    variance = xp.sum(squared_weights(counts)[0])
    if counts.imputation is not None:
        share = divide(counts.events, all_events(counts))
        variance += xp.sum(share**2 * counts.imputation[0] + counts.imputation[1])
    return divide(variance, xp.sum(counts.events), 1.0)


def all_events(counts: Counts) -> Array:
    """The weight of the events of any cause."""
    return counts.events if counts.others is None else counts.events + counts.others


def covariance(counts: Counts, first: Effect, second: Effect) -> Array:
    """The infinitesimal jackknife's covariance of two sums of effects, up to each row.

    A subject's derivative is the effect of its own event, less the effects that were expected while
    it was at risk. Counts do not say who entered when, so each late entry starts all those
    expectations afresh. For one cause and frequency weights this is Greenwood's formula.
    """
    xp, at_risk = namespace(counts.events), counts.sample.at_risk
    own_squares, other_squares, all_squares = squared_weights(counts)

    def total(own: Array, other: Array | None, effect: Effect) -> Array:
        return own * effect.of_event + (0 if other is None else other * effect.of_other)

    def mean(effect: Effect) -> Array:
        """Its mean over those at risk."""
        return divide(total(counts.events, counts.others, effect), at_risk)

    mean_1 = mean(first)
    mean_2 = mean_1 if second is first else mean(second)
    products = total(own_squares, other_squares, Effect(*map(operator.mul, first, second)))
    terms = products - all_squares * mean_1 * mean_2
    if counts.squares is not None:  # otherwise the deviations from a mean add up to 0
        for effect, own_mean, other_mean in ((second, mean_2, mean_1), (first, mean_1, mean_2)):
            deviations = total(own_squares, other_squares, effect) - all_squares * own_mean
            terms -= deviations * since_last_entry(counts, other_mean)
    if counts.imputation is not None:
        terms += _imputation_terms(counts, first, second)
    return xp.cumsum(terms)


def since_last_entry(counts: Counts, expected: Array) -> Array:
    """The running total, this row's included, since anyone last entered."""
    xp = namespace(expected)
    total = xp.cumsum(expected)
    if counts.is_joined is None:
        return total
    last_entry = cummax(xp.where(counts.is_joined, xp.arange(len(total)), 0))
    return total - previous(total, 0)[last_entry]


def _imputation_terms(counts: Counts, first: Effect, second: Effect) -> Array:
    assert counts.imputation is not None
    share = divide(counts.events, all_events(counts), 1.0)
    of_any = [share * e.of_event + (1 - share) * e.of_other for e in (first, second)]
    of_split = [e.of_event - e.of_other for e in (first, second)]
    whether, which = counts.imputation
    return whether * of_any[0] * of_any[1] + which * of_split[0] * of_split[1]


def quantile_rows(weights: Array, levels: Array, unit: Array) -> Array:
    """The rows at which the running weight passes these shares of its total.

    The offset keeps the levels off whole numbers of subjects, where rounding would pick the row.
    """
    xp = namespace(weights)
    passed = xp.cumsum(weights)
    unit = xp.minimum(unit, passed[-1])
    positions = levels * (passed[-1] - unit) + unit * (2**0.5 - 1)
    return xp.minimum(search_sorted(passed, stop_gradient(positions)), len(weights) - 1)
