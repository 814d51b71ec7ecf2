"""Loops and branches, for NumPy arrays, for JAX on a CPU, and for JAX on an accelerator."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import dot, small_dot
from jaxpresmooth._numerics._arrays import Array, PyTree, loses_digits, namespace
from jaxpresmooth._numerics._batches import (
    Footprint,
    accelerator_batch,
    cache_batch_in_loop,
    even_batches,
    footprint,
    grid_batch,
)
from jaxpresmooth._numerics._devices import Form, by_platform
from jaxpresmooth._numerics._sharding import as_carry, fori_loop, typed_like

_State = TypeVar("_State")
_BLOCK_LENGTH = 8192  # elements, few enough for NumPy's temporary arrays to stay in the cache


def map_rows(function: Callable[[PyTree], PyTree], rows: PyTree, cpu_batch: int = 1) -> PyTree:
    """`function` of each row of `rows`, a pytree such as a grid, stacked on the first axis.

    A CPU takes `cpu_batch` rows at a time. An accelerator takes as many as fill a few megabytes.
    """
    leaves = jax.tree.leaves(rows)
    if namespace(*leaves) is np:
        found = [function(_row(rows, i)) for i in range(len(leaves[0]))]
        return jax.tree.map(lambda *results: np.array(results), *found)
    once = _traced_once(function)
    return by_platform(
        lambda: _in_batches_of(cpu_batch, once, rows),
        lambda: _in_batches_of(grid_batch(_row_footprint(once, rows, "accelerator")), once, rows),
    )


def map_resamples(
    function: Callable[[Array], PyTree], keys: Array, cpu_batch: int | None = None
) -> PyTree:
    """`function` of each resample's key or number, stacked, as part of the caller's trace.

    A CPU takes `cpu_batch` at a time, by default as many as suit its cache. An accelerator takes as
    many as suit its memory.
    """
    once = _traced_once(function)
    return by_platform(
        lambda: _in_batches_of(
            cpu_batch or cache_batch_in_loop(_row_footprint(once, keys, "cpu")), once, keys
        ),
        lambda: _in_batches_of(
            accelerator_batch(_row_footprint(once, keys, "accelerator").peak), once, keys
        ),
    )


def sum_rows(function: Callable[[Array], Array], rows: Array) -> Array:
    """The sum of `function` over `rows`. Unlike with `map_rows`, a CPU holds one term at a time."""
    once = _traced_once(function)

    def one_by_one() -> Array:
        start = jnp.zeros_like(once(rows[0]))
        return jax.lax.scan(lambda total, row: (total + once(row), None), start, rows)[0]

    return by_platform(
        one_by_one,
        lambda: _in_batches_of(
            grid_batch(_row_footprint(once, rows, "accelerator")), once, rows
        ).sum(0),
    )


def _row(rows: PyTree, index: int | slice) -> PyTree:
    return jax.tree.map(operator.itemgetter(index), rows)


def _traced_once(function: Callable[[PyTree], PyTree]) -> jax.stages.Wrapped:
    """`function` under an inlined `jit`, so that its footprint and each loop share one trace."""
    return jax.jit(lambda row: function(row), inline=True)


def _row_footprint(function: jax.stages.Wrapped, rows: PyTree, form: Form) -> Footprint:
    """The footprint of a function of one row. What it closes over is shared by all rows."""
    program = function.trace(_row(rows, 0)).jaxpr.jaxpr
    return footprint(program, slice(-len(jax.tree.leaves(rows)), None), form)


def _in_batches_of(size: int, function: Callable[[PyTree], PyTree], rows: PyTree) -> PyTree:
    count = len(jax.tree.leaves(rows)[0])
    if size == 1:
        return jax.lax.map(function, rows)
    if count <= size:
        return jax.vmap(function)(rows)
    # The last batch is filled up by repeating a row, so a remainder needs no second program.
    batches, size = even_batches(count, size)
    index = np.arange(batches * size).clip(max=count - 1).reshape(batches, size)
    found = jax.lax.map(jax.vmap(function), jax.tree.map(lambda x: x[index], rows))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)


def scan(
    step: Callable[[tuple[Array, ...], tuple[Array, ...]], tuple[PyTree, PyTree]],
    start: tuple[ArrayLike, ...],
    columns: tuple[Array, ...],
    all_states: Callable[[], tuple[Array, ...]],
    *,
    reverse: bool = False,
) -> tuple[Array, ...]:
    """The stacked outputs of `lax.scan(step, start, columns)`, on JAX or NumPy.

    Each part of the state is shaped like a row of `columns`. `step` should use only arithmetic
    operators, since it may get Python floats, one row, or all rows at once. On JAX the states are
    found first, and one vectorised `step` then gives all outputs. An accelerator gets those states
    from `all_states()`, which must compute the state before each row by a parallel method.
    """
    xp = namespace(*columns)
    state = tuple(xp.zeros_like(columns[-1][0]) + value for value in start)
    if xp is not np:
        state = tuple(typed_like(value, columns) for value in state)

        def in_turn() -> tuple[Array, ...]:
            """The state before each row, without outputs: each array written slows the loop."""
            return jax.lax.scan(
                lambda met, row: (step(met, row)[0], met), state, columns, reverse=reverse
            )[1]

        return step(by_platform(in_turn, lambda: tuple(all_states())), columns)[1]
    rows: Iterable[PyTree] = columns
    if columns[-1].ndim == 1:  # Python's own floats are several times faster than NumPy's
        state, rows = jax.tree.map(lambda array: array.tolist(), (state, columns))
    direction, outputs = -1 if reverse else 1, []
    for row in list(zip(*rows, strict=True))[::direction]:
        state, output = step(state, row)
        outputs.append(output)
    return tuple(np.array(outputs[::direction]).swapaxes(0, 1))


def parallel_scan(
    join: Callable[[_State, _State], _State], rows: _State, *, reverse: bool = False
) -> _State:
    """Join each row with all earlier ones, or all later ones, in log₂(rows) steps.

    `join(earlier, later)` is associative. Unlike `lax.associative_scan`, this traces it once.
    """
    size = len(jax.tree.leaves(rows)[0])

    def double(level: Array, so_far: _State) -> _State:
        partner = jnp.arange(size, dtype=level.dtype) + (1 if reverse else -1) * (1 << level)
        exists = (partner >= 0) & (partner < size)
        other = jax.tree.map(lambda x: x[jnp.clip(partner, 0, size - 1)], so_far)
        joined = join(so_far, other) if reverse else join(other, so_far)
        return jax.tree.map(
            lambda new, old: jnp.where(exists.reshape(-1, *[1] * (new.ndim - 1)), new, old),
            joined,
            so_far,
        )

    return fori_loop(0, (size - 1).bit_length(), double, rows)


def repeat(step: Callable[[_State], _State], state: _State, times: int) -> _State:
    """Apply `step` to `state`, `times` times over. JAX compiles the step once.

    A gradient recomputes each step, since storing its intermediates would be slower to compile.
    """
    if namespace(*jax.tree.leaves(state)) is not np:
        step = jax.checkpoint(step, prevent_cse=False)
        return fori_loop(0, times, lambda _, so_far: step(so_far), state)
    for _ in range(times):
        state = step(state)
    return state


def while_loop(
    goes_on: Callable[[_State], Array],
    step: Callable[[_State], _State],
    state: _State,
    *data: PyTree,
) -> _State:
    """`jax.lax.while_loop`, or Python's own loop on NumPy.

    `data` is the arrays that the steps close over. They choose the library, and the state's
    sharding.
    """
    if namespace(*jax.tree.leaves(data)) is not np:
        return jax.lax.while_loop(goes_on, step, jax.tree.map(lambda x: typed_like(x, data), state))
    while goes_on(state):
        state = step(state)
    return state


def when(condition: Array, compute: Callable[[], _State], otherwise: _State) -> _State:
    """`compute()` if `condition`, else `otherwise`. `vmap` skips it if no element needs it."""
    if namespace(condition) is np:
        return compute() if condition else otherwise
    otherwise = as_carry(otherwise, lambda _: compute())
    found = jax.lax.cond(_for_any(condition), compute, lambda: otherwise)
    return jax.tree.map(lambda new, old: jnp.where(condition, new, old), found, otherwise)


@jax.custom_batching.custom_vmap
def _for_any(condition: Array) -> Array:
    """`condition`, or under `vmap` its `any`, since a batched `cond` would run both branches."""
    return condition


@_for_any.def_vmap
def _for_any_in_batch(_: int, __: list[bool], conditions: Array) -> tuple[Array, bool]:
    return _for_any(jnp.any(conditions)), False


def each(function: Callable[..., PyTree], *arrays: PyTree) -> PyTree:
    """`jax.vmap` over the first axis. NumPy loops, so this suits a few costly elements."""
    if namespace(*jax.tree.leaves(arrays)) is not np:
        return jax.vmap(function)(*arrays)
    return map_rows(lambda row: function(*row), arrays)


def broadcast_map(function: Callable[[Array], Array], values: Array) -> Array:
    """`jax.vmap` over the first axis. NumPy calls `function` once, so it must broadcast."""
    return function(values) if namespace(values) is np else jax.vmap(function)(values)


def map_over(function: Callable[[Array], Array], values: Array) -> Array:
    """A scalar `function` at each element of `values`, in their shape, by `map_rows`."""
    return map_rows(function, values.ravel()).reshape(values.shape)


def in_batches(function: Callable[[Array], Array], values: Array, size: int) -> Array:
    """A vectorised `function` of `values`, on at most `size` at a time to bound the memory."""
    if len(values) <= size:
        return function(values)
    xp, (batches, size) = namespace(values), even_batches(len(values), size)
    padded = xp.pad(values, (0, batches * size - len(values)), mode="edge").reshape(batches, size)
    found = map_rows(function if xp is np else jax.checkpoint(function), padded)
    return found.reshape(-1, *found.shape[2:])[: len(values)]


def fused(function: Callable[[PyTree], PyTree], arrays: PyTree) -> PyTree:
    """`function(arrays)`, for an elementwise function and a pytree of arrays of one shape.

    XLA fuses its steps into one loop. NumPy does not, so it gets blocks that stay in the cache.
    """
    first = jax.tree.leaves(arrays)[0]
    if namespace(first) is not np or first.ndim != 1 or len(first) <= _BLOCK_LENGTH:
        return function(arrays)
    blocks = (slice(start, start + _BLOCK_LENGTH) for start in range(0, len(first), _BLOCK_LENGTH))
    found = [function(_row(arrays, block)) for block in blocks]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *found)


# Takes a pytree of columns, or one row of it. Returns the terms, on a last axis, and the cell.
Terms = Callable[[PyTree], tuple[Array, Array]]


def cumsum_by_cell(terms: Terms, columns: PyTree, *, reverse: bool = False) -> Array:
    """Cumulative sums of `terms(columns)` down the rows, which restart in each cell.

    A cell is a run of rows with the same label. With `reverse`, the sums run back from its end.
    Subtracting two plain cumulative sums would drown a sparse cell in the rounding error of all the
    cells before it.
    """
    if namespace(*jax.tree.leaves(columns)) is np:
        return _on_numpy(terms, columns, reverse=reverse)
    return by_platform(
        lambda: _in_sequence(terms, columns, reverse=reverse),
        lambda: _in_parallel(terms, columns, reverse=reverse),
    )


def _in_sequence(terms: Terms, columns: PyTree, *, reverse: bool) -> Array:
    """`cumsum_by_cell` as one loop, which a CPU compiles and runs much faster than a tree."""

    def add(carry: tuple[Array, Array, Array], row: PyTree) -> tuple[PyTree, Array]:
        value, cell = terms(row)
        total, lost = (jnp.where(cell == carry[2], part, 0) for part in carry[:2])
        if not is_long:
            return (total + value, carry[1], cell), total + value
        # Kahan's compensation keeps a long float32 sum as accurate as `_in_parallel`.
        value -= lost
        new_total = total + value
        return (new_total, (new_total - total) - value, cell), new_total

    value, cell = terms(jax.tree.map(lambda column: column[0], columns))
    is_long = loses_digits(jax.tree.leaves(columns)[0])
    zero = typed_like(jnp.zeros_like(value), columns)
    return jax.lax.scan(add, (zero, zero, cell), columns, reverse=reverse)[1]


def _in_parallel(terms: Terms, columns: PyTree, *, reverse: bool) -> Array:
    """`cumsum_by_cell` as an associative scan, for an accelerator."""

    def join(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(left[1] == right[1], left[0] + right[0], right[0]), right[1]

    values, cell = terms(columns)
    return jax.lax.associative_scan(join, (values, cell[:, None]), reverse=reverse)[0]


def _on_numpy(terms: Terms, columns: PyTree, *, reverse: bool) -> PyTree:
    """`cumsum_by_cell` on NumPy: one `cumsum`, less each cell's total as the next cell begins."""
    direction = -1 if reverse else 1
    values, cell = (np.array(x[::direction]) for x in terms(columns))
    starts = np.flatnonzero(np.diff(cell, prepend=np.nan) != 0)
    values[starts[1:]] -= np.add.reduceat(values, starts)[:-1]
    return np.cumsum(values, axis=0)[::direction]


