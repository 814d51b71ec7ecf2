"""Sums of a polynomial over sliding windows, exactly and in linear time.

Time is measured in window widths and cut into cells at the whole numbers. So each window spans one
edge between cells, and has one side in the cell before it and one in the cell after. A polynomial's
sum over a side follows from the moments Σ value × (offset from that edge)^j. Their running sums
restart in each cell, and so keep their digits.

One vector of values takes running moments row by row. Many vectors on the same times, as under
`vmap` of a resample, go by tiles: dense matrices for a block of rows and a block of windows, each
of which multiplies all the vectors at once. Making the tiles costs more than one vector by rows.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arithmetic import divide, dot, following, previous
from jaxpresmooth._numerics._arrays import Array, namespace, scatter, segment_sum, stop_gradient
from jaxpresmooth._numerics._loops import cumsum_by_cell, in_batches, map_rows
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth._numerics._shared_work import sharing_work
from jaxpresmooth._numerics._sorting import argsort, search_sorted

# The number of rows, and of windows, in a block. A tile joins one block of each.
_BLOCK = 32
_TILES_IN_MEMORY = 2**10


class _Windows(NamedTuple):
    """Windows of width 1, each with its polynomial."""

    centre: Array
    edge: Array  # the edge between cells that the window spans: the whole number nearest its centre
    coefficients: list[Array]  # of the polynomial in a row's offset from `edge`, lowest power first


def polynomial_sums(
    time: Array,
    values: Array,
    at: Array,
    scale: Array,
    polynomial: Callable[[Array], Array],
    degree: int,
    *,
    at_rows: bool,
) -> Array:
    """Σᵢ valuesᵢ·P(dᵢ) over the rows with |dᵢ| < 1/2, where dᵢ = (timeᵢ − t)·scale, at each t.

    `time` ascends, and `values` has a column for each sum. From a column of distances, `polynomial`
    gives a column for each point, or one for all. `at_rows` says that `at` is `time` itself.
    """
    xp = namespace(time)
    # The origin is the non-zero time nearest to 0, since padding at 0 may be far from the data.
    origin = stop_gradient(time[xp.argmin(xp.where(time == 0, xp.inf, xp.abs(time)))])
    # The derivative in the scale goes through the polynomial, by a stretch whose value is 1.
    # Through the positions, it would be the difference of two large numbers.
    fixed_scale = stop_gradient(scale)
    stretch = divide(scale, fixed_scale, 1.0)
    rows, centre = ((x - origin) * fixed_scale for x in (time, at))
    edge = xp.round(centre)
    about_centre = _coefficients(lambda distance: polynomial(distance * stretch), degree, at)
    coefficients = _shift(about_centre, edge - centre)
    windows = _Windows(centre, edge, xp.broadcast_arrays(edge, *coefficients)[1:])
    by_rows = functools.partial(_by_rows, at_rows=at_rows)
    by_tiles = _by_tiles if at_rows else _by_tiles_in_any_order
    return sharing_work(by_rows, by_tiles, (rows, windows), values)


def _by_rows(layout: tuple[Array, _Windows], values: Array, at_rows: bool) -> Array:
    """The window sums, from running moments. `layout` is the rows' positions and the windows."""
    rows, (centre, edge, coefficients) = layout
    xp, degree = namespace(rows), len(coefficients) - 1
    first = search_sorted(rows, centre - 0.5, side="right")
    if at_rows:  # Row j is in window i just if row i is in window j, which saves a search.
        last = cumsum(segment_sum(xp.ones_like(first), first, len(rows))).astype(first.dtype) - 1
    else:
        last = search_sorted(rows, centre + 0.5, side="left") - 1
    is_filled, first = first <= last, xp.minimum(first, len(rows) - 1)
    has_before, has_after = is_filled & (rows[first] < edge), is_filled & (rows[last] >= edge)

    def moments(column: Array, *, is_before: bool) -> Array:
        def terms(row: tuple[Array, ...]) -> tuple[Array, Array]:
            offset, value, own_edge = row
            return _times_powers(value, offset, degree), own_edge

        own_edge, offset = _from_edge(rows, is_before=is_before)
        return cumsum_by_cell(terms, (offset, column, own_edge), reverse=is_before)

    def sum_column(column: Array) -> Array:
        before = xp.where(has_before[:, None], moments(column, is_before=True)[first], 0)
        after = xp.where(has_after[:, None], moments(column, is_before=False)[last], 0)
        return functools.reduce(operator.add, map(operator.mul, coefficients, (before + after).T))

    return map_rows(sum_column, values.T).T


def _from_edge(rows: Array, *, is_before: bool) -> tuple[Array, Array]:
    """For times `rows` in cell widths: each one's cell edge (upper if `is_before`) and offset."""
    xp = namespace(rows)
    edge = xp.floor(rows) + int(is_before)
    # Padding may lie so far out that its position overflows.
    return edge, xp.where(xp.isfinite(rows), rows - edge, 0)


