"""From a subject's records of the states that it entered, to its stays in them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, cast

import numpy as np

from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth.analysis._text import Label, number
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import settle_entries, settle_ties

# Follow-up from time 0 starts a moment earlier, so that transitions at time 0 count.
BEFORE_ZERO = -1e-300
NO_TRANSITION = -1


class Records(NamedTuple):
    """Times at which subjects entered a state or were seen. Ties are in the order of occurrence."""

    rows: Observations  # with each one's time and subject, and any entry
    entered: np.ndarray  # a state's number, or `NO_TRANSITION`
    current: np.ndarray  # the state before it, or `NO_TRANSITION` if the earlier records tell


def as_stays(
    records: Records, states: Sequence[Label], final: Collection[int], name: Callable[[int], str]
) -> Observations:
    """A row for each stay that has a length. `name` gives the subject of an input row.

    A stay of length 0 is passed through: its subject goes straight from the state before it to the
    state after. If it is censored, the transition into it still counts.
    """
    subject = cast(np.ndarray, records.rows.subject)
    order = np.lexsort((records.rows.time, subject))
    rows, entered, current = (
        records.rows.take(order),
        records.entered[order],
        records.current[order],
    )
    position, tolerance = np.arange(len(order)), rows.tie_tolerance
    is_first, last_time = np.diff(subject[order], prepend=-1) != 0, np.roll(rows.time, 1)

    def refuse(is_faulty: np.ndarray, fault: Callable[[int], str]) -> None:
        if is_faulty.any():
            i = position[is_faulty][rows.row[is_faulty].argmin()]
            raise ValueError(f"{name(rows.row[i])} {fault(i)}")

    entry = np.where(is_first, 0, last_time) if rows.entry is None else rows.entry
    refuse(
        ~is_first & (entry < last_time * (1 - tolerance)),
        lambda i: f"has rows that overlap: one starts at {entry[i]:g}, before {last_time[i]:g}.",
    )
    if rows.cluster is not None:
        refuse(~is_first & (np.diff(rows.cluster, prepend=0) != 0), lambda _: "is in two clusters.")
    # The state after each record is the last one that its subject entered, or began in.
    known = np.where(entered >= 0, entered, current)
    after = known[np.maximum.accumulate(np.where(is_first | (entered >= 0), position, 0))]
    source = np.where(is_first, current, np.roll(after, 1))
    refuse(
        (current >= 0) & (current != source),
        lambda i: (
            f"is in state {states[current[i]]!r} before time {rows.time[i]:g}, but its earlier "
            f"rows leave it in {states[source[i]]!r}."
        ),
    )
    is_over = np.isin(source, list(final))
    refuse(
        is_over & (after != source),
        lambda i: f"leaves the final state {states[source[i]]!r}, at time {rows.time[i]:g}.",
    )
    entry = np.where(is_first & (entry == 0), BEFORE_ZERO, entry)
    has_length = entry * (1 + tolerance) < rows.time
    goes_on = np.append(~is_first & ~has_length & (rows.time == last_time), False)[1:]
    target = after[np.minimum.accumulate(np.where(goes_on, len(order), position)[::-1])[::-1]]
    stays = dataclasses.replace(
        rows,
        entry=entry,
        event=1.0 * (target != source),
        states=np.stack([source, target], axis=1, dtype=np.int32),
    ).take(has_length & ~is_over)
    if not np.any(stays.event):
        raise ValueError("No subject changes its state. Check the states, and how they are coded.")
    stays = stays.take(np.argsort(stays.time, kind="stable"))
    assert stays.entry is not None
    settled = settle_entries(stays.entry.clip(0), stays.time, tolerance)
    return dataclasses.replace(stays, entry=np.where(stays.entry < 0, BEFORE_ZERO, settled))


def occupants(stays: Observations, start: float) -> np.ndarray:
    """Which stays hold at a time, after its transitions; at time 0, before them."""
    assert stays.entry is not None
    moment = start * (1 + stays.tie_tolerance) or BEFORE_ZERO
    return (stays.entry <= moment) & (stays.time > moment)


def from_time(stays: Observations, start: float) -> Observations:
    """The parts of the stays that follow it."""
    if not start:
        return stays
    later = stays.take(stays.time > start * (1 + stays.tie_tolerance))
    return dataclasses.replace(
        later, entry=np.maximum(cast(np.ndarray, later.entry), start), start=start
    )


def one_for_each_subject(rows: Observations) -> Observations:
    """Errors sum over a subject's stays, so a row that counts several subjects is repeated."""
    if rows.weight is not None and rows.weight_kind == "frequency":
        if np.any(rows.weight % 1):
            raise ValueError(
                "Frequency weights must be whole numbers here. Use weight_kind='sampling'."
            )
        check_memory(800 * int(rows.weight.sum()), "weight_kind='sampling'")
        rows = rows.take(np.repeat(np.arange(len(rows.time)), rows.weight.astype(int)))
        rows = dataclasses.replace(rows, weight=np.ones(len(rows.time)))
    return dataclasses.replace(rows, subject=np.arange(len(rows.time)))


def illness_records(
    rows: Observations, first: np.ndarray, fell_ill: np.ndarray, name: Callable[[int], str]
) -> tuple[Records, tuple[str, ...]]:
    """One record of leaving the first state, and for the ill one more."""
    is_last = np.isnan(first) | np.isclose(first, rows.time, rtol=rows.tie_tolerance, atol=0)
    if np.any(is_after := ~is_last & (first > rows.time)):
        i = np.flatnonzero(is_after)[rows.row[is_after].argmin()]
        raise ValueError(
            f"{name(rows.row[i])} has first_time {first[i]:g}, after its "
            f"{'death' if rows.event[i] else 'last time'} at {rows.time[i]:g}."
        )
    is_lost, notes = ~fell_ill & ~is_last, []
    if is_lost.any():
        notes.append(
            f"{is_lost.sum():,} subjects (the first in row {rows.row[is_lost].min()}) are known to "
            "be well only until first_time, so they are censored then, with "
            f"{number(rows.event[is_lost].sum())} later deaths. If they stayed well, set "
            "first_time to time."
        )
    end = np.where(rows.event == 1, 2, NO_TRANSITION)
    both = rows.take(np.append(np.arange(len(end)), np.flatnonzero(fell_ill)))
    time = np.append(np.where(is_last, rows.time, first), rows.time[fell_ill])
    entered = np.append(np.where(fell_ill, 1, np.where(is_lost, NO_TRANSITION, end)), end[fell_ill])
    order = np.argsort(time, kind="stable")
    both = dataclasses.replace(both.take(order), time=settle_ties(time[order], rows.tie_tolerance))
    return Records(both, entered[order], 1 * (order >= len(end))), tuple(notes)
