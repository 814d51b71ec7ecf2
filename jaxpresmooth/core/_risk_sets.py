"""Risk sets within strata, and accurate sums over risk sets, as Cox's model needs."""

import dataclasses
import math
from collections.abc import Callable

import jax
import numpy as np

from jaxpresmooth._numerics._arithmetic import divide, epsilon, previous
from jaxpresmooth._numerics._arrays import (
    Array,
    namespace,
    scatter,
    segment_max,
    segment_sum,
    stop_gradient,
)
from jaxpresmooth._numerics._loops import cumsum_by_cell, repeat, when
from jaxpresmooth._numerics._running import cummax, cumsum, cumsum_from_end, from_zero
from jaxpresmooth.core._curves import hazard_increments
from jaxpresmooth.core._make_sample import some_rows
from jaxpresmooth.core._sample import Sample, on_tied_rows, pool_ties, with_weight


def stratified(sample: Sample, strata: Array) -> Sample:
    """The sample sorted by stratum and then time, with each risk set confined to its stratum.

    `strata` is in the sample's order. The result's times do not ascend, so it serves only for
    totals over ties and risk sets. A row is kept out of earlier strata by treating it as a late
    entry.
    """
    xp, size = namespace(sample.time), len(sample.time)
    rows = xp.arange(size, dtype=np.int32)
    entry_row = 0 * rows if sample._entry_row is None else sample._entry_row
    # Sort entries and exits together. The new row of either is the number of exits before it.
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


def within_strata(sample: Sample, strata: Array, *columns: Array) -> tuple[Sample, list[Array]]:
    """`stratified(sample, strata)`, and the per-row `columns` reordered to match it."""
    rows = namespace(strata).arange(len(strata), dtype=np.int32)
    found = stratified(dataclasses.replace(sample, order=rows), strata)
    return found, [column[found.order] for column in columns]


def survival_in_strata(sample: Sample, stratum: Array) -> Array:
    """Kaplan-Meier's S just before each row of a `stratified` sample, within its stratum."""
    xp, increments = namespace(sample.time), pool_ties(sample, hazard_increments(sample))
    # An increment of 1 has no log(1 − a), so count those, after which S is 0. Count the positive
    # increments too, so that S is exactly 1 before the first.
    exhausts = increments > 1 - max(1e-9, 4 * epsilon(increments))
    counts = (x.astype(increments.dtype) for x in (exhausts, increments > 0))
    terms = xp.stack([xp.log1p(-xp.where(exhausts, 0, increments)), *counts], 1)
    logarithm, ends, falls = (cumsum_by_cell(lambda x: x, (terms, stratum)) - terms)[
        sample._tie_start
    ].T
    return xp.where(ends > 0, 0, xp.where(falls > 0, xp.exp(logarithm), 1))


def over_risk_sets(sample: Sample, values: Array) -> Array:
    """The sum of `values`, of any sign, over each risk set; valid only on a tie's first row."""
    if sample._entry_row is None:
        return cumsum_from_end(values)

    def totals(part: Array) -> Array:
        entering = segment_sum(part, sample._entry_row, len(part))
        return cumsum_from_end(part - entering) + entering

    return _in_two_parts(totals, values)


def while_at_risk(sample: Sample, values: Array) -> Array:
    """For each row, the sum of `values` from the first row at which it is at risk to itself."""
    if sample._entry_row is None:
        return cumsum(values)

    def totals(part: Array) -> Array:
        so_far = from_zero(part)
        return so_far[1:] - so_far[sample._entry_row]

    return _in_two_parts(totals, values)


def _in_two_parts(totals: Callable[[Array], Array], values: Array) -> Array:
    """`totals(values)` with twice the digits, for a `totals` that subtracts running sums.

    Large values that enter and leave a running sum would drown the small ones. So the values are
    split into whole multiples of a power of two, whose sums are exact, and small remainders.
    """
    xp, fixed = namespace(values), stop_gradient(values)
    unit = xp.ldexp(xp.asarray(2 * epsilon(values), values.dtype), xp.frexp(xp.abs(fixed).sum())[1])
    whole = unit * xp.round(divide(fixed, unit))
    return totals(whole) + totals(values - whole)


def risk_totals(sample: Sample, log_risk: Array) -> tuple[Array, Array]:
    """Σ weight·exp(log_risk) over each row's risk set, as (a, b) where the sum is a·exp(b)."""
    xp, is_present = namespace(log_risk), sample.weight != 0
    top = stop_gradient(xp.max(log_risk, where=is_present, initial=xp.min(log_risk)))
    # Risks over `widest` below the top need `_by_blocks`. In a plain sum they would underflow, or
    # with late entry be lost when the risks of rows that have not yet entered are subtracted.
    info = xp.finfo(log_risk.dtype)
    widest = -math.log(info.tiny if sample._entry_row is None else info.eps) / 3
    risks = xp.exp(xp.clip(log_risk - top, -2 * widest, widest))
    total = over_risk_sets(sample, sample.weight * risks)
    usual = on_tied_rows(sample, total), top + xp.zeros_like(risks)
    is_wide = xp.any(is_present & (log_risk < top - widest))
    # Without the checkpoint, a gradient would set aside this branch's memory even when not taken.
    by_blocks = _by_blocks if xp is np else jax.checkpoint(_by_blocks)
    return when(is_wide, lambda: by_blocks(sample, log_risk), usual)


def _by_blocks(sample: Sample, log_risk: Array) -> tuple[Array, Array]:
    """`risk_totals` for risks of any range: no subtraction, and a scale for each total.

    As in a segment tree, the run of rows over which a row is at risk splits into at most two
    aligned blocks of each power of two. Each pass of the loop adds the blocks of one size.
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
    return on_tied_rows(sample, total), on_tied_rows(sample, top)
