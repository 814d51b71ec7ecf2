"""SiZer: at which times, and at which scales, a density or hazard significantly rises or falls.

A map has a row for each bandwidth and a column for each time, and each pixel tests one slope.

Reference: Jiang and Marron, SiZer for censored density and hazard estimation (2003).
"""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf, ndtri
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import divide, dot, log_spaced, root
from jaxpresmooth._numerics._arrays import Array, as_vector
from jaxpresmooth._numerics._running import cumsum_from_end
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core._estimands import SmoothName, as_estimand
from jaxpresmooth.core._lattice import Periods, Rounding, as_periods, table_ends
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import Sample, subject_count, weighted_range, with_event
from jaxpresmooth.inference._slopes import (
    Grid,
    effective_size,
    kernel_and_rise,
    kernel_smoother,
    local_linear_smoother,
)

Threshold = Literal["map", "row", "blocks", "pointwise"]

SPARSE_BELOW = 5
# The critical value of a whole map comes from simulated maps, each sampled at some of its pixels.
_SIMULATIONS, _PIXELS = 1000, 2048
# The few events that make a steep slope also raise its estimated variance. So with m events in the
# window, a Gaussian z counts as z/√(1 + c·z²/m). This c was matched to flat maps.
_SELF_NORMALISING = 0.08


def _critical_values(
    threshold: Threshold,
    alpha: Array,
    widths: Array,
    size: Array,
    subjects: Array,
    centres: Array,
    variances: Array,
) -> Array:
    """Each bandwidth's critical z. `widths` are in grid steps, and `size` is `effective_size`'s."""
    if check_option("threshold", threshold, get_args(Threshold)) == "map":
        largest = _simulated_maxima(widths, size, centres, variances)
        critical = jnp.maximum(jnp.quantile(largest, 1 - alpha), -ndtri(alpha / 2))
        # Simulations cannot reach far into the tail, so a small alpha's quantile is extrapolated.
        known = jnp.maximum(alpha, 10 / _SIMULATIONS)
        extended = jnp.sqrt(jnp.quantile(largest, 1 - known) ** 2 + 2.4 * jnp.log(known / alpha))
        return jnp.full_like(widths, jax.lax.stop_gradient(jnp.maximum(critical, extended)))
    tests = _independent_tests(threshold, widths, size, subjects)
    return -ndtri(-jnp.expm1(jnp.log1p(-alpha) / tests) / 2)


def _simulated_maxima(widths: Array, size: Array, centres: Array, variances: Array) -> Array:
    """The largest |z| in each of many simulated SiZer maps of Gaussian noise about a flat curve.

    Neighbouring pixels are nearly the same test, the more so the wider the bandwidth. So pixels are
    sampled in inverse proportion to it. The noise is fixed, so a map does not depend on a seed.
    """
    points, dtype = len(variances), variances.dtype
    passed = jnp.cumsum(jnp.where(size >= SPARSE_BELOW, 1 / jnp.maximum(widths, 2)[:, None], 0))
    pixels = search_sorted(passed, passed[-1] * (jnp.arange(_PIXELS, dtype=dtype) + 0.5) / _PIXELS)
    rows, columns = jnp.divmod(pixels, points)
    lag = jnp.arange(points, dtype=dtype)[None] - columns.astype(dtype)[:, None]
    height, rise = kernel_and_rise(lag / widths[rows][:, None])
    weights = (rise - centres[rows, columns][:, None] * height) * root(variances)[None]
    weights = divide(weights, root(jnp.sum(weights**2, axis=1, keepdims=True)))
    noise = np.random.default_rng(0).standard_normal((points, _SIMULATIONS), np.float32)
    slopes = dot(weights.astype(jnp.float32), jnp.asarray(noise))
    damping = _SELF_NORMALISING / jnp.maximum(size[rows, columns], SPARSE_BELOW)
    squares = slopes**2 / (1 + damping.astype(jnp.float32)[:, None] * slopes**2)
    return root(jnp.max(squares, axis=0)).astype(dtype)


def _independent_tests(threshold: Threshold, widths: Array, size: Array, subjects: Array) -> Array:
    """How many independent tests `threshold` takes each bandwidth's row of the map to hold."""
    if threshold == "pointwise":
        return jnp.ones_like(widths)
    if threshold == "blocks":
        return jnp.fmax(subjects / jnp.mean(size, axis=1, where=size >= SPARSE_BELOW), 1)
    points = size.shape[1]
    # θ = 2Φ(√(3 ln g)/(2h)) − 1 is the share of a row's g tests that count as independent.
    return jnp.maximum(points * erf(float(np.sqrt(1.5 * np.log(points))) / (2 * widths)), 1)


SmootherName = Literal["local_linear", "kernel"]

_SMOOTHERS = {"local_linear": local_linear_smoother, "kernel": kernel_smoother}
_BANDWIDTHS = 41
# The default time range may leave out this last share of the events.
_SPARSE_SHARE = 0.005


