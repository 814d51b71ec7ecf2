"""Exact kernel sums, and Müller and Wang's (1994) boundary kernels for the ends of the time axis.

Small problems are summed directly. Large ones with a polynomial kernel are summed "by moments", in
linear time: see `_polynomial_sums`.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import divide, dot, epsilon
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._calculus import Function, integrate
from jaxpresmooth._numerics._loops import in_batches, map_rows
from jaxpresmooth._options import check_option
from jaxpresmooth.core._kernels import Kernel, KernelLike, as_kernel, kernel_derivative
from jaxpresmooth.core._polynomial_sums import polynomial_sums
from jaxpresmooth.core._sample import Sample, in_dtype, time_origin, weighted_range

# Summing by moments costs about as much per row and per point as this many direct terms.
_DIRECT_TERMS_PER_ROW = 128
_MAX_TERMS_IN_MEMORY = 2**21
_POINTS_ON_HOST = 128  # per batch on NumPy, where a batch skips the rows out of its reach


class Profile(NamedTuple):
    """The weight of a row in a sum at the point t, given u = (t − time)/bandwidth."""

    weight: Callable[
        [Array, Array], Array
    ]  # of (u, t), elementwise; only called inside the support
    support: float  # the weight is 0 unless |u| < support
    degree: int | None  # the weight's degree in u; None if it is not a polynomial


def kernel_profile(kernel: Kernel, derivative: int = 0) -> Profile:
    """The `Profile` whose weight is the kernel, or its derivative of order `derivative`."""
    shape = kernel_derivative(kernel, derivative)
    degree = None if kernel._degree is None else max(kernel._degree - derivative, 0)
    return Profile(lambda u, _: shape(u), kernel.support, degree)


@public_jit("kernel", "derivative")
def kernel_sum(
    sample: Sample,
    values: ArrayLike,
    at: ArrayLike,
    bandwidth: ArrayLike,
    *,
    kernel: KernelLike = "biweight",
    derivative: int = 0,
) -> Array:
    """Σᵢ valuesᵢ·K((t − timeᵢ)/b)/b at each time t, or a derivative of it in t.

    For a polynomial kernel it is exact and takes time linear in n.

    Args:
        sample: The data, from `core.make_sample`.
        values: In shape (n,) or (n, k), in the order of the sample's sorted rows.
        at: Times, in any shape.
        bandwidth: b. 0 and infinity both give 0.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        derivative: The order of the derivative in t.

    Returns:
        The sums, in the shape of `at` and then any further axis of `values`.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.kernel_sum(sample, sample.weight, 2, 0.5):.4f}")  # K(0)/0.5
        1.8750
    """
    at, bandwidth, values = (in_dtype(sample, x) for x in (at, bandwidth, values))
    sums = window_sums(sample, values, at, bandwidth, kernel_profile(as_kernel(kernel), derivative))
    return sums * _inverse_bandwidth(bandwidth) ** (derivative + 1)


def _inverse_bandwidth(bandwidth: Array) -> Array:
    """1/bandwidth, or 0 if the bandwidth is not positive."""
    xp = namespace(bandwidth)
    return divide(1.0, xp.where(bandwidth <= 0, 0, bandwidth))


def window_sums(
    sample: Sample, values: Array, at: Array, bandwidth: Array, profile: Profile
) -> Array:
    """Σᵢ valuesᵢ · profile((t − timeᵢ)/b, t) over the rows in each t's window.

    A negative bandwidth gives NaN. A bandwidth of 0 acts as infinity, so the caller must mask it.
    """
    xp = namespace(sample.time)
    if bandwidth.ndim:
        raise ValueError(
            f"The bandwidth must be one number here; got shape {bandwidth.shape}. Use jax.vmap for "
            "several. Only smooth_events, density and hazard take a Varying one."
        )
    chex.assert_equal_shape_prefix([sample.time, values], 1)
    rows, points = len(sample.time), at.size
    most = most_direct_terms(rows, points)
    if xp is np:  # On NumPy, columns share the direct terms, but each needs its own moments.
        most *= min(max(values.size // rows // 2, 1), 16)
    by_moments = functools.partial(_by_moments, at_rows=at is sample.time)
    method = _directly if rows * points <= most or profile.degree is None else by_moments
    # Infinite points become finite ones with empty windows, and keep NaN out of the gradients.
    far = float(xp.finfo(at.dtype).max) ** 0.5
    finite = at.ravel().clip(-far, far)
    sums = method(sample, values.reshape(rows, -1), finite, _inverse_bandwidth(bandwidth), profile)
    sums = xp.where(xp.isnan(finite)[:, None] | ~(bandwidth >= 0), xp.nan, sums)
    return sums.reshape(at.shape + values.shape[1:])


def most_direct_terms(rows: int, points: int) -> int:
    """Up to how many terms, rows × points, a direct sum is quicker than one by moments."""
    return min(_DIRECT_TERMS_PER_ROW * (rows + points), _MAX_TERMS_IN_MEMORY)


def _directly(sample: Sample, values: Array, at: Array, scale: Array, profile: Profile) -> Array:
    """Window sums as a points × rows matrix times `values`. `scale` is 1/bandwidth."""
    is_host = namespace(sample.time) is np

    def sums_at(points: Array) -> Array:
        rows = (
            _rows_in_reach(sample.time, points, profile.support / scale) if is_host else slice(None)
        )
        terms = _terms(profile, points[:, None], sample.time[None, rows], scale)
        return dot(terms, values[rows])

    size = max(1, _MAX_TERMS_IN_MEMORY // len(values))
    return in_batches(sums_at, at, min(size, _POINTS_ON_HOST) if is_host else size)


def _rows_in_reach(time: Array, points: Array, reach: Array) -> slice:
    """The slice of sorted `time` within `reach` of the range of `points`. NumPy only."""
    ends = np.fmin.reduce(points, initial=np.inf), np.fmax.reduce(points, initial=-np.inf)
    first = np.searchsorted(time, ends[0] - abs(reach), "left")
    return slice(first, np.searchsorted(time, ends[1] + abs(reach), "right"))


def _terms(profile: Profile, at: Array, time: Array, scale: Array) -> Array:
    """The profile's weight of each `time` at each of `at`, broadcast. `scale` is 1/bandwidth."""
    xp, u = namespace(time), (at - time) * scale
    inside = xp.abs(u) < profile.support * (1 - 4 * epsilon(u))
    return xp.where(inside, profile.weight(xp.where(inside, u, 0), at), 0)


