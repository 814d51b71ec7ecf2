"""Reading `id=` and `cluster=`: which rows are one subject's, and which belong together."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._types import Column, Label
from jaxpresmooth.analysis.input._columns import as_column
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._values import is_missing, plain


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
