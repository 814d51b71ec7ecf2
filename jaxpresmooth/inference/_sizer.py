"""SiZer: at which times, and at which scales, a density or hazard significantly rises or falls.

Reference: Jiang and Marron, SiZer for censored density and hazard estimation (2003).
"""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf, ndtri
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_vector, log_spaced
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Sample, with_event
from jaxpresmooth.core._internal import (
    SmoothName,
    as_estimand,
    of_cause,
    subject_count,
    time_origin,
    weighted_range,
)
from jaxpresmooth.inference._slopes import effective_size, kernel_smoother, local_linear_smoother

SmootherName = Literal["local_linear", "kernel"]
Threshold = Literal["map", "row", "blocks", "pointwise"]

_SMOOTHERS = {"local_linear": local_linear_smoother, "kernel": kernel_smoother}
_BANDWIDTHS = 41
_SPARSE_BELOW = 5


@stored
class SizerMap(NamedTuple):
    """What `sizer` returns."""

    times: Array
    bandwidths: Array
    critical_value: Array
    estimate: Array
    slope: Array
    standard_error: Array
    effective_size: Array
    sparse: Array
    sign: Array


@functools.partial(jax.jit, static_argnames=("estimand", "smoother", "threshold", "points"))
def sizer(
    sample: Sample,
    estimand: SmoothName = "hazard",
    *,
    smoother: SmootherName = "local_linear",
    threshold: Threshold = "map",
    alpha: ArrayLike = 0.05,
    bandwidths: ArrayLike | None = None,
    points: int = 401,
    time_range: tuple[ArrayLike, ArrayLike] | None = None,
) -> SizerMap:
    """Test the slope of the density or hazard at each time and bandwidth.

    Args:
        sample: The data, not presmoothed.
        estimand: "hazard" or "density".
        smoother: "local_linear", which is right at the edges; or "kernel", the paper's.
        threshold: Where the chance of any false colour is held to `alpha`: over the whole "map" or
            in each "row" (Hannig and Marron), in each row by independent "blocks" (Chaudhuri and
            Marron, as in the paper), or "pointwise".
        alpha: That chance.
        bandwidths: By default 41, log-spaced from two steps of the grid to its length.
        points: Of the grid.
        time_range: The grid's ends; by default from 0, or the first entry, to the last time.
            Events outside it are not used.

    Returns:
        A named tuple of arrays. From `estimate` on, rows are bandwidths and columns are times.

        - times: The grid.
        - bandwidths: Standard deviations of the Gaussian kernel.
        - critical_value: For each, the standard errors by which a slope must differ from 0.
        - estimate: The density or hazard.
        - slope: Its derivative in time.
        - standard_error: Of the slope.
        - effective_size: About how many events the window holds.
        - sparse: Where that is under 5, so that nothing is concluded.
        - sign: 1 for a significant rise, −1 for a fall, and otherwise 0.
    """
    curve = as_estimand(estimand, is_step=False)
    check_count("points", points, least=4)
    if sample.cause is not None and not curve.is_hazard:
        raise ValueError("A map of the density is not supported for competing risks.")
    sample = of_cause(sample)
    start, stop = (jnp.asarray(end, sample.time.dtype) for end in time_range or _range(sample))
    step = (stop - start) / (points - 1)
    widths = as_vector("bandwidths", bandwidths, step)
    widths = log_spaced(2 * step, stop - start, _BANDWIDTHS) if widths is None else widths

    if not curve.is_hazard:
        # With late entry S can reach 0 early, and later events then say nothing of the density.
        sample = with_event(sample, jnp.where(curve.jumps(sample) == 0, 0, sample.event))

    def locate(time: Array) -> Array:
        return (time - start) / step

    smooth = _SMOOTHERS[check_option("smoother", smoother, _SMOOTHERS)](
        sample, curve, locate, points
    )
    estimate, slope, variance = jax.vmap(smooth)(widths / step)
    size = jax.vmap(effective_size(sample, locate, points))(widths / step)
    sparse, has_error = size < _SPARSE_BELOW, variance > 0
    tests = _independent_tests(
        sample, widths / step, size, check_option("threshold", threshold, get_args(Threshold))
    )
    critical = -ndtri(-jnp.expm1(jnp.log1p(-jnp.asarray(alpha, step.dtype)) / tests) / 2)
    error = jnp.where(has_error, jnp.sqrt(jnp.where(has_error, variance, 1)), 0)
    significant = (jnp.abs(slope) > critical[:, None] * error) & has_error & ~sparse
    sign = jnp.where(significant, jnp.sign(slope), 0).astype(jnp.int8)
    times = start + step * jnp.arange(points, dtype=step.dtype)
    return SizerMap(
        times,
        widths,
        critical,
        estimate / step,
        slope / step**2,
        error / step**2,
        size,
        sparse,
        sign,
    )


def _range(sample: Sample) -> tuple[Array, Array]:
    first, last = weighted_range(sample, sample.time)
    origin = time_origin(sample)
    # Times far from the origin would be squeezed into a corner of the map.
    start = jnp.where((first - origin > last - first) & (last > first), first, origin)
    return start, jnp.where(last > start, last, start + 1)


def _independent_tests(sample: Sample, widths: Array, size: Array, threshold: Threshold) -> Array:
    """How many independent tests each row is taken to be one of."""
    if threshold == "pointwise":
        return jnp.ones_like(widths)
    if threshold == "blocks":
        mean_size = jnp.mean(size, axis=1, where=size >= _SPARSE_BELOW)
        subjects = jnp.sum(subject_count(sample))
        return jnp.fmax(subjects / mean_size, 1)
    points = size.shape[1]
    # θ = 2Φ(√(3 ln g)/(2h)) − 1 is the share of a row's g tests that count as independent.
    by_row = points * erf(float(np.sqrt(1.5 * np.log(points))) / (2 * widths))
    return jnp.maximum(by_row if threshold == "row" else jnp.full_like(by_row, jnp.sum(by_row)), 1)
