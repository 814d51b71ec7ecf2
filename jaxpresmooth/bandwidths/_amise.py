"""The asymptotic MISE, and the bandwidths that minimise it.

Reference: López-de-Ullibarri and Jácome (2013), equations 7 and 8.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import capped_root, log_spaced, minimise
from jaxpresmooth.bandwidths._amise_integrals import AmiseIntegrals
from jaxpresmooth.bandwidths._result import Surface
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import combined_roughness, roughness, second_moment, variance_gain

_GRID_SIZE = 24
# The search is over logit(b/limit): log b where b is small, and never above the limit.
# It cannot reach either end, so a bandwidth this close to one is taken to be there.
_CLOSE = 1e-3


def step_bandwidth(
    bias: Array, variance: Array, size: Array, limit: Array, kernel: Kernel
) -> tuple[Array, Surface]:
    """The presmoothing bandwidth for S, F and Λ, from the constants A and Q."""
    gain = 2 * variance_gain(kernel, size.dtype) * variance / size
    loss = second_moment(kernel, size.dtype) ** 2 * bias
    bandwidth = capped_root(gain, 4 * loss, 3, limit)
    reach = jnp.minimum(jnp.where(bandwidth > 0, 2 * bandwidth, limit), limit)
    grid = reach * jnp.linspace(0, 1, _GRID_SIZE, dtype=size.dtype)
    return bandwidth, Surface(grid, None, loss * grid**4 - gain * grid)


def amise(b1: Array, b2: Array, integrals: AmiseIntegrals, size: Array, kernel: Kernel) -> Array:
    """The AMISE of a density or hazard with presmoothing bandwidth b₁ and smoothing b₂."""
    squared_bias = (
        b2**4 * integrals.smoothing_bias
        + 2 * (b1 * b2) ** 2 * integrals.cross_bias
        + b1**4 * integrals.presmoothing_bias
    )
    variance = (
        roughness(kernel, b2.dtype) * integrals.time_variance
        + combined_roughness(kernel, b1 / b2) * integrals.event_variance
    )
    return second_moment(kernel, b2.dtype) ** 2 / 4 * squared_bias + variance / (size * b2)


def _log_amise(kernel: Kernel, free: Array, data: tuple[AmiseIntegrals, Array, Array]) -> Array:
    integrals, size, limit = data
    b1, b2 = limit * jax.lax.logistic(free)
    return jnp.log(amise(b1, b2, integrals, size, kernel))


def smooth_curve_bandwidths(
    integrals: AmiseIntegrals, size: Array, limit: Array, kernel: Kernel, *, classical: bool
) -> tuple[Array, Array, Array, Surface]:
    """b₁, b₂, whether the search converged, and the coarse grid that it started from."""
    variance = (
        roughness(kernel, size.dtype) * (integrals.time_variance + integrals.event_variance) / size
    )
    bias = second_moment(kernel, size.dtype) ** 2 * integrals.smoothing_bias
    plain = capped_root(variance, bias, 5, limit)
    grid = log_spaced(plain / 8, jnp.minimum(32 * plain, limit), _GRID_SIZE)
    b1_grid = jnp.append(jnp.zeros_like(limit), grid[:0] if classical else grid)
    on_row = jax.vmap(amise, (None, 0, None, None, None))
    values = jax.vmap(lambda b1: on_row(b1, grid, integrals, size, kernel))(b1_grid)
    surface = Surface(b1_grid, grid, values)
    if classical:
        return b1_grid[0], plain, jnp.asarray(True), surface

    best = jnp.stack(jnp.unravel_index(jnp.argmin(values[1:]), values[1:].shape))
    start = jax.scipy.special.logit(jnp.minimum(grid[best] / limit, 0.98))
    free, last_step = minimise(
        functools.partial(_log_amise, kernel), start, (integrals, size, limit)
    )
    found = limit * jax.lax.logistic(free)
    at_limit = found > (1 - _CLOSE) * limit
    b1, b2 = jnp.where(at_limit, limit, found)
    # Without event variance in the window there is nothing for presmoothing to gain.
    is_zero = (b1 < 10 * _CLOSE * b2) | (integrals.event_variance <= 0)
    converged = (last_step < _CLOSE) | is_zero | jnp.any(at_limit)
    return jnp.where(is_zero, 0, b1), jnp.where(is_zero, plain, b2), converged, surface
