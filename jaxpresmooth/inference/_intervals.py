"""Pointwise intervals and simultaneous bands for a curve."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._default import Limited, fit_default
from jaxpresmooth._numerics import divide, epsilon, namespace, root, stop_gradient
from jaxpresmooth._options import check_count
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    FINE_BINS,
    Scale,
    estimand_of,
    narrowed,
    normal_critical,
    presmoother_of,
    symmetric_limits,
)
from jaxpresmooth.inference._condense import condense, on_condensed
from jaxpresmooth.inference._direct_variance import aalen_excess
from jaxpresmooth.inference._errors import RESAMPLES, needs_binning, standard_error
from jaxpresmooth.inference._poisson_limits import poisson_limits
from jaxpresmooth.inference._resampling import resampled_curves
from jaxpresmooth.inference._undersmoothing import undersmoothed

_STATIC = ("scale", "undersmooth", "resamples", "bins")


@functools.partial(jax.jit, static_argnames=_STATIC)
def interval(
    estimator: Estimator,
    sample: Sample,
    at: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    scale: Scale = "auto",
    undersmooth: bool = True,
    key: Array | None = None,
    resamples: int = RESAMPLES,
    bins: int | None = FINE_BINS,
) -> tuple[Array, Array]:
    """Confidence limits for each time on its own. They always hold the estimate.

    Args:
        estimator: The curve and its presmoother.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        level: The chance that the limits at one time hold the true curve.
        scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or "linear".
            "auto" is "log-log" for S and its mirror for F, "log" for Λ, and otherwise "cube-root";
            or, for the default method, its own limits.
        undersmooth: Allow for smoothing bias, by taking the limits at narrower bandwidths; for the
            default's step curves, about the classical estimate.
        key: A JAX random key.
        resamples: As in `standard_error`.
        bins: As in `standard_error`.

    Returns:
        The lower and the upper limits, each in the shape of `at`.

    Examples:
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> lower, upper = inference.interval(core.Estimator(presmoother="none"), sample, 5)
        >>> print(f"{lower:.3f} to {upper:.3f}")
        0.058 to 0.845
    """
    return limited(
        estimator,
        sample,
        at,
        level,
        scale=scale,
        undersmooth=undersmooth,
        key=key,
        resamples=resamples,
        bins=bins,
    )[1:3]


def limited(
    estimator: Estimator,
    sample: Sample,
    at: ArrayLike,
    level: ArrayLike,
    *,
    scale: Scale,
    undersmooth: bool,
    bins: int | None,
    key: Array | None = None,
    resamples: int = RESAMPLES,
) -> Limited:
    """The estimate, the limits of `interval`, and the standard error that goes with them."""
    xp = namespace(sample.time)
    at, level = (xp.asarray(x, sample.time.dtype) for x in (at, level))
    error = functools.partial(standard_error, key=key, resamples=resamples, bins=bins)
    if (fit := fit_default(estimator, sample)) is not None:
        rows = narrowed(sample) if undersmooth else sample
        resampled = None if key is None else error(estimator, rows, at)
        return fit.limited(at, normal_critical(level), scale, undersmooth, resampled)
    narrower = undersmoothed(estimator, sample) if undersmooth else None
    return _limits(estimator, narrower, sample, at, error, normal_critical(level), scale)


@functools.partial(jax.jit, static_argnames=_STATIC)
def band(
    key: Array,
    estimator: Estimator,
    sample: Sample,
    at: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    scale: Scale = "auto",
    undersmooth: bool = True,
    resamples: int = RESAMPLES,
    bins: int | None = FINE_BINS,
) -> tuple[Array, Array]:
    """Limits that hold the true curve at all of these times at once, with chance `level`.

    They are those of `interval`, with a larger multiple of the standard error: the quantile of a
    presmoothed resample's largest standardised deviation. The default method has that multiple in
    closed form, and draws no resamples.

    Args:
        key: A JAX random key.
        estimator: The curve and its presmoother.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        level: The chance that the limits hold the true curve at all of the times.
        scale: As in `interval`.
        undersmooth: As in `interval`.
        resamples: As in `interval`.
        bins: As in `interval`.

    Returns:
        The lower and the upper limits, each in the shape of `at`.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> classical, at = core.Estimator(presmoother="none"), jnp.array([2, 5])
        >>> lower, _ = inference.band(jax.random.key(0), classical, sample, at)
        >>> bool(lower[1] < 0.058)
        True
    """
    xp = namespace(sample.time)
    check_count("resamples", resamples, least=2)
    at, level = (xp.asarray(x, sample.time.dtype) for x in (at, level))
    if (fit := fit_default(estimator, sample)) is not None:
        return fit.limited(at, fit.band_critical(at, level), scale, undersmooth)[1:3]
    narrower = undersmoothed(estimator, sample) if undersmooth else None
    resampled, rows = narrower or (estimator, sample)
    if bins and needs_binning(rows, bins) and rows._cluster is None:
        rows = condense(rows, bins)[0]
        resampled = on_condensed(resampled, rows)
    curves = resampled_curves(key, resampled, rows, _few_points(at.ravel(), bins), resamples, bins)
    critical = xp.maximum(_largest_deviation(curves, level), normal_critical(level))
    error = functools.partial(standard_error, bins=bins)
    return _limits(estimator, narrower, sample, at, error, stop_gradient(critical), scale)[1:3]


def _few_points(at: Array, most: int | None) -> Array:
    """Some of the points, densest at the ends, where a step curve's values are least alike."""
    if most is None or len(at) <= most:
        return at
    ranks = (1 - jnp.cos(jnp.linspace(0, jnp.pi, most, dtype=at.dtype))) / 2
    return jnp.sort(at)[jnp.round(ranks * (len(at) - 1)).astype(int)]


