"""Life tables, and `BinnedSample`: a sample in a bounded number of bins and its own time unit.

Bandwidth selectors work on the binned sample alone. So their cost does not grow with n, their
answers do not depend on the unit of time, and they compile once for all large samples.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import divide, epsilon, previous
from jaxpresmooth._numerics._arrays import (
    Array,
    is_traced,
    namespace,
    segment_max,
    segment_sum,
    stop_gradient,
    with_finite_gradient,
)
from jaxpresmooth._numerics._calculus import midpoints, step_means
from jaxpresmooth._numerics._running import cummax, cumsum
from jaxpresmooth.core._kernels import Kernel, width_over_biweight
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    by_entry_row,
    in_dtype,
    subject_weight,
    time_origin,
    untied_sample,
    weighted_range,
)
from jaxpresmooth.core._status import Status, sample_status


class LifeTable(NamedTuple):
    """Rows in order of time, each the weighted mean of the subjects that it stands for."""

    time: Array
    event: Array
    weight: Array
    subject_weight: Array
    entering: Array | None  # the weight that is first at risk at this row; None without late entry
    entry: Array | None  # the mean entry time of the weight in `entering`
    # With late entry, the harmonic mean of the subjects' own risk sets. Counting all who pass
    # through a bin would be too many where follow-up is short.
    at_risk: Array | None

    def padded(self, rows: int) -> LifeTable:
        """A NumPy table padded to a multiple of `rows` rows. A JAX table is left as it is."""
        if namespace(self.time) is not np:
            return self
        added = 0, -len(self.time) % rows
        table = jax.tree.map(lambda column: np.pad(column, added), self)
        return table._replace(time=np.pad(self.time, added, "edge"))

    def as_sample(self) -> Sample:
        """The table as a sample. Its ties must have been merged."""
        sample = untied_sample(self.time, self.event, self.weight, self.entering)
        if self.at_risk is None:
            return sample
        return dataclasses.replace(
            sample,
            at_risk=namespace(self.time).where(self.weight == 0, sample.at_risk, self.at_risk),
        )


def unmerged_table(sample: Sample) -> LifeTable:
    """The sample as a `LifeTable` with a row for each of its rows, so ties are not merged."""
    entering, entry = by_entry_row(sample, sample.weight), None
    if sample.entry is not None and sample._entry_row is not None and entering is not None:
        totals = segment_sum(sample.weight * sample.entry, sample._entry_row, len(entering))
        entry = divide(totals, entering)
    at_risk = None if entry is None else sample.at_risk
    return LifeTable(
        sample.time, sample.event, sample.weight, subject_weight(sample), entering, entry, at_risk
    )


def bin_index(table: LifeTable, bins: int, upper: Array) -> Array:
    """The bin, below `bins`, of each row. If there is room, each distinct time has its own.

    With room to spare, so does a time of weight 0, which makes the derivative in its weight right.
    `upper` is a time near the end of the bulk of the data.
    """
    xp = namespace(upper)
    time, present = table.time, table.weight != 0
    own = cumsum(time != previous(time, xp.nan)) - 1
    if len(time) <= bins:
        return own
    is_later = time > previous(cummax(xp.where(present, time, -xp.inf)), -xp.inf)
    distinct = cumsum(is_later & present)
    # Without a bin of its own, padding joins the next time, as does a subject who enters there.
    joined = xp.where(is_later & ~present, distinct, distinct - 1)
    spread = (bins * _bin_position(table, is_later, upper)).astype(joined.dtype)
    index = xp.where(own[-1] < bins, own, xp.where(distinct[-1] <= bins, joined, spread))
    return xp.minimum(index, bins - 1)


def _bin_position(table: LifeTable, is_later: Array, upper: Array) -> Array:
    """Each row's time mapped increasingly onto [0, 1], where equal bins suit skewed data.

    The map is the mean of the empirical distribution, so that no bin holds many subjects, and of
    time with its tail past `upper` squeezed, so that no bin in the bulk is wide. `is_later` marks
    the rows whose time is after all earlier rows with weight.
    """
    xp = namespace(upper)
    cumulative = cumsum(table.weight)
    before = cummax(xp.where(is_later, previous(cumulative, 0), 0))
    first = table.time[xp.argmax(table.weight != 0)]
    elapsed = xp.maximum(table.time - first, 0)
    squeezed = divide(elapsed, elapsed + (upper - first))
    last = xp.max(squeezed, where=table.weight != 0, initial=0)
    return (divide(before, cumulative[-1]) + xp.minimum(divide(squeezed, last), 1)) / 2


def merge(table: LifeTable, index: Array, bins: int) -> LifeTable:
    """The table with one row for each of `bins` bins, where `index` gives each row's bin."""
    xp = namespace(index)

    def total(values: Array) -> Array:
        return segment_sum(values, index, bins)

    weight, rows = total(table.weight), total(xp.ones_like(table.weight))

    def mean(values: Array) -> Array:
        return divide(total(table.weight * values), weight, divide(total(values), rows))

    # Means are taken about a time in the bin, so that a tie keeps its time exactly.
    counts = (table.weight != 0) | (weight[index] == 0)
    times = stop_gradient(xp.where(counts, table.time, table.time[0]))
    anchor = cummax(xp.maximum(segment_max(times, index, bins), stop_gradient(table.time[0])))
    time = anchor + mean(table.time - anchor[index])
    entering = entry = at_risk = None
    if table.entering is not None and table.entry is not None and table.at_risk is not None:
        at_risk = divide(weight, total(divide(table.weight, table.at_risk)))
        # Empty bins must not change who is at risk between two times, so entries go before them.
        after_last = previous(cummax(xp.where(weight != 0, xp.arange(1, bins + 1), 0)), 0)
        entering, moment = (
            segment_sum(x, after_last[index], bins)
            for x in (table.entering, table.entering * table.entry)
        )
        entry = divide(moment, entering)
    return LifeTable(
        time, mean(table.event), weight, mean(table.subject_weight), entering, entry, at_risk
    )


