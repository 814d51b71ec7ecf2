"""The default step curves: the classical ones, moved towards the model's by a bounded amount."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence

from jaxpresmooth._methods._default._fit import MODEL, DefaultFit
from jaxpresmooth._methods._default._posterior import Posterior, cumulative_hazard_at
from jaxpresmooth._methods._fitted import Fitted, Options, WithLimits, Wording, fit
from jaxpresmooth._numerics._arithmetic import (
    as_probability,
    divide,
    epsilon,
    following,
    previous,
    root,
)
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth._numerics._calculus import interpolate
from jaxpresmooth._numerics._loops import fused, map_over
from jaxpresmooth._numerics._running import cummax, cummin_from_end, cumsum, cumsum_from_end
from jaxpresmooth._variance._classical import (
    Classical,
    Counts,
    aalen_variance,
    all_events,
    area_variance,
    classical,
    effective_event_weight,
    squared_weights,
    survival_variance,
)
from jaxpresmooth._variance._influence import area_influence
from jaxpresmooth._variance._jackknife import (
    for_few_clusters,
    jackknife_covariance,
    jackknife_steps,
    without_clusters,
)
from jaxpresmooth._variance._limits import (
    hazard_limits,
    lost_share_limit,
    normal_critical,
    probability_limits,
    step_critical,
)
from jaxpresmooth.core._curves import look_up, product_limit, with_increments
from jaxpresmooth.core._estimands import CUMULATIVE_HAZARD, Estimand
from jaxpresmooth.core._presmoother_kinds import Presmoother
from jaxpresmooth.core._sample import Sample, time_origin, weighted_range
from jaxpresmooth.core._summaries import area_under, quantile_with_limits


class StepFit(DefaultFit):
    """The default S, F, Λ or incidence, with limits from the classical counts."""

    lattice = equivalent_bandwidth = None

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The hazard model, from smooth priors only: the classical curve supplies any detail."""
        return self._fit_posterior("auto")

    @functools.cached_property
    def reference(self) -> Classical:
        """The classical F or Λ with its variance, which bounds how far the estimate may move."""
        return classical(self.counts, self.estimand)

    @functools.cached_property
    def state(self) -> Array:
        """The estimate of F or Λ after each row."""
        if self.stored is not None:
            return self.stored
        return _bounded_shrinkage(self.counts, self.reference, self.posterior, self.estimand)

    def __call__(self, at: Array) -> Array:
        """The estimate at the times `at`."""
        return self._oriented(look_up(self.sample, self.state, at))

    @property
    def steps(self) -> Array:
        return self._oriented(self.state)

    def state_of_any_cause(self, causes: Sequence[Fitted]) -> PyTree:
        if not self.estimand.is_distribution:
            return None
        return namespace(self.state).minimum(sum(cause.state for cause in causes), 1)

    @functools.cached_property
    def presmoothed(self) -> Sample:
        """A sample with fractional events, whose classical curve equals this estimate."""
        sample, before = self.sample, previous(self.state, 0)
        increments = self.state - before
        if not self.estimand.is_hazard:
            increments = divide(increments, 1 - before)
        cause = None if sample.cause is None else namespace(before).ones_like(before)
        return dataclasses.replace(with_increments(sample, increments), cause=cause)

    def standard_error(self, at: Array, key: Array | None, options: Options) -> Array:
        """The standard error of the classical curve; by the bootstrap if `key` is given."""
        if key is not None:
            return fit(self._classical, self.sample).standard_error(at, key, options)
        return root(look_up(self.sample, self._for_limits.variance, at))

    def _band_critical(self, at: Array, level: Array) -> Array:
        """A band's critical value at each time, from the independent increments of Λ's estimate."""
        xp, counts = namespace(at), self.counts
        variance = aalen_variance(counts, classical(counts, CUMULATIVE_HAZARD).variance)
        least = xp.min(xp.where(variance > 0, variance, xp.maximum(variance[-1], 1)))
        ascending = xp.maximum(xp.sort(look_up(self.sample, variance, at.ravel())), least)
        # A count overshoots a boundary by half an event, which matters where there are few.
        _, own, one_event = self._for_limits_at(at)
        return (
            step_critical(xp.diff(xp.log(ascending)), level)
            + xp.minimum(divide(one_event, root(own)), 1) / 2
        )

    def quantile(self, probability: Array, level: Array, options: Options) -> WithLimits:
        critical = normal_critical(level)
        xp, origin = namespace(probability), time_origin(self.sample)
        # The limits have a width even before the first exit, so they can cross at the origin.
        times = xp.append(origin, xp.maximum(self.sample.time, origin))
        value, lower, upper, _ = self.of_distribution.interval(times, level, None, options)
        last = weighted_range(self.sample, self.sample.time)[1]
        return quantile_with_limits(
            times, last, (value, cummax(lower), cummax(upper)), probability, critical
        )

    def restricted_mean(self, horizon: Array, level: Array, options: Options) -> WithLimits:
        if not self.estimand.is_distribution:
            return super().restricted_mean(horizon, level, options)
        xp, basis = namespace(horizon), self._in_narrower_window if options.undersmooth else self
        value = area_under(self.sample, self.state, horizon)
        variance = map_over(basis._area_variance, horizon)
        error, critical = root(variance), self._widened(normal_critical(level))
        if not options.undersmooth:
            reach = critical * error
            return value, xp.maximum(value - reach, 0), xp.minimum(value + reach, horizon), error
        # The time lost, as a share of the horizon, takes the limits of a probability.
        centre = area_under(self.sample, basis.reference.value, horizon) / horizon
        is_lost = self.sample.cause is not None
        worst = map_over(basis._greatest_loss, horizon) / horizon
        share = Classical(centre if is_lost else 1 - centre, variance / horizon**2, worst)
        lower, upper = probability_limits(share, critical)[0], lost_share_limit(share, critical)
        lower, upper = (lower, upper) if is_lost else (1 - upper, 1 - lower)
        return value, xp.minimum(horizon * lower, value), xp.maximum(horizon * upper, value), error

    @functools.cached_property
    def _for_limits(self) -> Classical:
        """`reference` with the variance that limits use, and `one_event` as of the last exit."""
        xp, (value, variance, one_event) = namespace(self.sample.time), self.reference
        if self.sample._cluster is not None:
            variance = self._clustered(lambda rows: jackknife_steps(rows, self.estimand), variance)
        elif self.estimand.is_hazard:
            variance = aalen_variance(self.counts, variance)
        is_exit = (self.counts.sample.weight > 0) & (one_event > 0)
        last_exit = cummax(xp.where(is_exit, xp.arange(len(value)), xp.argmax(is_exit)))
        return Classical(value, variance, one_event[last_exit])

    def _widened(self, critical: Array) -> Array:
        return for_few_clusters(self.sample, critical)

    def _clustered(self, jackknife: Callable[[Sample], Array], of_counts: Array) -> Array:
        """The cluster-robust variance, by `jackknife`, given the unclustered one `of_counts`."""
        known, imputation = self._imputed
        if imputation is None:
            return jackknife(known)
        # `jackknife` misses the error of imputing, so it gives only the clusters' variance ratio.
        return of_counts * divide(jackknife(known), jackknife(without_clusters(known)), 1.0)

    def _greatest_loss(self, horizon: Array) -> Array:
        """The most that one more event, at any time, could take from the restricted mean."""
        sample = self.counts.sample
        since = previous(cummax(namespace(horizon).where(sample.weight > 0, sample.time, 0)), 0)
        since = since.clip(time_origin(self.sample))
        return (
            (self.reference.one_event * (horizon - since) * (sample.weight > 0).astype(since.dtype))
            .max()
            .clip(0)
        )

    def _area_variance(self, horizon: Array) -> Array:
        variance = area_variance(self.counts, horizon)
        if self.sample._cluster is None:
            return variance
        return self._clustered(
            lambda s: jackknife_covariance(s, area_influence(s, horizon)), variance
        )

    def _for_limits_at(self, at: Array) -> Classical:
        """The classical value, variance and size of one event (`_for_limits`) at the times `at`."""
        value, variance, one_event = self._for_limits
        return Classical(
            *look_up(self.sample, (value, variance, one_event), at, (0, 0, one_event[0]))
        )

    def centre(self, at: Array) -> Array:
        """The centre of the limits, which for a step curve is the classical estimate."""
        return self._oriented(look_up(self.sample, self.reference.value, at))

    def own_limits(self, at: Array, critical: Array) -> tuple[Array, Array]:
        """Beta or gamma limits from the classical counts."""
        xp, find = namespace(at), hazard_limits if self.estimand.is_hazard else probability_limits
        widest, critical = xp.max(critical, initial=0), xp.broadcast_to(critical, at.shape)
        lower, upper = fused(lambda pair: find(*pair), (self._for_limits_at(at), critical))
        if not self.estimand.is_hazard:
            # The event that takes F to 1 cannot make a low F more plausible than it was before.
            value = self.reference.value
            before_end = xp.maximum(xp.sum(value < 1 - 64 * epsilon(value)) - 1, 0)
            last = find(Classical(*(x[before_end] for x in self._for_limits)), widest)[0]
            lower = xp.where(at > self.sample.time[before_end], xp.maximum(lower, last), lower)
        upper = xp.where(at < time_origin(self.sample), 0, upper)
        return (1 - upper, 1 - lower) if self.estimand.falls else (lower, upper)

    def wording(self, presmoother: Presmoother, classical: str, source: str) -> Wording:
        imputed = ", with unknown events imputed," * presmoother.imputes
        return self._wording(
            f"{classical}{imputed} moved towards a smooth model",
            f"the {classical} estimator ({source}), moved towards {MODEL} by at most 0.75 of its "
            "standard error",
            f"Jeffreys-type {'gamma' if self.estimand.is_hazard else 'beta'} limits from {{}}",
        )

    def _oriented(self, rising: Array) -> Array:
        """Turn a rising curve into the estimand: 1 − F for survival, and otherwise unchanged."""
        return 1 - rising if self.estimand.falls else rising


