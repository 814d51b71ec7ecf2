"""One source for JAX and NumPy arrays.

XLA takes seconds to compile what NumPy does to a small table in a millisecond. So the host passes
NumPy arrays to functions that take their `namespace` from their input. Here are the few operations
that the two libraries spell differently.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import PyTree

_State = TypeVar("_State")
_CACHED = 8192


def namespace(*values: object) -> ModuleType:
    """`numpy` for NumPy arrays and the numbers beside them, and otherwise `jax.numpy`."""
    if any(isinstance(value, jax.Array) for value in values):
        return jnp
    return np if any(isinstance(value, np.ndarray | np.generic) for value in values) else jnp


def segment_sum(values: Array, index: Array, size: int, *, is_sorted: bool = False) -> Array:
    """The total of the values at each index below `size`. Larger indices are left out."""
    if namespace(values, index) is np:
        return cast(Array, np.bincount(index, values, size)[:size])
    return jax.ops.segment_sum(values, index, size, indices_are_sorted=is_sorted)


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


def scan(
    step: Callable[[tuple[Array, ...], tuple[Array, ...]], tuple[PyTree, PyTree]],
    start: tuple[ArrayLike, ...],
    columns: tuple[Array, ...],
    *,
    reverse: bool = False,
) -> tuple[Array, ...]:
    """The stacked outputs of `lax.scan`, for a state of arrays that are shaped like a row.

    A step should use only arithmetic operators.
    """
    xp = namespace(*columns)
    state = tuple(xp.zeros_like(columns[-1][0]) + value for value in start)
    if xp is not np:
        return jax.lax.scan(step, state, columns, reverse=reverse)[1]
    rows: Iterable[PyTree] = columns
    if columns[-1].ndim == 1:  # Python's own floats are several times faster than NumPy's
        state, rows = jax.tree.map(lambda array: array.tolist(), (state, columns))
    direction, outputs = -1 if reverse else 1, []
    for row in list(zip(*rows, strict=True))[::direction]:
        state, output = step(state, row)
        outputs.append(output)
    return tuple(np.array(outputs[::direction]).swapaxes(0, 1))


def repeat(step: Callable[[_State], _State], state: _State, times: int) -> _State:
    """Apply a function so many times. JAX compiles it once."""
    if namespace(*jax.tree.leaves(state)) is not np:
        return jax.lax.fori_loop(0, times, lambda _, so_far: step(so_far), state)
    for _ in range(times):
        state = step(state)
    return state


def in_turn(function: Callable[[PyTree], PyTree], rows: PyTree) -> PyTree:
    """`lax.map`: apply a function to one row after another, and stack its results."""
    leaves = jax.tree.leaves(rows)
    if namespace(*leaves) is not np:
        return jax.lax.map(function, rows)
    found = [function(jax.tree.map(operator.itemgetter(i), rows)) for i in range(len(leaves[0]))]
    return jax.tree.map(lambda *results: np.array(results), *found)


def map_over(function: Callable[[Array], Array], values: Array) -> Array:
    """A function of one value, at an array of values."""
    return in_turn(function, values.ravel()).reshape(values.shape)


def when(condition: Array, compute: Callable[[], _State], otherwise: _State) -> _State:
    """`compute()` if the condition holds. Under `vmap` it is skipped if no member needs it."""
    if namespace(condition) is np:
        return compute() if condition else otherwise
    found = jax.lax.cond(_for_any(condition), compute, lambda: otherwise)
    return jax.tree.map(lambda new, old: jnp.where(condition, new, old), found, otherwise)


@jax.custom_batching.custom_vmap
def _for_any(condition: Array) -> Array:
    """One answer for a whole batch, since `cond` on a batch of conditions runs both branches."""
    return condition


@_for_any.def_vmap
def _for_any_in_batch(_: int, __: list[bool], conditions: Array) -> tuple[Array, bool]:
    return _for_any(jnp.any(conditions)), False


def each(function: Callable[..., PyTree], *arrays: PyTree) -> PyTree:
    """`jax.vmap` over the first axis, for a few elements that are each much work."""
    if namespace(*jax.tree.leaves(arrays)) is not np:
        return jax.vmap(function)(*arrays)
    return in_turn(lambda row: function(*row), arrays)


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


def in_batches(function: Callable[[Array], Array], values: Array, size: int) -> Array:
    """A function of a vector, on so many of its elements at a time, to bound the memory."""
    if len(values) <= size:
        return function(values)
    xp, batches = namespace(values), -(-len(values) // size)
    size = -(-len(values) // batches)
    padded = xp.pad(values, (0, batches * size - len(values)), mode="edge").reshape(batches, size)
    found = in_turn(function if xp is np else jax.checkpoint(function), padded)
    return found.reshape(-1, *found.shape[2:])[: len(values)]


def fused(function: Callable[[PyTree], PyTree], arrays: PyTree) -> PyTree:
    """An elementwise function of arrays of one shape.

    XLA fuses its steps into one loop. NumPy does not, so it gets blocks that stay in the cache.
    """
    first = jax.tree.leaves(arrays)[0]
    if namespace(first) is not np or first.ndim != 1 or len(first) <= _CACHED:
        return function(arrays)
    blocks = (slice(start, start + _CACHED) for start in range(0, len(first), _CACHED))
    found = [function(jax.tree.map(operator.itemgetter(block), arrays)) for block in blocks]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *found)
