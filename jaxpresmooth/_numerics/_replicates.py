"""Running the numbered replicates of a study or a bootstrap, on all cores or a mesh's devices.

A "batch" is the replicates that one device computes at once under `vmap`. A "chunk" is all that one
call of the compiled program computes: a loop over several batches, on each device.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._numerics._batches import accelerator_batch, cache_batch, even_batches
from jaxpresmooth._numerics._devices import (
    can_compile_quicker,
    check_memory,
    form_for,
    quick_compilation,
    to_host,
    tracing,
    with_memory,
)
from jaxpresmooth._numerics._loops import map_resamples
from jaxpresmooth._numerics._meshes import (
    as_own_program,
    from_all_hosts,
    is_first_host,
    least_memory,
    on_each_device,
)
from jaxpresmooth._numerics._traces import trace
from jaxpresmooth._progress import progress

_MOST_ON_ACCELERATOR = 2**16  # replicates in a batch
# To spare calls, a chunk has up to `_MOST_BATCHES` batches, whose outputs fit in `_OUTPUT_BYTES`.
_MOST_BATCHES, _OUTPUT_BYTES = 64, 2**18
# A study has about this many chunks for each worker, so that all stay busy to its end.
_CHUNKS_FOR_EACH_WORKER = 16
_MOST_PROGRAMS = 8  # compiled programs that are kept for reuse
# A batch's peak memory is about this many times its largest array.
_COPIES = 12
# A program of over `_MANY_OPERATIONS`, on arrays of up to `_SMALL_ARRAY` bytes, runs little faster
# for being fully optimised, and takes half as long again to compile.
_MANY_OPERATIONS, _SMALL_ARRAY = 2500, 2**20
# In a job with checkpoints, a chunk grows until it takes `_BRIEF_SECONDS`, and is timed again after
# `_TIMED_EVERY` chunks. A CPU's batch writes at most `_BRIEF_WORK` bytes, so it is also brief.
_BRIEF_SECONDS, _TIMED_EVERY, _BRIEF_WORK = 0.2, 32, 2**28

_programs: dict[Hashable, jax.stages.Compiled] = {}


class _Layout(NamedTuple):
    """How one device's replicates are divided into batches."""

    batch: int  # replicates at once, under `vmap` if there are several
    batches: int  # the most batches in one call of the program


