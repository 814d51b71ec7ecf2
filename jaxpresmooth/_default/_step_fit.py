"""The default S, F, Λ and incidence, with limits from the classical counts."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Self

from jax import Array

from jaxpresmooth._default._bands import step_critical
from jaxpresmooth._default._classical import Classical, aalen_variance, area_variance, classical
from jaxpresmooth._default._count_limits import hazard_limits, probability_limits
from jaxpresmooth._default._fitted import Fitted, Limited
from jaxpresmooth._default._posterior import Posterior, fit_posterior
from jaxpresmooth._default._shrinkage import bounded_shrinkage
from jaxpresmooth._numerics import (
    cummax,
    divide,
    epsilon,
    fused,
    map_over,
    namespace,
    previous,
    root,
)
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import (
    CUMULATIVE_HAZARD,
    Scale,
    area_influence,
    area_under,
    for_few_clusters,
    jackknife_covariance,
    jackknife_steps,
    look_up,
    quantile_between,
    tie_totals,
    time_origin,
    weighted_range,
    without_clusters,
)


@dataclasses.dataclass(frozen=True, eq=False)
class StepFit(Fitted):
    """`stored` is `rising` from an earlier fit, which then stands."""

    stored: Array | None = None

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The smooth priors alone: where they miss a detail, the classical curve has it."""
        known = self._imputed[0]
        return fit_posterior(known, self.counts, "auto", self.quantiles, with_rough=False)

    @functools.cached_property
    def reference(self) -> Classical:
        """The classical curve, which bounds this one."""
        return classical(self.counts, self.estimand)

    @functools.cached_property
    def rising(self) -> Array:
        """F or Λ after each row."""
        if self.stored is not None:
            return self.stored
        return bounded_shrinkage(self.counts, self.reference, self.posterior, self.estimand)

    def __call__(self, at: Array) -> Array:
        """The estimate."""
        return self._oriented(look_up(self.sample, self.rising, at))

    def presmoothed(self) -> Sample:
        """The sample whose classical curve is this one."""
        sample, before = self.sample, previous(self.rising, 0)
        increments = self.rising - before
        if not self.estimand.is_hazard:
            increments = divide(increments, 1 - before)
        events = tie_totals(sample, increments) * sample.at_risk
        event = divide(events, tie_totals(sample, sample.weight))
        cause = None if sample.cause is None else namespace(event).ones_like(event)
        return dataclasses.replace(sample, event=event, cause=cause)

    def standard_error(self, at: Array) -> Array:
        """The classical curve's."""
        return root(look_up(self.sample, self._for_limits.variance, at))

    def band_critical(self, at: Array, level: Array) -> Array:
        """Any step curve moves with Λ, whose increments are independent."""
        xp, counts = namespace(at), self._narrowed.counts
        variance = aalen_variance(counts, classical(counts, CUMULATIVE_HAZARD).variance)
        least = xp.min(xp.where(variance > 0, variance, xp.maximum(variance[-1], 1)))
        ascending = xp.maximum(xp.sort(look_up(self.sample, variance, at.ravel())), least)
        # A count overshoots a boundary by half an event, which matters where there are few.
        _, own, one_event = self._narrowed._at(at)
        return step_critical(ascending, level) + xp.minimum(divide(one_event, root(own)), 1) / 2

    def quantile(
        self, probability: Array, critical: Array, scale: Scale, undersmooth: bool
    ) -> Limited:
        """Where F and its limits reach each probability. The estimand must be F."""
        xp, origin = namespace(probability), time_origin(self.sample)
        # The limits are open from the start, so the origin is a candidate too.
        times = xp.append(origin, xp.maximum(self.sample.time, origin))
        value, lower, upper, _ = self.limited(times, critical, scale, undersmooth)
        last = weighted_range(self.sample, self.sample.time)[1]
        return quantile_between(
            times, last, (value, cummax(lower), cummax(upper)), probability, critical
        )

    def restricted_mean(self, horizon: Array, critical: Array, undersmooth: bool) -> Limited:
        """The area under S, or under an incidence. The estimand must be F."""
        xp, basis = namespace(horizon), self._narrowed if undersmooth else self
        value = area_under(self.sample, self.rising, horizon)
        variance = map_over(basis._area_variance, horizon)
        error, critical = root(variance), self._widened(critical)
        if not undersmooth:
            reach = critical * error
            return value, xp.maximum(value - reach, 0), xp.minimum(value + reach, horizon), error
        # The time lost, as a share of the horizon, has the limits of any other share.
        centre = area_under(self.sample, basis.reference.value, horizon) / horizon
        is_lost = self.sample.cause is not None
        one_event = xp.where(variance > 0, 0, basis._at(horizon).one_event)
        share = Classical(centre if is_lost else 1 - centre, variance / horizon**2, one_event)
        lower, upper = probability_limits(share, critical)
        lower, upper = (lower, upper) if is_lost else (1 - upper, 1 - lower)
        return value, xp.minimum(horizon * lower, value), xp.maximum(horizon * upper, value), error

    @functools.cached_property
    def _for_limits(self) -> Classical:
        """With Aalen's variance for Λ, and the size of an event as it was at the last exit."""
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
        """The clusters' variance. It does not see the error of imputing, which the counts' has."""
        known, imputation = self._imputed
        if imputation is None:
            return jackknife(known)
        return of_counts * divide(jackknife(known), jackknife(without_clusters(known)), 1.0)

    def _area_variance(self, horizon: Array) -> Array:
        variance = area_variance(self.counts, horizon)
        if self.sample._cluster is None:
            return variance
        return self._clustered(
            lambda s: jackknife_covariance(s, area_influence(s, horizon)), variance
        )

    def _at(self, at: Array) -> Classical:
        value, variance, one_event = self._for_limits
        return Classical(
            *look_up(self.sample, (value, variance, one_event), at, (0, 0, one_event[0]))
        )

    def centre(self, at: Array) -> Array:
        """The classical estimate."""
        return self._oriented(look_up(self.sample, self.reference.value, at))

    def limits(self, at: Array, critical: Array) -> tuple[Array, Array]:
        """Beta or gamma limits from the classical counts."""
        xp, find = namespace(at), hazard_limits if self.estimand.is_hazard else probability_limits
        widest, critical = xp.max(critical, initial=0), xp.broadcast_to(critical, at.shape)
        lower, upper = fused(lambda pair: find(*pair), (self._at(at), critical))
        if not self.estimand.is_hazard:
            # The event that takes F to 1 cannot make a low F more plausible than it was before.
            value = self.reference.value
            before_end = xp.maximum(xp.sum(value < 1 - 64 * epsilon(value)) - 1, 0)
            last = find(Classical(*(x[before_end] for x in self._for_limits)), widest)[0]
            lower = xp.where(at > self.sample.time[before_end], xp.maximum(lower, last), lower)
        upper = xp.where(at < time_origin(self.sample), 0, upper)
        return (1 - upper, 1 - lower) if self.estimand.falls else (lower, upper)

    def _refitted(self, sample: Sample) -> Self:
        return dataclasses.replace(self, sample=sample, stored=None)

    def _oriented(self, rising: Array) -> Array:
        return 1 - rising if self.estimand.falls else rising
