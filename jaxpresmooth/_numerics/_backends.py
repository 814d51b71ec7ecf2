"""One source for JAX and NumPy arrays.

XLA takes seconds to compile what NumPy does to a small table in a millisecond. So the host passes
NumPy arrays to functions that take their `namespace` from their input. Here are the few operations
that the two libraries spell differently.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import cast

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jax import Array


def namespace(*values: object) -> ModuleType:
    """`numpy` for NumPy arrays and the numbers beside them, and otherwise `jax.numpy`."""
    if any(isinstance(value, jax.Array) for value in values):
        return jnp
    return np if any(isinstance(value, np.ndarray | np.generic) for value in values) else jnp


def segment_sum(values: Array, index: Array, size: int, *, is_sorted: bool = False) -> Array:
    """The total of the values at each index below `size`. Larger indices are left out."""
    if namespace(values, index) is np:
        return cast(Array, np.bincount(index, values, size)[:size])
    lanes = min(len(values) // size, math.isqrt(len(values)))
    if lanes < 2 or not loses_digits(values):
        return jax.ops.segment_sum(values, index, size, indices_are_sorted=is_sorted)
    lane = jnp.arange(len(values), dtype=index.dtype) % lanes
    return jnp.zeros((size, lanes), values.dtype).at[index, lane].add(values).sum(axis=1)


def loses_digits(values: Array) -> bool:
    """Whether adding so many one by one, as a scatter does, would round away too much."""
    return values.dtype == np.float32 and len(values) > 2048


def cumsum_from_end(values: Array) -> Array:
    """The total of each value and those after it."""
    if namespace(values) is np:
        return values[::-1].cumsum()[::-1]
    return jax.lax.cumsum(values, reverse=True)


def cummax(values: Array) -> Array:
    """The greatest of each value and those before it."""
    if namespace(values) is np:
        return cast(Array, np.maximum.accumulate(values))
    return jax.lax.cummax(values)


def cummin_from_end(values: Array) -> Array:
    """The least of each value and those after it."""
    if namespace(values) is np:
        return cast(Array, np.minimum.accumulate(values[::-1])[::-1])
    return jax.lax.cummin(values, reverse=True)


def stop_gradient(values: Array) -> Array:
    """The values, as constants."""
    return values if namespace(values) is np else jax.lax.stop_gradient(values)


def special(*values: object) -> ModuleType:
    """The special functions that go with `namespace`."""
    if namespace(*values) is not np:
        return jax.scipy.special
    import scipy.special

    return scipy.special


def normal_quantile(probability: Array) -> Array:
    """Φ⁻¹."""
    return special(probability).ndtri(probability)


def normal_tail(z: Array) -> Array:
    """1 − Φ(z), to full relative precision."""
    return special(z).erfc(z / math.sqrt(2)) / 2


def scatter(values: Array, positions: Array) -> Array:
    """Each value at its position, for positions that are a permutation."""
    if namespace(values, positions) is not np:
        return jnp.zeros_like(values).at[positions].set(values, unique_indices=True)
    placed = np.empty_like(values)
    placed[positions] = values
    return cast(Array, placed)
