"""Refusing, before any work, a selection that could not fit in memory."""

from __future__ import annotations

from jaxpresmooth._numerics import check_memory, split_resamples
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.bandwidths._internal import grid_size

MAX_RESAMPLES = 10**7


def check_numbers(numbers: int, what: str) -> None:
    """Refuse a job that holds too many float64 numbers at once. `what` says what to reduce.

    `benchmarks/memory_guards.py` compares each caller's count with a measured peak.
    """
    check_memory(8 * numbers, what)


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
    check_numbers(2 * numbers, "a smaller grid, fewer bins or fewer integration points")
