"""The classical step curves of the counts, with their variances."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from jaxpresmooth._default._counts import Counts, Effect, all_events, covariance, squared_weights
from jaxpresmooth._numerics import cumsum_from_end, divide, epsilon, following, namespace, previous
from jaxpresmooth.core._internal import (
    Estimand,
    cumulative_hazard_steps,
    distribution_steps,
    hazard_jumps,
    product_limit,
)


class Classical(NamedTuple):
    """F or Λ after each row.

    Attributes:
        value: Kaplan and Meier's, Aalen and Johansen's, or Nelson and Aalen's.
        variance: The jackknife's, from `covariance`.
        one_event: What an event of one more subject would add to the value.
    """

    value: Array
    variance: Array
    one_event: Array


def classical(counts: Counts, estimand: Estimand) -> Classical:
    """The rising curve that goes with the estimand."""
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
    # An event adds to its own cause's incidence, and takes its share of all that comes later.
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
    """That of freedom from all causes."""
    effect = _on_log_survival(counts)
    return survival**2 * covariance(counts, effect, effect)


def _on_log_survival(counts: Counts) -> Effect:
    at_risk = counts.sample.at_risk
    survivors = at_risk - all_events(counts)
    are_none = survivors <= 64 * epsilon(at_risk) * at_risk
    effect = divide(1.0, namespace(at_risk).where(are_none, 0, survivors))
    return Effect(effect, effect)


def _one_subject(counts: Counts) -> Array:
    """The share of the risk set that a subject is."""
    return divide(squared_weights(counts)[2], counts.sample.at_risk**2)


def aalen_variance(counts: Counts, jackknife: Array) -> Array:
    """Λ's variance, with the Σ a²/r that the jackknife lacks where few are at risk."""
    increments = hazard_jumps(counts.sample)
    return jackknife + namespace(jackknife).cumsum(increments**2 * _one_subject(counts))


def area_variance(counts: Counts, horizon: Array) -> Array:
    """That of the area under the classical F, up to one horizon."""
    sample, xp = counts.sample, namespace(counts.events)
    value, later = distribution_steps(sample), _on_log_survival(counts).of_event
    length = xp.maximum(horizon - sample.time, 0)
    widths = length - following(length, 0)
    # The area that F has yet to add after each time.
    still_to_come = cumsum_from_end(value * widths) - value * length
    added = divide(previous(product_limit(sample), 1), sample.at_risk) * length
    effect = Effect(added - still_to_come * later, -still_to_come * later)
    return covariance(counts, effect, effect)[-1]