# How many classical standard errors the curve may move. The margin is for rounding error.
_BOUND = 0.75 * (1 - 1e-6)
# With late entry, the jackknife of an incidence or of sampling weights depends on which entry goes
# with which exit. `Counts` lacks that and only estimates the error, so the bound is smaller.
_BOUND_IF_ESTIMATED = 0.4
# Below this share of censored exits the bound shrinks, so complete data keep the classical curve.
_FULL_BOUND_CENSORING = 0.15
# Follow-up without events shows a plateau once the overall rate would have given this many in it.
_PLATEAU = 5.0


def _bounded_shrinkage(
    counts: Counts, reference: Classical, posterior: Posterior, estimand: Estimand
) -> Array:
    """F or Λ after each row: `reference`, moved towards the model's curve by at most `_reach`."""
    xp, exits = namespace(counts.events), counts.sample.weight
    gap = _model_steps(counts, posterior, estimand) - reference.value
    # Trust the model to the extent that its overall distance from the data could be noise.
    misfit = divide(xp.sum(exits * gap**2), xp.sum(exits * reference.variance))
    noise = _continuing_rate(counts, posterior) ** 2
    trust = _tie_discount(counts, posterior) * divide(noise, noise + misfit**2)
    moved = cummax(reference.value + trust * gap)
    reach = _reach(counts, reference, estimand)
    # These bounds rise, and the classical curve lies between them, so the result rises too.
    lower, upper = cummax(reference.value - reach), cummin_from_end(reference.value + reach)
    bounded = xp.where(moved < lower, lower, xp.where(moved > upper, upper, moved))
    return xp.where(posterior.has_converged, _in_range(bounded, estimand), reference.value)


