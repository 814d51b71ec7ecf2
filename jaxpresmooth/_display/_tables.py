"""Printing tables as text and as HTML, and building data frames from columns."""

from __future__ import annotations

import dataclasses
import html
import importlib.util
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import get_args

import jax
import narwhals.stable.v2 as nw
import numpy as np

from jaxpresmooth._display._text import Frame, Keywords, Label, LibraryName, label_text, limit_text
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored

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
        """The report as plain text with aligned columns, for a terminal."""
        table = ([self.header] if self.header else []) + self._shown()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        notes = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        notes = [textwrap.fill(note, 96, subsequent_indent="  ") for note in notes]
        return _printable("\n".join([self.title, *lines, *notes]))

    def as_html(self) -> str:
        """The report as HTML, for a notebook."""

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
    """`text` with escapes for what stdout cannot encode, as when Windows redirects it to a file."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.replace("−", "-").encode(encoding, "backslashreplace").decode(encoding)


def _escape(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")


def make_frame(
    columns: Mapping[str, np.ndarray | list[Label]],
    library: LibraryName | None,
    preferred: LibraryName | None,
) -> Frame:
    """A data frame of `library`; if None, of `preferred` or else the first installed library."""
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
    """A copy of `column` that `library` accepts. pandas, which copies by itself, gets it as is."""
    if library == "pandas":
        return column
    if isinstance(column, np.ndarray) and column.dtype == object:
        return column.tolist()
    if len(column) and type(column[0]).__name__ in ("Interval", "Period"):  # only pandas has these
        return [str(label) for label in column]
    return column.copy()


def stack(
    names: Sequence[str], parts: Mapping[Label, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray | list[Label]]:
    """The tables in `parts` one under another, with their labels in leading columns `names`."""
    tables = list(parts.values())
    values = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    lengths = [len(next(iter(table.values()))) for table in tables]
    leading: dict[str, np.ndarray | list[Label]] = {}
    # In reverse, so that in a clash the last column, a cause or a state, keeps its name.
    for i, name in reversed(list(enumerate(names))):
        labels = as_labels([label if len(names) == 1 else label[i] for label in parts])
        while name in values or name in leading:
            name += "_group"
        leading[name] = [label for label, n in zip(labels, lengths, strict=True) for _ in range(n)]
    return dict(reversed(leading.items())) | values


def as_labels(labels: list[Label]) -> list[Label]:
    """`labels` unchanged if all have one type that is not a tuple, and otherwise as text."""
    is_plain = len(set(map(type, labels))) == 1 and not isinstance(labels[0], tuple)
    return labels if is_plain else [str(label) for label in labels]


def _leaf_name(path: tuple[object, ...]) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".") or "value"


def named_leaves(outputs: object) -> dict[str, np.ndarray]:
    """A pytree's arrays by name, such as "ise" or "ise.plugin". A bare array is called "value"."""
    return {_leaf_name(path): leaf for path, leaf in jax.tree.leaves_with_path(outputs)}


def output_names(outputs: object) -> list[str]:
    """A name for each number in a pytree, such as "ise", "ise.plugin" or "curve[3]"."""
    return [
        _leaf_name(path) + (str(list(index)) if index else "")
        for path, leaf in jax.tree.leaves_with_path(outputs)
        for index in np.ndindex(np.shape(leaf))
    ]


def as_column(outputs: object) -> np.ndarray:
    """All the numbers in a pytree, in the order of `output_names`."""
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(outputs)])


def cell_text(value: object) -> str:
    """The text of a number or a label in a table's cell."""
    return limit_text(float(value)) if isinstance(value, float | np.floating) else label_text(value)


def tidy_report(title: str, columns: Keywords) -> Report:
    """A `Report` whose table is `columns`, with their names as its header."""
    rows = [list(map(cell_text, row)) for row in zip(*columns.values(), strict=True)]
    return Report(
        title, [name.replace("standard_error", "standard error") for name in columns], rows
    )
