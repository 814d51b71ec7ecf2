"""Refusing, before any work, a selection that could not fit in memory."""

from __future__ import annotations

import contextlib
import os
import pathlib

import jax

from jaxpresmooth._numerics import split_resamples
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.bandwidths._internal import grid_size

MAX_RESAMPLES = 10**7
# Where the system does not say how much memory it has.
_ASSUMED_MEMORY = 8 * 2**30
# Bytes for a float64, times the copies of its largest arrays that a program holds.
_BYTES = 8 * 4


def memory_limit() -> int:
    """Half the memory of the device, or of the machine or its container, in bytes."""
    device = jax.local_devices()[0].memory_stats() or {}
    if "bytes_limit" in device:
        return device["bytes_limit"] // 2
    memory = _ASSUMED_MEMORY
    with contextlib.suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(ValueError, OSError):
        memory = min(memory, int(pathlib.Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory // 2


def check_numbers(numbers: int, what: str) -> None:
    """Refuse a job whose largest arrays hold too many numbers. `what` says what to reduce."""
    needed = numbers * _BYTES
    if needed > 2**28 and needed > (limit := memory_limit()):
        raise ValueError(
            f"This needs about {needed / 2**30:,.1f} GiB of memory, and the limit is "
            f"{limit / 2**30:,.1f} GiB, half of what there is. Use {what}."
        )


def check_resamples(resamples: int) -> None:
    """Refuse more resamples than could ever be of use."""
    if resamples > MAX_RESAMPLES:
        raise ValueError(
            f"resamples={resamples:,} is over the limit of {MAX_RESAMPLES:,}. "
            "A few thousand are enough."
        )


def check_bootstrap(control: Control, rows: int, resamples: int, *, is_step: bool) -> None:
    """Refuse a bootstrap on this many table rows that is too large."""
    check_resamples(resamples)
    b1 = grid_size(control.presmoothing_grid, "presmoothing")
    b2 = grid_size(control.smoothing_grid, "smoothing")
    if is_step:
        numbers = b1 * (2 * split_resamples(resamples, rows)[1] + rows)
    else:
        numbers = b1 * (rows**2 + b2) + rows * (control.integration_points or 0)
    check_numbers(numbers, "a smaller grid, fewer bins or fewer integration points")