def cumulative_product(matrices: Array) -> Array:
    """The running products M₀, M₀M₁, M₀M₁M₂, ... of a stack of square matrices."""
    if namespace(matrices) is np:
        return _product_in_blocks(matrices)

    def in_sequence() -> Array:
        start = typed_like(jnp.eye(matrices.shape[-1], dtype=matrices.dtype), matrices)
        return jax.lax.scan(lambda so_far, one: (dot(so_far, one),) * 2, start, matrices)[1]

    return by_platform(in_sequence, lambda: jax.lax.associative_scan(small_dot, matrices))


def _product_in_blocks(matrices: Array) -> Array:
    """`cumulative_product` on NumPy, in √n blocks side by side, for about 2√n Python steps.

    Once transposed, a block's matrices form one tall matrix, so one quick product joins them all to
    the blocks before.
    """
    count, size = matrices.shape[:2]
    length = math.isqrt(count - 1) + 1
    blocks = np.zeros((-(-count // length), length, size, size))
    blocks.reshape(-1, size, size)[:count] = matrices.swapaxes(1, 2)
    for i in range(1, length):
        blocks[:, i] = blocks[:, i] @ blocks[:, i - 1]
    tall = blocks.reshape(len(blocks), -1, size)
    for i in range(1, len(tall)):
        tall[i] = tall[i] @ tall[i - 1, -size:]
    return blocks.reshape(-1, size, size)[:count].swapaxes(1, 2)