def _times_powers(value: Array, offset: Array, degree: int) -> Array:
    """value·offset^j for j from 0 to `degree`, on a new last axis."""
    powers = itertools.accumulate([offset] * degree, operator.mul, initial=value)
    return namespace(value).stack(list(powers), axis=-1)


def _by_tiles_in_any_order(layout: tuple[Array, _Windows], values: Array) -> Array:
    rows, windows = layout
    order = argsort(windows.centre)
    sums = _by_tiles((rows, jax.tree.map(lambda x: x[order], windows)), values)
    return sums[scatter(jnp.arange(len(order), dtype=order.dtype), order)]


def _by_tiles(layout: tuple[Array, _Windows], values: Array) -> Array:
    """The window sums by dense tiles, for a `layout` whose windows' centres ascend."""
    rows, windows = jax.tree.map(lambda x: _in_blocks(x, "edge"), layout)
    values = _in_blocks(values, "constant").swapaxes(1, 2)
    before, after = (_one_side(rows, values, windows, is_before=x) for x in (True, False))
    return (before + after)[: len(layout[1].centre)]


def _in_blocks(rows: Array, mode: str) -> Array:
    padding = [(0, -len(rows) % _BLOCK)] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode).reshape(-1, _BLOCK, *rows.shape[1:])


def _one_side(rows: Array, values: Array, windows: _Windows, *, is_before: bool) -> Array:
    """The sums over one side of each window: before its cell edge if `is_before`, else after it.

    The arguments come in blocks. The block of rows that holds the side's outer end is summed row by
    row, and the blocks between it and the edge by their running moments. A tile joins one such end
    block to one block of windows. As the windows ascend so do their end blocks, so the tiles in use
    form a staircase, on which each tile is identified by the sum of its two block numbers.
    """
    edge, offset = _from_edge(rows, is_before=is_before)
    carried, carried_edge = _carried_moments(
        values, edge, offset, len(windows.coefficients) - 1, is_before
    )
    if is_before:
        end_block = search_sorted(rows[:, -1], windows.centre.ravel() - 0.5, "right")
    else:
        end_block = search_sorted(rows[:, 0], windows.centre.ravel() + 0.5, "left") - 1
    inputs = jnp.concatenate([values, carried], axis=-1)
    window = jnp.arange(len(end_block), dtype=end_block.dtype)
    tile = window // _BLOCK + end_block.clip(0, len(rows) - 1)

    def sums_of(tiles: Array) -> Array:
        served = jnp.maximum(search_sorted(tile[::_BLOCK], tiles, "right") - 1, 0)
        block = jnp.clip(tiles - served, 0, len(rows) - 1)
        centre, wanted, coefficients = jax.tree.map(lambda x: x[served][:, None], windows)
        row, own_edge, x = (column[block][..., None] for column in (rows, edge, offset))
        is_inside = (row > centre - 0.5 if is_before else row < centre + 0.5) & (own_edge == wanted)
        heights = functools.reduce(lambda total, c: total * x + c, coefficients[::-1])
        is_carried = carried_edge[block][:, None, None] == wanted
        of_moments = jnp.where(is_carried, jnp.concatenate(coefficients, 1), 0)
        of_rows = jnp.where(is_inside, heights, 0)
        return dot(inputs[block], jnp.concatenate([of_rows, of_moments], axis=1))

    tiles = jnp.arange(len(rows) + len(windows.centre) - 1, dtype=tile.dtype)
    return in_batches(sums_of, tiles, _TILES_IN_MEMORY)[tile, :, window % _BLOCK]


def _carried_moments(
    values: Array, edge: Array, offset: Array, degree: int, is_before: bool
) -> tuple[Array, Array]:
    """For each block of rows, the moments of the rows between it and a cell edge; and the edge."""
    outer_edge = edge[:, 0 if is_before else -1]
    in_outer_cell = (edge == outer_edge[:, None]).astype(edge.dtype)
    moments = dot(values, _times_powers(in_outer_cell, offset, degree))
    sums = cumsum_by_cell(
        lambda x: x, (moments.reshape(len(edge), -1), outer_edge), reverse=is_before
    )
    inner_edge = (following if is_before else previous)(outer_edge, jnp.nan)
    return jnp.roll(sums, -1 if is_before else 1, axis=0).reshape(moments.shape), inner_edge


def _coefficients(polynomial: Callable[[Array], Array], degree: int, like: Array) -> list[Array]:
    """The coefficients of `polynomial`, lowest first, from its values at Chebyshev nodes."""
    nodes, from_values = (namespace(like).asarray(x, like.dtype) for x in _interpolation(degree))
    return list(dot(from_values, polynomial(nodes[:, None])))


@functools.cache
def _interpolation(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes in (−1/2, 1/2), and the matrix from values there to coefficients."""
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1) / 2
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True))


def _shift(coefficients: list[Array], by: Array) -> list[Array]:
    """The coefficients of x ↦ P(x + by) from those of P, lowest first, by Horner's rule."""
    shifted = list(coefficients)
    for done in range(len(shifted) - 1):
        for j in reversed(range(done, len(shifted) - 1)):
            shifted[j] = shifted[j] + by * shifted[j + 1]
    return shifted