class Replicates:
    """A compiled job that gives `function(number, arguments)` for many replicate numbers.

    `arguments` is passed at run time, so other arrays of the same shapes share the program. `count`
    is the job's number of replicates, which no batch should exceed. `chunk_size` and `vectorize`
    are chosen from the trace if None. A job that `is_saved` to a checkpoint as it goes gets batches
    small enough for `brief_chunks`.
    """

    def __init__(
        self,
        function: Callable[[Array, PyTree], PyTree],
        arguments: PyTree,
        chunk_size: int | None,
        vectorize: bool | None,
        mesh: Mesh | None,
        count: int = 2**31,
        is_saved: bool = False,
    ) -> None:
        if mesh is not None and not mesh.local_devices:
            raise ValueError(
                "The mesh has no device of this host. Use it only on the mesh's hosts."
            )
        self._function, self._mesh, self._memory = function, mesh, least_memory(mesh)
        self._arguments = arguments if mesh is None else to_host(arguments)
        # Without a mesh, the work goes where the arguments are committed, as under `jax.jit`.
        self._places = tuple(map(_place, jax.tree.leaves(self._arguments)))
        homes = {device for place in self._places if place for device in place.device_set}
        self._form = form_for(next(iter(homes if mesh is None else mesh.devices.flat), None))
        self.is_saved = is_saved
        self._chunk_size, self._devices = chunk_size, 1 if mesh is None else mesh.size
        with self._tracing():
            self.trace = trace(function, np.uint32(0), self._arguments)
            batch = self._batch(vectorize, count)
        self.output_bytes = sum(
            x.size * x.dtype.itemsize for x in jax.tree.leaves(self.trace.outputs)
        )
        if chunk_size is not None:
            needed = _COPIES * batch * self.trace.sizes.largest + 4 * chunk_size * self.output_bytes
            check_memory(needed, "a smaller chunk_size, or leave it out")
        batches = min(_OUTPUT_BYTES // max(batch * self.output_bytes, 1), _MOST_BATCHES)
        self._layout = _Layout(
            batch, max(batches if chunk_size is None else chunk_size // batch, 1)
        )
        # Calls that overlap could deadlock in a collective or in a batched LAPACK call, and a
        # callback may not be safe on threads.
        is_alone = max(self._devices, len(homes)) == 1
        can_overlap = is_alone and self.trace.digest and not self._calls_batched_lapack
        self._workers = _cores() if can_overlap and self._form == "cpu" else 1

    @contextlib.contextmanager
    def _tracing(self) -> Iterator[None]:
        with as_own_program(self._mesh), with_memory(self._memory), tracing(self._form):
            yield

    def _batch(self, vectorize: bool | None, count: int) -> int:
        """How many replicates one device takes at once."""
        is_cpu = self._form == "cpu"
        if vectorize is None:
            # Under `vmap`, a `while` loop lasts as long as it does for the slowest replicate.
            vectorize = not (is_cpu and (self.trace.searches or self.trace.has_lapack))
        if self.trace.has_rbg_keys or not vectorize:
            return 1
        share = -(-count // self._devices)
        if self._chunk_size is not None:
            return min(self._chunk_size, share)
        on_cpu = cache_batch(self.trace.sizes)
        if self.is_saved:
            # A trace with no digest has a callback, which may be slow but may need `vmap`'s axis.
            brief = _BRIEF_WORK // self.trace.sizes.work if self.trace.digest else 2
            on_cpu = max(min(on_cpu, brief), 1)
        if is_cpu and self._devices == 1:  # This ignores `count`, so that one program serves all.
            return on_cpu
        fitting = accelerator_batch(self.trace.sizes.peak, is_whole_job=True)
        most = on_cpu if is_cpu else min(fitting, _MOST_ON_ACCELERATOR)
        return even_batches(share, most)[1]

    @property
    def _calls_batched_lapack(self) -> bool:
        return self.trace.has_batched_lapack or (self.trace.has_lapack and self._layout.batch > 1)

    def starts(self, first: int, replicates: int) -> range:
        """Each chunk's first number, from `first` up to `replicates`. The step is its size."""
        batch, batches = self._layout
        if self._chunk_size is None:
            chunks = _CHUNKS_FOR_EACH_WORKER * self._workers * self._devices
            batches = max(min(replicates // (chunks * batch), batches), 1)
        return range(first, replicates, batch * batches * self._devices)

    def chunks(self, starts: range, arguments: PyTree = None) -> Iterator[list[np.ndarray]]:
        """Yield each chunk's output leaves, in order. `arguments` default to the job's own."""
        leaves = jax.tree.leaves(self._arguments if arguments is None else arguments)
        if self._devices == 1:  # Convert now: worker threads do not inherit this thread's x64 mode.
            whole = self._mesh and NamedSharding(self._mesh, PartitionSpec())
            leaves = jax.device_put(leaves, whole)
        else:
            leaves = to_host(leaves)
        program, batches = self.compiled, starts.step // (self._layout.batch * self._devices)

        def compute(start: int) -> list[np.ndarray]:
            with as_own_program(self._mesh):
                found = program(leaves, np.uint32(start), np.uint32(batches))
            count, used = min(starts.step, starts.stop - start), starts.step // self._devices
            return [np.concatenate(np.asarray(leaf)[:, :used])[:count] for leaf in found]

        return (
            _in_order(compute, starts, self._workers) if self._workers > 1 else map(compute, starts)
        )

    def brief_chunks(self, starts: range, arguments: PyTree) -> Iterator[list[np.ndarray]]:
        """Yield what `chunks` does, in smaller chunks if slow, so that checkpoints are frequent."""
        start, least = starts.start, self._layout.batch * self._devices
        while start < starts.stop:
            parts, size, is_slow = list[list[np.ndarray]](), 0, False
            while not is_slow and size < min(starts.step, starts.stop - start):
                first, more = start + size, min(size or least, starts.step - size)
                part = self.chunks(range(first, min(first + more, starts.stop), more), arguments)
                began = time.monotonic()  # `chunks` has compiled, but has run nothing yet.
                parts += part
                is_slow = time.monotonic() - began > _BRIEF_SECONDS
                size, is_slow = size + more, bool(from_all_hosts(is_slow, self._mesh).any())
            yield [np.concatenate(leaf) for leaf in zip(*parts, strict=True)]
            stop = min(start + _TIMED_EVERY * size, starts.stop) if is_slow else starts.stop
            yield from self.chunks(range(start + size, stop, size), arguments)
            start = stop

    @functools.cached_property
    def compiled(self) -> jax.stages.Compiled:
        """The program, compiled only if the trace, the layout or one of JAX's settings is new."""
        return self._remembered(self._compiler()())

    @property
    def _key(self) -> Hashable:
        return self.trace.digest, self._layout, self._mesh, self._places, repr(jax.config.values)

    def _compiler(self) -> Callable[[], jax.stages.Compiled]:
        """Lower the program, and return a function that compiles it, which any thread may call."""
        if (program := _programs.get(self._key)) is not None:
            return lambda: program
        with self._tracing():
            lowered = _lower(self._function, self._arguments, self._layout, self._mesh)
        largest = max(self.trace.sizes.largest, self.trace.sizes.shared)
        is_intricate = self.trace.operations > _MANY_OPERATIONS and largest <= _SMALL_ARRAY
        is_quick = is_intricate and self._form == "cpu" and can_compile_quicker()
        return functools.partial(lowered.compile, quick_compilation(2) if is_quick else None)

    def _remembered(self, program: jax.stages.Compiled) -> jax.stages.Compiled:
        """Return `program`, after caching it among the `_MOST_PROGRAMS` most recently used."""
        if self.trace.digest is not None:
            _programs.pop(self._key, None)
            _programs[self._key] = program
            for oldest in list(_programs)[:-_MOST_PROGRAMS]:
                del _programs[oldest]
        return program


def compile_ahead(programs: Sequence[Replicates]) -> None:
    """Unless the first of `programs` is compiled, compile it and the next few in parallel.

    It takes only a few, so that a study of many programs has results to save before all are
    compiled.
    """
    if not programs or "compiled" in vars(programs[0]):
        return
    cores = _cores()
    is_x64 = jax.enable_x64.value

    def compile_one(compiler: Callable[[], jax.stages.Compiled]) -> jax.stages.Compiled:
        with jax.enable_x64(is_x64):  # A thread does not inherit this setting.
            return compiler()

    pool = ThreadPoolExecutor(cores)
    try:
        started = {x: pool.submit(compile_one, x._compiler()) for x in programs[: 2 * cores]}
        for program, future in started.items():
            program.compiled = program._remembered(future.result())
    finally:
        pool.shutdown(cancel_futures=True)


def _lower(
    function: Callable[[Array, PyTree], PyTree],
    arguments: PyTree,
    layout: _Layout,
    mesh: Mesh | None,
) -> jax.stages.Lowered:
    """Lower the program for one chunk.

    It takes the leaves of `arguments`, the first replicate's number, and the batches for each
    device. It returns output leaves in shape (devices, layout.batches × layout.batch, ...), padded
    with zeros.
    """
    leaves, structure = jax.tree.flatten(arguments)

    @jax.jit
    def batch(leaves: list[Array], first: Array) -> list[Array]:
        def replicate(number: Array) -> list[Array]:
            found = function(number, jax.tree.unflatten(structure, leaves))
            return [jnp.asarray(leaf) for leaf in jax.tree.leaves(found)]

        if layout.batch == 1:
            return [leaf[None] for leaf in replicate(first)]
        return jax.vmap(replicate)(first + jnp.arange(layout.batch, dtype=first.dtype))

    def chunk(device: ArrayLike, leaves: list[Array], start: Array, batches: Array) -> list[Array]:
        def add(i: Array, stacks: list[Array]) -> list[Array]:
            found = batch(leaves, start + (jnp.uint32(device) * batches + i) * layout.batch)
            return [stack.at[i].set(leaf) for stack, leaf in zip(stacks, found, strict=True)]

        empty = [
            jnp.zeros((layout.batches, *x.shape), x.dtype) for x in batch.eval_shape(leaves, start)
        ]
        stacks = jax.lax.fori_loop(0 * batches, batches, add, empty)
        return [x.reshape(1, layout.batches * layout.batch, *x.shape[2:]) for x in stacks]

    program = functools.partial(chunk, 0) if mesh is None else on_each_device(chunk, mesh)
    return jax.jit(program).lower(leaves, *np.zeros(2, np.uint32))


def _place(leaf: PyTree) -> Sharding | None:
    """The sharding of an array that is committed to devices, and otherwise None."""
    return leaf.sharding if getattr(leaf, "committed", False) else None


def _cores() -> int:
    """The number of CPU cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(compute: Callable[[int], PyTree], starts: range, workers: int) -> Iterator[PyTree]:
    """`map(compute, starts)` on `workers` threads, which run only a little ahead of the consumer.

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


def map_numbers(
    function: Callable[[Array, PyTree], PyTree], count: int, arguments: PyTree, mesh: Mesh | None
) -> PyTree:
    """`function(number, arguments)` for each number below `count`, stacked.

    At the top level it runs in chunks, on all cores, with a progress bar, and Ctrl-C can stop it.
    Inside `jit`, `vmap` or `grad` it is part of the caller's program.
    """
    if _is_inside_a_trace():
        return _in_the_callers_program(function, count, arguments, mesh)
    job = Replicates(function, arguments, None, None, mesh, count)
    check_memory(3 * count * job.output_bytes, "fewer resamples, or fewer outputs", on_host=True)
    starts = job.starts(0, count)
    shown = progress(starts, "Resampling", show=None if is_first_host(mesh) else False)
    chunks = [leaves for _, leaves in zip(shown, job.chunks(starts), strict=True)]
    stacked = [jnp.asarray(np.concatenate(parts)) for parts in zip(*chunks, strict=True)]
    return jax.tree.unflatten(jax.tree.structure(job.trace.outputs), stacked)


def _is_inside_a_trace() -> bool:
    here = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return here != jax.extend.core.get_opaque_trace_state()


def _in_the_callers_program(
    function: Callable[[Array, PyTree], PyTree], count: int, arguments: PyTree, mesh: Mesh | None
) -> PyTree:
    """`map_numbers` as a loop in the caller's trace, shared among the devices of any `mesh`."""

    def some(numbers: Array, arguments: PyTree) -> PyTree:
        return map_resamples(lambda number: function(number, arguments), numbers)

    if mesh is None:
        return some(jnp.arange(count, dtype=np.uint32), arguments)
    # A program has one mesh, so one that the caller has set takes the place of `mesh`.
    devices = mesh if (own := jax.sharding.get_abstract_mesh()).empty else own
    each = -(-count // devices.size)

    def own_share(device: Array, arguments: PyTree) -> PyTree:
        return some(jnp.uint32(device) * each + jnp.arange(each, dtype=np.uint32), arguments)

    with with_memory(least_memory(mesh)):
        return jax.tree.map(lambda x: x[:count], on_each_device(own_share, devices)(arguments))
