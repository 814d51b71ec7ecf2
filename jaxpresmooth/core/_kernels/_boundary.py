"""Boundary kernels (Müller and Wang 1994), for smoothing next to the ends of the time axis."""

from __future__ import annotations

import dataclasses
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth._numerics import Function, divide, dot, integrate, map_rows
from jaxpresmooth._options import check_option
from jaxpresmooth.core._kernels._kernel import Kernel
from jaxpresmooth.core._kernels._sums import Profile, inverse_bandwidth, kernel_profile, window_sums
from jaxpresmooth.core._sample import Sample, time_origin, weighted_range

Boundary = Literal["none", "left", "right", "both"]


def smooth_masses(
    sample: Sample, masses: Array, at: Array, bandwidth: Array, kernel: Kernel, boundary: Boundary
) -> Array:
    """Spread a mass at each row's time into a rate, corrected at the chosen ends."""
    ends = time_origin(sample), weighted_range(sample, sample.time)[1]
    profile, scale = _profile(ends, bandwidth, kernel, boundary), inverse_bandwidth(bandwidth)
    rate = _non_negative(scale * window_sums(sample, masses, at, bandwidth, profile))
    left, right = _corrected_ends(boundary)
    return jnp.where((left & (at < ends[0])) | (right & (at > ends[1])), 0, rate)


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
    """The same for masses that are spread evenly over periods, in a table with these ends.

    The kernel is rescaled to mass 1 within the table, so that a flat rate stays flat throughout.
    """
    at, lengths = jnp.clip(at, *ends), jnp.minimum(period, period_ends)
    profile, scale = _profile(ends, bandwidth, kernel, boundary), inverse_bandwidth(bandwidth)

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


def _profile(
    ends: tuple[Array, Array], bandwidth: Array, kernel: Kernel, boundary: Boundary
) -> Profile:
    left, right = _corrected_ends(boundary)
    if not (left or right):
        return kernel_profile(kernel)
    reach = inverse_bandwidth(bandwidth) / kernel.support

    def weight(u: Array, t: Array) -> Array:
        to_start = (t - ends[0]) * reach if left else jnp.ones_like(t)
        to_end = (ends[1] - t) * reach if right else jnp.ones_like(t)
        side = jnp.where(to_start < 1, 1, -1).astype(t.dtype)
        room = jnp.where(to_start < 1, to_start, to_end)
        room = jnp.where(room < 0, 0, jnp.where(room < 1, room, 1))
        return boundary_kernel(kernel, room)(side * u / kernel.support) / kernel.support

    # The straight line raises the degree, unless the base shape has dropped a factor for it.
    degree = None if kernel._degree is None else kernel._degree + (kernel._power is None)
    return Profile(jnp.vectorize(weight), kernel.support, degree)


def _non_negative(rate: Array) -> Array:
    return jnp.where(rate < 0, 0, rate)


def boundary_kernel(kernel: Kernel, room: Array) -> Function:
    """A base shape on [−1, room] times the straight line that gives mass 1 and mean 0.

    At room = 1 this is the kernel itself.
    """

    def base(v: Array) -> Array:
        if kernel._power is None:
            return kernel._inside(v * kernel.support)
        return (1 + v) ** kernel._power * (room - v) ** (kernel._power - 1)

    def over_support(function: Function) -> Array:
        if kernel._degree is not None:
            return integrate(function, -1.0, room, room.dtype, kernel._degree // 2 + 2)
        below = integrate(function, -1.0, 0.0, room.dtype, 32)
        return below + integrate(function, 0.0, room, room.dtype, 32)

    mass = over_support(base)
    mean = over_support(lambda v: v * base(v)) / mass
    variance = over_support(lambda v: (v - mean) ** 2 * base(v)) / mass
    return lambda v: base(v) / mass * (1 - mean * (v - mean) / variance)
