"""Reading the columns that tie rows together: `by=`, `strata=`, `id=` and `cluster=`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxpresmooth._display._text import Column, Frame, Label
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis.input._columns import (
    as_array,
    as_column,
    categories,
    column_names,
    find_column,
    is_name,
)
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._values import (
    as_it_prints,
    distinct,
    is_missing,
    is_placeholder,
    plain,
    tidy_text,
)


@dataclasses.dataclass(frozen=True)
class Grouping:
    """The columns of an argument such as `by=` or `strata=`, encoded as levels."""

    names: tuple[str, ...]
    columns: tuple[Column, ...]  # as they were given
    levels: tuple[list[Label], ...]  # each column's labels, in order
    codes: np.ndarray  # (columns, input rows): positions in `levels`, or −1 where missing

    @property
    def lacking(self) -> np.ndarray:
        """A mask of the input rows that belong to no group, since a label is missing."""
        return np.any(self.codes < 0, axis=0)

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        """The group of each input row in `rows`, counted from 0 in the order of `split`."""
        combined = np.zeros(len(rows), np.intp)
        for levels, codes in zip(self.levels, self.codes[:, rows], strict=True):
            combined = np.unique(combined * len(levels) + codes, return_inverse=True)[1]
        return combined

    def split(self, rows: np.ndarray) -> Iterator[tuple[Label, np.ndarray]]:
        """Each group's label, and the positions in `rows` of its members, still in order."""
        codes = self.codes[:, rows]
        order = np.lexsort(codes[::-1])
        starts = np.flatnonzero(np.any(np.diff(codes[:, order]) != 0, axis=0)) + 1
        for members in np.split(order, starts):
            label = [levels[c] for levels, c in zip(self.levels, codes[:, members[0]], strict=True)]
            yield (label[0] if len(label) == 1 else tuple(label)), members


def read_grouping(argument: str, by: Column, table: Frame) -> Grouping:
    """Look up and encode the grouping columns."""
    names, columns = named_columns(argument, by, table)
    levels, codes = zip(*(encode(argument, column) for column in columns), strict=True)
    if len(set(map(len, codes))) > 1:
        raise ValueError(f"The columns of {argument} differ in length: {list(map(len, codes))}.")
    return Grouping(names, columns, levels, np.array(codes))


def named_columns(
    argument: str, value: Column, table: Frame
) -> tuple[tuple[str, ...], tuple[Column, ...]]:
    """The names and the columns of an argument that takes one column or several."""
    given = _as_column_list(argument, value, table)
    stem = "group" if argument == "by" else argument
    fallback = [stem] if len(given) == 1 else [f"{stem}_{i + 1}" for i in range(len(given))]
    names = tuple(name_of(c, table) or name for c, name in zip(given, fallback, strict=True))
    return names, tuple(find_column(argument, column, table) for column in given)


def name_of(column: object, table: Frame) -> str | None:
    """A column's name, whether `column` is that name or a named series; otherwise None."""
    name = column if is_name(column, table) else getattr(column, "name", None)
    return None if name is None or name == "" else str(name)


def _as_column_list(argument: str, by: Any, table: Frame) -> list[Column]:
    """The columns, or names of columns, that `by` holds, as a list even if there is one."""
    if is_name(by, table):
        return [by]
    if hasattr(by, "columns") and not hasattr(by, "dtype"):
        return [by[name] for name in column_names(by)]
    if isinstance(by, np.ndarray) and by.ndim == 2:
        return list(by.T)
    if not isinstance(by, list | tuple):
        return [by]
    if not by:
        raise ValueError(f"{argument} is empty. Name a column, or leave it out.")
    return list(by) if _lists_columns(argument, by, table) else [by]


def _lists_columns(argument: str, by: Sequence[object], table: Frame) -> bool:
    """Whether a list holds columns or their names, and not one label for each row."""
    if any(hasattr(item, "__len__") and not isinstance(item, str | bytes | tuple) for item in by):
        return True
    if table is None or not all(isinstance(item, str) for item in by):
        return False
    names = column_names(table)
    is_distinct_names = len(set(by)) == len(by) and set(by) <= set(names)
    return is_distinct_names or len(by) != len(as_array(argument, table[names[0]]))


def encode(argument: str, column: Column) -> tuple[list[Label], np.ndarray]:
    """A column's labels in order, and each row's position among them; −1 if it has none."""
    if isinstance(column, list | tuple) and column and isinstance(column[0], tuple):
        values = np.fromiter(column, object, len(column))
    else:
        values = as_column(argument, column)
    found, codes = distinct(argument, values)
    found = [None if isinstance(level, str) and not level.strip() else level for level in found]
    levels = sorted_labels([level for level in found if level is not None], categories(column))
    _warn_of_lookalikes(argument, levels)
    position = {level: i for i, level in enumerate(levels)}
    return levels, np.array([position.get(level, -1) for level in found], np.intp)[codes]