# The fine table suffices for kernel estimates of second derivatives, the coarse for a likelihood.
FINE_BINS = 1024
COARSE_BINS = 256

# Weights that are on average this close to whole numbers are taken for perturbed counts.
_NEARLY_WHOLE = 0.15
_Level = TypeVar("_Level")


class BinnedSample(NamedTuple):
    """What a selector needs of a sample. A time t is held as t/unit − shift."""

    unit: Array  # the width of the window (lower, upper), in the data's unit of time
    shift: Array  # 0, unless the times are so far from 0 that float32 would blur them
    fine: LifeTable  # by default of at most FINE_BINS rows
    coarse: LifeTable  # by default of at most COARSE_BINS rows
    size: Array  # the total weight, n
    origin: Array  # time 0, or the first entry
    first: Array  # the first exit time
    first_censored: Array  # the first positive censored time
    lower: Array  # the start of the window on which the MISE's weight function ω is 1
    upper: Array  # the end of the window; ω is 0 outside it
    span: Array  # the range of the times
    status: Array  # a `Status` code, from `sample_status`
    window_weight: Array  # weight × ω, for each row of the fine table

    def in_window(self, time: Array) -> Array:
        """The weight function ω: 1 where `time` is strictly inside the window, else 0."""
        past_lower, before_upper = _sides(time, self.lower, self.upper)
        return (past_lower & before_upper).astype(time.dtype)

    def window_points(self, count: int) -> tuple[Array, Array]:
        """The midpoints of `count` equal cells across the window, and the cells' width."""
        return midpoints(self.lower, self.upper, count)

    def limit(self, upper_limit: ArrayLike) -> Array:
        """The largest bandwidth allowed: `upper_limit` times the range of the times."""
        return namespace(self.span).asarray(upper_limit, self.span.dtype) * self.span

    def narrowest(self, kernel: Kernel, *, even_untied: bool = False) -> Array:
        """The least bandwidth that spans the gaps between rounded times.

        Below it a smooth curve is a row of spikes, which a selector would take for the truth. It is
        scaled by the share of tied subjects, and so is 0 without ties, unless `even_untied`.
        """
        xp = namespace(self.span)
        table, inside = self.fine, self.in_window(self.fine.time)
        distinct = xp.sum(inside, where=table.weight != 0)
        subjects = xp.sum(inside * divide(table.weight, table.subject_weight))
        tied = 1.0 if even_untied else stop_gradient(1 - divide(distinct, subjects))
        gap = (self.upper - self.lower) / (distinct + 1)
        return xp.minimum(2 * tied * gap / width_over_biweight(kernel), self.span)

    def at_full_size(self) -> BinnedSample:
        """On NumPy, the tables padded so that one compiled program serves any sample size."""
        fine, coarse = self.fine.padded(FINE_BINS), self.coarse.padded(COARSE_BINS)
        weight = self.window_weight
        weight = namespace(weight).pad(weight, (0, len(fine.time) - len(weight)))
        return self._replace(fine=fine, coarse=coarse, window_weight=weight)

    def rule_of_thumb(self) -> Array:
        """About the normal reference bandwidth of the biweight kernel."""
        return 1.65 * (self.upper - self.lower) * self.size**-0.2


