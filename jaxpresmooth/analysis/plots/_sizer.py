"""The family plot and the SiZer map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxpresmooth.analysis._text import number
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.analysis.plots._axes import COLOURS, pyplot, thin, time_label
from jaxpresmooth.inference._internal import SizerMap

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# matplotlib gives several axes as an array of objects.
AxesPair = Sequence["Axes"] | np.ndarray

# The usual hues, at lightnesses that differ enough for colour-blind readers.
_KEY = {"Falls": "#D7301F", "No evidence": "#B9A3D4", "Rises": "#08459C", "Too sparse": "#D9D9D9"}
_SMOOTHS_SHOWN = 11


def plot_sizer(
    sizer: SizerMap,
    selected: float,
    rows: Observations,
    quantity: str,
    time_name: str | None,
    axes: AxesPair | None,
) -> AxesPair:
    """Draw both panels."""
    if axes is None:
        axes = pyplot().subplots(2, figsize=(7, 6.5), sharex=True, layout="constrained")[1]
    if np.asarray(axes).shape != (2,):
        raise ValueError("A SiZer plot needs a pair of axes: for the smooths, and for the map.")
    selected = float(np.clip(selected, sizer.bandwidths.min(), sizer.bandwidths.max()))
    _draw_family(axes[0], sizer, selected, rows, quantity)
    _draw_map(axes[1], sizer, selected, time_label(time_name, rows.unit))
    return axes


def _draw_family(
    ax: Axes, sizer: SizerMap, selected: float, rows: Observations, quantity: str
) -> None:
    # Where a window holds few events, one of them makes a spike that says nothing.
    is_hidden = np.asarray(sizer.sparse & ~sizer.sparse.all())
    smooths = np.where(is_hidden, np.nan, sizer.estimate)
    shown = smooths[thin(len(smooths), _SMOOTHS_SHOWN)]
    ax.plot(sizer.times, shown.T, color=COLOURS[0], linewidth=0.6, alpha=0.55)
    logs = np.log(sizer.bandwidths)
    chosen = np.array([np.interp(np.log(selected), logs, column) for column in smooths.T])
    ax.plot(sizer.times, chosen, color="black", linewidth=1.8, label=_label(selected))
    top = 1.1 * max(np.nanquantile(smooths, 0.995), np.nanmax(chosen, initial=0)) or 1
    for name, event, marker, colour, depth in (
        ("Event", 1, ".", COLOURS[2], 0.03),
        ("Censored", 0, "+", COLOURS[4], 0.12),
    ):
        times = rows.time[rows.event == event]
        if len(times):
            times = times[thin(len(times), 1000)]
            heights = -top * (depth + np.random.default_rng(0).uniform(0, 0.06, len(times)))
            ax.plot(times, heights, marker, color=colour, markersize=3, label=name)
    ax.set(ylabel=quantity, xlim=sizer.times[[0, -1]], ylim=(-0.21 * top, top))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    _legend_above(ax, ax.get_legend_handles_labels()[0])


def _label(selected: float) -> str:
    return f"Bandwidth {number(selected)}"


def _draw_map(ax: Axes, sizer: SizerMap, selected: float, xlabel: str) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    logs = np.log(sizer.bandwidths)
    edges = np.exp(np.r_[logs[0] - 0.05, (logs[1:] + logs[:-1]) / 2, logs[-1] + 0.05])
    half = (sizer.times[1] - sizer.times[0]) / 2
    columns = np.append(sizer.times - half, sizer.times[-1] + half)
    colours = ListedColormap(list(_KEY.values()))
    ax.pcolormesh(
        columns,
        edges,
        np.where(sizer.sparse, 2, sizer.sign),
        cmap=colours,
        vmin=-1.5,
        vmax=2.5,
        rasterized=True,
    )
    line = ax.axhline(selected, color="black", linewidth=1.2, label=_label(selected))
    ax.set(xlabel=xlabel, ylabel="Bandwidth", yscale="log", xlim=sizer.times[[0, -1]])
    _legend_above(ax, [*(Patch(color=colour, label=name) for name, colour in _KEY.items()), line])


def _legend_above(ax: Axes, handles: Sequence[Artist]) -> None:
    ax.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(handles),
        frameon=False, fontsize="small", borderaxespad=0.1, columnspacing=1, handlelength=1.2,
    )  # fmt: skip