def _warn_of_lookalikes(argument: str, levels: list[Label]) -> None:
    """Warn of labels that seem to be missing values, or two spellings of one."""
    for level in levels:
        if tidy_text(level) in ("na", "n/a", "nan", "null", "<na>") or is_placeholder(level):
            warn(f"{argument} has a group called {level!r}. If that means missing, make it null.")
    seen: dict[str, Label] = {}
    for level in levels:
        first = seen.setdefault(as_it_prints(level), level)
        if first is not level:
            shown = repr if tidy_text(first) == tidy_text(level) else ascii
            warn(
                f"{argument} has both {shown(first)} and {shown(level)}, which are kept apart. "
                "If they are one group, spell them alike."
            )
            return


def sorted_labels(levels: list[Label], declared: list[Label]) -> list[Label]:
    """Labels in a categorical column's declared order, and otherwise sorted."""
    rank = {level: i for i, level in enumerate(declared)}
    try:
        return sorted(levels, key=lambda level: (rank.get(level, len(rank)), level))
    except TypeError:
        return sorted(levels, key=str)


@dataclasses.dataclass(frozen=True)
class Units:
    """An `id=` or `cluster=` column, with a number for each subject or cluster."""

    numbers: np.ndarray  # for each input row; −1 where its label is missing
    labels: np.ndarray  # for each input row, as given

    def label(self, row: int) -> Label:
        """The id or cluster label of the input row `row`, as a Python object."""
        return plain(self.labels[row])


def read_units(argument: str, column: Column) -> Units:
    """Number the labels of `id=` or `cluster=`. There may be millions, so they are not tidied."""
    values = as_column(argument, column)
    if values.dtype.kind in "biufmM":
        return Units(
            np.where(values != values, -1, np.unique(values, return_inverse=True)[1]), values
        )
    seen: dict[object, int] = {}
    try:
        numbers = np.array([seen.setdefault(cell, len(seen)) for cell in values.tolist()])
    except TypeError as error:
        raise ValueError(f"{argument} must hold one plain value in each row.") from error
    _warn_of_suspect_ids(argument, [label for label in seen if isinstance(label, str)])
    is_blank = [
        not x.strip() if isinstance(x, str) else type(x) is not int and is_missing(x) for x in seen
    ]
    return Units(np.where(np.array(is_blank, bool)[numbers], -1, numbers), values)


def _warn_of_suspect_ids(argument: str, labels: list[str]) -> None:
    """Warn of id or cluster labels that spell "missing", or differ only in outer spaces."""
    stripped = set(map(str.strip, labels))
    for text in stripped.intersection(("NA", "N/A", "NaN", "nan", "null", "NULL", "<NA>")):
        warn(f"{argument} has the label {text!r}. If that means missing, make it null.")
    if len(stripped - {""}) < sum(not label.isspace() for label in labels if label):
        warn(f"{argument} has labels that differ only in outer spaces, which are kept apart.")


def check_subjects(rows: Observations, ids: Units, stratum: np.ndarray | None) -> None:
    """Refuse a subject whose rows overlap within one stratum, or lie in several clusters."""
    assert rows.subject is not None

    def refuse(pairs: tuple[np.ndarray, np.ndarray], is_faulty: np.ndarray, fault: str) -> None:
        if is_faulty.any():
            pair = sorted(rows.row[[side[is_faulty][0] for side in pairs]].tolist())
            raise ValueError(f"Rows {pair[0]} and {pair[1]}, of id {ids.label(pair[0])!r}, {fault}")

    if rows.cluster is not None:
        pairs = earlier, later = rows.successive_rows()
        refuse(pairs, rows.cluster[earlier] != rows.cluster[later], "are in different clusters.")
    if stratum is not None:
        apart = np.unique(stratum * len(ids.numbers) + rows.subject, return_inverse=True)[1]
        rows = dataclasses.replace(rows, subject=apart)
    pairs = earlier, later = rows.successive_rows()
    if rows.entry is None:
        refuse(
            pairs,
            np.ones(len(later), bool),
            "overlap, since both start at 0. Remove a duplicate, or give each row's start as "
            "entry=. For lifetimes that only belong together, as of two eyes, use cluster=.",
        )
    else:
        refuse(
            pairs,
            rows.entry[later] < rows.time[earlier] * (1 - rows.tie_tolerance),
            "overlap. A subject's row must start no earlier than its last one ended.",
        )


def has_repeats(rows: Observations) -> bool:
    """Whether any subject has several events, or a row that starts after an event."""
    assert rows.subject is not None
    is_event = rows.event == 1
    first = np.full(rows.subject.max() + 1, np.inf)
    np.minimum.at(first, rows.subject[is_event], rows.time[is_event] * (1 - rows.tie_tolerance))
    # A row of length 0 starts at the time of its own event, which is not after it.
    goes_on = rows.entry is not None and np.any(
        (rows.entry >= first[rows.subject]) & ~rows.is_instant
    )
    return bool(goes_on or np.bincount(rows.subject, is_event).max() > 1)
