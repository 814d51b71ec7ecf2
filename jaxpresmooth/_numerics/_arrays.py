"""Writing one function for both JAX and NumPy arrays.

XLA takes seconds to compile what NumPy does to a small table in a millisecond. So `analysis` (the
"host") passes NumPy arrays to functions that take their `namespace`, called `xp`, from their input.
This module has the few operations that the two libraries spell differently.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike


def namespace(*values: object) -> ModuleType:
    """`numpy` if some value is a NumPy array and none is a JAX array; otherwise `jax.numpy`."""
    found: ModuleType = jnp
    for value in values:
        if isinstance(value, (np.ndarray, np.generic)):  # The test for `jax.Array` is slower.
            found = np
        elif isinstance(value, jax.Array):
            return jnp
    return found


def segment_sum(values: Array, index: Array, size: int) -> Array:
    """The total of the values at each index below `size`. Larger indices are left out."""
    if namespace(values, index) is np:
        return np.bincount(index, values, size)[:size]
    # A long float32 sum is dealt out to several partial sums ("lanes"), to round less.
    lanes = min(len(values) // size, math.isqrt(len(values)))
    if lanes < 2 or not loses_digits(values):
        # Never `indices_are_sorted`: under `vmap`, XLA's GPU kernel for it keeps a whole batch in
        # each thread's local memory.
        return jax.ops.segment_sum(values, index, size)
    lane = jnp.arange(len(values), dtype=index.dtype) % lanes
    return jnp.zeros((size, lanes), values.dtype).at[index, lane].add(values).sum(axis=1)


def loses_digits(values: Array) -> bool:
    """Whether `values` is so long a float32 vector that adding it in sequence rounds too much."""
    return values.dtype == np.float32 and len(values) > 2048


def segment_max(values: Array, index: Array, size: int) -> Array:
    """The greatest of the values at each index below `size`, or −∞."""
    if namespace(values, index) is not np:
        return jax.ops.segment_max(values, index, size)
    greatest = np.full(size, -np.inf)
    np.maximum.at(greatest, index, values)
    return greatest


def stop_gradient(values: PyTree) -> PyTree:
    """`jax.lax.stop_gradient`, which leaves NumPy arrays as they are."""
    return values if namespace(*jax.tree.leaves(values)) is np else jax.lax.stop_gradient(values)


def special(*values: object) -> ModuleType:
    """`scipy.special` for NumPy `values`, and otherwise `jax.scipy.special`."""
    if namespace(*values) is not np:
        return jax.scipy.special
    import scipy.special

    return scipy.special


def normal_quantile(probability: Array) -> Array:
    """The standard normal quantile function."""
    return special(probability).ndtri(probability)


def normal_tail(z: Array) -> Array:
    """The standard normal's upper tail 1 − Φ(z), to full relative precision."""
    return special(z).erfc(z / math.sqrt(2)) / 2


def scatter(values: Array, positions: Array) -> Array:
    """The array with `values[i]` at `positions[i]`, where `positions` is a permutation."""
    if namespace(values, positions) is not np:
        return jnp.zeros_like(values).at[positions].set(values, unique_indices=True)
    placed = np.empty_like(values)
    placed[positions] = values
    return placed


# A JAX or NumPy array. mypy takes exponential time over arithmetic on a union with `np.ndarray`, so
# `Any` stands for NumPy's arrays and only JAX's are checked.
Array: TypeAlias = jax.Array | Any
# Arrays in any nest of containers. No narrower type says that.
PyTree = Any


def as_vector(
    name: str, values: ArrayLike | Sequence[float] | None, like: Array, length: int | None = None
) -> Array | None:
    """The argument `name` as a non-empty vector in the dtype of `like`. None stays None."""
    if values is None:
        return None
    vector = namespace(like).atleast_1d(namespace(like).asarray(values, like.dtype))
    if vector.ndim != 1 or not len(vector) or length not in (None, len(vector)):
        wanted = "a non-empty vector" if length is None else f"a vector of {length} numbers"
        raise ValueError(f"{name} must be {wanted}; got shape {vector.shape}.")
    return vector


def is_traced(tree: object) -> bool:
    """Whether any leaf of a pytree is a tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_float(values: ArrayLike) -> Array:
    """`values` as a JAX array of floats: in their own floating dtype, or else the default one."""
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def with_gradient_of(value: Array, other: Array) -> Array:
    """`value` itself, but with the derivatives of `other`."""
    return value if namespace(value, other) is np else _with_gradient_of(value, other)


@jax.custom_jvp
def _with_gradient_of(value: Array, other: Array) -> Array:
    return value


@_with_gradient_of.defjvp
def _others_tangent(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    return with_gradient_of(*primals), tangents[1]


def with_finite_gradient(tree: PyTree) -> PyTree:
    """`tree` itself, but any NaN or infinite gradient that flows back to it becomes 0.

    This is for the input of a search that may be given up for a fallback. The abandoned branch gets
    a gradient of 0, but 0 times its infinities is NaN, and its failure is not known in advance.
    """
    return jax.tree.map(lambda x: _held(x) if is_traced(x) and x.dtype.kind == "f" else x, tree)


@jax.custom_jvp
def _held(value: Array) -> Array:
    return value


@_held.defjvp
def _filtered_tangent(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # An identity map with a transpose of its own, which unlike `custom_vjp` keeps forward mode.
    tangent = jax.lax.custom_linear_solve(
        lambda x: x,
        tangents[0],
        solve=lambda _, x: x,
        transpose_solve=lambda _, x: jnp.where(jnp.isfinite(x), x, 0),
    )
    return primals[0], tangent
