"""Plots of a study's summaries against a factor or time, with their Monte Carlo errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxpresmooth._display._axes import COLOURS, axes, literal, next_style, pyplot, thin
from jaxpresmooth._display._tables import cell_text
from jaxpresmooth._display._text import Keywords, Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INSIDE, _MOST_BESIDE = 4, 20  # the most legend entries inside the axes, and beside them
_BESIDE: Keywords = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}


class Lines(NamedTuple):
    """The columns of a tidy table, by their roles in a plot."""

    kind: np.ndarray  # the method or output, which sets the colour
    others: Mapping[str, Sequence[Label]]  # the factors whose levels each get their own lines
    x: Sequence[Label]
    y: np.ndarray
    error: np.ndarray


def plot_lines(
    table: Lines, is_shown: np.ndarray, x_label: str, ax: Axes | None, *, is_curve: bool = False
) -> Axes:
    """Draw the `is_shown` rows of `table`, with ±2 errors as bars, or if `is_curve` as a shade."""
    shown, lines = np.flatnonzero(is_shown).tolist(), dict[tuple[str, str], list[int]]()
    others = {
        k: column for k, column in table.others.items() if len({column[i] for i in shown}) > 1
    }
    for i in shown:
        levels = ", ".join(f"{name} {cell_text(column[i])}" for name, column in others.items())
        lines.setdefault((table.kind[i], levels), []).append(i)
    ax, kinds = axes(ax), list(dict.fromkeys(kind for kind, _ in lines))
    is_numeric = all(isinstance(level, int | float) for level in table.x)
    x = np.array([level if is_numeric else literal(cell_text(level)) for level in table.x])
    # Outputs that outnumber the colours are mostly a curve's points, whose order a gradient shows.
    gradient = pyplot().get_cmap("viridis")(np.linspace(0, 0.9, len(kinds)))
    colours = dict(zip(kinds, COLOURS if len(kinds) <= len(COLOURS) else gradient, strict=False))
    for (kind, levels), rows in lines.items():
        rows = sorted(rows, key=x.__getitem__) if is_numeric else rows
        y, reach, colour = table.y[rows], 2 * table.error[rows], colours[kind]
        style = {"color": colour, "label": literal(", ".join(filter(None, (kind, levels))))}
        ax.plot(x[rows], y, **next_style(ax, style), marker="" if is_curve else "o", markersize=4)
        if is_curve:
            ax.fill_between(x[rows], y - reach, y + reach, color=colour, alpha=0.12, linewidth=0)
        else:
            ax.vlines(x[rows], y - reach, y + reach, color=colour, linewidth=1)
    ax.set(xlabel=literal(x_label), ylabel="Mean")
    _legend(ax)
    return ax


def _legend(ax: Axes) -> None:
    """Add a legend. A long one stands beside the axes, and names only as many lines as fit."""
    drawn = ax.get_legend_handles_labels()[0]
    named = [drawn[i] for i in thin(len(drawn), _MOST_BESIDE)]
    title = f"{len(named)} of {len(drawn)} lines" * (len(named) < len(drawn))
    place = _BESIDE if len(drawn) > _MOST_INSIDE else {}
    ax.legend(handles=named, title=title, frameon=False, **place)