def _in_range(values: Array, estimand: Estimand) -> Array:
    xp = namespace(values)
    return xp.where(values < 0, 0, values) if estimand.is_hazard else as_probability(values)


def _reach(counts: Counts, reference: Classical, estimand: Estimand) -> Array:
    """How far the estimate may move from the classical curve at each row."""
    sample, xp = counts.sample, namespace(counts.events)
    error = root(reference.variance)
    is_incidence = counts.others is not None and not estimand.is_hazard
    if is_incidence:  # the causes divide up the reach of S, so that their sum keeps its bound
        survival = product_limit(sample)
        of_survival = xp.minimum(root(survival_variance(counts, survival)), survival)
        error = xp.minimum(error, of_survival * divide(reference.value, 1 - survival))
    if counts.is_joined is not None and (is_incidence or counts.squares is not None):
        has_late_entry = xp.any(counts.is_joined & (previous(cumsum(all_events(counts)), 0) > 0))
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
    total = cummax(xp.where(is_step, total, 0))
    at_zero = 1 - posterior.reaches_start
    if not estimand.is_hazard and counts.others is None:
        return at_zero - posterior.reaches_start * xp.expm1(-total)
    # Λ and an incidence add up each period's event probability, which is below its total hazard.
    rise = total - previous(total, 0)
    before = previous(cummax(xp.where(is_step, sample.time, 0)), 0)
    each = divide(rise * period, xp.maximum(sample.time - before, period))
    chances = rise * divide(-xp.expm1(-each), each, 1.0)
    if estimand.is_hazard:
        return at_zero + cumsum(chances)
    return at_zero + cumsum(previous(product_limit(sample), 1) * chances)


def _continuing_rate(counts: Counts, posterior: Posterior) -> Array:
    """The crude event rate after each row over the overall rate; at most 1, and never rising.

    The model helps by smoothing the noise of nearby events. As events die out there is no noise
    left to smooth, and the model differs from the classical curve only by its own bias. Where few
    subjects are left the rate is assumed to continue, unless a long wait after the last event shows
    a plateau.
    """
    xp, sample = namespace(counts.events), counts.sample
    events = following(cumsum_from_end(counts.events), 0) / effective_event_weight(counts)
    time = cummax(xp.where(sample.weight > 0, sample.time, 0))
    ahead = xp.append(cumsum_from_end(posterior.at_risk), 0 * time[:1])
    crude = divide(xp.sum(counts.events) / effective_event_weight(counts), ahead[0])
    expected = crude * interpolate(time, posterior.edges, ahead)
    after_last = xp.min(expected, where=counts.events > 0, initial=_PLATEAU)
    doubt = _PLATEAU - after_last
    return -cummax(-as_probability(divide(events + doubt, expected + doubt)))


def _tie_discount(counts: Counts, posterior: Posterior) -> Array:
    """exp(−degrees of freedom × P(two events tie)): near 0 if ties leave little to smooth."""
    xp, events = namespace(counts.events), counts.events
    tie = divide(xp.sum(events**2 - squared_weights(counts)[0]), xp.sum(events) ** 2)
    return xp.exp(-posterior.freedom * xp.maximum(tie, 0))
