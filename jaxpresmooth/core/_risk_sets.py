"""A sample's risk sets within strata, and their totals of risks that span many magnitudes."""

import dataclasses
import math

import jax
import numpy as np

from jaxpresmooth._numerics._arithmetic import previous
from jaxpresmooth._numerics._arrays import (
    Array,
    namespace,
    scatter,
    segment_max,
    segment_sum,
    stop_gradient,
)
from jaxpresmooth._numerics._loops import repeat, when
from jaxpresmooth._numerics._running import cummax, cumsum
from jaxpresmooth.core._make_sample import some_rows
from jaxpresmooth.core._sample import Sample, total_at_risk, with_weight


def stratified(sample: Sample, strata: Array) -> Sample:
    """The rows by stratum and then time, each entering at its stratum's first row at the earliest.

    `strata` is in the sample's order. The times no longer ascend, so the result serves only for
    totals over ties and risk sets.
    """
    xp, size = namespace(sample.time), len(sample.time)
    rows = xp.arange(size, dtype=np.int32)
    entry_row = 0 * rows if sample._entry_row is None else sample._entry_row
    # Entries and exits in one order, where each one's new row is the number of exits before it.
    order = xp.lexsort((xp.append(2 * entry_row, 2 * rows + 1), xp.append(strata, strata)))
    is_exit = (order >= size).astype(np.int32)
    new_row = scatter(cumsum(is_exit) - is_exit, order)
    old_row = scatter(rows, new_row[size:])
    found, strata = some_rows(sample, old_row), strata[old_row]
    is_first = (found.time != previous(found.time, xp.nan)) | (strata != xp.roll(strata, 1))
    found = dataclasses.replace(
        found, _tie_start=cummax(xp.where(is_first, rows, 0)), _entry_row=new_row[old_row]
    )
    return with_weight(found, found.weight)


def risk_totals(sample: Sample, log_risk: Array) -> tuple[Array, Array]:
    """Σ weight·exp(log_risk) over each row's risk set, as a factor and a logarithm to add."""
    xp, is_present = namespace(log_risk), sample.weight != 0
    top = stop_gradient(xp.max(log_risk, where=is_present, initial=xp.min(log_risk)))
    # Small risks would underflow. With late entry they would sooner drown in those of later rows.
    info = xp.finfo(log_risk.dtype)
    widest = -math.log(info.tiny if sample._entry_row is None else info.eps) / 3
    risks = xp.exp(xp.clip(log_risk - top, -2 * widest, widest))
    usual = total_at_risk(sample, sample.weight * risks), top + xp.zeros_like(risks)
    is_wide = xp.any(is_present & (log_risk < top - widest))
    # Without the checkpoint, a gradient would set aside this branch's memory even when not taken.
    by_blocks = _by_blocks if xp is np else jax.checkpoint(_by_blocks)
    return when(is_wide, lambda: by_blocks(sample, log_risk), usual)


def _by_blocks(sample: Sample, log_risk: Array) -> tuple[Array, Array]:
    """With no subtraction, and each total on the scale of its own greatest term.

    A row is at risk over a run of rows. That is at most two aligned blocks of each power of two.
    """
    xp, size = namespace(log_risk), len(log_risk)
    rows, lowest = xp.arange(size, dtype=np.int32), stop_gradient(xp.min(log_risk))
    level = xp.tile(stop_gradient(xp.where(sample.weight != 0, log_risk, lowest)), 2)
    weight, log_risk = xp.tile(sample.weight, 2), xp.tile(log_risk, 2)

    def add_blocks(state: tuple[Array, ...]) -> tuple[Array, ...]:
        total, top, start, stop, block = state
        odd = [(start < stop) & (end % 2 == 1) for end in (start, stop)]
        index = xp.append(xp.where(odd[0], start, size), xp.where(odd[1], stop - 1, size))
        tops = xp.maximum(segment_max(level, index, size + 1), lowest)
        terms = weight * xp.exp(xp.minimum(log_risk - tops[index], 1))
        added, new_top = segment_sum(terms, index, size + 1)[block], xp.maximum(top, tops[block])
        total = total * xp.exp(top - new_top) + added * xp.exp(tops[block] - new_top)
        return total, new_top, (start + 1) // 2, stop // 2, block // 2

    start = 0 * rows if sample._entry_row is None else sample._entry_row
    first: tuple[Array, ...] = (
        0 * sample.weight,
        lowest + xp.zeros_like(sample.weight),
        start,
        rows + 1,
        rows,
    )
    total, top, *_ = repeat(add_blocks, first, size.bit_length())
    tie_start = rows if sample._tie_start is None else sample._tie_start
    return total[tie_start], top[tie_start]
