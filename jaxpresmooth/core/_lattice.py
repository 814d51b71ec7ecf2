"""Times that were rounded to whole periods, read as a life table.

The lattice is the grid of those periods. If d of the r at risk in a period have an event in it, the
hazard there is −log(1 − d/r) per period. Those who are censored in a period are at risk for all of
it if times are rounded up, as in Kaplan-Meier, and otherwise for half of it.

An argument called `merged` is a sample from `merged_rows_and_entries`, so that times at which
follow-up was merely split into rows do not count.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

from jaxpresmooth._numerics._arithmetic import divide, epsilon, previous, root
from jaxpresmooth._numerics._arrays import Array, namespace, stop_gradient
from jaxpresmooth._numerics._loops import map_over, when
from jaxpresmooth._numerics._running import cummax, cummin_from_end, cumsum
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._options import check_option
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Lattice,
    Sample,
    known_events,
    merged_rows_and_entries,
    subject_count,
    subject_weight,
    tie_totals,
    weighted_range,
    with_event,
)

Rounding = Literal["auto", "none", "up", "down", "nearest"]
# The share of a period that lies after the time that stands for it.
SHARE_AFTER: dict[Rounding, float] = {"up": 0.0, "nearest": 0.5, "down": 1.0}

# Whole-number times can sit exactly on a threshold that is a simple fraction. Rounding error, which
# depends on the unit of time, would then pick their side. This factor moves the threshold off them.
JUST_UNDER = 1 - 2**-15.5
# Gaps may be `_LOOSE` periods off whole multiples, as calendar months in days are, if there are at
# least `_GAPS_FOR_LOOSE` of them, so that chance cannot explain the fit.
_LOOSE, _GAPS_FOR_LOOSE = 0.125 * JUST_UNDER, 12
# If the user names the rounding, the least gap between times may span up to this many periods.
_MOST_PERIODS_IN_LEAST_GAP = 12
# The subjects that a group needs to keep a longer period than that of its whole data set.
ROWS_FOR_OWN_PERIOD = 20


class Periods(NamedTuple):
    """Each row's periods in a life table. For exact times, a period is the instant itself."""

    lattice: Lattice
    exit_end: Array  # the end of the period in which each row leaves
    entry_end: Array | None  # the start of the first period in which each row is at risk
    unexposed: Array  # each row's weight × the time that it is not at risk in its last period
    counted: Array  # 1 if the row's events count towards the hazard, and otherwise 0


def as_periods(sample: Sample, rounding: Rounding) -> Periods:
    """Find the lattice, if any, and each row's periods on it. All events must be known.

    The lattice is found from the events of all causes, and the exposures from the studied cause's.
    """
    check_option("rounding", rounding, get_args(Rounding))
    xp = namespace(sample.time)
    zeros = xp.zeros_like(sample.time)
    # Events at time 0 are an atom of the distribution, and no hazard.
    after_zero = (sample.time > 0).astype(zeros.dtype)
    exact = Periods(Lattice(zeros[0], zeros[0]), sample.time, sample.entry, zeros, after_zero)
    if rounding == "none":
        return exact
    merged = merged_rows_and_entries(sample)[0]
    period = lattice_period(merged, rounding)
    # Under vmap, exact times go through the life table too, and must not spoil the gradients.
    positive = xp.where(period > 0, period, 1)

    def life_table() -> Periods:
        own = merged if sample.cause is None else merged_rows_and_entries(of_cause(sample))[0]
        return _life_table(sample, own, Lattice(positive, _share_after(merged, positive, rounding)))

    return when(period > 0, life_table, exact)


def guess_lattice(sample: Sample, rounding: Rounding) -> Lattice:
    """The lattice of a whole data set, for its groups or windows to share.

    A guess for each part would shift their curves against one another by chance.
    """
    merged = merged_rows_and_entries(with_event(sample, known_events(sample)[0]))[0]
    period = lattice_period(merged, rounding)
    share_after = _share_after(merged, namespace(period).where(period > 0, period, 1), rounding)
    return Lattice(period, share_after)


