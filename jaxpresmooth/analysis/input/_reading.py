"""From columns to checked rows: the one way into every analysis function."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np

from jaxpresmooth._display._text import Column
from jaxpresmooth._options import check_option
from jaxpresmooth.analysis.input._columns import as_column
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._values import as_numbers, plain, spells_missing, tied_in_float32
from jaxpresmooth.core._presmoother_kinds import KeepingRule
from jaxpresmooth.core._sample import WeightKind

WeightKindOption = Literal["auto", WeightKind]
DroppingRule = Literal["raise", "drop"]
MissingRule = Literal[DroppingRule, KeepingRule]

_TIMES = "time", "entry", "first_time"
_ZERO_LENGTH = "whose entry equals their time"  # the reason given for dropping rows of length 0


@dataclasses.dataclass(frozen=True)
class Reading:
    """The observations, and which rows of the input were dropped, and why."""

    observations: Observations
    dropped: np.ndarray  # positions in the input
    notes: tuple[str, ...]  # a warning message for each reason to drop rows
    numbers: Mapping[str, np.ndarray]  # each column of numbers or events, in the input's order


def read_observations(
    columns: Mapping[str, Column | None],
    events: Mapping[str, np.ndarray],
    *,
    missing: MissingRule,
    weight_kind: WeightKindOption,
    tie_tolerance: float,
    lacking: Mapping[str, np.ndarray],
    names: Mapping[str, str],
    subject: np.ndarray | None,
    are_records: bool,
    can_use_unknown: bool = True,
) -> Reading:
    """Check and convert the columns of times, of weights and of given event probabilities.

    `events` has "event", and any "first_event", as 1, 0 or NaN. `lacking` marks, for each of the
    caller's other columns, the rows that have no value there. `names` says what messages call each
    column, and `subject` numbers each row's id. Records of a multi-state history may have length 0,
    so they are kept, and their entries are left to the caller.
    """
    check_option("weight_kind", weight_kind, get_args(WeightKindOption))
    raw = _vectors(columns, lacking)
    (numbers, unit), event = _numbers(raw), events.get("event", np.ones(len(raw["time"])))
    gaps = {name: np.isnan(values) for name, values in numbers.items()} | dict(lacking)
    if "first_event" in events:  # a subject who never fell ill needs no time of illness
        gaps["first_time"] &= events["first_event"] != 0
        gaps["first_event"] = np.isnan(events["first_event"])
    incomplete = np.logical_or.reduce(list(gaps.values()))
    unknown = np.isnan(event) & ~incomplete
    if unknown.any() and missing == "raise":
        raise _missing_event_error(raw, unknown, can_use=can_use_unknown)
    absent = " or ".join(names.get(name, name) for name, gap in gaps.items() if gap.any())
    reasons = {f"with a missing {absent}": incomplete}
    if missing == "drop":
        reasons["with a missing event"] = unknown
    is_instant, read = np.zeros(len(event), bool), numbers | dict(events)
    if "entry" in numbers:
        _refuse_entry_after_time(numbers, tie_tolerance)
    if are_records:
        numbers.pop("entry", None)
    elif "entry" in numbers:
        gone = np.logical_or.reduce(list(reasons.values()))
        is_empty = (numbers["entry"] * (1 + tie_tolerance) >= numbers["time"]) & ~gone
        is_instant = is_empty & (event != 0)
        if is_instant.any():  # an event of length 0 is kept if its subject is at risk then
            is_instant &= _ends_with_another(
                numbers["time"], subject, ~is_empty & ~gone, tie_tolerance
            )
        reasons[_ZERO_LENGTH] = is_empty & ~is_instant
    dropped = np.logical_or.reduce(list(reasons.values()))
    notes = tuple(
        f"Dropped {_rows_text(rows)} {reason}. {_advice(reason, rows, gaps['time'], event)}"
        for reason, rows in reasons.items()
        if rows.any()
    )
    kept = ~dropped if "weight" not in numbers else ~dropped & (numbers["weight"] > 0)
    if kept.any() and "presmoothing" not in numbers and np.isnan(event[kept]).all():
        raise ValueError("event is missing in every row, so nothing can be estimated.")
    if not kept.any():
        raise ValueError(" ".join(("No usable rows are left.", *(notes or ["All weights are 0."]))))
    observations = _sorted_observations(numbers, event, kept, weight_kind, unit, tie_tolerance)
    if is_instant.any() and observations.entry is not None:
        entry = np.where(is_instant[observations.row], observations.time, observations.entry)
        observations = dataclasses.replace(observations, entry=entry)
    is_float32 = any(raw[name].dtype == np.float32 for name in _TIMES if name in raw)
    observations = dataclasses.replace(observations, is_float32=is_float32)
    return Reading(observations, np.flatnonzero(dropped), notes, read)


def _ends_with_another(
    time: np.ndarray, subject: np.ndarray | None, is_at_risk: np.ndarray, tolerance: float
) -> np.ndarray:
    """Whether each row's subject has a row in the mask `is_at_risk` that ends at the same time."""
    if subject is None:
        return np.zeros(len(time), bool)
    order, ascending = _sort_times(np.nan_to_num(time))
    ends = subject.astype(complex)  # subject + i·time, so that `isin` compares pairs
    ends[order] += 1j * settle_ties(ascending, tolerance)
    return np.isin(ends, ends[is_at_risk])


