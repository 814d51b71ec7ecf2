"""Mapping a function of a random key over many replicates."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import pathlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypedDict, Unpack, overload

import jax
import numpy as np
from jax.sharding import Mesh

from jaxpresmooth import _progress
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._numerics._devices import check_memory, form_for, only_form
from jaxpresmooth._numerics._meshes import from_all_hosts, is_first_host
from jaxpresmooth._numerics._replicates import Replicates, compile_ahead
from jaxpresmooth._numerics._traces import trace
from jaxpresmooth._options import check_count
from jaxpresmooth._warnings import warn
from jaxpresmooth.inference._summaries import Bounded
from jaxpresmooth.simulate._checkpoint import (
    Block,
    Checkpoint,
    check_folder,
    holds_statuses,
    joined,
    locate,
    sole_writer,
)
from jaxpresmooth.simulate._design import Cell, Design, read_design
from jaxpresmooth.simulate._results import (
    Results,
    Study,
    Tally,
    as_study,
    empty_tally,
    summarise,
    warn_of_failures,
)

_MAX_REPLICATES = 2**31
_SECONDS_BETWEEN_SAVES = 1.0


class _Options(TypedDict, total=False):
    """The keyword arguments that both overloads of `run` share."""

    seed: int
    chunk_size: int | None
    vectorize: bool | None
    keep: bool
    mesh: Mesh | None
    checkpoint: str | os.PathLike[str] | None
    progress: bool


@overload
def run(
    function: Callable[[Array], PyTree],
    replicates: int,
    *,
    design: None = ...,
    **options: Unpack[_Options],
) -> Results: ...
@overload
def run(
    function: Callable[..., PyTree], replicates: int, *, design: Design, **options: Unpack[_Options]
) -> Study: ...
def run(
    function: Callable[..., PyTree],
    replicates: int,
    *,
    seed: int = 0,
    chunk_size: int | None = None,
    vectorize: bool | None = None,
    keep: bool = False,
    mesh: Mesh | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    design: Design | None = None,
) -> Results | Study:
    """Run a Monte Carlo study on all cores, and summarise it.

    Replicate i is `function(fold_in(key(seed), i))`, whatever the chunks and devices. Each call
    traces the function as it is now, and compiles it only if that trace is new.

    An output that is NaN or infinite has failed: it is left out of its own summary, with a warning.
    So return NaN for a bad status, and use `rejects` and `covers` for comparisons, which keep a
    NaN.

    Args:
        function: A pure function from a key, and any factors by name, to a pytree of arrays.
        replicates: How many to run, in each cell.
        seed: The random seed of the whole study.
        chunk_size: How many replicates a device or core takes at a time. By default as many as suit
            its cache or memory.
        vectorize: Whether a chunk runs under `vmap`, or one replicate after another. The default is
            `vmap`, unless the function searches, as the selectors do, and the device is a CPU.
        keep: Keep every output, as for a median. Memory then grows with the replicates.
        mesh: From `make_mesh`, to share the work among devices. Every host makes the same call.
        checkpoint: A folder that holds the progress. The same call then resumes from it, and one
            with more replicates or cells extends it. All hosts must see it, and one study at a time
            use it.
        progress: Whether a long study shows a bar, on a terminal or in a notebook.
        design: A dict of factors to cross, such as `{"n": [50, 150], "scale": [1.0, 2.0]}`; or a
            table of cells, as a data frame or a list of dicts. Floats are traced, as are the
            parameters of lifetimes and models, so such cells share one program. Integers, text and
            other objects get a program each. A dict of levels labels them. All cells take the same
            keys, which makes their differences precise.

    Returns:
        The `Results`; or with a design, a `Study` that maps each cell to its own.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> results = simulate.run(jax.random.uniform, 1000)
        >>> bool(abs(results.mean - 0.5) < 4 * results.standard_error)
        True
        >>> def mean(key, n, scale):
        ...     return scale * jax.random.exponential(key, (n,)).mean()
        >>> study = simulate.run(mean, 1000, design={"n": [5, 50], "scale": [1.0, 2.0]})
        >>> print(f"{study[50, 2.0].mean:.1f}")
        2.0
    """
    _check_counts(replicates, seed, chunk_size)
    cells = [Cell({}, {})] if design is None else read_design(design)
    folder = None if checkpoint is None else pathlib.Path(checkpoint).expanduser().absolute()
    if folder is not None and design is None and not holds_statuses(folder):
        function = _without_statuses(function)
    places = [] if folder is None else [locate(folder, cell) for cell in cells]
    layout = chunk_size and min(chunk_size, replicates), vectorize, mesh, replicates, bool(places)
    jobs = _jobs(function, [cell for _, cell in places] or cells, np.uint32(seed), layout)
    if keep:  # a cell's values are held twice while they are joined
        sizes = [replicates * job.program.output_bytes for job in jobs]
        check_memory(sum(sizes) + max(sizes), "keep=False, or fewer outputs", on_host=True)
    with contextlib.ExitStack() as held:
        if folder is not None:
            settings = {"seed": int(seed), "keep": bool(keep)}
            with _failing_together(mesh):
                if is_first_host(mesh) and not all(_is_finished(x, replicates) for x, _ in places):
                    held.enter_context(sole_writer(folder))
                check_folder(folder, settings, has_cells=design is not None)
            for job, (own, _) in zip(jobs, places, strict=True):
                _resume(job, function, own, settings, replicates, mesh)
        _finish(jobs, replicates, keep=keep, is_shown=progress and is_first_host(mesh))
    found = [job.results(keep=keep) for job in jobs]
    _warn_of_unused_keys(jobs, replicates)
    warn_of_failures({cell.place: one for cell, one in zip(cells, found, strict=True)})
    return found[0] if design is None else as_study([cell.labels for cell in cells], found)


@dataclasses.dataclass
class _Job:
    """The work on one cell of a study: its compiled program, its checkpoint and its progress."""

    cell: Cell
    program: Replicates
    arguments: PyTree
    store: Checkpoint | None = None
    tally: Tally | None = None
    blocks: list[Block] = dataclasses.field(default_factory=list)  # the values, if they are kept
    saved: int = 0  # how many of the blocks the checkpoint already holds
    saved_at: float = 0.0  # the time of the last save, by `time.monotonic`

    @property
    def done(self) -> int:
        return 0 if self.tally is None else self.tally.done

    def compute(self, numbers: range) -> Block:
        """Run the replicates `numbers` and return their outputs, without tallying them."""
        starts = self.program.starts(numbers.start, numbers.stop)
        return joined(list(self.program.chunks(starts, self.arguments)))

    def add(self, leaves: Block, replicates: int, *, keep: bool) -> None:
        """Tally a chunk, and save the progress if that is due."""
        if self.store is not None:
            self.store.keep_first_values(leaves, self.done)
        self.tally = (self.tally or empty_tally(leaves)).add(leaves)
        self.blocks += [leaves] if keep else []
        is_due = time.monotonic() >= self.saved_at + _SECONDS_BETWEEN_SAVES
        if self.store is not None and (is_due or self.done == replicates):
            self.store.save(self.tally, joined(self.blocks[self.saved :]) if keep else None)
            self.saved, self.saved_at = len(self.blocks), time.monotonic()

    def results(self, *, keep: bool) -> Results:
        assert self.tally is not None
        values, self.blocks = joined(self.blocks) if keep else None, []
        return summarise(self.tally, jax.tree.structure(self.program.trace.outputs), values)


def _jobs(
    function: Callable[..., PyTree], cells: list[Cell], seed: np.uint32, layout: tuple[PyTree, ...]
) -> list[_Job]:
    """A job for each cell. All are traced before any runs, so that a mistake shows at once."""

    def replicate(cell: Cell, number: Array, arguments: PyTree) -> PyTree:
        key = jax.random.fold_in(jax.random.key(arguments[0]), number)
        return cell.call(function, key, arguments[1])

    jobs, programs = [], list[tuple[Cell, Replicates]]()
    for cell in cells:
        arguments = seed, cell.traced
        program = next((one for other, one in programs if cell.shares_program(other)), None)
        if program is None:
            program = Replicates(functools.partial(replicate, cell), arguments, *layout)
            programs.append((cell, program))
        jobs.append(_Job(cell, program, arguments))
    return jobs


def _finish(jobs: list[_Job], replicates: int, *, keep: bool, is_shown: bool) -> None:
    """Run all jobs' remaining replicates. The progress bar counts whole chunks, not their parts."""
    plans = [(job, x) for job in jobs if (x := job.program.starts(job.done, replicates))]
    programs = list(dict.fromkeys(job.program for job, _ in plans))
    compile_ahead(programs)  # before the bar starts, so that it does not time these compilations
    steps = ((job, starts, start) for job, starts in plans for start in starts)
    shown = _progress.progress(range(sum(len(x) for _, x in plans)), "Replicates", show=is_shown)
    for _, (job, starts, start) in zip(shown, steps, strict=True):
        if start == starts.start:
            compile_ahead(programs[programs.index(job.program) :])
            run = job.program.brief_chunks if job.program.is_saved else job.program.chunks
            chunks = run(starts, job.arguments)
            job.saved, job.saved_at = len(job.blocks), time.monotonic()
        while job.done < min(start + starts.step, replicates):
            job.add(next(chunks), replicates, keep=keep)


