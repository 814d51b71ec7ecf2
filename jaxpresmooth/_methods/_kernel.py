"""The classical and the published estimators, as fitted curves."""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp

from jaxpresmooth._methods._bias import Error, error_with_bias, rate_limits, undersmoothed
from jaxpresmooth._methods._errors import (
    aalen_excess,
    binned_if_large,
    has_textbook_variance,
    is_linear_smoother,
    kernel_error,
    presmoothing_of,
    resampled_curves,
)
from jaxpresmooth._methods._fitted import Fitted, Options, WithLimits, Wording, fit
from jaxpresmooth._numerics._arithmetic import divide, epsilon, root
from jaxpresmooth._numerics._arrays import Array, is_traced, namespace, stop_gradient
from jaxpresmooth._numerics._loops import map_over
from jaxpresmooth._numerics._running import cummax
from jaxpresmooth._variance._classical import textbook_terms
from jaxpresmooth._variance._influence import area_influence
from jaxpresmooth._variance._jackknife import jackknife_each, variance_at
from jaxpresmooth._variance._limits import normal_critical, symmetric_limits
from jaxpresmooth.core._covariate import in_narrower_window
from jaxpresmooth.core._estimands import SURVIVAL
from jaxpresmooth.core._estimator import (
    Estimator,
    estimand_of,
    is_unsmoothed,
    keeps_events,
    of_distribution,
    presmoother_of,
)
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._lattice import guess_lattice
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._own_presmoother import check_weights, function_name
from jaxpresmooth.core._presmoother_kinds import OWN, Presmoother
from jaxpresmooth.core._sample import Lattice, Sample, weighted_range
from jaxpresmooth.core._summaries import quantile_with_limits, restricted_mean

# The most rows to run on NumPy. With more, compiled kernel sums soon repay the time to compile.
_MOST_ON_NUMPY = 2**17