def fraction_at_risk(binned: BinnedSample, edges: Array) -> Array:
    """The mean share at risk between consecutive `edges`, kept off 0: 1 − Hₙ + 1/n."""
    sample = binned.fine.as_sample()
    at_risk = namespace(edges).append(sample.at_risk, 0 * binned.size)
    return (step_means(sample.time, at_risk, edges) + 1) / binned.size


def fraction_at_risk_after(binned: BinnedSample) -> Array:
    """The share still at risk just after each time of the fine table, plus 1/n: 1 − Hₙ + 1/n."""
    xp, sample = namespace(binned.size), binned.fine.as_sample()
    left = xp.where(sample.at_risk < sample.weight, 0, sample.at_risk - sample.weight)
    return (left + 1) / binned.size


def time_quantile(sample: Sample, level: Array) -> Array:
    """The linearly interpolated `level` quantile of the times, with weights as repeated rows.

    It is the mean of the sorted times over one unit of cumulative weight, from level·(n − 1) on.
    """
    xp = namespace(sample.time)
    cumulative = cumsum(sample.weight)
    passed = xp.clip(cumulative - level * (cumulative[-1] - 1), 0, 1)
    share = passed - previous(passed, 0)
    anchor = stop_gradient(sample.time[xp.argmax(share)])
    return anchor + xp.sum(share * (sample.time - anchor))


@functools.partial(jax.jit, static_argnames=("fine_bins", "coarse_bins"))
def bin_sample(
    sample: Sample,
    weight_quantiles: tuple[ArrayLike, ArrayLike],
    fine_bins: int = FINE_BINS,
    coarse_bins: int = COARSE_BINS,
) -> tuple[BinnedSample, Array]:
    """The binned sample, and the bin of each of the sample's rows in its coarse table."""
    xp = namespace(sample.time)
    sample = with_finite_gradient(of_cause(sample))
    first, last = weighted_range(sample, sample.time)
    status = sample_status(sample)
    usable = status < Status.TOO_FEW_TIMES.value
    shift = stop_gradient(xp.where(usable & (first > last - first), first, 0))
    origin = time_origin(sample)
    is_censored = (sample.weight != 0) & (sample.event < 1) & (sample.time > 0)
    first_censored = xp.min(xp.where(is_censored, sample.time, last))
    sample = _shifted(_with_padding_near(sample, first, last), shift)
    first, last, origin, first_censored = (t - shift for t in (first, last, origin, first_censored))
    lower, upper = _window(sample, weight_quantiles)
    unit = xp.where(usable, upper - lower, xp.where((last > 0) & (last < xp.inf), last, 1))

    fine, index = _coarsen(unmerged_table(sample), fine_bins, upper)
    coarse = fine
    if len(fine.time) > coarse_bins:
        coarse, coarse_index = _coarsen(fine, coarse_bins, upper)
        index = coarse_index[index]

    binned = BinnedSample(
        unit=unit,
        shift=shift / unit,
        fine=_rescale(fine, unit),
        coarse=_rescale(coarse, unit),
        size=xp.where(usable, xp.sum(sample.weight), 1),
        origin=origin / unit,
        first=first / unit,
        first_censored=first_censored / unit,
        lower=xp.where(usable, lower / unit, 1),
        upper=xp.where(usable, upper / unit, 2),
        span=xp.where(usable, (last - first) / unit, 1),
        status=status,
        window_weight=_weight_in_window(fine, weight_quantiles),
    )
    return binned, index


