"""Sorting, and searching what is sorted."""

from __future__ import annotations

import functools
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arrays import Array, namespace, scatter
from jaxpresmooth._numerics._devices import by_platform
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth._numerics._sharding import typed_like

# If `_by_radix` needs more passes than this, XLA's own `argsort` is as fast.
_MOST_PASSES = 4
# Up to `_MOST_COUNTED` keys, comparing every pair is quicker than XLA's sort. Each step of that
# loop compares all keys with `_COUNTED_AT_ONCE` of them.
_MOST_COUNTED, _COUNTED_AT_ONCE = 768, 8


def argsort(values: Array) -> Array:
    """The stable ascending order of a vector of floats, with NaN last."""
    if namespace(values) is np:
        return np.argsort(values, kind="stable").astype(np.int32)
    values = jax.lax.stop_gradient(values)
    return by_platform(lambda: _by_radix(values), lambda: _by_comparison(values))


def _by_comparison(values: Array) -> Array:
    return typed_like(jnp.argsort(values).astype(jnp.int32), values)


def _by_radix(values: Array) -> Array:
    """`argsort` by sorts of plain integers, which a CPU does many times faster than sorting pairs.

    The first pass sorts the values' leading bits, with each position packed below them. Later
    passes replace the sorted bits with their rank, to make room for the remaining bits. They are
    quick, because little is left to move.
    """
    width, position_bits = 8 * values.dtype.itemsize, (len(values) - 1).bit_length()
    room = width - 2 * position_bits
    if (_MOST_PASSES - 1) * room < position_bits:
        return _by_comparison(values)
    keys, mask = _ordered_bits(values), 2**position_bits - 1
    positions = jnp.arange(len(values), dtype=keys.dtype)
    packed = _sort_distinct(keys >> position_bits << position_bits | positions)
    for left in range(position_bits, 0, -room):
        order, so_far = packed & mask, packed >> position_bits
        rank = cumsum((so_far != jnp.roll(so_far, 1)).astype(keys.dtype))
        digits = (keys[order] & (2**left - 1)) >> max(left - room, 0)
        leading = (rank - rank[0]) << room | digits
        packed = jax.lax.sort(leading << position_bits | order, is_stable=False)
    return (packed & mask).astype(jnp.int32)


def _sort_distinct(keys: Array) -> Array:
    """Sort distinct unsigned `keys`: if few, by counting the smaller ones, with no branches."""
    if len(keys) > _MOST_COUNTED or keys.dtype.itemsize > 4:
        return jax.lax.sort(keys, is_stable=False)
    # A CPU's vector instructions compare signed integers.
    signed = jax.lax.bitcast_convert_type(keys ^ np.uint32(2**31), np.int32)
    padded = jnp.pad(signed, (0, -len(keys) % _COUNTED_AT_ONCE), constant_values=2**31 - 1)

    def count(below: Array, others: Array) -> tuple[Array, None]:
        return below + sum((other < signed).astype(np.int32) for other in others), None

    return scatter(keys, jax.lax.scan(count, 0 * signed, padded.reshape(-1, _COUNTED_AT_ONCE))[0])


def _ordered_bits(values: Array) -> Array:
    """Unsigned integers that sort like the floats, with −0 equal to +0 and all NaNs last."""
    width = 8 * values.dtype.itemsize
    size = jax.lax.bitcast_convert_type(jnp.abs(values), f"uint{width}")
    zero = size.dtype.type(2 ** (width - 1))
    return jnp.where(
        jnp.isnan(values), ~(size & 0), jnp.where(values < 0, zero - size, zero + size)
    )


def search_sorted(
    ascending: Array, values: Array, side: Literal["left", "right"] = "left"
) -> Array:
    """`searchsorted`, with the bisection unrolled on an accelerator so that it is one kernel."""
    if namespace(ascending, values) is np:
        return np.searchsorted(ascending, values, side)
    ascending, values = jax.lax.stop_gradient((ascending, values))
    search = functools.partial(bisect, ascending, values, side)
    return by_platform(lambda: search(unroll=False), lambda: search(unroll=True))


def bisect(
    ascending: Array, values: Array, side: Literal["left", "right"], *, unroll: bool
) -> Array:
    """For each of `values`, how many of `ascending` are below it, or for side "right" not above.

    NaN counts as the greatest. `jnp.searchsorted` keeps two bounds where one will do, and fails on
    a mesh's explicit axes.
    """
    size, is_last = len(ascending), jnp.isnan(values)

    def halve(count: Array, step: Array) -> tuple[Array, None]:
        last = ascending.at[count + step - 1].get(mode="clip", wrap_negative_indices=False)
        is_passed = last < values if side == "left" else last <= values
        return jnp.where(is_passed | is_last, count + step, count), None

    steps = 1 << jnp.arange(size.bit_length(), dtype=jnp.int32)
    start = typed_like(jnp.zeros_like(values, np.int32), ascending)
    return jnp.minimum(jax.lax.scan(halve, start, steps, reverse=True, unroll=unroll)[0], size)


def order_by(first: Array, second: Array) -> Array:
    """The indices that sort by `first`, and its ties by `second`. Both hold integers from 0."""
    if namespace(first, second) is not np:
        return jnp.lexsort((second, first))
    keys = first.astype(np.int64) * (int(second.max()) + 1) + second
    return np.argsort(keys)
