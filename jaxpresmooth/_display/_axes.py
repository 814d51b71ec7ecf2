"""What all plots share: axes, colours and labels."""

from __future__ import annotations

import numbers
import textwrap
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpresmooth._display._text import Keywords, Label, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = (
    "-",
    "--",
    "-.",
    (0, (5, 1, 1, 1, 1, 1)),
    (0, (8, 3)),
    (0, (2, 1)),
    (0, (9, 2, 2, 2)),
    (0, (3, 4)),
)
_CURVE_GID = "jaxpresmooth curve"
_SEQUENCE_PROPERTIES = ("dashes", "markevery", "path_effects", "sketch_params")


def axes(ax: Axes | None, extra_lines: int = 0) -> Axes:
    """`ax` itself, or if None the axes of a new figure with room for `extra_lines` of text."""
    plt = pyplot()
    if ax is None:
        width, height = plt.rcParams["figure.figsize"]
        return plt.subplots(figsize=(width, height + 0.2 * extra_lines), layout="constrained")[1]
    if not isinstance(ax, plt.Axes):
        raise ValueError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def pyplot() -> ModuleType:
    """The module `matplotlib.pyplot`, which is optional and so is imported only for a plot."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return plt


def literal(text: str) -> str:
    """`text` escaped, so that matplotlib neither typesets a "$" nor hides "_x" from a legend."""
    text = text.replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text


def time_label(name: str | None, unit: str | None) -> str:
    """The time axis's label."""
    name = "Time" if name in (None, "time") else name
    return literal(f"{name} ({unit})" if unit else str(name))


def next_style(ax: Axes, overrides: Keywords) -> Keywords:
    """The line style for one more curve on `ax`. Curves of one colour get different dashes."""
    from matplotlib.colors import same_color

    drawn = [line for line in ax.lines if str(line.get_gid()).startswith(_CURVE_GID)]
    style = {"color": COLOURS[len(drawn) % len(COLOURS)], "gid": f"{_CURVE_GID} {len(drawn)}"}
    style |= line_properties(overrides)
    alike = sum(same_color(line.get_color(), style["color"]) for line in drawn)
    return {"linestyle": DASHES[alike % len(DASHES)]} | style


def for_each_curve(labels: Sequence[Label], overrides: Keywords) -> dict[Label, Keywords]:
    """Line properties by curve label. An override is one value for all, a list, or a dict."""
    styles: dict[Label, Keywords] = {label: {} for label in labels}
    for name, value in line_properties(overrides).items():
        if isinstance(value, Mapping):
            if unknown := [label for label in value if label not in styles]:
                raise ValueError(
                    f"{name} names {listed(unknown)}; the curves are {listed(labels)}."
                )
        elif not _lists_several(name, value):
            value = dict.fromkeys(labels, value)
        elif len(value) < len(labels):
            raise ValueError(f"{name} has {len(value)} values for {len(labels)} curves.")
        else:
            value = dict(zip(labels, value, strict=False))
        for label, one in value.items():
            styles[label][name] = one
    return styles


def _lists_several(name: str, value: object) -> bool:
    """Whether `value` has an item for each curve, unlike one RGB colour or one dash pattern."""
    from matplotlib.colors import is_color_like

    if (
        not isinstance(value, list | tuple | np.ndarray)
        or name in _SEQUENCE_PROPERTIES
        or not len(value)
    ):
        return False
    if name.endswith("color"):
        return not is_color_like(value)
    return name != "linestyle" or not isinstance(value[0], numbers.Real)


def line_properties(style: Keywords) -> Keywords:
    """`style` with matplotlib's aliases, such as `c` and `ls`, spelt out."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return normalize_kwargs(dict(style), Line2D)


def legend(ax: Axes, names: Sequence[str]) -> None:
    """Add a legend with `names` as its title, if anything on `ax` has a label."""
    if ax.get_legend_handles_labels()[0]:
        # Finding the best place is slow among very many points.
        is_light = sum(np.size(line.get_xdata()) for line in ax.lines) < 10**5
        title = literal(", ".join(names)) or None
        ax.legend(title=title, frameon=False, loc="best" if is_light else "upper right")


def thin(count: int, most: int = 4000) -> np.ndarray:
    """Up to `most` evenly spread indices below `count`, for plotting a long curve."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def name_estimator(ax: Axes, name: str) -> None:
    """Add the estimator's `name` to the title of `ax`, unless the user has set a title."""
    # A title from this function repeats its text in its gid, so any other title is the user's.
    names = (
        []
        if ax.title.get_gid() != f"{_CURVE_GID}: {ax.get_title()}"
        else ax.get_title().split("\n")
    )
    if ax.get_title() and not names:
        return
    lines = textwrap.wrap(name[0].upper() + name[1:], 72)
    title = "\n".join(dict.fromkeys([*names, *lines]))
    ax.set_title(title, fontsize="small", gid=f"{_CURVE_GID}: {title}")


def plot_with_limits(
    times: np.ndarray,
    values: np.ndarray,
    shades: Mapping[str, tuple[Any, Any]],
    ax: Axes | None,
    overrides: Keywords,
) -> Axes:
    """Draw a curve, and shade each named pair of limits. The second pair, a band, is lighter."""
    ax, order = axes(ax), np.argsort(times)
    style = next_style(ax, overrides)
    ax.plot(times[order], values[order], **style)
    step = {"steps": "pre", "default": None}.get(how := style.get("drawstyle", "default"), how[6:])
    is_named = not ax.collections  # Only the first curve's shades get legend entries.
    for (name, limits), alpha in zip(shades.items(), (0.22, 0.12), strict=False):
        lower, upper = (np.asarray(limit)[order] for limit in limits)
        shade: Keywords = {"color": style["color"], "alpha": alpha, "linewidth": 0, "step": step}
        ax.fill_between(times[order], lower, upper, label=name * is_named, **shade)
    legend(ax, ())
    return ax
