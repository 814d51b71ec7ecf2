"""Running the pure functions for a data frame: on NumPy, or as programs that compile quickly."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import gc
import importlib
import os
import pathlib
import re
import sys
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeVar

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from jaxpresmooth._numerics._arrays import PyTree
from jaxpresmooth._numerics._devices import (
    can_compile_quicker,
    form_for,
    quick_compilation,
    tracing,
    unnamed_programs,
)
from jaxpresmooth._progress import notice, progress

_MAPS = pathlib.Path("/proc/self/maps")
# One analysis can add several thousand, and should still end under half of the limit.
_MANY_MAPS, _WORTH_DROPPING = 20_000, 5_000
# Work that is quicker than this compiled nothing.
_LEAST_COMPILE_SECONDS = 0.03


@dataclasses.dataclass
class _Tally:
    others: int = 0  # the maps that were left when our programs were last dropped


_tally = _Tally()


@contextlib.contextmanager
def compiled_work(doing: str) -> Iterator[None]:
    """For the host's calls of JAX: in float64, with a notice if slow, and leaving room for more."""
    start = time.perf_counter()
    with (
        jax.core.eval_context(),  # the rows are plain numbers, even inside a user's `jit`
        jax.enable_x64(True),
        tracing(form_for()),
        notice(f"{doing}. A first call also compiles."),
    ):
        yield
    if time.perf_counter() - start > _LEAST_COMPILE_SECONDS:
        make_room()


def make_room() -> None:
    """Drop this package's programs, if they take many memory maps. The user's stay.

    Each takes hundreds, and by default Linux kills a process at 65,530 of them.
    """
    if _count_maps() <= max(_MANY_MAPS, _tally.others + _WORTH_DROPPING):
        return
    for program in {*unnamed_programs, *_named_programs()}:
        program.clear_cache()  # type: ignore[attr-defined]
    gc.collect()
    _tally.others = _count_maps()


def _count_maps() -> int:
    try:
        return _MAPS.read_bytes().count(b"\n")
    except OSError:  # other systems have no such limit
        return 0


def _named_programs() -> Iterator[jax.stages.Wrapped]:
    package, jitted = __name__.partition(".")[0], type(jax.jit(abs))
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == package:
            yield from (value for value in vars(module).values() if isinstance(value, jitted))


# Up to this many rows a program runs in a millisecond or two, optimised or not.
_SMALL = 1024

_Result = TypeVar("_Result")


