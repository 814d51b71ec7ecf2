"""Cumulative sums that restart in each cell."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth._numerics._arguments import PyTree
from jaxpresmooth._numerics._backends import namespace
from jaxpresmooth._numerics._platforms import by_platform
from jaxpresmooth._numerics._sharding import typed_like

# From a pytree of columns, or one row of it, to the terms on a last axis, and the cell.
Terms = Callable[[PyTree], tuple[Array, Array]]


def running_sum(terms: Terms, columns: PyTree, *, reverse: bool = False) -> Array:
    """Sum each row's terms from the start of its cell, or back from the cell's end.

    Subtracting two plain cumulative sums would drown a sparse cell in the rounding error of
    all the cells before it.
    """
    if namespace(*jax.tree.leaves(columns)) is np:
        return _on_host(terms, columns, reverse=reverse)
    return by_platform(
        lambda: _in_sequence(terms, columns, reverse=reverse),
        lambda: _in_parallel(terms, columns, reverse=reverse),
    )


def _in_sequence(terms: Terms, columns: PyTree, *, reverse: bool) -> Array:
    """One pass: on a CPU it runs and compiles several times faster than the tree."""

    def add(carry: tuple[Array, Array, Array], row: PyTree) -> tuple[PyTree, Array]:
        value, cell = terms(row)
        total, lost = (jnp.where(cell == carry[2], part, 0) for part in carry[:2])
        if value.dtype == jnp.float64:
            return (total + value, carry[1], cell), total + value
        # Kahan's compensation keeps a long float32 sum as accurate as the tree's.
        value -= lost
        new_total = total + value
        return (new_total, (new_total - total) - value, cell), new_total

    value, cell = terms(jax.tree.map(lambda column: column[0], columns))
    start = jnp.zeros_like(value), jnp.zeros_like(value), cell
    start = jax.tree.map(lambda x: typed_like(x, columns), start)
    return jax.lax.scan(add, start, columns, reverse=reverse)[1]


def _in_parallel(terms: Terms, columns: PyTree, *, reverse: bool) -> Array:
    def join(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(left[1] == right[1], left[0] + right[0], right[0]), right[1]

    values, cell = terms(columns)
    return jax.lax.associative_scan(join, (values, cell[:, None]), reverse=reverse)[0]


def _on_host(terms: Terms, columns: PyTree, *, reverse: bool) -> PyTree:
    """Taking each cell's total off as the next begins keeps the sum, and its rounding, small."""
    direction = -1 if reverse else 1
    values, cell = (np.array(x[::direction]) for x in terms(columns))
    starts = np.flatnonzero(np.diff(cell, prepend=np.nan) != 0)
    values[starts[1:]] -= np.add.reduceat(values, starts)[:-1]
    return np.cumsum(values, axis=0)[::direction]
