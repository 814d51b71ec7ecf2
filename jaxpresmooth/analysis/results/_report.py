"""Parts that the result classes share: lookup by label, and `ResultTable`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from jaxpresmooth._display._tables import Report, Reported, make_frame
from jaxpresmooth._display._text import Frame, Label, LibraryName, listed
from jaxpresmooth._options import near_match
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis.input._values import label_key

_Member = TypeVar("_Member")


def member(members: Mapping[Label, _Member], label: Label) -> _Member:
    """`members[label]`, where "1" also finds 1. The `KeyError` lists the labels that there are."""
    if label not in members:
        known = list(members)
        if len(alike := [one for one in known if _as_number(one) == _as_number(label)]) == 1:
            return members[alike[0]]
        if isinstance(known[0], tuple) and len(known[0]) != len(
            label if isinstance(label, tuple) else [label]
        ):
            raise KeyError(
                f"No group {label!r}. A label has {len(known[0])} parts, as in {listed(known)}."
            )
        raise KeyError(f"No group {label!r} among {listed(known)}.{near_match(label, known)}")
    return members[label]


def _as_number(label: Label) -> Label:
    """`label` with each string that spells a number, such as "1", replaced by that number."""
    if isinstance(label, tuple):
        return tuple(map(_as_number, label))
    return key if isinstance(label, str) and isinstance(key := label_key(label), float) else label


class Labelled(Mapping[Label, _Member]):
    """A base for read-only mappings by label, whose `KeyError` lists the labels that there are."""

    _members: dict[Label, _Member]

    def __getitem__(self, label: Label) -> _Member:
        return member(self._members, label)

    def __iter__(self) -> Iterator[Label]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ResultTable(Stored, Reported):
    """A table for a report. It prints as text, and shows as a table in a notebook.

    Examples:
        >>> import jaxpresmooth as jps
        >>> data = jps.datasets.alloauto()
        >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
        >>> "restricted mean to 24" in str(fits.table(horizon=24))
        True
    """

    _columns: dict[str, np.ndarray | list[Label]]
    _library: LibraryName | None
    _shown: Report

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The table as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.

        Returns:
            Its numbers in full, with each limit in a column of its own.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> list(fit.table().to_frame("pandas"))[:4]
            ['subjects', 'events', 'median', 'median_lower']
        """
        return make_frame(self._columns, library, self._library)

    def _report(self) -> Report:
        return self._shown
