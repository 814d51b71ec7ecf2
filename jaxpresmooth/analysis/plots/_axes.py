"""What all plots share: axes, colours, labels and the at-risk table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpresmooth.analysis._text import number
from jaxpresmooth.analysis._types import Keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_CURVE = "jaxpresmooth curve"


def axes(ax: Axes | None, extra_lines: int = 0) -> Axes:
    """The given axes, or those of a new figure with room for more lines of text."""
    plt = pyplot()
    if ax is None:
        width, height = plt.rcParams["figure.figsize"]
        return plt.subplots(figsize=(width, height + 0.2 * extra_lines), layout="constrained")[1]
    if not isinstance(ax, plt.Axes):
        raise ValueError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def pyplot() -> ModuleType:
    """matplotlib, imported only when a plot is drawn."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return plt


def literal(text: str) -> str:
    """Text from the data, which matplotlib must neither typeset nor hide from a legend."""
    text = text.replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text


def time_label(name: str | None, unit: str | None) -> str:
    """The time axis's label."""
    name = "Time" if name in (None, "time") else name
    return literal(f"{name} ({unit})" if unit else str(name))


def next_style(ax: Axes, overrides: Keywords) -> Keywords:
    """A style for one more curve on these axes. Once the colours run out, dashes vary too."""
    drawn = sum(str(line.get_gid()).startswith(_CURVE) for line in ax.lines)
    lap, colour = divmod(drawn, len(COLOURS))
    style = {
        "color": COLOURS[colour],
        "linestyle": DASHES[lap % len(DASHES)],
        "gid": f"{_CURVE} {drawn}",
    }
    return style | line_properties(overrides)


def line_properties(style: Keywords) -> Keywords:
    """With matplotlib's aliases, such as `c` and `ls`, spelt out."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return normalize_kwargs(dict(style), Line2D)


def legend(ax: Axes, names: Sequence[str]) -> None:
    """A legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        # Finding the best place is slow among very many points.
        is_light = sum(np.size(line.get_xdata()) for line in ax.lines) < 10**5
        title = literal(", ".join(names)) or None
        ax.legend(title=title, frameon=False, loc="best" if is_light else "upper right")


def thin(count: int, most: int = 4000) -> np.ndarray:
    """Evenly spread positions, no more than the eye could tell apart."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def at_risk_table(
    ax: Axes, rows: Sequence[tuple[str, ColorType, Callable[[np.ndarray], np.ndarray]]]
) -> None:
    """Under the axes, one line for each (label, colour, count at given times)."""
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high and tick >= 0])

    def write(text: str, x: float, line: int, *, in_margin: bool, **style: Any) -> None:
        anchor = "axes fraction" if in_margin else ("data", "axes fraction")
        offset = (-22 if in_margin else 0, -48 - 14 * line)
        align = "right" if in_margin else "center"
        ax.annotate(
            text, (x, 0), offset, xycoords=anchor, textcoords="offset points",
            ha=align, va="center", fontsize="small", annotation_clip=False, **style,
        )  # fmt: skip

    is_grouped = len(rows) > 1
    write("At risk", 0, 0, in_margin=True, fontweight="bold")
    for line, (label, colour, count) in enumerate(rows, 1 if is_grouped else 0):
        if is_grouped:
            write(literal(label), 0, line, in_margin=True, color=colour)
        for tick, value in zip(ticks, count(ticks), strict=True):
            write(number(round(value, 1)), tick, line, in_margin=False, color=colour)
