"""Refusing, before any work, a selection that could not fit in memory."""

from __future__ import annotations

from jaxpresmooth._numerics import check_memory, split_resamples
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.bandwidths._internal import grid_size

MAX_RESAMPLES = 10**7
# Bytes for a float64, times the copies of its largest arrays that a program holds.
_BYTES = 8 * 4


def check_numbers(numbers: int, what: str) -> None:
    """Refuse a job whose largest arrays hold too many numbers. `what` says what to reduce."""
    check_memory(numbers * _BYTES, what)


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
        numbers = b1 * (2 * split_resamples(resamples, rows, "cpu")[1] + rows)
    else:
        numbers = b1 * (rows**2 + b2) + rows * (control.integration_points or 0)
    check_numbers(numbers, "a smaller grid, fewer bins or fewer integration points")