def _is_finished(folder: pathlib.Path, replicates: int) -> bool:
    """Whether a cell's checkpoint is complete, and so needs no lock and may be read-only."""
    store = Checkpoint(folder)
    return store.done == replicates and not store.lost


def _resume(
    job: _Job,
    function: Callable[..., PyTree],
    folder: pathlib.Path,
    settings: Mapping[str, object],
    replicates: int,
    mesh: Mesh | None,
) -> None:
    """Load the checkpoint in `folder` into `job`. Only the host that writes it gets `job.store`."""
    digest = job.program.trace.digest
    if job.cell.labels:
        digest = digest and digest + repr([x.tolist() for x in jax.tree.leaves(job.arguments)])
    else:  # without a design, the digest is of the function alone, as format 1 stores it
        with only_form(form_for(None if mesh is None else mesh.devices.flat[0])):
            digest = trace(function, jax.eval_shape(lambda: jax.random.key(0))).digest
    with _failing_together(mesh):
        store = Checkpoint(folder)
        is_in_doubt = store.claim({**settings, "output": _describe(job.program)}, digest)
    if any(np.ptp(from_all_hosts(x, mesh)) for x in (store.done, sum(map(len, store.lost)))):
        raise ValueError(f"The hosts see different progress in {folder}. Use one that all share.")
    if from_all_hosts(is_in_doubt, mesh).any():
        with _failing_together(mesh):
            store.check_function(job.compute(range(len(store.first_values[0]))))
    if store.done > replicates:
        raise ValueError(
            f"{folder} already holds {store.done:,} replicates. Ask for at least as many."
        )
    job.tally, job.blocks = store.restore(job.compute, is_writer=is_first_host(mesh))
    job.store = store if is_first_host(mesh) else None