def _largest_deviation(curves: Array, level: Array) -> Array:
    centre = jnp.mean(curves, axis=0, keepdims=True)
    spread = jnp.std(curves, axis=0, keepdims=True)
    spread = jnp.where(spread > 64 * epsilon(curves) * centre, spread, 0)
    return jnp.quantile(jnp.max(divide(jnp.abs(curves - centre), spread), axis=1), level)


def _limits(
    estimator: Estimator,
    narrower: tuple[Estimator, Sample] | None,
    sample: Sample,
    at: Array,
    error: Callable[[Estimator, Sample, Array], Array],
    critical: Array,
    scale: Scale,
) -> Limited:
    xp = namespace(sample.time)

    def about(pair: tuple[Estimator, Sample]) -> tuple[Array, Array, Array]:
        one, rows = pair
        points = xp.minimum(at, _last_informative_time(one, rows))
        plain = spread = error(one, rows, points)
        if narrower is not None:
            spread = root(plain**2 + aalen_excess(one, rows, points))
        limits = symmetric_limits(one(rows, points), spread, critical, estimand_of(one), scale)
        if presmoother_of(one).is_classical:  # whose tables are R's
            return *limits, xp.where(points < at, 0, plain)
        return *limits, spread

    estimate = estimator(sample, at)
    if narrower is None or estimand_of(estimator).is_step:
        lower, upper, spread = about(narrower or (estimator, sample))
    else:
        # A narrow window may hold no event at all, so the estimate's own limits count too.
        limit = jnp.inf if estimator.tie_limit is None else estimator.tie_limit
        own = dataclasses.replace(estimator, tie_limit=limit), sample
        both = jax.tree.map(
            lambda x, y: jnp.append(jnp.asarray(x, y.dtype)[None], y[None], axis=0), own, narrower
        )
        lower, upper, _ = jax.lax.map(about, both)
        least, most = poisson_limits(estimator, sample, at, estimate, critical)
        lower, upper = jnp.minimum(lower.min(axis=0), least), jnp.maximum(upper.max(axis=0), most)
        spread = (upper - lower) / (2 * critical)  # no one error goes with a union
    return estimate, xp.minimum(lower, estimate), xp.maximum(upper, estimate), spread


def _last_informative_time(estimator: Estimator, sample: Sample) -> Array:
    """Once F is 1 its variance is 0, which is no certainty. The limits from before then stand."""
    xp = namespace(sample.time)
    estimand = estimand_of(estimator)
    if not estimand.is_probability:
        return xp.asarray(xp.inf, sample.time.dtype)
    values = estimand.steps(estimator.presmooth(sample))
    ended = (values if estimand.falls else 1 - values) <= 64 * epsilon(values)
    end = xp.min(xp.where(ended, sample.time, xp.inf))
    before = xp.max(xp.where(sample.time < end, sample.time, -1))
    return stop_gradient(xp.where(xp.any(ended), before, xp.inf))
