"""A smoothing bandwidth for each time, for the density and hazard.

Reference: Müller and Wang (1994).
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import Function, dot, integrate, interpolate, log_spaced
from jaxpresmooth.bandwidths._grids import first_minimum
from jaxpresmooth.core import Kernel, Varying, smooth_events, survival
from jaxpresmooth.core._internal import (
    BinnedSample,
    Estimand,
    boundary_kernel,
    fraction_at_risk,
    smooth_masses,
)

_POINTS, _PILOT_POINTS, _CANDIDATES, _NODES = 51, 1024, 25, 32
# The candidates lie within this factor of the best constant bandwidth.
_REACH = 2.0


def local_smoothing(
    binned: BinnedSample, b1: Array, b2: Array, limit: Array, estimand: Estimand, kernel: Kernel
) -> Varying:
    """At each time, minimise the MSE as if the estimate at b₂ were the truth; then smooth that."""
    last = binned.first + binned.span
    stop = jnp.minimum(last, binned.upper + (binned.upper - binned.lower) / 2)
    at = jnp.linspace(binned.first, stop, _POINTS)
    least = jnp.minimum(jnp.maximum(b2 / _REACH, binned.narrowest(kernel)), b2)
    # Widest first, so that it wins where the pilot is 0 and all are alike.
    grid = log_spaced(jnp.clip(limit, b2, b2 * _REACH), least, _CANDIDATES)
    reach = grid[0] * kernel.support
    span = jnp.maximum(binned.origin, binned.first - reach), stop + reach
    curve, noise = _pilot(binned, b1, b2, span, estimand, kernel)

    def error(t: Array, bandwidth: Array) -> Array:
        width = bandwidth * kernel.support
        room = jnp.clip((t - binned.origin) / width, 0, 1)
        shape = boundary_kernel(kernel, room)

        def over_window(function: Function) -> Array:
            return integrate(function, -1.0, room, t.dtype, _NODES)

        bias = over_window(lambda v: shape(v) * curve(t - width * v)) - curve(t)
        return bias**2 + over_window(lambda v: shape(v) ** 2 * noise(t - width * v)) / width

    errors = jax.vmap(jax.vmap(error, (None, 0)), (0, None))(at, grid)
    best = grid[jax.vmap(first_minimum)(errors)]
    window = kernel((at[:, None] - at[None]) / b2)
    return Varying(at, jnp.exp(dot(window, jnp.log(best)) / jnp.sum(window, axis=1)))


def _pilot(
    binned: BinnedSample,
    b1: Array,
    b2: Array,
    span: tuple[Array, Array],
    estimand: Estimand,
    kernel: Kernel,
) -> tuple[Function, Function]:
    """The pilot curve, and the variance of its mass per unit of time."""
    sample = smooth_events(binned.fine.as_sample(), b1, kernel)
    sample = dataclasses.replace(sample, entry=jnp.full_like(sample.time, binned.origin))
    at = jnp.linspace(*span, _PILOT_POINTS)
    curve = smooth_masses(sample, estimand.jumps(sample), at, b2, kernel, "left")
    noise = curve / (binned.size * fraction_at_risk(binned, at))
    noise *= 1 if estimand.is_hazard else survival(sample, at)
    return lambda t: interpolate(t, at, curve), lambda t: interpolate(t, at, noise)