def _warn_of_unused_keys(jobs: list[_Job], replicates: int) -> None:
    constant = [job.cell.place for job in jobs if not job.program.trace.sizes.varies]
    if constant and replicates > 1:
        warn(
            f"The function ignores its key{constant[0]}, so its replicates are all the same and "
            "the standard errors are 0. Draw from that key, not from a fixed one or from NumPy."
        )


def _check_counts(replicates: int, seed: int, chunk_size: int | None) -> None:
    check_count("replicates", replicates)
    check_count("seed", seed, least=0)
    if chunk_size is not None:
        check_count("chunk_size", chunk_size)
    if max(replicates, seed) >= _MAX_REPLICATES:
        raise ValueError(f"replicates and seed must be below the limit of {_MAX_REPLICATES:,}.")


def _without_statuses(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`function` with no status in its `Bounded` outputs, to match a checkpoint that has none."""

    def is_bounded(part: PyTree) -> bool:
        return isinstance(part, Bounded)

    def plain(part: PyTree) -> PyTree:
        return Bounded(*part) if is_bounded(part) else part

    return lambda key: jax.tree.map(plain, function(key), is_leaf=is_bounded)


def _describe(study: Replicates) -> list[str]:
    """Each output's path, dtype and shape, by which a checkpoint recognises its study."""
    outputs = jax.tree.leaves_with_path(study.trace.outputs)
    return [f"{jax.tree_util.keystr(path)} {x.dtype}{list(x.shape)}" for path, x in outputs]


@contextlib.contextmanager
def _failing_together(mesh: Mesh | None) -> Iterator[None]:
    """Raise on every host if the block raises on one, so that the others do not wait for ever."""
    try:
        yield
    except Exception:
        from_all_hosts(1, mesh)
        raise
    if from_all_hosts(0, mesh).any():
        raise ValueError("Another host could not use the checkpoint folder. See its error.")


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
