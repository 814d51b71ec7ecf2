"""The bandwidth in a covariate, by cross-validation of martingale residuals."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_measurements, public_jit
from jaxpresmooth._numerics._arithmetic import divide, dot, epsilon, log_spaced, mean_and_spread
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._loops import map_rows
from jaxpresmooth.bandwidths._selection import first_minimum
from jaxpresmooth.core._binning import COARSE_BINS, time_quantile
from jaxpresmooth.core._curves import cumulative_hazard
from jaxpresmooth.core._kernels import Kernel, KernelLike, as_kernel, width_over_biweight
from jaxpresmooth.core._make_sample import make_sample
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    known_events,
    sorted_column,
    squared_weight,
    with_event,
    with_weight,
)

_TIME_QUANTILES = (0.2, 0.35, 0.5, 0.65, 0.8)
_NORMAL_REFERENCE = 2.78  # the biweight's normal reference bandwidth is 2.78·σ·n^(−1/5)
# Cross-validation is noisy, so it only chooses within this factor of the normal reference.
_REACH = 2.0
_GRID_SIZE = 21
_TRIMMED = 0.05  # the share of the weight at each end of the covariate whose errors do not count


@public_jit("kernel", covariate=as_measurements)
def covariate(sample: Sample, covariate: ArrayLike, kernel: KernelLike = "biweight") -> Array:
    """Choose the bandwidth in a covariate, for `core.localize`.

    The bandwidth best predicts each subject's martingale residual from the others'. That is the
    subject's events up to a time, less those that the marginal hazard expects. Its mean depends on
    the covariate only if the hazard does, even if the censoring depends on it.

    Args:
        sample: The data, not presmoothed.
        covariate: In shape (n,), in the order that `make_sample` was given.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        The bandwidth, in the covariate's unit; NaN for an invalid sample.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import bandwidths, core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> bool(bandwidths.covariate(sample, jnp.array([50, 55, 60, 70])) > 0)
        True
    """
    kernel, values = as_kernel(kernel), sorted_column(sample, "covariate", covariate)
    events, known = known_events(of_cause(sample))
    sample = with_weight(with_event(of_cause(sample), events), sample.weight * known)
    centre, spread = _centre_and_spread(values, sample.weight)
    reference = _NORMAL_REFERENCE * jnp.maximum(jnp.sum(sample.weight), 1) ** -0.2
    reference /= width_over_biweight(kernel)
    grid = log_spaced(reference * _REACH, reference / _REACH, _GRID_SIZE)
    errors = prediction_errors(
        *jax.lax.stop_gradient((sample, (values - centre) / spread, grid)), kernel
    )
    return jnp.where(
        jnp.isnan(jnp.sum(sample.weight)), jnp.nan, spread * grid[first_minimum(errors)]
    )


def _centre_and_spread(values: Array, weight: Array) -> tuple[Array, Array]:
    """The median of `values`, and the smaller of their standard deviation and IQR/1.349."""
    ordered = make_sample(values, jnp.zeros_like(values), weight)
    lower, centre, upper = (
        time_quantile(ordered, jnp.asarray(q, values.dtype)) for q in (0.25, 0.5, 0.75)
    )
    deviation = mean_and_spread(values, weight)[1]
    return centre, jnp.where(
        upper > lower, jnp.minimum((upper - lower) / 1.349, deviation), deviation
    )


def _residuals(sample: Sample) -> Array:
    """Each row's martingale residuals, with a column for each of `_TIME_QUANTILES`."""
    at_exit = cumulative_hazard(sample, sample.time)
    at_entry = 0.0 if sample.entry is None else cumulative_hazard(sample, sample.entry)

    def up_to(level: Array) -> Array:
        end = time_quantile(sample, level)
        most = cumulative_hazard(sample, end)
        expected = jnp.minimum(at_exit, most) - jnp.minimum(at_entry, most)
        return jnp.where(sample.time <= end, sample.event, 0) - expected

    return jax.vmap(up_to, out_axes=1)(jnp.asarray(_TIME_QUANTILES, sample.time.dtype))


def prediction_errors(sample: Sample, score: Array, grid: Array, kernel: Kernel) -> Array:
    """The residuals' leave-one-out error over `grid`; `score` is the standardised covariate."""
    index = (COARSE_BINS * (0.5 + jnp.arctan(score) / jnp.pi)).astype(jnp.int32)
    residuals, weight = _residuals(sample), sample.weight[:, None]
    columns = weight, weight * score[:, None], squared_weight(sample)[:, None]
    size, moment, subjects, first, second = (
        jax.ops.segment_sum(column, index.clip(0, COARSE_BINS - 1), COARSE_BINS)
        for column in (*columns, weight * residuals, weight * residuals**2)
    )
    place, passed = divide(moment, size), jnp.cumsum(size, axis=0)
    # Trim the ends of the covariate, where one-sided windows would favour narrow bandwidths.
    counts = (passed > _TRIMMED * jnp.sum(size)) & (passed - size < (1 - _TRIMMED) * jnp.sum(size))

    def error(bandwidth: Array) -> Array:
        window = kernel((place - place.T) / bandwidth)
        total, smoothed = dot(window, size), dot(window, first)
        others = total - divide(subjects, size) * kernel(jnp.zeros_like(bandwidth))
        others = jnp.where(others > 1024 * epsilon(total) * total, others, 0)
        squares = total**2 * second - 2 * total * smoothed * first + smoothed**2 * size
        return jnp.sum(jnp.where(counts, divide(squares, others**2, second), 0))

    return map_rows(error, grid)
