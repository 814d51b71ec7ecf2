"""Running through resamples in chunks that fit the memory."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
from jax import Array
from jax.sharding import Mesh

from jaxpresmooth._numerics._arguments import PyTree, is_traced
from jaxpresmooth._numerics._mesh import on_each_device, to_host
from jaxpresmooth._numerics._platforms import Form, accelerator_batch, by_platform, form_for
from jaxpresmooth._numerics._sharding import fori_loop
from jaxpresmooth._progress import progress

_Totals = TypeVar("_Totals")

_STATIC = ("estimand", "kernel")
_MAX_RESAMPLES_IN_CHUNK = 1000
_MAX_COUNTS_IN_CHUNK = 2**18
# On an accelerator, a chunk leaves room for a few float64 numbers for each of its counts.
_BYTES_FOR_A_COUNT = 32


def sum_over_chunks(
    add: functools.partial[_Totals], totals: _Totals, rows: int, mesh: Mesh | None
) -> _Totals:
    """Run `totals = add(chunk, totals, size=...)` for each chunk, on one device or a mesh's.

    `add` holds its data, its `key` and the number of `resamples` as keywords. A resample has so
    many rows.
    """
    resamples = add.keywords["resamples"]
    if mesh is not None:
        form = form_for(mesh.devices.flat[0])
        return _on_mesh(mesh, add, totals, split_resamples(resamples, rows, form)[1])

    def run(form: Form) -> _Totals:
        chunks, size = split_resamples(resamples, rows, form)
        return _loop(functools.partial(add, size=size), totals, chunks)

    if is_traced((totals, add.keywords)):
        return by_platform(lambda: run("cpu"), lambda: run("accelerator"))
    return run(form_for())


def _loop(add: functools.partial[_Totals], totals: _Totals, chunks: int) -> _Totals:
    if chunks > 1 and is_traced((totals, add.keywords)):
        return fori_loop(0, chunks, add, totals)
    # Outside a trace, a Python loop reuses the compiled chunk; fori_loop would compile anew.
    # Waiting for each chunk lets a bar move, and Ctrl-C stop them.
    for chunk in progress(range(chunks), "Resampling"):
        totals = jax.block_until_ready(add(chunk, totals))
    return totals


def _on_mesh(mesh: Mesh, add: functools.partial[_Totals], totals: _Totals, size: int) -> _Totals:
    """The totals must start at 0, since the devices' own are added up."""
    static = {name: add.keywords[name] for name in add.keywords if name in _STATIC}
    shared = {name: add.keywords[name] for name in add.keywords if name not in _STATIC}
    static["size"] = min(size, -(-shared["resamples"] // mesh.size))
    rounds = -(-shared["resamples"] // (static["size"] * mesh.size))
    key = shared.pop("key")
    kind = jax.random.key_impl(key)
    arguments = to_host((jax.random.key_data(key), shared, totals))
    return to_host(_sharded(add.func, tuple(static.items()), rounds, kind, mesh)(*arguments))


@functools.lru_cache(maxsize=32)
def _sharded(
    add: Callable[..., PyTree],
    static: tuple[tuple[str, Hashable], ...],
    rounds: int,
    kind: str,
    mesh: Mesh,
) -> Callable[..., PyTree]:
    def own_chunks(
        device: Array, key_data: Array, shared: dict[str, PyTree], totals: PyTree
    ) -> PyTree:
        key = jax.random.wrap_key_data(key_data, impl=kind)

        def add_round(number: Array, so_far: PyTree) -> PyTree:
            return add(number * mesh.size + device, so_far, key=key, **shared, **dict(static))

        totals = jax.lax.fori_loop(0 * device, rounds, add_round, totals)
        return jax.lax.psum(totals, mesh.axis_names)

    return jax.jit(on_each_device(own_chunks, mesh))


def split_resamples(resamples: int, rows: int, form: Form) -> tuple[int, int]:
    """The number of chunks and their size: for a CPU's cache, or for an accelerator's memory."""
    if form == "cpu":
        most = max(1, min(_MAX_RESAMPLES_IN_CHUNK, _MAX_COUNTS_IN_CHUNK // rows))
    else:
        most = accelerator_batch(_BYTES_FOR_A_COUNT * rows)
    chunks = -(-resamples // most)
    return chunks, -(-resamples // chunks)