def _advice(reason: str, rows: np.ndarray, lacks_time: np.ndarray, event: np.ndarray) -> str:
    """The last part of the warning that the rows in the mask `rows` were dropped for `reason`."""
    if reason == _ZERO_LENGTH and (lost := int(np.sum(event[rows] == 1))):
        return (
            f"That loses {lost:,} event{'s' * (lost > 1)}. With id=, such an event counts if "
            "another row of its subject ends at that time. Otherwise start the row earlier."
        )
    if np.any(rows & lacks_time) and np.all(event[rows & lacks_time] == 0):
        return (
            "Only censored rows lack a time, and leaving them out makes survival too low. If they "
            "are still open, censor them at the study's end."
        )
    return "Correct or remove them to silence this."


def _vectors(
    columns: Mapping[str, Column | None], others: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    needed = "time", "first_time", "first_event"
    vectors = {k: as_column(k, v) for k, v in columns.items() if v is not None or k in needed}
    lengths = {name: len(values) for name, values in (vectors | dict(others)).items()}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The columns differ in length: {sizes}.")
    if not lengths["time"]:
        raise ValueError("There are no rows: time is empty.")
    return vectors


def _numbers(raw: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], str | None]:
    """The times, weights and probabilities as checked floats, by argument; and the time unit."""
    numbers, units, times = {}, {}, [name for name in _TIMES if name in raw]
    for name in (name for name in (*times, "weight", "presmoothing") if name in raw):
        if raw[name].dtype == bool and name in ("time", "first_time"):
            raise ValueError(f"{name} holds true/false values. Are time and event swapped?")
        numbers[name], units[name] = as_numbers(name, raw[name])
        _check_range(name, numbers[name])
    if "presmoothing" in numbers:
        check_probabilities(numbers["presmoothing"])
    if units.get("weight"):
        raise ValueError("weight must be numbers, and not durations.")
    for name in times:
        if units[name] != units["time"] and not np.isnan(numbers[name]).all():
            raise ValueError(f"time and {name} must both be durations or both be numbers.")
    short = [name for name in times if raw[name].dtype == np.float32]
    if 0 < len(short) < len(times):
        full = np.sort(np.concatenate([numbers[name] for name in times if name not in short]))
        numbers |= {name: tied_in_float32(numbers[name], full) for name in short}
    return numbers, units["time"]


def _check_range(name: str, values: np.ndarray) -> None:
    bad = (values < 0) | np.isinf(values)
    if bad.any():
        row = int(bad.argmax())
        raise ValueError(f"{name} must be finite and not negative; row {row} has {values[row]:g}.")


def check_probabilities(values: np.ndarray, rows: np.ndarray | None = None) -> None:
    """Require the user's own event probabilities to be in [0, 1]."""
    bad = ~((values >= 0) & (values <= 1))
    if bad.any():
        first = int(bad.argmax())
        row = first if rows is None else rows[first]
        raise ValueError(
            f"presmoothing must give probabilities in [0, 1]; row {row} has {values[first]:g}."
        )


