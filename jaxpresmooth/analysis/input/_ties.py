"""Sorting times, and settling once which of them are tied."""

from __future__ import annotations

import numpy as np


def sort_times(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of non-negative times, and the sorted times.

    Such floats sort as their bits do. Putting the row number in the lowest bits lets a plain
    sort carry it along, which for millions of rows is several times faster than `argsort`.
    """
    mask = np.uint64(2 ** len(time).bit_length() - 1)
    keys = np.abs(time).view(np.uint64)  # −0 has other bits than 0
    keys &= ~mask
    keys |= np.arange(len(time), dtype=np.uint64)
    keys.sort()
    # Times that differ in those bits alone are now neighbours, but perhaps not in order.
    close = np.flatnonzero((keys[1:] ^ keys[:-1]) <= mask)
    keys &= mask
    order = keys.view(np.int64)
    time = time[order]
    if np.any(time[close] > time[close + 1]):
        among = np.zeros(len(time), bool)
        among[close] = among[close + 1] = True
        again = np.argsort(time[among], kind="stable")
        order[among], time[among] = order[among][again], time[among][again]
    return order, time


def settle_ties(time: np.ndarray, tolerance: float) -> np.ndarray:
    """Give each run of nearly equal sorted times its first value."""
    joins = np.flatnonzero(time[1:] * (1 - tolerance) <= time[:-1]) + 1
    starts_run = np.diff(joins, prepend=-1) > 1
    time[joins] = time[np.maximum.accumulate(np.where(starts_run, joins - 1, 0))]
    return time


def settle_entries(entry: np.ndarray, time: np.ndarray, tolerance: float) -> np.ndarray:
    """An entry a rounding error before another row's time is at that time, so not at risk."""
    order, in_order = sort_times(entry)  # searching in order is several times faster
    nearest = np.empty_like(entry)
    nearest[order] = time[np.minimum(np.searchsorted(time, in_order), len(time) - 1)]
    settled = np.where((nearest * (1 - tolerance) <= entry) & (entry < nearest), nearest, entry)
    return np.minimum(settled, np.nextafter(time, 0))
