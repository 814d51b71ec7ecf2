"""Linear binning on an even grid, and kernel sums over the bins.

Positions are in steps of the grid, from 0 to points − 1.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth._numerics._arithmetic import previous
from jaxpresmooth._numerics._backends import segment_sum


def _cells(position: Array, points: int) -> tuple[Array, Array]:
    position = jnp.clip(position, 0, points - 1)
    cell = jnp.minimum(jnp.floor(position), points - 2)
    return cell.astype(jnp.int32), position - cell


def _to_both_ends(cell: Array, left: Array, right: Array, points: int) -> Array:
    left, right = (segment_sum(part, cell, points) for part in (left, right))
    return left + previous(right, 0)


def bin_masses(position: Array, masses: Array, points: int) -> Array:
    """Share each mass between its two grid points, the nearer getting more. Others are left out."""
    cell, past = _cells(position, points)
    masses = jnp.where((position > -1e-3) & (position < points - 1 + 1e-3), masses, 0)
    return _to_both_ends(cell, masses * (1 - past), masses * past, points)


def bin_durations(position: Array, weights: Array, points: int) -> Array:
    """Bin, in the same way, each weight spread evenly from the grid's start to its position."""
    cell, past = _cells(position, points)
    stopping = segment_sum(weights, cell, points)
    crossing = jnp.append(jax.lax.cumsum(stopping[1:], reverse=True), jnp.zeros_like(stopping[0]))
    partial = _to_both_ends(cell, weights * (past - past**2 / 2), weights * past**2 / 2, points)
    return (crossing + previous(crossing, 0)) / 2 + partial


def lags(binned: Array) -> Array:
    """Every distance from one grid point to another."""
    return jnp.arange(1 - len(binned), len(binned), dtype=binned.dtype)


def by_lag(binned: Array) -> Array:
    """For each grid point, the bins at each of `lags` from it.

    A kernel is then needed at each lag only, and all its sums are one matrix product.
    """
    points = len(binned)
    return jnp.pad(binned, points - 1)[np.add.outer(np.arange(points), np.arange(2 * points - 1))]
