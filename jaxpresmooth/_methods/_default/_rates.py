"""The default hazard and density, with limits from the model's posterior."""

from __future__ import annotations

import functools

import jax.numpy as jnp

from jaxpresmooth._methods._default._fit import MODEL, DefaultFit
from jaxpresmooth._methods._default._posterior import Posterior, cumulative_hazard_at
from jaxpresmooth._methods._errors import binned_if_large, resampled_curves
from jaxpresmooth._methods._fitted import Options, WithLimits, Wording
from jaxpresmooth._numerics._arithmetic import divide, epsilon, excess_over, root
from jaxpresmooth._numerics._arrays import Array, namespace, normal_tail
from jaxpresmooth._numerics._calculus import Function, cubic, interpolate
from jaxpresmooth._numerics._running import from_zero
from jaxpresmooth._variance._jackknife import for_few_clusters, rate_excess
from jaxpresmooth._variance._limits import gamma_quantile, smooth_critical
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._lattice import JUST_UNDER
from jaxpresmooth.core._presmoother_kinds import Presmoother
from jaxpresmooth.core._sample import Lattice, Sample, unless_empty

# A fit of the model takes as much memory as this many rows.
_MODEL_ROWS = 4096
# A cap on logarithms, whose exponential is finite in float32.
_LARGEST_LOG = 80.0
# The posterior variance allows for bends, so for a constant hazard the share `_SPARE_IF_LEVEL` of
# it is spare. That share falls to 0 as the log hazard's variance over the events reaches `_STEEP`.
# It also fades between `_MANY` events and twice as many, where even a slight trend shows its bias.
_SPARE_IF_LEVEL, _STEEP, _MANY = 0.25, 0.5, 300


