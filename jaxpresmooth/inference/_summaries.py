"""Quantiles and restricted means with their intervals, and differences between them."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth import core
from jaxpresmooth._default import Limited, fit_default_steps
from jaxpresmooth._numerics import cummax, epsilon, map_over, namespace, root
from jaxpresmooth._storage import Reduced, stored_as
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    FINE_BINS,
    SLACK,
    SURVIVAL,
    Scale,
    Status,
    area_influence,
    distribution_steps,
    jackknife_covariance,
    keeps_events,
    normal_critical,
    of_distribution,
    presmoother_of,
    quantile_between,
    weighted_range,
    worst_status,
)
from jaxpresmooth.inference._direct_variance import has_textbook_variance, textbook_terms
from jaxpresmooth.inference._intervals import interval
from jaxpresmooth.inference._jackknife import jackknife_each
from jaxpresmooth.inference._undersmoothing import undersmoothed


class _Limits(NamedTuple):
    value: Array
    lower: Array
    upper: Array
    standard_error: Array


class Bounded(_Limits):
    """An estimate with its confidence limits: a named tuple of four, which also has a `status`.

    Attributes:
        value: The estimate.
        lower: Its lower limit.
        upper: Its upper limit.
        standard_error: The one that goes with the limits.

    Examples:
        >>> from jaxpresmooth import inference
        >>> inference.Bounded(10, 7, 13, 1.5).upper
        13
    """

    # A float, so that a function that returns a `Bounded` has a Jacobian.
    _code: Array | None = None

    @property
    def status(self) -> Array:
        """A `Status` code for each value, such as `PAST_FOLLOW_UP`. It is `OK` if none was set."""
        xp = namespace(self.value)
        return xp.asarray(xp.zeros_like(self.value) if self._code is None else self._code, np.int32)

    def _tree_flatten(self) -> tuple[list[tuple[object, Array | None]], None]:
        named = self._asdict() | {"status": self._code}
        return [(jax.tree_util.GetAttrKey(name), leaf) for name, leaf in named.items()], None

    def __reduce__(self) -> Reduced:
        return _store(**self._asdict(), code=self._code)


def _bounded(
    value: Array, lower: Array, upper: Array, standard_error: Array, code: Array | None = None
) -> Bounded:
    found = Bounded(value, lower, upper, standard_error)
    found._code = code
    return found


_store = stored_as("Bounded", _bounded)
jax.tree_util.register_pytree_with_keys(
    Bounded, Bounded._tree_flatten, lambda _, leaves: _bounded(*leaves)
)


def with_status(found: Limited, status: Array | None) -> Bounded:
    """The estimate, with a code for each value; or with none."""
    value, lower, upper, error = found
    if status is None:
        return Bounded(*found)
    code = namespace(value).broadcast_to(status, value.shape).astype(value.dtype)
    return _bounded(value, lower, upper, error, code)


def _checked(found: Limited, sample: Sample, is_valid: Array, is_past: ArrayLike) -> Bounded:
    xp = namespace(sample.time)
    status = worst_status(
        (xp.isnan(found[0]) & is_valid, Status.INVALID_SAMPLE),
        (is_past, Status.PAST_FOLLOW_UP),
        (~is_valid, Status.INVALID_ARGUMENT),
    )
    return with_status(found, status)


def _is_past_follow_up(sample: Sample, horizon: Array) -> Array:
    """Whether the horizon is after the last time, and some rows were censored then."""
    last = weighted_range(sample, sample.time)[1]
    outlive = (sample.time == last) & (sample.weight != 0) & ~(sample.event >= 1 - SLACK)
    return (horizon > last * (1 + 4 * epsilon(last))) & namespace(last).any(outlive)


@functools.partial(jax.jit, static_argnames=("scale", "undersmooth", "bins"))
def quantile(
    estimator: Estimator,
    sample: Sample,
    probability: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    scale: Scale = "auto",
    undersmooth: bool = True,
    bins: int | None = FINE_BINS,
) -> Bounded:
    """A quantile of the estimator's F, with its limits. What is never reached is infinite.

    The limits are where those of `interval` for F cross the probability (Brookmeyer and Crowley's
    method). The standard error is the one that their distance implies.

    Args:
        estimator: The curve and its presmoother.
        sample: The data, not presmoothed.
        probability: Shares in (0, 1], in any shape.
        level: The confidence level.
        scale: As in `interval`.
        undersmooth: As in `interval`.
        bins: As in `interval`.

    Returns:
        A `Bounded`, with fields in that shape.

    Examples:
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(inference.quantile(core.Estimator(presmoother="none"), sample, 0.5).value)
        8.0
    """
    xp = namespace(sample.time)
    probability, level = (xp.asarray(x, sample.time.dtype) for x in (probability, level))
    found = _quantile(
        of_distribution(estimator), sample, probability, level, scale, undersmooth, bins
    )
    is_valid = (probability >= 0) & (probability <= 1) & (level > 0) & (level < 1)
    return _checked(found, sample, is_valid, is_past=False)


def _quantile(
    estimator: Estimator,
    sample: Sample,
    probability: Array,
    level: Array,
    scale: Scale,
    undersmooth: bool,
    bins: int | None,
) -> Limited:
    critical = normal_critical(level)
    if (fit := fit_default_steps(estimator, sample)) is not None:
        return fit.quantile(probability, critical, scale, undersmooth)
    curves = interval(
        estimator, sample, sample.time, level, scale=scale, undersmooth=undersmooth, bins=bins
    )
    if not presmoother_of(estimator).is_classical or sample._kernel_weight is not None:
        curves = jax.tree.map(cummax, curves)  # R's rule apart, the first crossing counts
    rising = distribution_steps(estimator.presmooth(sample))
    last = weighted_range(sample, sample.time)[1]
    return quantile_between(
        sample.time, last, (rising, curves[0], curves[1]), probability, critical
    )


@functools.partial(jax.jit, static_argnames="undersmooth")
def restricted_mean(
    estimator: Estimator,
    sample: Sample,
    horizon: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    undersmooth: bool = True,
) -> Bounded:
    """The area under the estimator's S, with its limits.

    Args:
        estimator: The curve and its presmoother.
        sample: The data, not presmoothed.
        horizon: Finite times, in any shape.
        level: The confidence level.
        undersmooth: As in `interval`.

    Returns:
        A `Bounded`, with fields in that shape. Its `status` is `PAST_FOLLOW_UP` for a horizon to
        which nobody was followed, although some were alive: S is then taken to stay level.

    Examples:
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 4, 6, 8], [1, 1, 1, 1])
        >>> found = inference.restricted_mean(core.Estimator(presmoother="none"), sample, 8)
        >>> print(f"{found.value:.2f}, with variance {found.standard_error**2:.2f}")
        5.00, with variance 1.25
    """
    xp = namespace(sample.time)
    horizon, level = (xp.asarray(x, sample.time.dtype) for x in (horizon, level))
    found = _restricted_mean(of_distribution(estimator), sample, horizon, level, undersmooth)
    is_valid = (horizon >= 0) & (horizon < xp.inf) & (level > 0) & (level < 1)
    return _checked(found, sample, is_valid, _is_past_follow_up(sample, horizon))


def _restricted_mean(
    estimator: Estimator, sample: Sample, horizon: Array, level: Array, undersmooth: bool
) -> Limited:
    if (fit := fit_default_steps(estimator, sample)) is not None:
        return fit.restricted_mean(horizon, normal_critical(level), undersmooth)
    value, _ = centre, error = _mean_and_error(estimator, sample, horizon)
    if undersmooth:
        centre, error = _mean_and_error(*undersmoothed(estimator, sample), horizon)
    reach = normal_critical(level) * error
    return value, (centre - reach).clip(0, value), (centre + reach).clip(value, horizon), error


def _mean_and_error(estimator: Estimator, sample: Sample, horizon: Array) -> tuple[Array, Array]:
    xp = namespace(sample.time)

    def mean(rows: Sample, until: Array) -> Array:
        return core.restricted_mean(estimator.presmooth(rows), until)

    def textbook(until: Array) -> Array:
        area_after = mean(sample, until) - mean(sample, xp.minimum(sample.time, until))
        return xp.sum(area_after**2 * textbook_terms(sample, SURVIVAL))

    if has_textbook_variance(estimator, sample):
        variance = map_over(textbook, horizon)
    elif keeps_events(estimator):
        variance = map_over(
            lambda t: jackknife_covariance(sample, area_influence(sample, t)), horizon
        )
    else:
        variance = jackknife_each(mean, sample, horizon.ravel())
    return mean(sample, horizon), root(variance).reshape(horizon.shape)
