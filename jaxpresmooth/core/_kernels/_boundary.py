"""Boundary kernels (Müller and Wang 1994), for smoothing next to the ends of the time axis."""

from __future__ import annotations

from typing import Literal, get_args

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import Function, integrate
from jaxpresmooth._options import check_option
from jaxpresmooth.core._kernels._kernel import Kernel
from jaxpresmooth.core._kernels._sums import Profile, inverse_bandwidth, kernel_profile, window_sums
from jaxpresmooth.core._sample import Sample, time_origin, weighted_range

Boundary = Literal["none", "left", "right", "both"]


def smooth_masses(
    sample: Sample, masses: Array, at: Array, bandwidth: Array, kernel: Kernel, boundary: Boundary
) -> Array:
    """Spread a mass at each row's time into a rate, corrected at the chosen ends."""
    scale = inverse_bandwidth(bandwidth)
    if check_option("boundary", boundary, get_args(Boundary)) == "none":
        return _non_negative(
            scale * window_sums(sample, masses, at, bandwidth, kernel_profile(kernel))
        )
    left, right = boundary in ("left", "both"), boundary in ("right", "both")
    start = time_origin(sample)
    end = weighted_range(sample, sample.time)[1]

    def weight(u: Array, t: Array) -> Array:
        reach = scale / kernel.support
        to_start = (t - start) * reach if left else jnp.ones_like(t)
        to_end = (end - t) * reach if right else jnp.ones_like(t)
        side = jnp.where(to_start < 1, 1, -1).astype(t.dtype)
        room = jnp.where(to_start < 1, to_start, to_end)
        room = jnp.where(room < 0, 0, jnp.where(room < 1, room, 1))
        return boundary_kernel(kernel, room)(side * u / kernel.support) / kernel.support

    # The straight line raises the degree, unless the base shape has dropped a factor for it.
    degree = None if kernel._degree is None else kernel._degree + (kernel._power is None)
    rate = scale * window_sums(
        sample, masses, at, bandwidth, Profile(weight, kernel.support, degree)
    )
    outside = (left & (at < start)) | (right & (at > end))
    return jnp.where(outside, 0, _non_negative(rate))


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
