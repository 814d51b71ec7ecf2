"""The default step curves: the classical ones, moved towards the model's by a bounded amount."""

from __future__ import annotations

from jax import Array

from jaxpresmooth._default._classical import Classical, survival_variance
from jaxpresmooth._default._counts import Counts, all_events
from jaxpresmooth._default._posterior import Posterior, cumulative_hazard_at
from jaxpresmooth._numerics import (
    as_probability,
    cummax,
    cummin_from_end,
    divide,
    epsilon,
    following,
    namespace,
    previous,
    root,
)
from jaxpresmooth.core._internal import Estimand, product_limit

# In standard errors of the classical estimate. The margin is for rounding.
_BOUND = 0.75 * (1 - 1e-6)
# With late entry, the classical jackknife of an incidence or of sampling weights depends on which
# entry goes with which exit. The counts' error only estimates it, so the bound leaves room.
_BOUND_IF_ESTIMATED = 0.4
# With less censoring than this the bound shrinks, so that complete data keep their own steps.
_FULL_BOUND_CENSORING = 0.15


def bounded_shrinkage(
    counts: Counts, reference: Classical, posterior: Posterior, estimand: Estimand
) -> Array:
    """F or Λ after each row."""
    xp, exits = namespace(counts.events), counts.sample.weight
    gap = _model_steps(counts, posterior, estimand) - reference.value
    # The further the model is from the data as a whole, the less it is trusted anywhere.
    misfit = divide(xp.sum(exits * gap**2), xp.sum(exits * reference.variance))
    moved = cummax(reference.value + gap / (1 + misfit + misfit**2))
    reach = _reach(counts, reference, estimand)
    # These bounds rise, and the classical curve lies between them, so the result rises too.
    lower, upper = cummax(reference.value - reach), cummin_from_end(reference.value + reach)
    bounded = xp.where(moved < lower, lower, xp.where(moved > upper, upper, moved))
    return xp.where(posterior.has_converged, _in_range(bounded, estimand), reference.value)


def _in_range(values: Array, estimand: Estimand) -> Array:
    xp = namespace(values)
    return xp.where(values < 0, 0, values) if estimand.is_hazard else as_probability(values)


def _reach(counts: Counts, reference: Classical, estimand: Estimand) -> Array:
    """How far the curve may move at each row."""
    sample, xp = counts.sample, namespace(counts.events)
    error = root(reference.variance)
    is_incidence = counts.others is not None and not estimand.is_hazard
    if is_incidence:  # the causes share out what S may move, so that their sum keeps its bound too
        survival = product_limit(sample)
        of_survival = xp.minimum(root(survival_variance(counts, survival)), survival)
        error = xp.minimum(error, of_survival * divide(reference.value, 1 - survival))
    if counts.is_joined is not None and (is_incidence or counts.squares is not None):
        has_late_entry = xp.any(counts.is_joined & (previous(xp.cumsum(all_events(counts)), 0) > 0))
        error = xp.where(has_late_entry, error * (_BOUND_IF_ESTIMATED / _BOUND), error)
    censored = 1 - divide(xp.sum(all_events(counts)), xp.sum(sample.weight), 1.0)
    reach = _BOUND * as_probability(censored / _FULL_BOUND_CENSORING) * error
    return xp.where(sample.time > 0, reach, 0)


def _model_steps(counts: Counts, posterior: Posterior, estimand: Estimand) -> Array:
    """The model's curve in the middle of each step, which is the best level for that step."""
    sample, xp = counts.sample, namespace(counts.events)
    (period, share_after), is_step = posterior.lattice, sample.weight > 0
    next_step = following(cummin_from_end(xp.where(is_step, sample.time, xp.inf)), xp.inf)
    until = xp.where(xp.isinf(next_step), sample.time, next_step - period)
    total = cumulative_hazard_at(posterior, (sample.time + until) / 2 + share_after * period)
    total = cummax(xp.where(is_step & (sample.time <= _plateau(counts)), total, 0))
    at_zero = 1 - posterior.reaches_start
    if not estimand.is_hazard and counts.others is None:
        return at_zero - posterior.reaches_start * xp.expm1(-total)
    # Λ and an incidence add up each period's chance of an event, which is less than its hazard.
    rise = total - previous(total, 0)
    before = previous(cummax(xp.where(is_step, sample.time, 0)), 0)
    each = divide(rise * period, xp.maximum(sample.time - before, period))
    chances = rise * divide(-xp.expm1(-each), each, 1.0)
    if estimand.is_hazard:
        return at_zero + xp.cumsum(chances)
    return at_zero + xp.cumsum(previous(product_limit(sample), 1) * chances)


def _plateau(counts: Counts) -> Array:
    """The curve stays level once the wait for another event is the longest that there has been."""
    xp, time = namespace(counts.events), counts.sample.time
    last_event = cummax(xp.where(counts.events > 0, time, 0))
    before = previous(last_event, 0)
    longest_wait = xp.max(last_event - before, where=before > 0, initial=0)
    return (last_event[-1] + longest_wait) * (1 + 16 * epsilon(time))