def _by_moments(
    sample: Sample, values: Array, at: Array, scale: Array, profile: Profile, at_rows: bool
) -> Array:
    """Window sums in linear time, for a polynomial profile. `scale` is 1/bandwidth."""
    assert profile.degree is not None
    # A hair narrower, so that rows exactly a bandwidth away stay out despite float64's rounding.
    width = 2 * profile.support * (1 - 1e-11)

    def polynomial(distance: Array) -> Array:
        return profile.weight(-width * distance, at[None])

    time, degree = sample.time, profile.degree
    return polynomial_sums(time, values, at, scale / width, polynomial, degree, at_rows=at_rows)


Boundary = Literal["none", "left", "right", "both"]


def smooth_masses(
    sample: Sample, masses: Array, at: Array, bandwidth: Array, kernel: Kernel, boundary: Boundary
) -> Array:
    """The kernel smooth at `at` of `masses` at the rows' times, with boundary correction."""
    ends = time_origin(sample), weighted_range(sample, sample.time)[1]
    profile, scale = (
        _corrected_profile(ends, bandwidth, kernel, boundary),
        _inverse_bandwidth(bandwidth),
    )
    rate = _non_negative(scale * window_sums(sample, masses, at, bandwidth, profile))
    return namespace(at).where(_is_past_an_end(at, ends, boundary), 0, rate)


def mass_loadings(
    sample: Sample, masses: Array, at: Array, bandwidth: Array, kernel: Kernel, boundary: Boundary
) -> Array:
    """The derivative of `smooth_masses` in each row's mass. `at` has a last axis of length 1."""
    xp, ends = namespace(at), (time_origin(sample), weighted_range(sample, sample.time)[1])
    profile, scale = (
        _corrected_profile(ends, bandwidth, kernel, boundary),
        _inverse_bandwidth(bandwidth),
    )
    loadings = scale * _terms(profile, xp.where(xp.isinf(at), -1, at), sample.time, scale)
    is_cut = (dot(loadings, masses[:, None]) < 0) | _is_past_an_end(at, ends, boundary)
    return xp.where(is_cut | xp.isinf(at), 0, loadings)