def _window(sample: Sample, levels: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    """The times' quantiles at the two `levels`; or their whole range, if ties make those equal."""
    xp, (first, last) = namespace(sample.time), weighted_range(sample, sample.time)
    lower, upper = (time_quantile(sample, in_dtype(sample, level)) for level in levels)
    is_open = upper - lower > 8 * epsilon(upper) * upper
    return xp.where(is_open, lower, first), xp.where(is_open, upper, last)


def _sides(time: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The masks `time > lower` and `time < upper`, both False within rounding of that end."""
    slack = 8 * epsilon(time) * upper
    return time > lower + slack, time < upper - slack


def _weight_in_window(table: LifeTable, levels: tuple[ArrayLike, ArrayLike]) -> Array:
    """Each row's weight within the window of quantiles `levels`, continuous near whole counts.

    Under a small change of weights, a row would enter all at once as a quantile passed it. So the
    window is that of the nearest whole counts, and its first and last rows absorb the weight that
    keeps the share outside each end as it is for those counts.
    """
    xp, weight = namespace(table.time), table.weight
    whole = xp.round(weight)
    are_counts = xp.sum(xp.abs(weight - whole)) < _NEARLY_WHOLE * xp.sum(whole.clip(0, 1))
    counts = table._replace(weight=xp.where(are_counts, whole, weight))
    sides = _sides(table.time, *_window(stop_gradient(counts).as_sample(), levels))
    is_inside = sides[0] & sides[1]
    rank = cumsum(is_inside & (counts.weight != 0))
    counted = xp.where(is_inside, weight, 0)
    for side, outermost in zip(sides, (1, rank[-1]), strict=True):
        share = divide(xp.sum(counts.weight, where=~side), xp.sum(counts.weight))
        excess = xp.sum(weight, where=~side) - share * xp.sum(weight)
        counted += xp.where(is_inside & (counts.weight != 0) & (rank == outermost), excess, 0)
    return counted


def _with_padding_near(sample: Sample, first: Array, last: Array) -> Sample:
    """The sample with its padding's times clipped to near [first, last], lest they overflow."""
    xp = namespace(first)
    reach = 10 * (last - first)
    near = xp.clip(sample.time, *stop_gradient((xp.maximum(first - reach, 0), last + reach)))
    is_far = (sample.weight == 0) & (near != sample.time)
    return dataclasses.replace(sample, time=xp.where(is_far, near, sample.time))


def _shifted(sample: Sample, shift: Array) -> Sample:
    entry = None if sample.entry is None else sample.entry - shift
    return dataclasses.replace(sample, time=sample.time - shift, entry=entry)


def _coarsen(table: LifeTable, bins: int, upper: Array) -> tuple[LifeTable, Array]:
    """`table` merged into at most `bins` rows, and the bin of each of its rows."""
    bins = min(bins, len(table.time))
    index = bin_index(table, bins, upper)
    return merge(table, index, bins), index


def _rescale(table: LifeTable, unit: Array) -> LifeTable:
    entry = None if table.entry is None else table.entry / unit
    return table._replace(time=table.time / unit, entry=entry)


def as_quantiles(levels: Sequence[_Level]) -> tuple[_Level, _Level]:
    """The weight quantiles as a pair, checked unless they are traced."""
    is_pair = hasattr(levels, "__len__") and len(levels) == 2
    if not is_pair or not (is_traced(levels) or _are_increasing_shares(levels)):
        raise ValueError(
            f"weight_quantiles must be two increasing numbers in [0, 1]; got {levels!r}."
        )
    return levels[0], levels[1]


def _are_increasing_shares(levels: Sequence[object]) -> bool:
    lower, upper = np.asarray(levels)
    return bool(0 <= lower < upper <= 1)
