"""Mapping a function of a random key over many replicates."""

from __future__ import annotations

import contextlib
import os
import pathlib
import time
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpresmooth import _progress
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._numerics._devices import check_memory, form_for, only_form
from jaxpresmooth._numerics._replicates import Replicates, from_all_hosts, is_first_host, trace
from jaxpresmooth._options import check_count
from jaxpresmooth.inference._summaries import Bounded
from jaxpresmooth.simulate._checkpoint import Checkpoint, Progress, holds_statuses, sole_writer
from jaxpresmooth.simulate._results import Results, empty_tally, summarise, warn_of_failures

_MAX_REPLICATES = 2**31
_SECONDS_BETWEEN_SAVES = 1.0
# So many replicates identify a study in its checkpoint.
_FIRST = 32


def run(
    function: Callable[[Array], PyTree],
    replicates: int,
    *,
    seed: int = 0,
    chunk_size: int | None = None,
    vectorize: bool | None = None,
    keep: bool = False,
    mesh: Mesh | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Results:
    """Run a Monte Carlo study on all cores, and summarise it.

    Replicate i is `function(fold_in(key(seed), i))`, whatever the chunks and devices. Each call
    traces the function as it is now, and compiles it only if that trace is new.

    An output that is NaN or infinite has failed: it is left out of its own summary, with a warning.
    So return NaN for a bad status, and use `rejects` and `covers` for comparisons, which keep a
    NaN.

    Args:
        function: A pure function from a key to a pytree of arrays.
        replicates: How many to run.
        seed: Of the whole study.
        chunk_size: How many replicates a device or core takes at a time. By default as many as suit
            its cache or memory.
        vectorize: Whether those run under `vmap`, or one after another. By default they run under
            `vmap`, unless the function searches, as the selectors do, and the device is a CPU.
        keep: Keep every output, as for a median. Memory then grows with the replicates.
        mesh: From `make_mesh`, to share the work among devices. Every host makes the same call.
        checkpoint: A folder that holds the progress. The same call then resumes from it, and one
            with more replicates extends it. All hosts must see it, and one study at a time use it.
        progress: Whether a long study shows a bar, on a terminal or in a notebook.

    Returns:
        The `Results`.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> results = simulate.run(jax.random.uniform, 1000)
        >>> bool(abs(results.mean - 0.5) < 4 * results.standard_error)
        True
    """
    _check_counts(replicates, seed, chunk_size)
    if checkpoint is not None and not holds_statuses(pathlib.Path(checkpoint).expanduser()):
        function = _without_statuses(function)

    def replicate(number: Array, seed: Array) -> PyTree:
        return function(jax.random.fold_in(jax.random.key(seed), number))

    study = Replicates(
        replicate, np.uint32(seed), chunk_size and min(chunk_size, replicates), vectorize, mesh
    )
    if keep:  # the values are held twice while they are joined
        check_memory(
            2 * replicates * study.output_bytes, "keep=False, or fewer outputs", on_host=True
        )
    with contextlib.ExitStack() as held:
        store, stored = None, None
        if checkpoint is not None:
            settings = {"seed": int(seed), "keep": bool(keep), "output": _describe(study)}
            store, stored = _resume(function, study, checkpoint, settings, replicates, mesh, held)
        tally, blocks = stored or (None, [])
        starts = study.starts(0 if tally is None else tally.done, replicates)
        shown = _progress.progress(starts, "Replicates", show=progress and is_first_host(mesh))
        unsaved, saved_at = [], time.monotonic()
        for _, leaves in zip(shown, study.chunks(starts), strict=True):
            tally = (tally or empty_tally(leaves)).add(leaves)
            unsaved += [leaves] if keep else []
            is_due = (
                tally.done == replicates or time.monotonic() > saved_at + _SECONDS_BETWEEN_SAVES
            )
            if store is not None and is_due:
                store.save(tally, _joined(unsaved) if keep else None)
                blocks, unsaved, saved_at = blocks + unsaved, [], time.monotonic()
    assert tally is not None
    structure = jax.tree.structure(study.trace.outputs)
    results = summarise(tally, structure, _joined(blocks + unsaved) if keep else None)
    warn_of_failures(results)
    return results


def _check_counts(replicates: int, seed: int, chunk_size: int | None) -> None:
    check_count("replicates", replicates)
    check_count("seed", seed, least=0)
    if chunk_size is not None:
        check_count("chunk_size", chunk_size)
    if max(replicates, seed) >= _MAX_REPLICATES:
        raise ValueError(f"replicates and seed must be below the limit of {_MAX_REPLICATES:,}.")


def _without_statuses(function: Callable[[Array], PyTree]) -> Callable[[Array], PyTree]:
    """For a checkpoint from when a `Bounded` had no status."""

    def is_bounded(part: PyTree) -> bool:
        return isinstance(part, Bounded)

    def plain(part: PyTree) -> PyTree:
        return Bounded(*part) if is_bounded(part) else part

    return lambda key: jax.tree.map(plain, function(key), is_leaf=is_bounded)


def _describe(study: Replicates) -> list[str]:
    outputs = jax.tree.leaves_with_path(study.trace.outputs)
    return [f"{jax.tree_util.keystr(path)} {x.dtype}{list(x.shape)}" for path, x in outputs]


def _resume(
    function: Callable[[Array], PyTree],
    study: Replicates,
    folder: str | os.PathLike[str],
    settings: dict[str, object],
    replicates: int,
    mesh: Mesh | None,
    held: contextlib.ExitStack,
) -> tuple[Checkpoint | None, Progress | None]:
    """The checkpoint, if this host writes it, and what it holds. Its lock goes into `held`."""
    path = pathlib.Path(folder).expanduser().absolute()
    with _failing_together(mesh):
        if is_first_host(mesh):
            held.enter_context(sole_writer(path))
    first_values = _joined(list(study.chunks(study.starts(0, _FIRST))))
    with only_form(form_for(None if mesh is None else mesh.devices.flat[0])):
        digest = trace(function, jax.eval_shape(lambda: jax.random.key(0))).digest
    store = Checkpoint(path, settings, first_values, digest)
    with _failing_together(mesh):
        stored = store.load()
    done = 0 if stored is None else stored[0].done
    if np.ptp(from_all_hosts(done, mesh)):
        raise ValueError(
            f"The hosts see different progress in {folder}. Use a folder that all share."
        )
    if done > replicates:
        raise ValueError(f"{folder} already holds {done:,} replicates. Ask for at least as many.")
    return store if is_first_host(mesh) else None, stored


@contextlib.contextmanager
def _failing_together(mesh: Mesh | None) -> Iterator[None]:
    """If one host fails inside, all do. The others would otherwise wait for it for ever."""
    try:
        yield
    except Exception:
        from_all_hosts(1, mesh)
        raise
    if from_all_hosts(0, mesh).any():
        raise ValueError("Another host could not use the checkpoint folder. See its error.")


def _joined(chunks: Sequence[Sequence[ArrayLike]]) -> list[np.ndarray]:
    return [
        np.concatenate([np.asarray(part) for part in parts]) for parts in zip(*chunks, strict=True)
    ]


def make_mesh(devices: Sequence[jax.Device] | None = None) -> Mesh:
    """A mesh of devices, for `run`, `bandwidths.bootstrap` and `bandwidths.subdensity`.

    Args:
        devices: By default all, on every host of `jax.distributed`.

    Returns:
        A `jax.sharding.Mesh` with one axis.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> simulate.make_mesh(jax.devices()[:1]).size
        1
    """
    # Replicates need no topology, and `jax.make_mesh` refuses GPUs that span nodes.
    return Mesh(np.array(jax.devices() if devices is None else list(devices)), ("replicates",))
