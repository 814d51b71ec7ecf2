"""Compiled programs in a long-lived process.

Each takes hundreds of memory maps, and Linux kills a process at 65,530 of them by default. So once
there are many, this package drops its own programs. The user's stay.
"""

from __future__ import annotations

import contextlib
import dataclasses
import gc
import pathlib
import sys
import time
import weakref
from collections.abc import Iterator

import jax

from jaxpresmooth._numerics import form_for, only_form
from jaxpresmooth._progress import notice

_MAPS = pathlib.Path("/proc/self/maps")
# One analysis can add several thousand, and should still end under half of the limit.
_MANY_MAPS, _WORTH_DROPPING = 20_000, 5_000
# Work that is quicker than this compiled nothing.
_LEAST_COMPILE_SECONDS = 0.03

# Jitted functions that no module has a name for.
unnamed_programs: weakref.WeakSet[jax.stages.Wrapped] = weakref.WeakSet()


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
        only_form(form_for()),
        notice(f"{doing}. A first call at this size also compiles."),
    ):
        yield
    if time.perf_counter() - start > _LEAST_COMPILE_SECONDS:
        make_room()


def make_room() -> None:
    """Drop this package's programs, if they take many maps."""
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
