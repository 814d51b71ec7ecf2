"""The family plot and the SiZer map."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpresmooth.analysis._axes import COLOURS, pyplot, thin, time_label
from jaxpresmooth.analysis._report import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxpresmooth.analysis._sizer_result import Sizer

# The usual hues, at lightnesses that differ enough for colour-blind readers.
_KEY = {"Falls": "#D7301F", "No evidence": "#B9A3D4", "Rises": "#08459C", "Too sparse": "#D9D9D9"}
_SMOOTHS_SHOWN = 11


def plot_sizer(sizer: "Sizer", axes: Any) -> Any:
    """Draw both panels."""
    if axes is None:
        axes = pyplot().subplots(2, figsize=(7, 6.5), sharex=True, layout="constrained")[1]
    if np.shape(axes) != (2,):
        raise ValueError("A SiZer plot needs a pair of axes: for the smooths, and for the map.")
    _draw_family(axes[0], sizer)
    _draw_map(axes[1], sizer)
    return axes


def _draw_family(ax: "Axes", sizer: "Sizer") -> None:
    shown = sizer.estimate[thin(len(sizer.bandwidths), _SMOOTHS_SHOWN)]
    ax.plot(sizer.times, shown.T, color=COLOURS[0], linewidth=0.6, alpha=0.55)
    nearest = np.abs(np.log(sizer.bandwidths / sizer.selected_bandwidth)).argmin()
    label = f"Bandwidth {number(sizer.bandwidths[nearest])}"
    ax.plot(sizer.times, sizer.estimate[nearest], color="black", linewidth=1.8, label=label)
    # Spikes where the data are sparse may leave the frame, so that the rest can be read.
    top = 1.1 * (np.max(sizer.estimate, where=~sizer.sparse, initial=0) or shown.max() or 1)
    rows = sizer._observations.take(thin(len(sizer._observations.time), 2000))
    heights = -top * np.random.default_rng(0).uniform(0.04, 0.16, len(rows.time))
    for name, event, marker, colour in (
        ("Event", 1, ".", COLOURS[2]),
        ("Censored", 0, "+", COLOURS[4]),
    ):
        if np.any(these := rows.event == event):
            ax.plot(
                rows.time[these], heights[these], marker, color=colour, markersize=4, label=name
            )
    ax.set(ylabel=sizer.estimand.capitalize(), xlim=sizer.times[[0, -1]], ylim=(-0.2 * top, top))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    _legend_above(ax, ax.get_legend_handles_labels()[0])


def _draw_map(ax: "Axes", sizer: "Sizer") -> None:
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
    selected = ax.axhline(sizer.selected_bandwidth, color="black", linewidth=1.2, label="Selected")
    xlabel = time_label(sizer._source.time_name, sizer._observations.unit)
    ax.set(xlabel=xlabel, ylabel="Bandwidth", yscale="log", xlim=sizer.times[[0, -1]])
    _legend_above(
        ax, [*(Patch(color=colour, label=name) for name, colour in _KEY.items()), selected]
    )


def _legend_above(ax: "Axes", handles: list[Any]) -> None:
    ax.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(handles),
        frameon=False, fontsize="small", borderaxespad=0.1, columnspacing=1, handlelength=1.2,
    )  # fmt: skip
