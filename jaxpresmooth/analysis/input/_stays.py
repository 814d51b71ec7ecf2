"""From a subject's records of the states that it entered, to its stays in them.

A stay is a row of `Observations`: an interval (entry, time] in one state, and the state after it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, cast

import numpy as np

from jaxpresmooth._display._text import Codes, Label, number
from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis.input._dataset import Dataset
from jaxpresmooth.analysis.input._events import Causes
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import settle_entries, settle_ties
from jaxpresmooth.analysis.input._values import label_key, plain, tidy_text

# Follow-up from time 0 starts a moment earlier, so that transitions at time 0 count.
BEFORE_ZERO = -1e-300
NO_TRANSITION = -1
_DEATH = "death", "dead", "died"


class Records(NamedTuple):
    """Times at which subjects entered a state or were seen. Ties are in the order of occurrence."""

    rows: Observations  # each record's time and subject, and any entry
    entered: np.ndarray  # the number of the state entered, or `NO_TRANSITION`
    current: np.ndarray  # the state before the record; `NO_TRANSITION` if earlier records imply it
    notes: tuple[str, ...] = ()  # warnings that are still to be given


def _subject_name(dataset: Dataset, row: int) -> str:
    """What a message calls the subject of an input row."""
    if dataset.ids is None or dataset.ids.numbers[row] < 0:
        return f"The subject of row {row}"
    return f"Subject {dataset.ids.label(row)!r}"


def state_records(dataset: Dataset, initial: Label) -> tuple[Records, list[Label]]:
    """The `Records` of `multi_state`'s columns; and the state labels, starting states first."""
    if dataset.ids is None:
        raise ValueError("id must name the column that tells each row's subject.")
    causes, current = cast(Causes, dataset.causes), dataset.groupings.get("current")
    firsts = [plain(initial)] if current is None else current.levels[0]
    if confused := [x for x in firsts if label_key(x) in map(label_key, causes.censoring)]:
        raise ValueError(
            f"{confused[0]!r} is both a state and a mark of censoring. Say which value marks "
            "censoring with censored=, or give the state another name."
        )
    later = sorted(causes.labels, key=lambda label: tidy_text(label) in _DEATH)
    # A state has one place in the order, and the spelling that the column of states gives it.
    states = {label_key(label): label for label in (*firsts, *later)}
    notes = tuple(
        f"state has both {label!r} and {states[key]!r}, which are read as one. If they are two "
        "states, give them other names."
        for label in firsts
        if isinstance(key := label_key(label), str)
        and str(label).strip() != str(states[key]).strip()
    )
    of_firsts, of_causes = (
        np.array([list(states).index(label_key(label)) for label in labels])
        for labels in (firsts, causes.labels)
    )
    rows = dataset.observations
    rows = rows.take(np.lexsort((rows.row, rows.time)))
    if current is None:
        begins = np.full(len(rows.time), NO_TRANSITION)
        begins[np.unique(cast(np.ndarray, rows.subject), return_index=True)[1]] = 0
    else:
        begins = of_firsts[current.codes[0][rows.row]]
    if "entry" in dataset.numbers:
        rows = dataclasses.replace(rows, entry=dataset.numbers["entry"][rows.row])
    codes = causes.codes[rows.row]
    entered = np.where(codes < 0, NO_TRANSITION, of_causes[codes.clip(0)])
    return Records(rows, entered, begins, notes), list(states.values())


def final_states(causes: Causes, states: Sequence[Label], final: Codes) -> list[int]:
    """The positions of the states that `final=` names, or else of those that are called death."""
    deaths = [i for i, label in enumerate(causes.labels) if tidy_text(label) in _DEATH]
    named = deaths if final is None else causes.named("final", final)
    return [states.index(causes.labels[i]) for i in named]


