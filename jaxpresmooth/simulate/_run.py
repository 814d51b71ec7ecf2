"""Mapping a function of a random key over many replicates."""

from __future__ import annotations

import functools
import os
import pathlib
import time
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import AxisType, Mesh
from jax.typing import ArrayLike

from jaxpresmooth import _progress
from jaxpresmooth._numerics import PyTree, on_each_device
from jaxpresmooth._options import check_count
from jaxpresmooth.simulate._checkpoint import Checkpoint
from jaxpresmooth.simulate._results import Results, summarise
from jaxpresmooth.simulate._tally import Tally, empty_tally

_MAX_REPLICATES = 2**31
_SECONDS_BETWEEN_SAVES = 1.0
# So many replicates identify a study in its checkpoint.
_FIRST = 32


def make_mesh(devices: Sequence[jax.Device] | None = None) -> Mesh:
    """A mesh of these devices; by default all, on every host of `jax.distributed`."""
    devices = jax.devices() if devices is None else devices
    return jax.make_mesh((len(devices),), ("replicates",), (AxisType.Auto,), devices=devices)


@functools.lru_cache(maxsize=8)
def _compile(
    function: Callable[[Array], PyTree], size: int, mesh: Mesh | None, vectorize: bool
) -> jax.stages.Wrapped:
    """A program for `size` replicates on each device, which is reused for other seeds."""

    def chunk(device: ArrayLike, seed: Array, start: Array) -> PyTree:
        numbers = start + jnp.uint32(device) * size + jnp.arange(size, dtype=jnp.uint32)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), numbers)
        return jax.vmap(function)(keys) if vectorize else jax.lax.map(function, keys)

    if mesh is None:
        return jax.jit(functools.partial(chunk, 0))
    gather = functools.partial(jax.lax.all_gather, axis_name=mesh.axis_names, tiled=True)
    return jax.jit(on_each_device(lambda *arguments: gather(chunk(*arguments)), mesh))


class _Replicates:
    """The outputs of a study's replicates, on demand."""

    def __init__(
        self,
        function: Callable[[Array], PyTree],
        seed: int,
        chunk_size: int,
        mesh: Mesh | None,
        vectorize: bool,
    ) -> None:
        self.spans_hosts = mesh is not None and mesh.is_multi_process
        self.size = chunk_size * (1 if mesh is None else mesh.size)
        program, seed_bits = _compile(function, chunk_size, mesh, vectorize), np.uint32(seed)
        self._program = functools.partial(program, seed_bits)
        shapes, self.structure = jax.tree.flatten_with_path(
            jax.eval_shape(program, seed_bits, np.uint32(0))
        )
        self.outputs = [
            f"{jax.tree_util.keystr(path)} {x.dtype}{list(x.shape[1:])}" for path, x in shapes
        ]
        if not shapes or any(np.dtype(x.dtype).kind not in "biuf" for _, x in shapes):
            raise ValueError(
                "The function must return real numbers or booleans, or a pytree of them."
            )

    def between(self, start: int, stop: int) -> list[np.ndarray]:
        """Each leaf of the outputs of replicates start to stop − 1."""
        chunks = [
            jax.tree.leaves(self._program(np.uint32(i))) for i in range(start, stop, self.size)
        ]
        return [leaf[: stop - start] for leaf in _joined(chunks)]


def run(
    function: Callable[[Array], PyTree],
    replicates: int,
    *,
    seed: int = 0,
    chunk_size: int = 256,
    vectorize: bool = True,
    keep: bool = False,
    mesh: Mesh | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Results:
    """Run a Monte Carlo study, and summarise it.

    Replicate i gets the key `fold_in(key(seed), i)`, whatever the chunks and devices. It fails if
    any of its output is NaN or infinite, so return NaN for a bad status.

    Args:
        function: A pure function from a key to a pytree of arrays.
        replicates: How many to run.
        seed: Of the whole study.
        chunk_size: How many replicates a device runs at once. It bounds the memory.
        vectorize: If False, a chunk's replicates run one after another, which on a CPU is faster
            for functions that search, as the selectors do.
        keep: Keep every output, as for a median. Memory then grows with the replicates.
        mesh: From `make_mesh`, to share the work among devices. Every host makes the same call.
        checkpoint: A folder that holds the progress. The same call then resumes from it, and one
            with more replicates extends it. All hosts must see the folder.
        progress: Whether a long study shows a bar, on a terminal or in a notebook.

    >>> results = run(jax.random.uniform, 1000)
    >>> bool(abs(results.mean - 0.5) < 4 * results.standard_error)
    True
    """
    for name, count, least in (
        ("replicates", replicates, 1),
        ("chunk_size", chunk_size, 1),
        ("seed", seed, 0),
    ):
        check_count(name, count, least)
    if max(replicates, seed) >= _MAX_REPLICATES:
        raise ValueError(f"replicates and seed must be below the limit of {_MAX_REPLICATES:,}.")
    study = _Replicates(function, seed, min(chunk_size, replicates), mesh, vectorize)
    store, tally, blocks = _resume(
        study,
        checkpoint,
        {"seed": int(seed), "keep": bool(keep), "output": study.outputs},
        replicates,
    )
    is_writer = mesh is None or jax.process_index() == mesh.devices.flat[0].process_index
    unsaved, saved_at = [], time.monotonic()
    starts = range(0 if tally is None else tally.done, replicates, study.size)
    for start in _progress.progress(starts, "Replicates", show=progress and is_writer):
        leaves = study.between(start, min(start + study.size, replicates))
        tally = (tally or empty_tally(leaves)).add(leaves, _succeeded(leaves))
        unsaved += [leaves] if keep else []
        if (
            store
            and is_writer
            and (tally.done == replicates or time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES)
        ):
            store.save(tally, _joined(unsaved) if keep else None)
            blocks, unsaved, saved_at = blocks + unsaved, [], time.monotonic()
    assert tally is not None
    return summarise(tally, study.structure, _joined(blocks + unsaved) if keep else None)


def _resume(
    study: _Replicates,
    folder: str | os.PathLike[str] | None,
    settings: dict[str, object],
    replicates: int,
) -> tuple[Checkpoint | None, Tally | None, list[list[np.ndarray]]]:
    if folder is None:
        return None, None, []
    store = Checkpoint(pathlib.Path(folder).expanduser(), settings, study.between(0, _FIRST))
    tally, blocks = store.load() or (None, [])
    done = 0 if tally is None else tally.done
    if study.spans_hosts:
        multihost_utils.assert_equal(np.int32(done), "The hosts see different checkpoint folders.")
    if done > replicates:
        raise ValueError(f"{folder} already holds {done:,} replicates. Ask for at least as many.")
    return store, tally, blocks


def _joined(chunks: Sequence[Sequence[ArrayLike]]) -> list[np.ndarray]:
    return [
        np.concatenate([np.asarray(part) for part in parts]) for parts in zip(*chunks, strict=True)
    ]


def _succeeded(leaves: list[np.ndarray]) -> np.ndarray:
    return np.all(
        [np.isfinite(leaf).all(axis=tuple(range(1, leaf.ndim))) for leaf in leaves], axis=0
    )