class RateFit(DefaultFit):
    """The default density or hazard."""

    @property
    def state(self) -> Posterior:
        return self.posterior

    @property
    def presmoothed(self) -> Sample:
        return self.of_distribution.presmoothed

    @property
    def lattice(self) -> Lattice:
        return self.posterior.lattice

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The hazard model, averaged over the smooth priors and the rough one."""
        if self.stored is not None:
            return self.stored
        return self._fit_posterior(self.estimator.rounding)

    @property
    def equivalent_bandwidth(self) -> Array:
        """The kernel bandwidth with as many degrees of freedom in the bulk of the data."""
        resolution = self.posterior.resolution
        return as_kernel(self.estimator.kernel)(0 * resolution) * resolution

    def __call__(self, at: Array) -> Array:
        """The estimate, which is 0 before follow-up and NaN after it."""
        is_positive = self._is_inside(at) & self.posterior.has_events
        xp = namespace(at)
        curve = xp.where(is_positive | xp.isnan(at), self._curve(at), 0)
        is_unknown = xp.isnan(self.sample.at_risk[0]) | (at > self.posterior.edges[-1])
        return unless_empty(self.sample, xp.where(is_unknown, xp.nan, curve))

    def standard_error(self, at: Array, key: Array | None, options: Options) -> Array:
        """The posterior standard deviation, by the delta method; with `key`, the bootstrap's."""
        if key is not None:
            small, bins = binned_if_large(self.estimator, self.sample, options.bins), options.bins
            curves = resampled_curves(key, *small, at.ravel(), options.resamples, bins, _MODEL_ROWS)
            return root(jnp.var(curves, axis=0, ddof=1)).reshape(at.shape)
        return self._scaled_estimate(at, self._log_deviation(at))

    def _band_critical(self, at: Array, level: Array) -> Array:
        """A band's critical value by Rice's formula, from the path length `Posterior.arc`."""
        xp, posterior = namespace(at), self.posterior
        return smooth_critical(
            interpolate(xp.sort(at.ravel()), posterior.nodes, posterior.arc), level
        )

    def _scaled_estimate(self, at: Array, factor: Array) -> Array:
        """The estimate times `factor`, masked so that NaN after follow-up spares the gradient."""
        xp, value = namespace(at), self(at)
        return xp.where(xp.isnan(value), xp.nan, xp.where(xp.isnan(value), 0, value) * factor)

    def _is_inside(self, at: Array) -> Array:
        return (at >= self.posterior.edges[0]) & (at <= self.posterior.edges[-1])

    def _curve(self, at: Array) -> Array:
        return self._hazard(at) * self._survival(at)

    def _hazard(self, at: Array) -> Array:
        xp, posterior = namespace(at), self.posterior
        at = xp.clip(at, posterior.edges[0], posterior.edges[-1])
        return xp.exp(cubic(at, posterior.nodes, posterior.log_hazard))

    def _survival(self, at: Array) -> Array:
        """The factor that turns the hazard into the estimand: S for a density, and otherwise 1."""
        xp, posterior = namespace(at), self.posterior
        if self.estimand.is_hazard:
            return xp.ones_like(at)
        at = xp.clip(at, posterior.edges[0], posterior.edges[-1])
        return posterior.reaches_start * xp.exp(-cumulative_hazard_at(posterior, at))

    def _log_deviation(self, at: Array) -> Array:
        """The standard deviation of the log of the estimate, with what any clusters add."""
        xp, posterior = namespace(at), self.posterior
        variance = interpolate(at, posterior.nodes, posterior.variance)
        if self.sample._cluster is None:
            return root(variance)
        return root(variance + xp.maximum(self._cluster_variance(at), 0))

    @functools.cached_property
    def _cluster_variance(self) -> Function:
        """The variance that clusters add to the log curve over time, inflated if they are few."""
        usual = namespace(self.sample.time).asarray(1.96, self.sample.time.dtype)
        factor = (for_few_clusters(self.sample, usual) / usual) ** 2
        excess = rate_excess(self._imputed[0], self.estimand)
        return lambda at: factor * excess(at)

    def centre(self, at: Array) -> Array:
        """The centre of the limits, which for a rate is the estimate itself."""
        return self(at)

    def own_limits(self, at: Array, critical: Array) -> tuple[Array, Array]:
        """Limits from the normal posterior of the log curve. `_limits` then bounds the upper."""
        xp, posterior = namespace(at), self.posterior
        factor = xp.exp(xp.minimum(critical * self._log_deviation(at), _LARGEST_LOG))
        # Before the first event and after the last, the curve could be 0.
        support = interpolate(at, posterior.nodes, posterior.support)
        lower = xp.where(at > posterior.edges[-1], 0, self._scaled_estimate(at, support / factor))
        return lower, self._scaled_estimate(at, factor)

    def _limits(
        self, at: Array, critical: Array, options: Options, error: Array | None = None
    ) -> WithLimits:
        """The estimate with its limits, of which the upper is kept in `_range_of_upper_limit`."""
        xp, posterior = namespace(at), self.posterior
        value, lower, upper, error = super()._limits(at, critical, options, error)
        basis = self._in_narrower_window if options.undersmooth else self
        least, most = basis._range_of_upper_limit(at, critical)
        inside = self._is_inside(at)
        upper = xp.maximum(xp.minimum(xp.where(inside, upper, 0), most), least)
        upper = xp.where(value > upper, value, upper)
        # After the last time the curve could be anything.
        outside = xp.where(at < posterior.edges[0], 0, xp.full_like(upper, xp.inf))
        return value, lower, xp.where(inside, upper, outside), error

    def limits_for_contrast(self, at: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The limits, less the part of their allowance for bias that a contrast does not need."""
        xp, value = namespace(at), self(at)
        support = interpolate(at, self.posterior.nodes, self.posterior.support)
        # The lower limit's fall to 0 at the first and last events would swamp a ratio.
        is_falling = (lower > epsilon(value) ** 0.5 * value) & (support < JUST_UNDER)
        lower = xp.where(is_falling, xp.maximum(lower, value**2 / upper), lower)
        spare = support * interpolate(at, self.posterior.nodes, _spare_variance(self.posterior))
        kept = xp.where(value > 0, root(1 - divide(spare, self._log_deviation(at) ** 2)), 1)
        return value ** (1 - kept) * lower**kept, value ** (1 - kept) * upper**kept

    def _range_of_upper_limit(self, at: Array, critical: Array) -> tuple[Array, Array]:
        """The least and the greatest upper limit at `at`, from Poisson limits for nearby data.

        Where events have stopped, the log hazard is bounded only above, and a normal posterior does
        not describe it. The least is the limit for no event in the quiet stretch around `at`. The
        greatest is the limit for one event, at the model's highest rate at or beside `at`.
        """
        xp, posterior = namespace(at), self.posterior
        passed = from_zero(posterior.at_risk)
        expected = from_zero(posterior.at_risk * xp.exp(posterior.log_hazard))
        by_now, until_now = (interpolate(at, posterior.edges, x) for x in (expected, passed))

        def stretch(events: Array | int) -> tuple[Array, Array]:
            """The expected events and time at risk, from `at` until `events` more are expected.

            It stops where follow-up does. A negative `events` looks back, and negates both.
            """
            target = xp.clip(by_now + events, 0, expected[-1])
            reached = xp.where(
                target < expected[-1], interpolate(target, expected, passed), passed[-1]
            )
            return target - by_now, xp.where(target > 0, reached, 0) - until_now

        for_none = -xp.log(normal_tail(critical))
        least = divide(for_none, stretch(for_none)[1] - stretch(-for_none)[1])
        ahead = xp.where(excess_over(expected[-1], by_now) > 0, divide(*stretch(1)), 0)
        nearby = xp.maximum(ahead, divide(*stretch(-1)))
        most = gamma_quantile(2 + 0 * critical, critical) * xp.maximum(nearby, self._hazard(at))
        is_known = passed[-1] > 0  # a fit stored in format 2 has no time at risk
        return least * self._survival(at), xp.where(is_known, most * self._survival(at), xp.inf)

    def wording(self, presmoother: Presmoother, classical: str, source: str) -> Wording:
        widened = ", widened by a jackknife over clusters" * (self.sample._cluster is not None)
        limits = f"from the model's posterior on the log scale{widened}"
        return self._wording("Gaussian-process model", MODEL, limits)


def _spare_variance(posterior: Posterior) -> Array:
    """The part of the posterior variance at each node that a difference or ratio leaves out."""
    xp, log_hazard = namespace(posterior.nodes), posterior.log_hazard
    expected = posterior.at_risk * xp.exp(log_hazard)
    events = xp.sum(expected)
    mean, square = (divide(xp.sum(expected * log_hazard**k), events) for k in (1, 2))
    share = xp.maximum(1 - (square - mean**2) / _STEEP, 0) * xp.clip(2 - events / _MANY, 0, 1)
    return _SPARE_IF_LEVEL * share * posterior.variance