@stored
class SizerMap(NamedTuple):
    """A SiZer map's arrays. From `estimate` on, they are in shape (bandwidths, times)."""

    times: Array
    bandwidths: Array
    critical_value: Array
    estimate: Array
    slope: Array
    standard_error: Array
    effective_size: Array
    sparse: Array
    sign: Array


@public_jit("estimand", "smoother", "threshold", "points", "rounding")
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
    rounding: Rounding = "auto",
) -> SizerMap:
    """Test the slope of the density or hazard at each time and bandwidth.

    Args:
        sample: The data, not presmoothed.
        estimand: "hazard" or "density".
        smoother: "local_linear", which is right at the edges; or "kernel", the paper's.
        threshold: Where the chance of any false colour is held to `alpha`: over the whole "map", by
            simulating its maximum; in each "row" (Hannig and Marron); in each row by independent
            "blocks" (Chaudhuri and Marron, as in the paper); or "pointwise".
        alpha: The chance of marking a slope falsely, in the sense that `threshold` sets.
        bandwidths: By default 41, log-spaced from two steps of the grid, or half a period, to its
            length.
        points: The number of times in the grid.
        time_range: The grid's ends; by default from 0, or the first entry, to where events become
            sparse, or with "kernel" to the last time. Events outside it are not used.
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact. With "kernel", "auto" takes the times as
            exact.

    Returns:
        A named tuple with the arrays of a `Sizer`, from `times` to `sign`.

    References:
        Jiang and Marron (2003).

    Examples:
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> inference.sizer(sample, threshold="row", bandwidths=[2, 4], points=11).sign.shape
        (2, 11)
    """
    curve = as_estimand(estimand, is_step=False)
    check_count("points", points, least=4)
    if sample.cause is not None and not curve.is_hazard:
        raise ValueError("A map of the density is not supported for competing risks.")
    is_the_papers = check_option("smoother", smoother, _SMOOTHERS) == "kernel"
    periods = as_periods(sample, sizer_rounding(rounding, smoother))
    sample = of_cause(sample)
    ends = time_range or _default_range(sample, periods, is_whole=is_the_papers)
    start, stop = (jnp.asarray(end, sample.time.dtype) for end in ends)
    step = (stop - start) / (points - 1)
    widths = as_vector("bandwidths", bandwidths, step)
    if widths is None:
        narrowest = jnp.clip(periods.lattice.period / 2, 2 * step, (stop - start) / 2)
        widths = log_spaced(narrowest, stop - start, _BANDWIDTHS)

    widths = jnp.where(widths > 0, widths, jnp.nan)

    if not curve.is_hazard:
        # With late entry S can reach 0 early, and later events then say nothing of the density.
        sample = with_event(sample, jnp.where(curve.jumps(sample) == 0, 0, sample.event))
    grid = Grid(start, step, points, periods)
    smooth, variances = _SMOOTHERS[smoother](sample, curve, grid)
    estimate, slope, variance, centres = jax.vmap(smooth)(widths / step)
    size = jax.vmap(effective_size(sample, grid))(widths / step)
    subjects, alpha = jnp.sum(subject_count(sample)), jnp.asarray(alpha, step.dtype)
    critical = _critical_values(threshold, alpha, widths / step, size, subjects, centres, variances)
    sparse, error = size < SPARSE_BELOW, root(variance)
    significant = (jnp.abs(slope) > critical[:, None] * error) & (error > 0) & ~sparse
    return SizerMap(
        times=start + step * jnp.arange(points, dtype=step.dtype),
        bandwidths=widths,
        critical_value=critical,
        estimate=estimate / step,
        slope=slope / step**2,
        standard_error=error / step**2,
        effective_size=size,
        sparse=sparse,
        sign=jnp.where(significant, jnp.sign(slope), 0).astype(jnp.int8),
    )


def sizer_rounding(rounding: Rounding, smoother: SmootherName) -> Rounding:
    """The rounding that SiZer uses: with the paper's "kernel" smoother, "auto" means "none"."""
    return "none" if rounding == "auto" and smoother == "kernel" else rounding


def _default_range(sample: Sample, periods: Periods, *, is_whole: bool) -> tuple[Array, Array]:
    """A map's default start and stop. Unless `is_whole`, it stops where events become sparse."""
    first = weighted_range(sample, periods.exit_end)[0] - periods.lattice.period
    origin, last, _ = table_ends(sample, periods)
    # Times far from the origin would be squeezed into a corner of the map.
    start = jnp.where((first - origin > last - first) & (last > first), first, origin)
    if not is_whole:
        # Stop a quarter past where events become sparse, so that a fall to nothing still shows.
        events = cumsum_from_end(subject_count(sample) * sample.event)
        is_dense = events >= jnp.maximum(SPARSE_BELOW, _SPARSE_SHARE * events[0])
        dense_until = jnp.max(periods.exit_end, where=is_dense, initial=0)
        beyond = dense_until + (dense_until - start) / 4
        last = jnp.where(dense_until > start, jnp.minimum(last, beyond), last)
    return start, jnp.where(last > start, last, start + 1)