def _gaps(merged: Sample) -> Array:
    """The gap since the previous time with weight, on each tie's first weighted row; else 0."""
    xp, is_present = namespace(merged.time), merged.weight != 0
    before = previous(cummax(xp.where(is_present, merged.time, -xp.inf)), -xp.inf)
    return xp.where(is_present & (before > -xp.inf), merged.time - before, 0)


def lattice_period(merged: Sample, rounding: Rounding) -> Array:
    """The period of a `merged_rows` sample: its data set's, or its own; 0 for exact times."""
    xp, own = namespace(merged.time), _own_period(merged, rounding)
    if merged._lattice is None:
        return own
    # A group keeps a longer period of its own if chance cannot explain it, as with rarer visits.
    shared, is_large = merged._lattice.period, xp.sum(subject_count(merged)) >= ROWS_FOR_OWN_PERIOD
    is_own = (own * JUST_UNDER > 1.5 * shared) & (is_large | ((shared == 0) & (rounding != "auto")))
    return xp.where(is_own, own, shared)


def _own_period(merged: Sample, rounding: Rounding) -> Array:
    """The longest period of which all gaps between the sample's times are multiples; or 0."""
    xp, gaps, is_asked_for = namespace(merged.time), _gaps(merged), rounding != "auto"
    count, last = xp.sum(gaps > 0), weighted_range(merged, merged.time)[1]
    least = xp.min(xp.where(gaps > 0, gaps, xp.where(last > 0, last, 1)))
    is_single = (gaps > 0) & (gaps < 1.25 * JUST_UNDER * least)
    shortest = divide(xp.sum(gaps, where=is_single), xp.sum(is_single, dtype=gaps.dtype), least)
    rounding_error = 8 * epsilon(gaps) * last / shortest
    tolerance = xp.where(count >= _GAPS_FOR_LOOSE, _LOOSE, xp.maximum(1e-6, rounding_error))

    def period_if(parts: Array) -> Array:
        periods = gaps * (parts / shortest)
        whole = xp.round(periods)
        fits = xp.max(xp.abs(periods - whole)) < tolerance
        return xp.where(fits, divide(xp.sum(gaps), xp.sum(whole), shortest), 0)

    most = _MOST_PERIODS_IN_LEAST_GAP if is_asked_for else 1
    period = xp.max(map_over(period_if, xp.arange(1, most + 1, dtype=gaps.dtype)))
    # One gap is no evidence of a lattice, nor is a period near the floating-point resolution.
    is_evident = (count >= 2) | is_asked_for
    return stop_gradient(xp.where(is_evident & (rounding_error < _LOOSE), period, 0))


def _share_after(merged: Sample, period: Array, rounding: Rounding) -> Array:
    """`Lattice.share_after` for `rounding`: 0 for up, 0.5 for nearest and 1 for down.

    "auto" takes up, unless the times are periods' midpoints (nearest) or there are events at time 0
    (down, or nearest if they are too few for a whole period). A data set's known lattice prevails.
    """
    xp = namespace(merged.time)
    if rounding != "auto":
        return xp.full_like(period, SHARE_AFTER[rounding])
    increments, periods = divide(merged.weight * merged.event, merged.at_risk), merged.time / period
    first, second, third = (
        merged.at_risk[0] * xp.sum(increments, where=xp.abs(periods - k) < _LOOSE) for k in range(3)
    )
    # Rounding to the nearest halves the period at time 0. A rising hazard or chance can mimic that,
    # so the events at 0 must fall clearly short of what a whole period would hold.
    whole = second * xp.minimum(divide(second, third, 1.0), 1)
    is_half = first < JUST_UNDER * xp.minimum(0.72 * whole, whole - 2 * root(2 * whole))
    is_midpoint = xp.abs(weighted_range(merged, periods)[0] - 0.5) < _LOOSE
    share = xp.where(xp.where(first > 0, is_half, is_midpoint), 0.5, xp.where(first > 0, 1.0, 0.0))
    if merged._lattice is not None:
        share = xp.where(merged._lattice.period > 0, merged._lattice.share_after, share)
    return stop_gradient(share.astype(period.dtype))