class KernelFit(Fitted):
    """The classical estimator applied to presmoothed events, or to the observed ones."""

    @functools.cached_property
    def state(self) -> tuple[Array, Array | None] | None:
        """The presmoothed events and causes; None if the estimator does not presmooth."""
        if self.stored is not None or keeps_events(self.estimator):
            return self.stored
        smooth = self.estimator.presmooth(self.sample)
        return smooth.event, smooth.cause

    @property
    def runs_on_numpy(self) -> bool:
        estimator = self.estimator
        is_ordinary = (
            as_kernel(estimator.kernel)._takes_numpy and len(self.sample.time) <= _MOST_ON_NUMPY
        )
        return is_unsmoothed(estimator) or (is_linear_smoother(estimator) and is_ordinary)

    @property
    def has_closed_influence(self) -> bool:
        return keeps_events(self.estimator)

    @property
    def has_textbook_variance(self) -> bool:
        return has_textbook_variance(self.estimator, self.sample)

    @property
    def presmoothed(self) -> Sample:
        if self.state is None:
            return self.sample
        return dataclasses.replace(self.sample, event=self.state[0], cause=self.state[1])

    @property
    def lattice(self) -> Lattice | None:
        if self.estimator.rounding == "none":
            return None
        return guess_lattice(self.sample, self.estimator.rounding)

    def __call__(self, at: Array) -> Array:
        if presmoother_of(self.estimator).hazard is not None:
            return self.estimator(self.sample, at)
        given = dataclasses.replace(
            self.estimator, presmoothing=0.0, presmoother="given", cause_bandwidth=None
        )
        return given(self.presmoothed, at)

    def standard_error(self, at: Array, key: Array | None, options: Options) -> Array:
        return kernel_error(self.estimator, self.sample, at, key, options.resamples, options.bins)

    def interval(self, at: Array, level: Array, key: Array | None, options: Options) -> WithLimits:
        return self._limits(at, normal_critical(level), key, options)

    def band(self, at: Array, level: Array, key: Array, options: Options) -> WithLimits:
        """A band like `interval`, with the bootstrap quantile of the largest deviation as z."""
        estimator, rows, bins = self.estimator, self._basis(options), options.bins
        points = _few_points(at.ravel(), bins)
        curves = resampled_curves(
            key, *binned_if_large(estimator, rows, bins), points, options.resamples, bins
        )
        critical = jnp.maximum(_largest_deviation(curves, level), normal_critical(level))
        return self._limits(at, stop_gradient(critical), None, options)

    def _basis(self, options: Options) -> Sample:
        """The sample behind the limits. Undersmoothing narrows any window in a covariate."""
        return in_narrower_window(self.sample) if options.undersmooth else self.sample

    def _limits(
        self, at: Array, critical: Array, key: Array | None, options: Options
    ) -> WithLimits:
        """The estimate with limits for the critical value `critical`, widened to contain it."""
        xp, basis, estimate = namespace(at), (self.estimator, self._basis(options)), self(at)
        error = functools.partial(
            kernel_error, key=key, resamples=options.resamples, bins=options.bins
        )
        if options.undersmooth and not self.estimand.is_step:
            lower, upper, spread = rate_limits(*basis, at, critical, error, options.scale)
        else:
            lower, upper, spread = _symmetric_limits(*basis, at, critical, error, options)
        return estimate, xp.minimum(lower, estimate), xp.maximum(upper, estimate), spread

    def quantile(self, probability: Array, level: Array, options: Options) -> WithLimits:
        of_f, sample = self.of_distribution, self.sample
        limits = of_f.interval(sample.time, level, None, options)[1:3]
        if not presmoother_of(self.estimator).is_classical or sample._kernel_weight is not None:
            # A limit can cross a probability several times, and making it monotone selects the
            # first. Classical curves skip this to match R, which takes the least overshoot.
            limits = jax.tree.map(cummax, limits)
        last, curves = weighted_range(sample, sample.time)[1], (of_f.steps, *limits)
        return quantile_with_limits(sample.time, last, curves, probability, normal_critical(level))

    def restricted_mean(self, horizon: Array, level: Array, options: Options) -> WithLimits:
        estimator, sample = of_distribution(self.estimator), self._basis(options)
        value = restricted_mean(self.of_distribution.presmoothed, horizon)
        (centre, error), critical = (
            _mean_and_error(estimator, sample, horizon),
            normal_critical(level),
        )
        if options.undersmooth and not is_unsmoothed(estimator):
            unbiased = restricted_mean(undersmoothed(estimator, sample).presmooth(sample), horizon)
            error = error_with_bias(estimator, error, centre - unbiased, critical)
        reach = critical * error
        return value, (centre - reach).clip(0, value), (centre + reach).clip(value, horizon), error

    def wording(self, presmoother: Presmoother, classical: str, source: str) -> Wording:
        estimator, is_local = self.estimator, self.sample._kernel_weight is not None
        title = [presmoother.label.format(classical), *["weighted by a covariate"] * is_local]
        if presmoother is OWN:
            title[0] += f", by {function_name(estimator.presmoother)}"
        if presmoother.has_bandwidth or not self.estimand.is_step:
            title.append(f"{as_kernel(estimator.kernel).name} kernel")
        if not self.estimand.is_step:
            title.append(f"boundary correction: {estimator.boundary}")
        used = presmoother_of(estimator)  # at bandwidth 0, the classical one
        name = used.label.format(f"{classical} estimator")
        if used.source is None:
            citation = f"the {used.label.format(f'{classical} estimator ({source})')}"
        else:
            citation = f"the {name}{' estimator' * ('estimator' not in name)} ({used.source})"
        if used is OWN:
            citation += f", with the presmoother {function_name(estimator.presmoother)}"
        kind = (
            f"on the {self.estimand.scales[0]} scale" if self.estimand.is_step else "of score type"
        )
        limits = f"{kind}, from {{}}{' in a narrower window' * is_local}"
        limits += ", with an allowance for smoothing bias" * (not is_unsmoothed(estimator))
        bandwidths = {role: f"{role} bandwidth" for role in ("presmoothing", "smoothing")}
        return Wording(", ".join(title), citation, limits, bandwidths, has_kernel=True)


@fit.register(Estimator)
def _fit_kernel(estimator: Estimator, sample: Sample) -> KernelFit:
    if callable(estimator.presmoother) and is_traced(sample.weight):
        check_weights(estimator.presmoother, of_cause(sample), may_refuse=True)
    return KernelFit(sample, estimator)


