"""Conversions of array arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

# Arrays in any nest of containers. No narrower type says that.
PyTree = Any


def as_vector(
    name: str, values: ArrayLike | Sequence[float] | None, like: Array, length: int | None = None
) -> Array | None:
    """An optional argument as a vector of the sample's dtype."""
    if values is None:
        return None
    vector = jnp.atleast_1d(jnp.asarray(values, like.dtype))
    if vector.ndim != 1 or not len(vector) or length not in (None, len(vector)):
        wanted = "a non-empty vector" if length is None else f"a vector of {length} numbers"
        raise ValueError(f"{name} must be {wanted}; got shape {vector.shape}.")
    return vector


def is_traced(tree: object) -> bool:
    """Whether any of a pytree is being traced."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_float(values: ArrayLike) -> Array:
    """An array that keeps a floating dtype, and gives any other the default one."""
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
