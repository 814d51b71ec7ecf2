"""Derivatives by autodiff, integrals by quadrature, interpolation, and sums on an even grid."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxpresmooth._numerics._arithmetic import as_probability, divide, epsilon, previous
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace, segment_sum
from jaxpresmooth._numerics._loops import broadcast_map, when
from jaxpresmooth._numerics._running import from_zero
from jaxpresmooth._numerics._sharding import fori_loop
from jaxpresmooth._numerics._sorting import search_sorted

Function = Callable[[Array], Array]


def differentiate(function: Function, order: int = 1) -> Function:
    """A scalar function's derivative of the given order."""
    for _ in range(order):
        function = jax.grad(function)
    return function


def derivatives(function: Function, at: Array, order: int) -> list[Array]:
    """An elementwise function and its derivatives up to `order`, at many points.

    Forward mode shares each derivative's work with the next, which keeps the program small.
    """
    if order == 0:
        return [function(at)]
    lower, higher = jax.jvp(
        lambda x: derivatives(function, x, order - 1), (at,), (jnp.ones_like(at),)
    )
    return [*lower, higher[-1]]


def integrate(
    function: Function, start: ArrayLike, stop: ArrayLike, dtype: DTypeLike, nodes: int
) -> Array:
    """The integral of `function` by Gauss-Legendre quadrature, exact below degree 2·`nodes`.

    The limits may be arrays. The function is then elementwise on arrays of their shape.
    """
    xp = namespace(start, stop)
    start, stop = xp.broadcast_arrays(xp.asarray(start, dtype), xp.asarray(stop, dtype))
    points, weights = (
        xp.asarray(x, dtype).reshape(-1, *[1] * start.ndim) for x in _gauss_legendre(nodes)
    )
    values = broadcast_map(function, start[None] + (stop - start)[None] * points)
    return (stop - start) * xp.sum(values * weights, axis=0)