def _missing_event_error(
    raw: Mapping[str, np.ndarray], unknown: np.ndarray, *, can_use: bool
) -> ValueError:
    name = next(name for name in ("cause", "state", "event") if name in raw)
    first = plain(raw[name][unknown.argmax()])
    spelt = f", as the text {first!r} (rename it if it is a code)" if spells_missing(first) else ""
    if name == "state":
        return ValueError(
            f"state is missing in {_rows_text(unknown)}{spelt}. Remove such rows; or if they are "
            "censored, give them a value, and name it in censored=."
        )
    use = "missing='dikta' or missing='ipw' to use such rows, or " if can_use else ""
    marker = repr(first) if isinstance(first, str) else "numpy.nan"
    for_causes = ""
    if name == "cause" and can_use:
        for_causes = (
            f"If these are events of unknown cause, pass unknown_cause={marker}. "
            "What follows is for rows that may also be censored. "
        )
    return ValueError(
        f"{name} is missing in {_rows_text(unknown)}{spelt}. {for_causes}"
        f"Pass {use}missing='drop' to leave them out, which can bias the curve."
    )


def _rows_text(mask: np.ndarray) -> str:
    count, first = int(mask.sum()), int(mask.argmax())
    return f"1 row (row {first})" if count == 1 else f"{count:,} rows (the first is row {first})"


def _refuse_entry_after_time(numbers: Mapping[str, np.ndarray], tolerance: float) -> None:
    time, entry = numbers["time"], numbers["entry"]
    late = entry > time * (1 + tolerance)
    if late.any():
        row = int(late.argmax())
        raise ValueError(
            f"entry is after time in {_rows_text(late)}: {entry[row]:g} > {time[row]:g}. "
            "Both are measured from the same origin."
        )


def _sorted_observations(
    numbers: Mapping[str, np.ndarray],
    event: np.ndarray,
    kept: np.ndarray,
    weight_kind: WeightKindOption,
    unit: str | None,
    tolerance: float,
) -> Observations:
    """The `kept` rows as `Observations`: sorted, with near-ties merged and the weight kind set."""
    row, time = _sort_times(numbers["time"] if kept.all() else numbers["time"][kept])
    row, time = row if kept.all() else np.flatnonzero(kept)[row], settle_ties(time, tolerance)
    weight = numbers["weight"][row] if "weight" in numbers else None
    entry = settle_entries(numbers["entry"][row], time, tolerance) if "entry" in numbers else None
    is_assumed = weight_kind == "auto" and weight is not None
    if weight_kind == "auto":
        is_count = weight is None or np.all(weight == np.round(weight))
        weight_kind = "frequency" if is_count else "sampling"
    given = numbers["presmoothing"][row] if "presmoothing" in numbers else None
    return Observations(
        time,
        event[row],
        weight,
        entry,
        given,
        row,
        weight_kind,
        unit,
        tolerance,
        is_kind_assumed=is_assumed,
    )


def _sort_times(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The permutation that sorts non-negative times, and the sorted times.

    Non-negative floats sort as their bits do. Putting the row number in the lowest bits lets a
    plain sort carry it along, which for millions of rows is several times faster than `argsort`.
    """
    mask = np.uint64(2 ** len(time).bit_length() - 1)
    keys = np.abs(time).view(np.uint64)  # −0 has other bits than 0
    keys &= ~mask
    keys |= np.arange(len(time), dtype=np.uint64)
    keys.sort()
    # Times that differ only in the overwritten bits are neighbours, but may need sorting again.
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
    """Set each run of sorted times within a relative `tolerance` to its first value, in place."""
    joins = np.flatnonzero(time[1:] * (1 - tolerance) <= time[:-1]) + 1
    starts_run = np.diff(joins, prepend=-1) > 1
    time[joins] = time[np.maximum.accumulate(np.where(starts_run, joins - 1, 0))]
    return time


def settle_entries(entry: np.ndarray, time: np.ndarray, tolerance: float) -> np.ndarray:
    """`entry`, with each raised onto any sorted `time` that is within `tolerance` above it.

    The row is then not at risk at that time. Each entry stays strictly before its own row's time.
    """
    order, in_order = _sort_times(entry)  # searching in order is several times faster
    nearest = np.empty_like(entry)
    nearest[order] = time[np.minimum(np.searchsorted(time, in_order), len(time) - 1)]
    settled = np.where((nearest * (1 - tolerance) <= entry) & (entry < nearest), nearest, entry)
    return np.minimum(settled, np.nextafter(time, 0))
