"""Variances that take the events as given. They have closed forms, which cost one pass."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxpresmooth.core._causes import of_cause
from jaxpresmooth.core._curves import hazard_increments, jumps, look_up, product_limit
from jaxpresmooth.core._estimator import Estimator, is_step
from jaxpresmooth.core._kernel_sums import kernel_sum
from jaxpresmooth.core._numerics import divide, previous
from jaxpresmooth.core._sample import (
    Sample,
    by_entry_row,
    squared_weight,
    subject_count,
    tie_totals,
)
from jaxpresmooth.core._varying import at_bandwidth


def _leverage(sample: Sample, estimand: str) -> Array:
    """How far an event of weight 1 at each row moves Λ, or −log S."""
    if estimand == "cumulative_hazard":
        return divide(1.0, sample.at_risk)
    survivors = sample.at_risk - tie_totals(sample, sample.weight * sample.event)
    return divide(1.0, jnp.maximum(survivors, 0))


def _on_own_scale(sample: Sample, variance: Array, estimand: str) -> Array:
    return variance if estimand == "cumulative_hazard" else variance * product_limit(sample) ** 2


def textbook_terms(sample: Sample, estimand: str) -> Array:
    """Each row's share of Aalen's Σ d/r² for Λ, or of Greenwood's Σ d/(r(r − d)) for log S."""
    return hazard_increments(sample) * _leverage(sample, estimand)


def textbook_variance(sample: Sample, estimand: str) -> Array:
    """A classical step curve's variance after each row, for weights that count subjects."""
    return _on_own_scale(sample, jnp.cumsum(textbook_terms(sample, estimand)), estimand)


def robust_variance(sample: Sample, estimand: str) -> Array:
    """The jackknife of a step curve after each row, with the events held fixed.

    A subject's derivative is its event less what was expected while it was at risk. That stops
    changing when it leaves, so running sums over those gone and those at risk give every time.
    """
    squares, expected = squared_weight(sample), jnp.cumsum(textbook_terms(sample, estimand))
    before_entry = jnp.zeros_like(expected)
    if sample._entry_row is not None:
        before_entry = previous(expected, 0)[sample._entry_row]
    residual = sample.event * _leverage(sample, estimand) + before_entry
    residual -= look_up(sample, expected, sample.time)

    def over_survivors(values: Array) -> Array:
        entering = by_entry_row(sample, values)
        later = values if entering is None else values - entering
        return jnp.cumsum(later[::-1])[::-1] - later

    m0, m1, m2 = (over_survivors(squares * before_entry**power) for power in range(3))
    variance = jnp.cumsum(squares * residual**2) + m0 * expected**2 - 2 * m1 * expected + m2
    return _on_own_scale(sample, jnp.maximum(variance, 0), estimand)


def as_one_risk(sample: Sample, estimand: str) -> Sample | None:
    """The sample without competing risks that has the same step curve; an incidence has none."""
    if estimand == "cumulative_hazard":
        return of_cause(sample)
    if estimand == "distribution" and sample.cause is not None:
        return None
    return dataclasses.replace(sample, cause=None)


def rough_variance(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """A quick stand-in for the variance, whose ratio to the real one changes slowly with time."""
    smooth, estimand = estimator.presmooth(sample), estimator.estimand
    if not is_step(estimator):
        squares = _squared_jumps(smooth, estimand)
        return at_bandwidth(
            lambda t, b: kernel_sum(smooth, squares, t, b, kernel=estimator.kernel).clip(0) / b,
            at,
            estimator.smoothing,
        )
    single = as_one_risk(smooth, estimand)
    if single is None:
        return look_up(smooth, jnp.cumsum(_squared_jumps(smooth, "density")), at)
    # Holding p̂ fixed hides the noise of the events, so that is added.
    chance = single.event * jnp.maximum(1 - single.event, 0)
    noise = squared_weight(single) * chance * _leverage(single, estimand) ** 2
    hidden = _on_own_scale(single, jnp.cumsum(noise), estimand)
    return look_up(single, robust_variance(single, estimand) + hidden, at)


def _squared_jumps(sample: Sample, estimand: str) -> Array:
    """The mean square of each row's jump, if its subjects had events with chance p̂."""
    return divide(jumps(sample, estimand) ** 2, of_cause(sample).event * subject_count(sample))
