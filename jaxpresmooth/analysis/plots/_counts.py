"""The table of counts under a plot. Importing this module imports matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.typing import ColorType

from jaxpresmooth._display._axes import literal
from jaxpresmooth._display._text import number
from jaxpresmooth.analysis.input._observations import Observations

_HEADINGS = {"at_risk": "At risk", "events": "Events", "censored": "Censored"}
# In points: from the axes down to the table, between its lines, and from its labels to the axes.
_TOP, _LINE, _MARGIN = 48, 14, 22


class Row(NamedTuple):
    """One line of the table under a plot: one kind of count for one group."""

    kind: str  # "at_risk", "events" or "censored"
    label: str
    colour: ColorType
    rows: Observations

    def at(self, times: np.ndarray) -> np.ndarray:
        """The number at risk just before each time, or of events or censorings up to it."""
        if self.kind == "at_risk":
            return self.rows.at_risk(times)
        is_counted = self.rows.outcome == 1 if self.kind == "events" else self.rows.is_censored
        return self.rows.weight_ended_by(is_counted, times)


def add_counts(ax: Axes, rows: Sequence[Row]) -> None:
    """Add `rows` to the table of counts under `ax`, and create the table if there is none."""
    table = next((child for child in ax.artists if isinstance(child, _Table)), None)
    if table is None:
        table = _Table(ax)
        ax.add_artist(table)
        ax.callbacks.connect("xlim_changed", table.rewrite)
    table.rows += rows
    table.rewrite(ax)


class _Table(Artist):
    """An artist that keeps the counts under the x ticks, which can change until it is drawn."""

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.rows: list[Row] = []
        self._ax, self._ticks = ax, np.empty(0)
        self._texts: list[Text] = []

    def draw(self, renderer: RendererBase) -> None:
        if not np.array_equal(self._visible_ticks(), self._ticks):
            # The axes have already listed the artists to draw, so the new texts are drawn by hand.
            self.rewrite(self._ax)
            for text in self._texts:
                text.draw(renderer)

    def rewrite(self, _: Axes) -> None:
        """Replace all of the table's texts with the counts at the visible ticks."""
        for text in self._texts:
            text.set_visible(False)
            text.remove()
        self._texts, self._ticks, line = [], self._visible_ticks(), 0
        for kind in dict.fromkeys(row.kind for row in self.rows):
            rows = [row for row in self.rows if row.kind == kind]
            heading = _HEADINGS[kind] + ", weighted" * any(row.rows.is_weighted for row in rows)
            self._write(heading, None, line, fontweight="bold")
            for row in rows:
                if len(rows) > 1:
                    line += 1
                    self._write(literal(row.label), None, line, color=row.colour)
                for tick, value in zip(self._ticks, row.at(self._ticks), strict=True):
                    self._write(number(round(value, 1)), tick, line, color=row.colour)
            line += 1

    def _visible_ticks(self) -> np.ndarray:
        (low, high), ticks = sorted(self._ax.get_xlim()), np.asarray(self._ax.get_xticks(), float)
        slack = 1e-9 * (high - low)
        origin = min(row.rows.start or 0 for row in self.rows)
        return ticks[(ticks >= max(low - slack, origin)) & (ticks <= high + slack)]

    def _write(self, text: str, time: float | None, line: int, **style: Any) -> None:
        """Write `text` on a `line` of the table: under `time`, or in the margin if that is None."""
        is_label = time is None
        self._texts.append(
            self._ax.annotate(
                text,
                (time or 0, 0),
                (-_MARGIN * is_label, -_TOP - _LINE * line),
                xycoords="axes fraction" if is_label else ("data", "axes fraction"),
                textcoords="offset points",
                ha="right" if is_label else "center",
                va="center",
                fontsize="small",
                annotation_clip=False,
                **style,
            )
        )
