"""Grids of candidate bandwidths, and the best point on one."""

from __future__ import annotations

from collections.abc import Sized
from typing import Literal

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import epsilon, log_spaced
from jaxpresmooth.bandwidths._result import Surface
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import BinnedSample, Status, worst_status

GridName = Literal["auto", "survPresmooth"]
GridRole = Literal["presmoothing", "smoothing"]
_SIZES = {"presmoothing": 32, "smoothing": 64, "survPresmooth": 21}


def named_grid(
    name: GridName, role: GridRole, binned: BinnedSample, limit: Array, kernel: Kernel
) -> Array:
    """A grid of "presmoothing" or "smoothing" bandwidths, in the binned sample's unit."""
    if name == "survPresmooth":
        return log_spaced(jnp.minimum(binned.span, limit) / 10, limit, _SIZES[name])
    # The lower ends shrink with n as the optima do, and lie well below them.
    width = jnp.minimum(binned.upper - binned.lower, limit)
    if role == "smoothing":
        least = jnp.clip(binned.narrowest(kernel), width * binned.size**-0.2 / 32, limit)
        return log_spaced(least, limit, _SIZES[role])
    positive = log_spaced(width * binned.size ** (-1 / 3) / 4, limit, _SIZES[role] - 1)
    return jnp.append(jnp.zeros_like(limit), positive)


def grid_size(grid: Sized, role: GridRole) -> int:
    """How many bandwidths a grid, or the grid of that name, has."""
    return _SIZES.get(grid, _SIZES[role]) if isinstance(grid, str) else len(grid)


def best_on_grid(
    surface: Surface, limit: Array, narrowest: Array
) -> tuple[Array, Array | None, Array]:
    """The bandwidths at the surface's minimum, and a status that says if it lies on an edge."""
    best = jnp.unravel_index(first_minimum(surface.mise), surface.mise.shape)
    grids = [grid for grid in surface[:2] if grid is not None]
    chosen = [grid[index] for grid, index in zip(grids, best, strict=True)]
    checks = [(~jnp.all(jnp.isfinite(surface.mise)), Status.NOT_CONVERGED)]
    for bandwidth, grid in zip(chosen, grids, strict=True):
        least, greatest = jnp.min(grid), jnp.max(grid)
        at_limit = bandwidth >= 0.9999 * limit
        # Nothing of use lies below `narrowest` or above the limit, so no wider grid would help.
        at_edge = ((bandwidth == least) & (bandwidth > 1.0001 * narrowest)) | (
            (bandwidth == greatest) & ~at_limit
        )
        checks += [(at_limit, Status.UPPER_LIMIT), (at_edge & (least < greatest), Status.GRID_EDGE)]
    return chosen[0], None if surface.smoothing is None else chosen[1], worst_status(*checks)


def first_minimum(values: Array) -> Array:
    """The flat index of the minimum. Among values that only rounding parts, the first."""
    least = jnp.min(values)
    return jnp.argmax(values <= least + min(45 * epsilon(values), 1e-6) * jnp.abs(least))