def _is_past_an_end(at: Array, ends: tuple[Array, Array], boundary: Boundary) -> Array:
    left, right = _corrected_ends(boundary)
    return (left & (at < ends[0])) | (right & (at > ends[1]))


def smooth_periods(
    sample: Sample,
    masses: Array,
    at: Array,
    bandwidth: Array,
    kernel: Kernel,
    boundary: Boundary,
    *,
    period_ends: Array,
    period: Array,
    ends: tuple[Array, Array],
) -> Array:
    """The kernel smooth at `at` of `masses`, each spread evenly over its row's period.

    Each row's period stops at `period_ends`, and `ends` are the life table's start and end. The
    kernel is rescaled to mass 1 between them, so that a flat rate stays flat throughout.
    """
    at, lengths = jnp.clip(at, *ends), jnp.minimum(period, period_ends)
    profile, scale = (
        _corrected_profile(ends, bandwidth, kernel, boundary),
        _inverse_bandwidth(bandwidth),
    )

    def sums_at(share: Array) -> Array:
        moved = dataclasses.replace(sample, time=period_ends - share * lengths)
        return window_sums(moved, masses, at, bandwidth, profile)

    def kernel_mass(t: Array) -> Array:
        first, last = (jnp.clip((t - end) * scale, -kernel.support, kernel.support) for end in ends)
        return integrate(lambda u: profile.weight(u, t), last, first, t.dtype, 32)

    shares, weights = (jnp.asarray(x / 2, at.dtype) for x in np.polynomial.legendre.leggauss(4))
    total = dot(jnp.moveaxis(map_rows(sums_at, shares + 0.5), 0, -1), weights)
    return _non_negative(divide(scale * total, jax.vmap(kernel_mass)(at.ravel()).reshape(at.shape)))


def _corrected_ends(boundary: Boundary) -> tuple[bool, bool]:
    check_option("boundary", boundary, get_args(Boundary))
    return boundary in ("left", "both"), boundary in ("right", "both")


def _corrected_profile(
    ends: tuple[Array, Array], bandwidth: Array, kernel: Kernel, boundary: Boundary
) -> Profile:
    """The kernel's `Profile`, which turns into a boundary kernel near each corrected end."""
    xp = namespace(bandwidth)
    left, right = _corrected_ends(boundary)
    if not (left or right):
        return kernel_profile(kernel)
    reach = _inverse_bandwidth(bandwidth) / kernel.support

    def weight(u: Array, t: Array) -> Array:
        to_start = (t - ends[0]) * reach if left else xp.ones_like(t)
        to_end = (ends[1] - t) * reach if right else xp.ones_like(t)
        side = xp.where(to_start < 1, 1, -1).astype(t.dtype)
        room = xp.where(to_start < 1, to_start, to_end)
        room = xp.where(room < 0, 0, xp.where(room < 1, room, 1))
        return boundary_kernel(kernel, room)(side * u / kernel.support) / kernel.support

    # A boundary kernel's linear factor adds a degree, but for (1 − u²)^k it replaces a factor.
    degree = None if kernel._degree is None else kernel._degree + (kernel._power is None)
    return Profile(weight, kernel.support, degree)


def _non_negative(rate: Array) -> Array:
    return namespace(rate).where(rate < 0, 0, rate)


def boundary_kernel(kernel: Kernel, room: Array) -> Function:
    """Müller and Wang's kernel on [−1, room]: a base shape times a line, for mass 1 and mean 0.

    `room` is the distance to the end, in half-widths of the support. At 1 the result is `kernel`
    itself, rescaled to (−1, 1).
    """

    def base(v: Array) -> Array:
        if kernel._power is None:
            return kernel._inside(v * kernel.support)
        return (1 + v) ** kernel._power * (room - v) ** (kernel._power - 1)

    def over_support(function: Function) -> Array:
        if kernel._degree is not None:
            return integrate(function, -1.0, room, room.dtype, kernel._degree // 2 + 2)
        below = integrate(function, -1.0, 0 * room, room.dtype, 32)
        return below + integrate(function, 0.0, room, room.dtype, 32)

    mass = over_support(base)
    mean = over_support(lambda v: v * base(v)) / mass
    variance = over_support(lambda v: (v - mean) ** 2 * base(v)) / mass
    return lambda v: base(v) / mass * (1 - mean * (v - mean) / variance)