def as_stays(
    records: Records, dataset: Dataset, states: Sequence[Label], final: Collection[int]
) -> tuple[Observations, Dataset]:
    """A row for each stay that has a length; and the data set, with any further warnings.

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
            raise ValueError(f"{_subject_name(dataset, rows.row[i])} {fault(i)}")

    entry = np.where(is_first, 0, last_time) if rows.entry is None else rows.entry
    refuse(
        ~is_first & (entry < last_time * (1 - tolerance)),
        lambda i: f"has rows that overlap: one starts at {entry[i]:g}, before {last_time[i]:g}.",
    )
    if rows.cluster is not None:
        refuse(~is_first & (np.diff(rows.cluster, prepend=0) != 0), lambda _: "is in two clusters.")
    for codes in getattr(dataset.groupings.get("by"), "codes", ()):
        changes = np.diff(codes[rows.row], prepend=0) != 0
        refuse(~is_first & changes, lambda _: "is in two groups of by=.")
    # The state after each record is the last that its subject entered or began in: a forward fill.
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
    is_passed = ~is_first & ~has_length & (rows.time == last_time)
    goes_on, is_lost = np.append(is_passed, False)[1:], ~(has_length | is_passed | is_over)
    # A stay leads to the state after the last of any stays of length 0 that follow it.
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
    stays = dataclasses.replace(stays, entry=np.where(stays.entry < 0, BEFORE_ZERO, settled))
    return stays, _with_warnings(dataset, records.notes, rows.row[is_lost])


def _with_warnings(dataset: Dataset, notes: tuple[str, ...], lost: np.ndarray) -> Dataset:
    """Give `notes` and a warning of the dropped input rows `lost`; return `dataset` with both."""
    if len(lost):
        notes += (
            f"Dropped {len(lost):,} row{'s' * (len(lost) > 1)} (the first is row {lost.min()}) "
            "whose entry equals their time. Start them earlier, or remove them to silence this.",
        )
    for note in notes:
        warn(note)
    old, dropped = dataset.source, np.append(dataset.dropped_rows, lost)
    source = dataclasses.replace(old, notes=old.notes + notes, dropped=len(dropped))
    return dataclasses.replace(dataset, source=source, dropped_rows=dropped)


def first_stays(stays: Observations) -> np.ndarray:
    """A mask of the stays that begin their subject's follow-up."""
    is_first = np.ones(len(stays.time), bool)
    is_first[stays.successive_rows()[1]] = False
    return is_first


def occupants(stays: Observations, start: float) -> np.ndarray:
    """A mask of the stays under way just after time `start`; or, if it is 0, just before."""
    assert stays.entry is not None
    moment = start * (1 + stays.tie_tolerance) or BEFORE_ZERO
    return (stays.entry <= moment) & (stays.time > moment)


def from_time(stays: Observations, start: float) -> Observations:
    """The stays that end after `start`, with earlier entries moved up to `start`."""
    if not start:
        return stays
    later = stays.take(stays.time > start * (1 + stays.tie_tolerance))
    return dataclasses.replace(
        later, entry=np.maximum(cast(np.ndarray, later.entry), start), start=start
    )


def _one_for_each_subject(rows: Observations) -> Observations:
    """`rows` with frequency weights expanded to one numbered subject a row, for the errors."""
    if rows.weight is not None and rows.weight_kind == "frequency":
        if np.any(rows.weight % 1):
            raise ValueError(
                "Frequency weights must be whole numbers here. Use weight_kind='sampling'."
            )
        check_memory(800 * int(rows.weight.sum()), "weight_kind='sampling'")
        rows = rows.take(np.repeat(np.arange(len(rows.time)), rows.weight.astype(int)))
        rows = dataclasses.replace(rows, weight=np.ones(len(rows.time)))
    return dataclasses.replace(rows, subject=np.arange(len(rows.time)))


def illness_records(dataset: Dataset) -> Records:
    """The `Records` of `illness_death`: each subject's end of being well, and of any illness."""
    rows = dataset.observations
    named = np.zeros(0, int) if rows.subject is None else rows.subject[rows.subject >= 0]
    if np.any(is_repeated := np.bincount(named) > 1):
        pair = np.sort(rows.row[rows.subject == is_repeated.argmax()])
        raise ValueError(
            f"{_subject_name(dataset, pair[0])} of id= is on rows {pair[0]} and {pair[1]}, which "
            "overlap: each subject has one row here. Remove a duplicate, or use multi_state. For "
            "lifetimes that only belong together, use cluster=."
        )
    rows = _one_for_each_subject(rows)
    first, fell_ill = (dataset.numbers[name][rows.row] for name in ("first_time", "first_event"))
    fell_ill, is_after = fell_ill == 1, first > rows.time * (1 + rows.tie_tolerance)
    if np.any(is_after & fell_ill):
        i = np.flatnonzero(is_after & fell_ill)[rows.row[is_after & fell_ill].argmin()]
        raise ValueError(
            f"{_subject_name(dataset, rows.row[i])} has first_time {first[i]:g}, after its "
            f"{'death' if rows.event[i] else 'last time'} at {rows.time[i]:g}."
        )
    is_last = ~(first < rows.time * (1 - rows.tie_tolerance))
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
    return Records(both, entered[order], 1 * (order >= len(end)), tuple(notes))
