"""Variances that take the events as given. They have closed forms, which cost one pass."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import divide, namespace
from jaxpresmooth.core import Estimator, Sample, kernel_sum
from jaxpresmooth.core._internal import (
    Estimand,
    as_kernel,
    at_bandwidth,
    counts_subjects,
    estimand_of,
    hazard_increments,
    jackknife_steps,
    just_before,
    leverage,
    look_up,
    of_cause,
    presmoother_of,
    product_limit,
    smoothing_of,
    squared_weight,
    subject_count,
    subject_weight,
    tie_totals,
)


def textbook_terms(sample: Sample, estimand: Estimand) -> Array:
    """Each row's share of Aalen's Σ d/r² for Λ, or of Greenwood's Σ d/(r(r − d)) for log S."""
    return hazard_increments(sample) * leverage(sample, estimand)


def textbook_variance(sample: Sample, estimand: Estimand) -> Array:
    """A classical step curve's variance after each row, for weights that count subjects."""
    xp = namespace(sample.time)
    if estimand.is_hazard:
        return xp.cumsum(textbook_terms(of_cause(sample), estimand))
    return xp.cumsum(textbook_terms(sample, estimand)) * product_limit(sample) ** 2


def has_textbook_variance(estimator: Estimator, sample: Sample) -> bool:
    """Whether Greenwood's or Aalen's formula applies."""
    is_incidence = estimand_of(estimator).is_distribution and sample.cause is not None
    is_plain = presmoother_of(estimator).is_classical and estimator.cause_bandwidth is None
    are_counts = counts_subjects(sample) and sample._cluster is None
    return is_plain and estimand_of(estimator).is_step and are_counts and not is_incidence


def approximate_variance(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """A stand-in for the variance, whose ratio to the real one changes slowly with time."""
    smooth, estimand = estimator.presmooth(sample), estimand_of(estimator)
    if not estimand_of(estimator).is_step:
        return _spread_squares(estimator, smooth, _squared_jumps(smooth, estimand), at)
    # Holding p̂ fixed hides the noise of the events, so that is added.
    own = smooth if estimand.falls else of_cause(smooth)
    noise = squared_weight(own) * own.event * jnp.maximum(1 - own.event, 0)
    if estimand.is_distribution and smooth.cause is not None:
        before = just_before(smooth, product_limit(smooth), 1.0)
        hidden = jnp.cumsum(noise * divide(before, smooth.at_risk) ** 2)
    else:
        hidden = jnp.cumsum(noise * leverage(smooth, estimand) ** 2)
        hidden *= 1 if estimand.is_hazard else product_limit(smooth) ** 2
    return look_up(smooth, jackknife_steps(smooth, estimand) + hidden, at)


def aalen_excess(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """What Aalen's variance of a hazard has beyond the jackknife's: Σ a²/r.

    It matters only where few are at risk. The last subject's event has no derivative at all.
    """
    xp = namespace(sample.time)
    if not estimand_of(estimator).is_hazard or has_textbook_variance(estimator, sample):
        return xp.zeros_like(at)
    smooth = estimator.presmooth(sample)
    steps = estimand_of(estimator).jumps(smooth)
    squares = steps * tie_totals(smooth, steps) * divide(subject_weight(smooth), smooth.at_risk)
    if estimand_of(estimator).is_step:
        return look_up(smooth, xp.cumsum(squares), at)
    return _spread_squares(estimator, smooth, squares, at)


def _spread_squares(estimator: Estimator, sample: Sample, squares: Array, at: Array) -> Array:
    """About Σ squares·K_b², with K(0)·K for K² since its sums are cheaper."""
    kernel = as_kernel(estimator.kernel)

    def spread(points: Array, bandwidth: Array) -> Array:
        sums = kernel_sum(sample, squares, points, bandwidth, kernel=kernel)
        return sums.clip(0) * kernel(jnp.zeros_like(bandwidth)) / bandwidth

    return at_bandwidth(spread, at, smoothing_of(estimator))


def _squared_jumps(sample: Sample, estimand: Estimand) -> Array:
    """The mean square of each row's jump, if its subjects had events with chance p̂."""
    return divide(estimand.jumps(sample) ** 2, of_cause(sample).event * subject_count(sample))
