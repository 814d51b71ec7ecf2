"""How a selector runs through its chunks of resamples."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.sharding import Mesh

from jaxpresmooth._mesh import on_each_device, to_host
from jaxpresmooth.bandwidths._arguments import is_traced

# Runs `totals = add(chunk, totals)` for each of so many chunks. `add` is a partial with its
# data as keywords. Callers swap the loop to show progress.
Loop = Callable[[int, functools.partial, Any], Any]

_STATIC = ("size", "estimand", "kernel")
_MAX_RESAMPLES_IN_CHUNK = 1000
_MAX_COUNTS_IN_CHUNK = 2**18


def in_order(chunks: int, add: functools.partial, totals: Any) -> Any:
    """One chunk after another."""
    if is_traced((totals, add.keywords)):
        return jax.lax.fori_loop(0, chunks, add, totals)
    # Outside a trace, a Python loop reuses the compiled chunk; fori_loop would compile anew.
    return functools.reduce(lambda so_far, chunk: add(chunk, so_far), range(chunks), totals)


def choose_loop(mesh: Mesh | None, otherwise: Loop) -> Loop:
    """The loop that shares resamples among a mesh's devices, if there is a mesh."""
    return otherwise if mesh is None else functools.partial(_on_mesh, mesh)


def _on_mesh(mesh: Mesh, _: int, add: functools.partial, totals: Any) -> Any:
    """The totals must start at 0, since the devices' own are added up."""
    static = {name: add.keywords[name] for name in add.keywords if name in _STATIC}
    shared = {name: add.keywords[name] for name in add.keywords if name not in _STATIC}
    static["size"] = min(static["size"], -(-shared["resamples"] // mesh.size))
    rounds = -(-shared["resamples"] // (static["size"] * mesh.size))
    key = shared.pop("key")
    kind = jax.random.key_impl(key)
    arguments = to_host((jax.random.key_data(key), shared, totals))
    return to_host(_sharded(add.func, tuple(static.items()), rounds, kind, mesh)(*arguments))


@functools.lru_cache(maxsize=32)
def _sharded(add: Any, static: Any, rounds: int, kind: Any, mesh: Mesh) -> Callable[..., Any]:
    def own_chunks(device: Array, key_data: Array, shared: dict[str, Any], totals: Any) -> Any:
        key = jax.random.wrap_key_data(key_data, impl=kind)

        def add_round(number: Array, so_far: Any) -> Any:
            return add(number * mesh.size + device, so_far, key=key, **shared, **dict(static))

        totals = jax.lax.fori_loop(0 * device, rounds, add_round, totals)
        return jax.lax.psum(totals, mesh.axis_names)

    return jax.jit(on_each_device(own_chunks, mesh))


def split_resamples(resamples: int, rows: int) -> tuple[int, int]:
    """The number of chunks and their size, for bounded memory."""
    most = max(1, min(_MAX_RESAMPLES_IN_CHUNK, _MAX_COUNTS_IN_CHUNK // rows))
    chunks = -(-resamples // most)
    return chunks, -(-resamples // chunks)
