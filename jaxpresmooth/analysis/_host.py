"""How the data-frame layer, or "host", runs the pure functions.

XLA takes seconds to compile what NumPy does in milliseconds, so most run eagerly on NumPy arrays:
see `on_numpy`. The rest are compiled by `host_jit`, for a few padded sizes.
"""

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
# Programs are dropped above `_MANY_MAPS` memory maps, once `_WORTH_DROPPING` are new since the last
# drop. One analysis can add several thousand, and should still end under half of Linux's limit.
_MANY_MAPS, _WORTH_DROPPING = 20_000, 5_000
# Quicker work cannot have compiled anything, so the maps need not be counted after it.
_LEAST_COMPILE_SECONDS = 0.03


@dataclasses.dataclass
class _MapCount:
    after_drop: int = 0  # memory maps left after this package's programs were last dropped


_map_count = _MapCount()


@contextlib.contextmanager
def compiled_work(doing: str) -> Iterator[None]:
    """A context for compiled calls: in float64, with a notice if slow. Frees memory maps after."""
    start = time.perf_counter()
    with (
        jax.core.eval_context(),  # keeps arrays concrete, even inside a user's `jit`
        jax.enable_x64(True),
        tracing(form_for()),
        notice(f"{doing}. A first call also compiles."),
    ):
        yield
    if time.perf_counter() - start > _LEAST_COMPILE_SECONDS:
        drop_programs_if_many()


def drop_programs_if_many() -> None:
    """Drop this package's compiled programs, but not the user's, if memory maps are running out.

    Each program takes hundreds of maps, and by default Linux kills a process at 65,530.
    """
    if _count_maps() <= max(_MANY_MAPS, _map_count.after_drop + _WORTH_DROPPING):
        return
    for program in {*unnamed_programs, *_named_programs()}:
        program.clear_cache()  # type: ignore[attr-defined]
    gc.collect()
    _map_count.after_drop = _count_maps()


def _count_maps() -> int:
    try:
        return _MAPS.read_bytes().count(b"\n")
    except OSError:  # other systems have no such limit
        return 0


def _named_programs() -> Iterator[jax.stages.Wrapped]:
    """The jitted functions that are globals of this package's loaded modules."""
    package, jitted = __name__.partition(".")[0], type(jax.jit(abs))
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == package:
            yield from (value for value in vars(module).values() if isinstance(value, jitted))


# Up to this many rows a program runs in a millisecond or two, optimised or not.
_SMALL_ROWS = 1024

_Result = TypeVar("_Result")


def padded_size(count: int) -> int:
    """The size to pad `count` rows to: a power of two from 64, or past 8192 at most 25% more."""
    power = 1 << max(count - 1, 63).bit_length()
    step = power if power <= 8192 else power // 8
    return -(-max(count, 1) // step) * step


def pad(values: np.ndarray, fill: float, size: int | None = None) -> np.ndarray:
    """`values` as floats, extended with `fill` to `size`, by default their `padded_size`."""
    padded = np.empty(size or padded_size(len(values)))
    padded[: len(values)], padded[len(values) :] = values, fill
    return padded


def host_jit(
    *static: str, rows: int = _SMALL_ROWS, level: int = 0
) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """A decorator like `jax.jit`, in float64, that compiles quickly for small samples.

    `static` names the static arguments. A sample is small if the last axis of the first argument's
    first leaf is at most `rows` long. Full optimisation then takes thousands of times longer than
    it saves, so XLA optimises only to `level`: 0 for light work, and 1 for work with loops.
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
            # `disable_jit(False)` makes this compile even when it is called inside `on_numpy`.
            with compiled_work("Computing the curves"), jax.disable_jit(False):
                program = compiled(is_small=jax.tree.leaves(sample)[0].shape[-1] <= rows)
                return jax.block_until_ready(program(sample, *args, **kwargs))

        return run

    return decorate


@contextlib.contextmanager
def on_numpy() -> Iterator[None]:
    """A context in which the pure functions run eagerly on NumPy arrays, in float64.

    `jax.disable_jit()` is no debugging aid here. It makes a jitted function an ordinary call, so
    NumPy arguments arrive unconverted, and `namespace` then picks `numpy` over `jax.numpy`. Steps
    marked `always_compiled` read that flag as "on NumPy": they still compile, and return NumPy
    arrays. As in JAX, a division by zero gives no warning, since its result is masked later.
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
    """Apply compiled vector `function` to `points` of any shape, padded to `least` or more."""
    # The padding repeats a point, which changes nothing, even for a simultaneous band.
    fill = points.flat[0] if points.size else 0
    found = function(pad(points.ravel(), fill, padded_size(max(points.size, least))))
    return jax.tree.map(
        lambda values: np.array(np.asarray(values)[: points.size].reshape(points.shape)), found
    )


# Every batch has this many groups, so a program does not depend on how many there are.
_BATCH = 64
# `vmap` pays from `MANY_GROUPS` groups of one padded size: fewer would not repay its compilation.
# Above `BATCHED_ROWS` rows it gains nothing, as NumPy's time goes to arithmetic and not to Python.
MANY_GROUPS, BATCHED_ROWS = 128, 1024

# The arguments for one group. Their first leaf has an element for each padded row.
Job = tuple[PyTree, ...]


def for_each_group(
    function: Callable[..., PyTree], jobs: Sequence[Job], label: str
) -> list[PyTree]:
    """`function(*job)` for each job, as NumPy arrays, under a progress bar called `label`.

    Many small jobs of one shape run in compiled batches under `vmap`, and the others one by one on
    NumPy. So `function` must take both kinds of array.
    """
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
    """Delete truncated cache entries, which JAX never replaces. Each new entry is read once."""
    stamp, started = folder / _STAMP, time.time()
    with contextlib.suppress(OSError):  # a new folder, or one that we may only read
        checked = stamp.stat().st_mtime if stamp.exists() else 0
        for entry in (path for path in folder.iterdir() if _ENTRY.fullmatch(path.name)):
            with contextlib.suppress(OSError):  # another process removed it, or it is no file
                if entry.stat().st_mtime >= checked and not _is_whole(entry.read_bytes()):
                    entry.unlink()
        stamp.touch()
        # The stamp is backdated, because file times can be coarser than the clock.
        os.utime(stamp, (started - 2, started - 2))


def _is_whole(entry: bytes) -> bool:
    """Whether a cache entry decompresses, by any of the libraries that JAX may have used."""
    for name in ("zlib", "compression.zstd", "zstandard"):
        with contextlib.suppress(Exception):  # each has an error class of its own
            return bool(importlib.import_module(name).decompress(entry))
    return False
