"""Reading the columns that tie rows together: `by=`, `strata=`, `id=` and `cluster=`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._text import Column, Frame, Label
from jaxpresmooth.analysis.input._columns import (
    as_array,
    as_column,
    categories,
    column_names,
    find_column,
    is_name,
)
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._values import as_it_prints, distinct, is_missing, plain, tidy_text


@dataclasses.dataclass(frozen=True)
class Grouping:
    """Each row's level in each grouping column; -1 where it has none."""

    names: tuple[str, ...]
    columns: tuple[Column, ...]  # as they were given
    levels: tuple[list[Label], ...]
    codes: np.ndarray  # (columns, rows)

    @property
    def lacking(self) -> np.ndarray:
        """The rows that belong to no group."""
        return np.any(self.codes < 0, axis=0)

    def count(self, rows: np.ndarray) -> int:
        """How many groups these rows make."""
        combined = np.zeros(len(rows), np.intp)
        for levels, codes in zip(self.levels, self.codes[:, rows], strict=True):
            combined = np.unique(combined * len(levels) + codes, return_inverse=True)[1]
        return int(combined.max()) + 1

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
    given = _separate(argument, by, table)
    columns = tuple(find_column(argument, column, table) for column in given)
    levels, codes = zip(*(_encode(argument, column) for column in columns), strict=True)
    if len(set(map(len, codes))) > 1:
        raise ValueError(f"The columns of {argument} differ in length: {list(map(len, codes))}.")
    fallback = ["group"] if len(given) == 1 else [f"group_{i + 1}" for i in range(len(given))]
    names = tuple(name_of(c, table) or name for c, name in zip(given, fallback, strict=True))
    return Grouping(names, columns, levels, np.array(codes))


def name_of(column: object, table: Frame) -> str | None:
    """What a column is called, if anything."""
    name = column if is_name(column, table) else getattr(column, "name", None)
    return None if name is None or name == "" else str(name)


def _separate(argument: str, by: Any, table: Frame) -> list[Column]:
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


def _encode(argument: str, column: Column) -> tuple[list[Label], np.ndarray]:
    if isinstance(column, list | tuple) and column and isinstance(column[0], tuple):
        values = np.fromiter(column, object, len(column))
    else:
        values = as_column(argument, column)
    found, codes = distinct(argument, values)
    found = [None if isinstance(level, str) and not level.strip() else level for level in found]
    levels = sorted_labels([level for level in found if level is not None], categories(column))
    warn_of_lookalikes(argument, levels)
    position = {level: i for i, level in enumerate(levels)}
    return levels, np.array([position.get(level, -1) for level in found], np.intp)[codes]


def warn_of_lookalikes(argument: str, levels: list[Label]) -> None:
    """Warn of labels that seem to be missing values, or two spellings of one."""
    for level in levels:
        if tidy_text(level) in ("na", "n/a", "nan", "null", "<na>"):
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
    """A number for each input row's label, which is −1 where it has none; and the labels."""

    numbers: np.ndarray
    labels: np.ndarray

    def label(self, row: int) -> Label:
        """That of an input row."""
        return plain(self.labels[row])


def read_units(argument: str, column: Column) -> Units:
    """There may be a million labels, so unlike those of `by=` they are not tidied."""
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
    _warn_of_slips(argument, [label for label in seen if isinstance(label, str)])
    is_blank = [
        not x.strip() if isinstance(x, str) else type(x) is not int and is_missing(x) for x in seen
    ]
    return Units(np.where(np.array(is_blank, bool)[numbers], -1, numbers), values)


def _warn_of_slips(argument: str, labels: list[str]) -> None:
    stripped = set(map(str.strip, labels))
    for text in stripped.intersection(("NA", "N/A", "NaN", "nan", "null", "NULL", "<NA>")):
        warn(f"{argument} has the label {text!r}. If that means missing, make it null.")
    if len(stripped - {""}) < sum(not label.isspace() for label in labels if label):
        warn(f"{argument} has labels that differ only in outer spaces, which are kept apart.")


def with_units(rows: Observations, units: Mapping[str, Units]) -> Observations:
    """The rows with their subjects and clusters, once a subject's rows are seen to fit."""
    numbers = {name: one.numbers[rows.row] for name, one in units.items()}
    rows = dataclasses.replace(rows, subject=numbers.get("id"), cluster=numbers.get("cluster"))
    if "id" not in units:
        return rows
    earlier, later = rows.successive_rows()

    def refuse(is_faulty: np.ndarray, fault: str) -> None:
        if is_faulty.any():
            pair = sorted(rows.row[[earlier[is_faulty][0], later[is_faulty][0]]].tolist())
            name = units["id"].label(pair[0])
            raise ValueError(f"Rows {pair[0]} and {pair[1]}, of id {name!r}, {fault}")

    if rows.entry is None:
        refuse(
            np.ones(len(later), bool),
            "overlap, since both start at 0. Give each row's start as entry=. For lifetimes that "
            "only belong together, such as those of two eyes, use cluster=.",
        )
    else:
        overlaps = rows.entry[later] < rows.time[earlier] * (1 - rows.tie_tolerance)
        refuse(overlaps, "overlap. A subject's row must start no earlier than its last one ended.")
    if rows.cluster is not None:
        refuse(rows.cluster[earlier] != rows.cluster[later], "are in different clusters.")
    return dataclasses.replace(rows, has_repeats=bool(np.any(rows.event[earlier] == 1)))