@functools.cache
def _gauss_legendre(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights of Gauss-Legendre quadrature on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


def midpoints(start: Array, stop: Array, count: int) -> tuple[Array, Array]:
    """The midpoint rule's `count` points and spacing. No rule is better across jumps."""
    spacing = (stop - start) / count
    cells = namespace(start, stop).arange(count, dtype=spacing.dtype)
    return start + spacing * (cells + 0.5), spacing


def cell_edges(start: Array, stop: Array, count: int) -> Array:
    """The edges of `count` equal cells from `start` to `stop`."""
    return start + (stop - start) * namespace(start).linspace(0, 1, count + 1, dtype=start.dtype)


def step_means(time: Array, steps: Array, edges: Array) -> Array:
    """A step function's mean between each two `edges`.

    `steps` holds its value before the first `time`, and then after each.
    """
    xp, passed = namespace(edges), search_sorted(time, edges)
    areas = xp.append(xp.zeros_like(steps[:1]), from_zero(steps[1:-1] * xp.diff(time)))
    rest = steps[passed] * (edges - time[xp.maximum(passed - 1, 0)])
    mean = divide(xp.diff(areas[passed]) + xp.diff(rest), xp.diff(edges))
    return xp.where(xp.diff(passed) > 0, mean, steps[passed[1:]])


def interpolate(at: Array, nodes: Array, values: Array) -> Array:
    """Linear interpolation, constant past the ends: `jnp.interp`, but on `search_sorted`."""
    return interpolator(namespace(at, nodes, values).asarray(at), nodes)(values)


def interpolator(at: Array, nodes: Array) -> Function:
    """`interpolate` as a function of the values, so that several curves share one search."""
    if namespace(at, nodes) is np:
        return functools.partial(np.interp, at, nodes)
    return functools.partial(_between, *_locate(at, nodes))


@jax.jit
def _locate(at: Array, nodes: Array) -> tuple[Array, Array]:
    """The index of the node before each point, and the point's share of the way to the next."""
    left = jnp.clip(search_sorted(nodes, at, side="right") - 1, 0, len(nodes) - 2)
    width = jnp.diff(nodes)[left]
    way = divide(at - nodes[left], jnp.where(width > epsilon(nodes) ** 2, width, 0))
    way = jnp.where(at < nodes[0], 0, jnp.where(at > nodes[-1], 1, way))
    return left, jnp.where(jnp.isnan(at), jnp.nan, way)


@jax.jit
def _between(left: Array, way: Array, values: Array) -> Array:
    return values[left] + way * jnp.diff(values)[left]


def cubic(at: Array, nodes: Array, values: Array) -> Array:
    """Cubic Hermite interpolation, with slopes by central differences; constant past the ends.

    The nodes ascend, and one that is repeated must repeat its value.
    """
    xp, last = namespace(at, nodes), len(nodes) - 1
    before = xp.maximum(search_sorted(nodes, nodes, side="left") - 1, 0)
    after = xp.minimum(search_sorted(nodes, nodes, side="right"), last)
    slopes = divide(values[after] - values[before], nodes[after] - nodes[before])
    left = xp.clip(search_sorted(nodes, at) - 1, 0, last - 1)
    width, rise = nodes[left + 1] - nodes[left], values[left + 1] - values[left]
    u = as_probability(divide(at - nodes[left], width))
    bend = (1 - u) * (width * slopes[left] - rise) - u * (width * slopes[left + 1] - rise)
    return values[left] + u * rise + u * (1 - u) * bend


def bounded_loop(
    step: Callable[[Array, PyTree, PyTree], PyTree],
    most: int,
    count: Array,
    data: PyTree,
    start: PyTree,
) -> PyTree:
    """`state = step(i, data, state)` for each i below `count`, which is at most `most`.

    Unlike `fori_loop` with a traced count, this can be differentiated in reverse.
    """
    if namespace(count) is np:
        return functools.reduce(lambda state, i: step(i, data, state), np.arange(int(count)), start)
    return _bounded_loop(step, most, count, data, start)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _bounded_loop(
    step: Callable[[Array, PyTree, PyTree], PyTree],
    _: int,
    count: Array,
    data: PyTree,
    start: PyTree,
) -> PyTree:
    return fori_loop(0, count, lambda i, state: step(i, data, state), start)


@_bounded_loop.defjvp
def _bounded_loop_jvp(
    step: Callable[[Array, PyTree, PyTree], PyTree], most: int, primals: PyTree, tangents: PyTree
) -> PyTree:
    """Differentiate a loop of fixed length `most`, which skips its steps from `count` on."""
    count = primals[0]

    def run(data: PyTree, start: PyTree) -> PyTree:
        @jax.checkpoint
        def if_counted(i: Array, state: PyTree) -> PyTree:
            return when(i < count, lambda: step(i.astype(count.dtype), data, state), state)

        return fori_loop(0, most, if_counted, start)

    return jax.jvp(run, primals[1:], tangents[1:])


def _cells(position: Array, points: int) -> tuple[Array, Array]:
    """The grid point at the left of each position's cell, and the position's offset from it."""
    position = jnp.clip(position, 0, points - 1)
    cell = jnp.minimum(jnp.floor(position), points - 2)
    return cell.astype(jnp.int32), position - cell


def _to_both_ends(cell: Array, left: Array, right: Array, points: int) -> Array:
    """Totals on the grid, with `left` added at each cell's left end and `right` at its right."""
    left, right = (segment_sum(part, cell, points) for part in (left, right))
    return left + previous(right, 0)


def bin_masses(position: Array, masses: Array, points: int) -> Array:
    """Linear binning: share each mass between its two grid points, the nearer getting more.

    `position` is in steps of the grid, from 0 to `points` − 1. Masses outside that are left out.
    """
    cell, past = _cells(position, points)
    masses = jnp.where((position > -1e-3) & (position < points - 1 + 1e-3), masses, 0)
    return _to_both_ends(cell, masses * (1 - past), masses * past, points)


def bin_durations(position: Array, weights: Array, points: int) -> Array:
    """Linear binning of time at risk: each weight lasts from 0 to `position`, in grid steps."""
    cell, past = _cells(position, points)
    stopping = segment_sum(weights, cell, points)
    crossing = jnp.append(jax.lax.cumsum(stopping[1:], reverse=True), jnp.zeros_like(stopping[0]))
    partial = _to_both_ends(cell, weights * (past - past**2 / 2), weights * past**2 / 2, points)
    return (crossing + previous(crossing, 0)) / 2 + partial