def padded_size(count: int) -> int:
    """A power of two; or, once the waste would be felt, at most a quarter more than `count`."""
    power = 1 << max(count - 1, 63).bit_length()
    step = power if power <= 8192 else power // 8
    return -(-max(count, 1) // step) * step


def pad(values: np.ndarray, fill: float, size: int | None = None) -> np.ndarray:
    """The vector, filled up to a size that programs are compiled for."""
    padded = np.empty(size or padded_size(len(values)))
    padded[: len(values)], padded[len(values) :] = values, fill
    return padded


def host_jit(
    *static: str, rows: int = _SMALL, level: int = 0
) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """`jax.jit` in float64, for a first argument that has a leaf for each row.

    Up to that many rows, fully optimising the machine code takes thousands of times longer than it
    saves. So it is optimised only to that level: 0 for light work, and 1 for work with loops.
    """

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        @functools.cache
        def compiled(*, is_small: bool) -> Callable[..., _Result]:
            options = quick_compilation(level) if is_small and can_compile_quicker() else None
            program = jax.jit(function, static_argnames=static, compiler_options=options)
            unnamed_programs.add(program)
            return program

        @functools.wraps(function)
        def run(sample: PyTree, *args: object, **kwargs: object) -> _Result:
            with compiled_work("Computing the curves"), jax.disable_jit(False):
                program = compiled(is_small=jax.tree.leaves(sample)[0].shape[-1] <= rows)
                return jax.block_until_ready(program(sample, *args, **kwargs))

        return run

    return decorate


@contextlib.contextmanager
def on_numpy() -> Iterator[None]:
    """Let the pure functions run on the NumPy arrays that they are given, and compile nothing.

    As in JAX, a division by zero whose result is masked gives no warning.
    """
    with (
        jax.core.eval_context(),
        jax.disable_jit(),
        jax.enable_x64(True),
        np.errstate(all="ignore"),
    ):
        yield


def at_points(
    function: Callable[[np.ndarray], PyTree], points: np.ndarray, least: int = 256
) -> PyTree:
    """Apply a compiled function of a vector of points to points of any number and shape."""
    # Repeating a point changes nothing, even for a band.
    fill = points.flat[0] if points.size else 0
    found = function(pad(points.ravel(), fill, padded_size(max(points.size, least))))
    return jax.tree.map(
        lambda values: np.array(np.asarray(values)[: points.size].reshape(points.shape)), found
    )


# Every batch has this many groups, so a program does not depend on how many there are.
_BATCH = 64
# Fewer groups of one padded size than this are done before their program would be compiled. With
# more rows than that, NumPy's time goes to arithmetic, and no longer to Python.
MANY_GROUPS, BATCHED_ROWS = 128, 1024

# A function's arguments, whose first leaf has a number for each padded row.
Job = tuple[PyTree, ...]


def for_each_group(
    function: Callable[..., PyTree], jobs: Sequence[Job], label: str
) -> list[PyTree]:
    """`function(*job)` for each job, as NumPy arrays. The function must take those too."""
    flat = [jax.tree.flatten(job) for job in jobs]
    alike: dict[Hashable, list[int]] = {}
    for i, (leaves, structure) in enumerate(flat):
        alike.setdefault((structure, *map(np.shape, leaves)), []).append(i)
    batches: list[list[int]] = []
    for members in alike.values():
        is_worthwhile = len(members) >= MANY_GROUPS and len(flat[members[0]][0][0]) <= BATCHED_ROWS
        size = _BATCH if is_worthwhile else 1
        # The last batch is filled up by repeating its last group.
        members += members[-1:] * (-len(members) % size)
        batches += [members[start : start + size] for start in range(0, len(members), size)]

    found: dict[int, PyTree] = {}
    for batch in progress(batches, label):
        if len(batch) == 1:
            with on_numpy():
                found[batch[0]] = function(*jobs[batch[0]])
        else:
            columns = map(np.array, zip(*(flat[i][0] for i in batch), strict=True))
            stacked = jax.tree.unflatten(flat[batch[0]][1], columns)
            found.update(zip(batch, _unstacked(_vectorised(function)(*stacked)), strict=True))
    return [found[i] for i in range(len(jobs))]


@functools.cache
def _vectorised(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    return host_jit(level=1)(jax.vmap(function))


def _unstacked(stacked: PyTree) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(stacked)
    return [jax.tree.unflatten(structure, row) for row in zip(*map(np.array, leaves), strict=True)]


# JAX names an entry by its program and the SHA-256 of all that went into it.
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
_STAMP = ".jaxpresmooth-checked"


def use_compilation_cache(folder: str | os.PathLike[str]) -> None:
    """Keep compiled programs in a folder, so that later processes need not compile them.

    This changes JAX's settings for the whole process. Whoever can write to the folder can run code
    as you, so keep it private. JAX's entries that a kill cut short are removed; other
    files are left alone.

    Args:
        folder: Where to keep them. It is made if need be.

    Examples:
        >>> import subprocess, sys, tempfile
        >>> script = "import sys, jaxpresmooth; jaxpresmooth.use_compilation_cache(sys.argv[1])"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     subprocess.run([sys.executable, "-c", script, folder]).returncode
        0
    """
    path = pathlib.Path(folder).expanduser().absolute()
    if path.exists() and not path.is_dir():
        raise ValueError(f"The cache needs a folder, and {path} is a file.")
    _remove_damaged_entries(path)
    jax.config.update("jax_compilation_cache_dir", str(path))
    # JAX's default skips programs that compile in under a second, as most of ours do.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX decides at its first compilation whether there is a cache, and that may have passed.
    compilation_cache.reset_cache()


def _remove_damaged_entries(folder: pathlib.Path) -> None:
    """JAX never replaces an entry that a kill cut short. Each new one is read here once."""
    stamp, started = folder / _STAMP, time.time()
    with contextlib.suppress(OSError):  # a new folder, or one that we may only read
        checked = stamp.stat().st_mtime if stamp.exists() else 0
        for entry in (path for path in folder.iterdir() if _ENTRY.fullmatch(path.name)):
            with contextlib.suppress(OSError):  # another process removed it, or it is no file
                if entry.stat().st_mtime >= checked and not _is_whole(entry.read_bytes()):
                    entry.unlink()
        stamp.touch()
        # File times can be coarser than the clock.
        os.utime(stamp, (started - 2, started - 2))


def _is_whole(entry: bytes) -> bool:
    """Whether it decompresses, by any of the libraries that JAX may have used."""
    for name in ("zlib", "compression.zstd", "zstandard"):
        with contextlib.suppress(Exception):  # each has an error class of its own
            return bool(importlib.import_module(name).decompress(entry))
    return False
