"""Quantiles and restricted means with their intervals, and differences between them."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth import core
from jaxpresmooth._default import fit_default_steps
from jaxpresmooth._numerics import cummax, map_over, namespace, root
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    FINE_BINS,
    SURVIVAL,
    Scale,
    area_influence,
    distribution_steps,
    jackknife_covariance,
    keeps_events,
    normal_critical,
    of_distribution,
    presmoother_of,
    quantile_between,
    weighted_range,
)
from jaxpresmooth.inference._direct_variance import has_textbook_variance, textbook_terms
from jaxpresmooth.inference._intervals import interval
from jaxpresmooth.inference._jackknife import jackknife_each
from jaxpresmooth.inference._undersmoothing import undersmoothed


@stored
class Bounded(NamedTuple):
    """An estimate with its confidence limits.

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

    value: Array
    lower: Array
    upper: Array
    standard_error: Array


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
    estimator, level = of_distribution(estimator), xp.asarray(level, sample.time.dtype)
    critical = normal_critical(level)
    if (fit := fit_default_steps(estimator, sample)) is not None:
        probability = xp.asarray(probability, level.dtype)
        return Bounded(*fit.quantile(probability, critical, scale, undersmooth))
    curves = interval(
        estimator, sample, sample.time, level, scale=scale, undersmooth=undersmooth, bins=bins
    )
    if not presmoother_of(estimator).is_classical or sample._kernel_weight is not None:
        curves = jax.tree.map(cummax, curves)  # R's rule apart, the first crossing counts
    rising = distribution_steps(estimator.presmooth(sample))
    last = weighted_range(sample, sample.time)[1]
    return Bounded(
        *quantile_between(sample.time, last, (rising, curves[0], curves[1]), probability, critical)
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
        A `Bounded`, with fields in that shape.

    Examples:
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 4, 6, 8], [1, 1, 1, 1])
        >>> found = inference.restricted_mean(core.Estimator(presmoother="none"), sample, 8)
        >>> print(f"{found.value:.2f}, with variance {found.standard_error**2:.2f}")
        5.00, with variance 1.25
    """
    xp = namespace(sample.time)
    horizon, level = (xp.asarray(x, sample.time.dtype) for x in (horizon, level))
    estimator = of_distribution(estimator)
    if (fit := fit_default_steps(estimator, sample)) is not None:
        return Bounded(*fit.restricted_mean(horizon, normal_critical(level), undersmooth))
    value, _ = centre, error = _mean_and_error(estimator, sample, horizon)
    if undersmooth:
        centre, error = _mean_and_error(*undersmoothed(estimator, sample), horizon)
    reach = normal_critical(level) * error
    return Bounded(
        value, (centre - reach).clip(0, value), (centre + reach).clip(value, horizon), error
    )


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