def _periods_passed(merged: Sample, period: Array, at: Array, rows_passed: Array) -> Array:
    """The number of whole periods from the sample's first time to each of `at`.

    `rows_passed` is the number of rows at or before each point. Periods are counted gap by gap, so
    that uneven ones, such as calendar months, cannot drift.
    """
    xp, is_present = namespace(merged.time), merged.weight != 0
    number = cumsum(xp.round(_gaps(merged) / period))
    next_time, next_number = (
        xp.append(cummin_from_end(xp.where(is_present, x, xp.inf)), xp.full_like(x[0], xp.inf))[
            rows_passed
        ]
        for x in (merged.time, number)
    )
    is_last = xp.isinf(next_time)
    back = xp.ceil((xp.where(is_last, at, next_time) - at) / period - 0.25 / JUST_UNDER)
    return stop_gradient(xp.where(is_last, number[-1], next_number - xp.maximum(back, 1)))


def _life_table(sample: Sample, merged: Sample, lattice: Lattice) -> Periods:
    """The `Periods` of each row of `sample`, on a lattice whose period is positive."""
    xp, (period, share_after) = namespace(sample.time), lattice
    first, last = weighted_range(merged, merged.time)

    def end_of_period(at: Array) -> Array:
        rows_passed = search_sorted(merged.time, at, side="right")
        number = _periods_passed(merged, period, at, rows_passed)
        return xp.maximum(first + period * (number + share_after), 0)

    exit_end = end_of_period(sample.time)
    entry_end = None
    if sample.entry is not None:
        entry_end = xp.where(sample.entry > 0, end_of_period(sample.entry), 0)
    length = xp.minimum(period, exit_end)
    censored = merged.weight * (1 - merged.event)
    half_censored = xp.where(share_after > 0, censored / 2, 0)
    lost = half_censored + merged.weight * merged.event * (1 - _share_lived(merged, half_censored))
    # Unless times are rounded up, follow-up may end anywhere in the last period.
    is_last = merged.time == last
    is_unknown = is_last & (xp.sum(half_censored, where=is_last) > 0) & (last > first)
    counted = (~is_unknown & (length > 0)).astype(period.dtype)
    unexposed = length * xp.where(is_unknown, merged.weight, lost)
    return Periods(lattice, exit_end, entry_end, unexposed, counted)


def _share_lived(merged: Sample, half_censored: Array) -> Array:
    """The mean share of its period that passes before an event, at a constant hazard in it.

    `half_censored` is the censored weight that each row takes out of its period's risk set.
    """
    xp = namespace(merged.time)
    events = tie_totals(merged, merged.weight * merged.event)
    # One more subject keeps the hazard finite where all have an event.
    subject = tie_totals(
        merged, divide(merged.weight * merged.event, events) * subject_weight(merged)
    )
    chance = divide(events, merged.at_risk - tie_totals(merged, half_censored) + subject)
    is_small = chance < 0.02  # The exact formula would cancel to rounding error, so use its series.
    safe = xp.where(is_small, 0.5, xp.minimum(chance, 1 - 4 * epsilon(chance)))
    return xp.where(is_small, 0.5 - chance / 12, 1 - 1 / safe - 1 / xp.log1p(-safe))


def period_hazard_jumps(sample: Sample, periods: Periods) -> Array:
    """Each row's share of the integral of the life table's hazard over the row's period."""
    length = namespace(sample.time).minimum(periods.lattice.period, periods.exit_end)
    at_risk = sample.at_risk - divide(tie_totals(sample, periods.unexposed), length)
    return divide(sample.weight * sample.event * periods.counted, at_risk * periods.counted)


def table_ends(sample: Sample, periods: Periods) -> tuple[Array, Array, Array]:
    """Times at which the life table starts, its last counted period ends, and its last one ends."""
    xp, last = namespace(sample.time), weighted_range(sample, periods.exit_end)[1]
    start = xp.zeros_like(last)
    if periods.entry_end is not None:
        start = weighted_range(sample, periods.entry_end)[0]
    is_left_out = xp.any((periods.exit_end == last) & (periods.counted == 0))
    return start, xp.where(is_left_out, last - periods.lattice.period, last), last
