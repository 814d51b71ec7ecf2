"""What results share: tables for people, as text and as HTML, and data frames."""

from __future__ import annotations

import dataclasses
import html
import importlib.util
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar, get_args

import narwhals.stable.v2 as nw
import numpy as np

from jaxpresmooth._options import check_option, near_match
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._text import Frame, Label, LibraryName, listed
from jaxpresmooth.analysis.input._values import label_key

_MAX_ROWS = 40


@dataclasses.dataclass(frozen=True)
class Report(Stored):
    """A title, a table with an optional header, warnings, and notes on what was assumed."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    def _shown(self) -> list[Sequence[str]]:
        hidden = len(self.rows) - _MAX_ROWS
        more = [[f"... {hidden} more", *[""] * (len(self.rows[0]) - 1)]] if hidden > 0 else []
        return [*self.rows[:_MAX_ROWS], *more]

    def as_text(self) -> str:
        """For a terminal."""
        table = ([self.header] if self.header else []) + self._shown()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        notes = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        notes = [textwrap.fill(note, 96, subsequent_indent="  ") for note in notes]
        return _printable("\n".join([self.title, *lines, *notes]))

    def as_html(self) -> str:
        """For a notebook."""

        def row(cells: Sequence[str], tag: str) -> str:
            inner = "".join(f'<{tag} style="text-align:left">{_escape(c)}</{tag}>' for c in cells)
            return f"<tr>{inner}</tr>"

        head = row(self.header, "th") if self.header else ""
        body = "".join(row(cells, "td") for cells in self._shown())
        notes = "".join(f"<p>{_escape(note)}</p>" for note in self.notes)
        notes += "".join(f"<p><em>Warning:</em> {_escape(w)}</p>" for w in self.warnings)
        # These classes keep MathJax from reading a label's dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{_escape(self.title)}</strong></p><table>{head}{body}</table>{notes}</div>"
        )


class Reported:
    """A base for results that print as their `_report`."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().as_text()

    def _repr_html_(self) -> str:
        return self._report().as_html()


def _printable(text: str) -> str:
    """Text that the console can encode, as when Windows redirects it to a file."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.replace("−", "-").encode(encoding, "backslashreplace").decode(encoding)


def _escape(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")


def make_frame(
    columns: Mapping[str, np.ndarray | list[Label]],
    library: LibraryName | None,
    preferred: LibraryName | None,
) -> Frame:
    """A frame of the library asked for; or else of the preferred, or first installed, one."""
    wanted = (
        (preferred, *get_args(LibraryName))
        if library is None
        else (check_option("library", library, get_args(LibraryName)),)
    )
    for name in wanted:
        if name is not None and importlib.util.find_spec(name):
            copies = {key: _for_library(name, column) for key, column in columns.items()}
            return nw.from_dict(copies, backend=name).to_native()
    raise ImportError(f"to_frame needs {library or 'pandas, polars or pyarrow'}. Install it.")


def _for_library(
    library: LibraryName, column: np.ndarray | list[Label]
) -> np.ndarray | list[Label]:
    """A copy, which pandas makes itself. Labels of a type that only it has become text."""
    if library == "pandas":
        return column
    if isinstance(column, np.ndarray) and column.dtype == object:
        return column.tolist()
    if len(column) and type(column[0]).__name__ in ("Interval", "Period"):
        return [str(label) for label in column]
    return column.copy()


def stack(
    names: Sequence[str], parts: Mapping[Label, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray | list[Label]]:
    """Tables one under another, with their labels in leading columns."""
    tables = list(parts.values())
    values = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    lengths = [len(next(iter(table.values()))) for table in tables]
    leading: dict[str, np.ndarray | list[Label]] = {}
    for i, name in reversed(list(enumerate(names))):  # a cause or a state keeps its own name
        labels = as_labels([label if len(names) == 1 else label[i] for label in parts])
        while name in values or name in leading:
            name += "_group"
        leading[name] = [label for label, n in zip(labels, lengths, strict=True) for _ in range(n)]
    return dict(reversed(leading.items())) | values


def as_labels(labels: list[Label]) -> list[Label]:
    """Labels for one column: as they are if they have one plain type, and otherwise text."""
    is_plain = len(set(map(type, labels))) == 1 and not isinstance(labels[0], tuple)
    return labels if is_plain else [str(label) for label in labels]


_Member = TypeVar("_Member")


def member(members: Mapping[Label, _Member], label: Label) -> _Member:
    """A label's member, also for "1" in place of 1; or else an error that lists the labels."""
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
    """A label with each part that spells a number as that number."""
    if isinstance(label, tuple):
        return tuple(map(_as_number, label))
    return key if isinstance(label, str) and isinstance(key := label_key(label), float) else label


class Labelled(Mapping[Label, _Member]):
    """A base for read-only mappings whose errors name the labels that there are."""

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
