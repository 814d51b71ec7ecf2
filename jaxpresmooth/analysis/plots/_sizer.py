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
    _draw_family(axes[0], sizer, selected, rows, quantity)
    _draw_map(axes[1], sizer, selected, time_label(time_name, rows.unit))
    return axes


def _draw_family(
    ax: Axes, sizer: SizerMap, selected: float, rows: Observations, quantity: str
) -> None:
    shown = sizer.estimate[thin(len(sizer.bandwidths), _SMOOTHS_SHOWN)]
    ax.plot(sizer.times, shown.T, color=COLOURS[0], linewidth=0.6, alpha=0.55)
    nearest = np.abs(np.log(sizer.bandwidths / selected)).argmin()
    label = f"Bandwidth {number(float(sizer.bandwidths[nearest]))}"
    ax.plot(sizer.times, sizer.estimate[nearest], color="black", linewidth=1.8, label=label)
    # Spikes where the data are sparse may leave the frame, so that the rest can be read.
    top = 1.1 * (np.max(sizer.estimate, where=~sizer.sparse, initial=0) or shown.max() or 1)
    rows = rows.take(thin(len(rows.time), 2000))
    heights = -top * np.random.default_rng(0).uniform(0.04, 0.16, len(rows.time))
    for name, event, marker, colour in (
        ("Event", 1, ".", COLOURS[2]),
        ("Censored", 0, "+", COLOURS[4]),
    ):
        if np.any(these := rows.event == event):
            ax.plot(
                rows.time[these], heights[these], marker, color=colour, markersize=4, label=name
            )
    ax.set(ylabel=quantity, xlim=sizer.times[[0, -1]], ylim=(-0.2 * top, top))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    _legend_above(ax, ax.get_legend_handles_labels()[0])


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
    line = ax.axhline(selected, color="black", linewidth=1.2, label="Selected")
    ax.set(xlabel=xlabel, ylabel="Bandwidth", yscale="log", xlim=sizer.times[[0, -1]])
    _legend_above(ax, [*(Patch(color=colour, label=name) for name, colour in _KEY.items()), line])


def _legend_above(ax: Axes, handles: Sequence[Artist]) -> None:
    ax.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(handles),
        frameon=False, fontsize="small", borderaxespad=0.1, columnspacing=1, handlelength=1.2,
    )  # fmt: skip
