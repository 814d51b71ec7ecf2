"""Computing a study's replicates: how many at once, in which program, and on how many cores."""

from __future__ import annotations

import collections
import functools
import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpresmooth._numerics import (
    PyTree,
    accelerator_batch,
    check_memory,
    form_for,
    on_each_device,
    only_form,
)
from jaxpresmooth.simulate._hosts import from_all_hosts
from jaxpresmooth.simulate._trace import trace

# On a CPU, the largest array of a batch should stay in the cache.
_CACHE_BYTES, _MOST_ON_CPU, _MOST_ON_ACCELERATOR = 2**19, 256, 2**16
# One call runs up to so many batches, if their outputs are not too large, to spare calls.
_MOST_BATCHES, _OUTPUT_BYTES = 64, 2**18
# A study has about this many chunks for each worker, so that all stay busy to its end.
_CHUNKS_FOR_EACH_WORKER = 16
_MOST_PROGRAMS = 8
# A chunk holds about this many arrays as large as its largest.
_COPIES = 12

_programs: dict[Hashable, jax.stages.Compiled] = {}


class _Layout(NamedTuple):
    """How a device takes its replicates. It does not depend on how many the study has."""

    batch: int  # at once, under vmap if there are several
    batches: int  # the most in one call


class Replicates:
    """The outputs of a function's replicates, on demand."""

    def __init__(
        self,
        function: Callable[[Array], PyTree],
        seed: int,
        chunk_size: int | None,
        vectorize: bool | None,
        mesh: Mesh | None,
    ) -> None:
        self._function, self._seed, self._mesh = function, np.uint32(seed), mesh
        self._form = form_for(None if mesh is None else mesh.devices.flat[0])
        with only_form(self._form):
            self.trace = trace(function)
        self.output_bytes = sum(
            x.size * x.dtype.itemsize for x in jax.tree.leaves(self.trace.outputs)
        )
        self._chunk_size = chunk_size
        # Hosts with different memories must still run one program.
        batch = int(from_all_hosts(self._batch(vectorize), mesh).min())
        if chunk_size is not None:
            needed = _COPIES * batch * self.trace.largest + 4 * chunk_size * self.output_bytes
            check_memory(needed, "a smaller chunk_size, or leave it out")
        batches = min(_OUTPUT_BYTES // max(batch * self.output_bytes, 1), _MOST_BATCHES)
        self._layout = _Layout(
            batch, max(batches if chunk_size is None else chunk_size // batch, 1)
        )
        self._devices = 1 if mesh is None else mesh.size
        # Calls that overlap could deadlock in a collective or in a batched LAPACK call, and a
        # callback may not be safe on threads.
        can_overlap = self._devices == 1 and self.trace.digest and not self._calls_batched_lapack
        self._workers = _cores() if can_overlap and self._form == "cpu" else 1

    def _batch(self, vectorize: bool | None) -> int:
        is_cpu = self._form == "cpu"
        if vectorize is None:
            # Under vmap, every search lasts as long as the batch's slowest.
            vectorize = not (is_cpu and (self.trace.searches or self.trace.has_lapack))
        if self.trace.has_rbg_keys or not vectorize:
            return 1
        if self._chunk_size is not None:
            return self._chunk_size
        if is_cpu:
            return max(min(_CACHE_BYTES // self.trace.largest, _MOST_ON_CPU), 1)
        return min(accelerator_batch(self.trace.largest), _MOST_ON_ACCELERATOR)

    @property
    def _calls_batched_lapack(self) -> bool:
        return self.trace.has_batched_lapack or (self.trace.has_lapack and self._layout.batch > 1)

    def starts(self, first: int, replicates: int) -> range:
        """Where the chunks start, from this replicate on. Their size is the range's step."""
        batch, batches = self._layout
        if self._chunk_size is None:
            chunks = _CHUNKS_FOR_EACH_WORKER * self._workers * self._devices
            batches = max(min(replicates // (chunks * batch), batches), 1)
        return range(first, replicates, batch * batches * self._devices)

    def chunks(self, starts: range) -> Iterator[list[np.ndarray]]:
        """Each leaf of each chunk's outputs, in order."""
        program, batches = self._program, starts.step // (self._layout.batch * self._devices)

        def compute(start: int) -> list[np.ndarray]:
            found = program(self._seed, np.uint32(start), np.uint32(batches))
            count, used = min(starts.step, starts.stop - start), starts.step // self._devices
            return [np.concatenate(np.asarray(leaf)[:, :used])[:count] for leaf in found]

        return (
            _in_order(compute, starts, self._workers) if self._workers > 1 else map(compute, starts)
        )

    @functools.cached_property
    def _program(self) -> jax.stages.Compiled:
        """Compiled only if the trace, the layout or one of JAX's settings is new."""
        key = self.trace.digest, self._layout, self._mesh, repr(jax.config.values)
        program = _programs.pop(key, None)
        if program is None:
            with only_form(self._form):
                program = _compile(self._function, self._layout, self._mesh)
        if self.trace.digest is not None:
            _programs[key] = program
            for oldest in list(_programs)[:-_MOST_PROGRAMS]:
                del _programs[oldest]
        return program


def _compile(
    function: Callable[[Array], PyTree], layout: _Layout, mesh: Mesh | None
) -> jax.stages.Compiled:
    """From a seed, a first replicate and a number of batches, to each device's outputs."""

    @jax.jit
    def batch(seed: Array, first: Array) -> list[Array]:
        def replicate(number: Array) -> list[Array]:
            found = function(jax.random.fold_in(jax.random.key(seed), number))
            return [jnp.asarray(leaf) for leaf in jax.tree.leaves(found)]

        if layout.batch == 1:
            return [leaf[None] for leaf in replicate(first)]
        return jax.vmap(replicate)(first + jnp.arange(layout.batch, dtype=first.dtype))

    def chunk(device: ArrayLike, seed: Array, start: Array, batches: Array) -> list[Array]:
        def add(i: Array, stacks: list[Array]) -> list[Array]:
            found = batch(seed, start + (jnp.uint32(device) * batches + i) * layout.batch)
            return [stack.at[i].set(leaf) for stack, leaf in zip(stacks, found, strict=True)]

        empty = [
            jnp.zeros((layout.batches, *x.shape), x.dtype) for x in batch.eval_shape(seed, start)
        ]
        stacks = jax.lax.fori_loop(0 * batches, batches, add, empty)
        return [x.reshape(1, layout.batches * layout.batch, *x.shape[2:]) for x in stacks]

    program: Callable[..., PyTree] = functools.partial(chunk, 0)
    if mesh is not None:
        gather = functools.partial(jax.lax.all_gather, axis_name=mesh.axis_names, tiled=True)
        program = on_each_device(lambda *arguments: gather(chunk(*arguments)), mesh)
    return jax.jit(program).lower(*np.zeros(3, np.uint32)).compile()


def _cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(compute: Callable[[int], PyTree], starts: range, workers: int) -> Iterator[PyTree]:
    """`map` on several threads, which run only a little ahead of the reader.

    XLA keeps a program of small arrays on one core, and releases the GIL while it runs.
    """
    pool, waiting = ThreadPoolExecutor(workers), collections.deque[Future[PyTree]]()
    try:
        for start in starts:
            waiting.append(pool.submit(compute, start))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
