"""Tables for people, as text and as HTML."""

from __future__ import annotations

import dataclasses
import html
import sys
import textwrap
from collections.abc import Sequence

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
