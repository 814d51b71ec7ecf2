"""The classical step curves and their variances, from the risk sets and the counts of events."""

from __future__ import annotations

import dataclasses
import operator
from typing import NamedTuple

from jaxpresmooth._numerics._arithmetic import divide, epsilon, following, previous
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._running import cummax, cumsum, cumsum_from_end
from jaxpresmooth._variance._influence import leverage
from jaxpresmooth.core._curves import (
    cumulative_hazard_steps,
    distribution_steps,
    hazard_increments,
    hazard_jumps,
    product_limit,
)
from jaxpresmooth.core._estimands import Estimand
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    counts_subjects,
    merged_rows_and_entries,
    pool_ties,
    squared_weight,
    total_at_risk,
    untied_sample,
)


class Counts(NamedTuple):
    """A sample's totals at each time, which do not depend on how lifetimes are split into rows.

    A time's totals stand in its first row, with 0 in the others.

    Attributes:
        sample: The pooled sample. Its weights are the exits, less censorings that entries cancel.
        events: The weight of the events of the cause of interest.
        others: The weight of the events of other causes; None without competing risks.
        squares: The sums of squared weights of `events`, of `others` and of the risk set. None
            if the weights count subjects.
        is_joined: Whether anyone has entered since the previous time, apart from entries that
            cancel a censoring. None if there are no entries to track.
        imputation: The variances that imputing unknown outcomes adds to `events` + `others`, and
            to their split between the causes. None if nothing is imputed.
    """

    sample: Sample
    events: Array
    others: Array | None
    squares: tuple[Array, Array | None, Array] | None
    is_joined: Array | None
    imputation: tuple[Array, Array] | None


class Effect(NamedTuple):
    """How far an event of weight 1 at each time moves a statistic."""

    of_event: Array  # for an event of the cause of interest
    of_other: Array  # for an event of a competing cause


def event_counts(sample: Sample, imputation: tuple[Array, Array] | None = None) -> Counts:
    """The `Counts` of a sample whose events are all known, or have been imputed."""
    net, entries = merged_rows_and_entries(sample)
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
    # A row of weight 0 keeps its own outcome, so that the derivative in its weight is right.
    pooled = untied_sample(sample.time, divide(of_any, exits, sample.event), exits, None)
    cause = None if sample.cause is None else divide(events, of_any, sample.cause)
    pooled = dataclasses.replace(pooled, at_risk=sample.at_risk, cause=cause)
    return Counts(pooled, events, others, squares, is_joined, imputation)


def squared_weights(counts: Counts) -> tuple[Array, Array | None, Array]:
    """The sums of squared weights of `events`, of `others` and of the risk set, at each time."""
    return counts.squares or (counts.events, counts.others, counts.sample.at_risk)


def effective_event_weight(counts: Counts) -> Array:
    """The weight of one effective event of the cause: Σw²/Σw, with any imputation variance."""
    xp = namespace(counts.events)
    variance = xp.sum(squared_weights(counts)[0])
    if counts.imputation is not None:
        share = divide(counts.events, all_events(counts))
        variance += xp.sum(share**2 * counts.imputation[0] + counts.imputation[1])
    return divide(variance, xp.sum(counts.events), 1.0)


def all_events(counts: Counts) -> Array:
    """The weight of the events of any cause, at each time."""
    return counts.events if counts.others is None else counts.events + counts.others


def covariance(counts: Counts, first: Effect, second: Effect) -> Array:
    """The infinitesimal jackknife's covariance of two sums of `Effect`s, up to each row.

    A subject's influence is the effect of its own event, less the effects that were expected while
    it was at risk. Counts do not say who entered when, so each late entry restarts those expected
    totals for everyone. For one cause and frequency weights this is Greenwood's formula.
    """
    at_risk = counts.sample.at_risk
    own_squares, other_squares, all_squares = squared_weights(counts)

    def total(own: Array, other: Array | None, effect: Effect) -> Array:
        return own * effect.of_event + (0 if other is None else other * effect.of_other)

    def mean(effect: Effect) -> Array:
        """The mean effect over the risk set at each time."""
        return divide(total(counts.events, counts.others, effect), at_risk)

    mean_1 = mean(first)
    mean_2 = mean_1 if second is first else mean(second)
    products = total(own_squares, other_squares, Effect(*map(operator.mul, first, second)))
    terms = products - all_squares * mean_1 * mean_2
    if counts.squares is not None:  # With frequency weights, the deviations add up to 0.
        for effect, own_mean, other_mean in ((second, mean_2, mean_1), (first, mean_1, mean_2)):
            deviations = total(own_squares, other_squares, effect) - all_squares * own_mean
            terms -= deviations * since_last_entry(counts, other_mean)
    if counts.imputation is not None:
        terms += _imputation_terms(counts, first, second)
    return cumsum(terms)


def since_last_entry(counts: Counts, expected: Array) -> Array:
    """The cumulative sum of `expected` up to and including each row, restarted at each entry."""
    xp = namespace(expected)
    total = cumsum(expected)
    if counts.is_joined is None:
        return total
    last_entry = cummax(xp.where(counts.is_joined, xp.arange(len(total)), 0))
    return total - previous(total, 0)[last_entry]