def _symmetric_limits(
    estimator: Estimator,
    sample: Sample,
    at: Array,
    critical: Array,
    error_at: Error,
    options: Options,
) -> tuple[Array, Array, Array]:
    """The lower and upper limits, symmetric on `options.scale`, and their standard error."""
    xp = namespace(at)
    last_informative, end = _end_of_curve(estimator, sample)
    points = xp.minimum(at, last_informative)
    centre, plain = estimator(sample, points), error_at(estimator, sample, points)
    spread = plain
    if options.undersmooth:
        spread = root(plain**2 + aalen_excess(estimator, sample, points))
    if options.undersmooth and not is_unsmoothed(estimator):
        bias = centre - undersmoothed(estimator, sample)(sample, points)
        spread = error_with_bias(estimator, spread, bias, critical)
    limits = symmetric_limits(centre, spread, critical, estimand_of(estimator), options.scale)
    if sample._terminal is not None:  # a subject has at most one event of a terminal cause
        is_terminal = xp.all(of_cause(sample).event <= sample._terminal)
        limits = limits[0], xp.minimum(limits[1], xp.where(is_terminal, 1, xp.inf))
    if presmoother_of(estimator).is_classical:  # report the unadjusted error, as R's tables do
        return *limits, xp.where((at >= end) & (end < xp.inf), 0, plain)
    return *limits, spread


def _few_points(at: Array, most: int | None) -> Array:
    """At most `most` of the times `at`, densest at the ends, where values are least correlated."""
    if most is None or len(at) <= most:
        return at
    ranks = (1 - jnp.cos(jnp.linspace(0, jnp.pi, most, dtype=at.dtype))) / 2
    return jnp.sort(at)[jnp.round(ranks * (len(at) - 1)).astype(int)]


def _largest_deviation(curves: Array, level: Array) -> Array:
    """The `level` quantile, over resampled `curves`, of the largest standardised deviation."""
    centre = jnp.mean(curves, axis=0, keepdims=True)
    spread = jnp.std(curves, axis=0, keepdims=True)
    spread = jnp.where(spread > 64 * epsilon(curves) * centre, spread, 0)
    return jnp.quantile(jnp.max(divide(jnp.abs(curves - centre), spread), axis=1), level)


def _end_of_curve(estimator: Estimator, sample: Sample) -> tuple[Array, Array]:
    """The last time before F reaches 1, and the time when it does; both infinite if it never does.

    Once F is 1 its estimated variance is 0, which does not mean that it is certain. So callers
    carry the limits forward from the earlier time.
    """
    xp = namespace(sample.time)
    estimand = estimand_of(estimator)
    if not estimand.is_probability:
        return (xp.asarray(xp.inf, sample.time.dtype),) * 2
    values = estimand.steps(estimator.presmooth(sample))
    ended = (values if estimand.falls else 1 - values) <= 64 * epsilon(values)
    end = xp.min(xp.where(ended, sample.time, xp.inf))
    before = xp.max(xp.where(sample.time < end, sample.time, -1))
    return stop_gradient((xp.where(xp.any(ended), before, xp.inf), end))


def _mean_and_error(estimator: Estimator, sample: Sample, horizon: Array) -> tuple[Array, Array]:
    """The restricted mean up to each `horizon`, and its standard error."""
    xp = namespace(sample.time)

    def mean(rows: Sample, until: Array) -> Array:
        return restricted_mean(estimator.presmooth(rows), until)

    def textbook(until: Array) -> Array:
        area_after = mean(sample, until) - mean(sample, xp.minimum(sample.time, until))
        return xp.sum(area_after**2 * textbook_terms(sample, SURVIVAL))

    if has_textbook_variance(estimator, sample):
        variance = map_over(textbook, horizon)
    elif is_linear_smoother(estimator):
        presmoothing = presmoothing_of(estimator, sample)
        variance = variance_at(
            lambda t: area_influence(sample, t, presmoothing), sample, horizon.ravel()
        )
    else:
        variance = jackknife_each(mean, sample, horizon.ravel())
    return mean(sample, horizon), root(variance).reshape(horizon.shape)