def _imputation_terms(counts: Counts, first: Effect, second: Effect) -> Array:
    """What the imputation of unknown events and causes adds to `covariance` at each time."""
    assert counts.imputation is not None
    share = divide(counts.events, all_events(counts), 1.0)
    of_any = [share * e.of_event + (1 - share) * e.of_other for e in (first, second)]
    of_split = [e.of_event - e.of_other for e in (first, second)]
    whether, which = counts.imputation
    return whether * of_any[0] * of_any[1] + which * of_split[0] * of_split[1]


class Classical(NamedTuple):
    """A classical estimate of F or Λ with its variance, after each row or at given times.

    Attributes:
        value: One minus Kaplan-Meier, the Aalen-Johansen incidence, or Nelson-Aalen.
        variance: The infinitesimal jackknife's variance of `value`.
        one_event: What an event of one more subject would add to the value.
    """

    value: Array
    variance: Array
    one_event: Array


def classical(counts: Counts, estimand: Estimand) -> Classical:
    """The classical Λ if `estimand` is a hazard or its integral, or else F, after each row."""
    return _cumulative_hazard(counts) if estimand.is_hazard else _distribution(counts)


def _cumulative_hazard(counts: Counts) -> Classical:
    of_event = divide(1.0, counts.sample.at_risk)
    effect = Effect(of_event, namespace(of_event).zeros_like(of_event))
    variance = covariance(counts, effect, effect)
    return Classical(cumulative_hazard_steps(counts.sample), variance, _one_subject(counts))


def _distribution(counts: Counts) -> Classical:
    survival = product_limit(counts.sample)
    one_event = previous(survival, 1) * _one_subject(counts)
    if counts.others is None:
        return Classical(1 - survival, survival_variance(counts, survival), one_event)
    value = distribution_steps(counts.sample)
    # An event of the cause raises its incidence F at once, by S/r. An event of any cause also
    # lowers S, and so shrinks all that F gains afterwards. By time t, an event at s has thus moved
    # F by so_far(s) − F(t)·later(s), whose variance expands into the three terms below.
    later = _on_log_survival(counts)
    added = divide(previous(survival, 1), counts.sample.at_risk)
    so_far = Effect(added + value * later.of_event, value * later.of_other)
    variance = (
        covariance(counts, so_far, so_far)
        - 2 * value * covariance(counts, so_far, later)
        + value**2 * covariance(counts, later, later)
    )
    return Classical(value, variance, one_event)


def survival_variance(counts: Counts, survival: Array) -> Array:
    """The variance after each row of `survival`, the chance of no event of any cause."""
    effect = _on_log_survival(counts)
    return survival**2 * covariance(counts, effect, effect)


def _on_log_survival(counts: Counts) -> Effect:
    """The effect of an event of any cause on −log S: 1/(r − d), or 0 if nobody survives."""
    at_risk = counts.sample.at_risk
    survivors = at_risk - all_events(counts)
    are_none = survivors <= 64 * epsilon(at_risk) * at_risk
    effect = divide(1.0, namespace(at_risk).where(are_none, 0, survivors))
    return Effect(effect, effect)


def _one_subject(counts: Counts) -> Array:
    """One subject's weight over the weight at risk: 1/r without weights."""
    return divide(squared_weights(counts)[2], counts.sample.at_risk**2)


def aalen_variance(counts: Counts, jackknife: Array) -> Array:
    """Aalen's variance of Λ: the `jackknife` variance plus Σ (dΛ)²/r, for small risk sets r."""
    increments = hazard_jumps(counts.sample)
    return jackknife + cumsum(increments**2 * _one_subject(counts))


def area_variance(counts: Counts, horizon: Array) -> Array:
    """The variance of the area under the classical F, up to a scalar `horizon`."""
    sample, xp = counts.sample, namespace(counts.events)
    value, later = distribution_steps(sample), _on_log_survival(counts).of_event
    length = xp.maximum(horizon - sample.time, 0)
    widths = length - following(length, 0)
    # The area that F has yet to add after each time.
    still_to_come = cumsum_from_end(value * widths) - value * length
    added = divide(previous(product_limit(sample), 1), sample.at_risk) * length
    effect = Effect(added - still_to_come * later, -still_to_come * later)
    return covariance(counts, effect, effect)[-1]


def textbook_terms(sample: Sample, estimand: Estimand) -> Array:
    """Each row's share of Aalen's Σ d/r² for Λ, or of Greenwood's Σ d/(r(r − d)) for log S."""
    return hazard_increments(sample) * leverage(sample, estimand)


def textbook_variance(sample: Sample, estimand: Estimand) -> Array:
    """Aalen's variance of Λ, or Greenwood's of S, after each row, for frequency weights."""
    if estimand.is_hazard:
        return cumsum(textbook_terms(of_cause(sample), estimand))
    return cumsum(textbook_terms(sample, estimand)) * product_limit(sample) ** 2
