"""Plots over bandwidths: what a selector minimised, and a SiZer map with its family of smooths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxpresmooth._display._axes import COLOURS, axes, pyplot, thin, time_label
from jaxpresmooth._display._text import number
from jaxpresmooth.analysis.fitting._settings import Bandwidth
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.inference._sizer import SizerMap

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def plot_mise(bandwidth: Bandwidth, unit: str | None, ax: Axes | None) -> Axes:
    """Draw a selector's criterion, and mark its choice."""
    if bandwidth.surface is None:
        raise ValueError(
            "This fit's bandwidths were not selected by a MISE, so it has none to plot. "
            "Use bandwidth='plugin' or 'bootstrap'."
        )
    ax = axes(ax)
    b1, b2, mise = jax.tree.map(np.asarray, bandwidth.surface)
    labels = [time_label(f"{role} bandwidth", unit) for role in ("Presmoothing", "Smoothing")]
    is_asymptotic = bandwidth.selector in ("plugin", "varying", "asb")
    name = "Asymptotic MISE" if is_asymptotic else "MISE"
    if b2 is None and bandwidth.subdensities is not None:
        labels[0], name = time_label("Subdensity bandwidth", unit), f"{name} of the subdensity"
    if b2 is None:
        if bandwidth.selector in ("plugin", "varying", "cv"):
            name += ", less a constant"
        _mise_curve(ax, b1, mise, bandwidth.presmoothing, labels[0], name)
    elif len(b1) == 1:
        _mise_curve(ax, b2, mise[0], bandwidth.smoothing or 0.0, labels[1], name)
    elif len(b2) == 1:
        _mise_curve(ax, b1, mise[:, 0], bandwidth.presmoothing, labels[0], name)
    else:
        _mise_surface(ax, bandwidth, labels, name)
    ax.legend(framealpha=0.9, title=None if bandwidth.varying is None else "The best constant")
    return ax


def _mise_curve(
    ax: Axes, grid: np.ndarray, mise: np.ndarray, chosen: float, xlabel: str, ylabel: str
) -> None:
    order = np.argsort(grid)
    ax.plot(grid[order], mise[order], ".-", color=COLOURS[0])
    ax.axvline(chosen, color=COLOURS[1], linestyle="--", label=f"Selected: {number(chosen)}")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if np.min(mise) > 0:
        _log_axis(ax.set_xscale, grid)
        ax.set_yscale("log" if np.max(mise) > 10 * np.min(mise) else "linear")


def _mise_surface(ax: Axes, bandwidth: Bandwidth, labels: list[str], name: str) -> None:
    from matplotlib.colors import BoundaryNorm

    assert bandwidth.surface is not None
    b1, b2, mise = map(np.asarray, bandwidth.surface)
    rows = np.argsort(b1)[: np.isfinite(b1).sum()]
    columns = np.argsort(b2)
    relative = mise[np.ix_(rows, columns)] / max(mise.min(), np.finfo(float).tiny)
    levels = [1, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 3, 5, 10]
    norm = BoundaryNorm(levels, 256, extend="max")
    filled = ax.contourf(
        b1[rows], b2[columns], relative.T, levels, norm=norm, cmap="cividis_r", extend="max"
    )
    ax.figure.colorbar(filled, ax=ax, label=f"{name} / its minimum", format="%g", ticks=levels)
    chosen = bandwidth.presmoothing, bandwidth.smoothing or 0.0
    label = f"Selected: ({number(chosen[0])}, {number(chosen[1])})"
    ax.plot(*chosen, "o", color=COLOURS[1], markeredgecolor="white", label=label, clip_on=False)
    ax.set(xlabel=labels[0], ylabel=labels[1], yscale="log")
    _log_axis(ax.set_xscale, np.append(b1[rows], chosen[0]))
    ax.set_xlim(min(b1.min(), chosen[0]), max(b1[rows].max(), chosen[0]))
    ax.set_ylim(min(b2.min(), chosen[1]), max(b2.max(), chosen[1]))


def _log_axis(set_scale: Callable[..., None], grid: np.ndarray) -> None:
    """Set a log scale with `set_scale`; or a symlog one, if `grid` has a bandwidth of 0."""
    if grid.min() > 0:
        set_scale("log")
    elif grid.max() > 0:
        set_scale("symlog", linthresh=grid[grid > 0].min(), linscale=0.2)


# matplotlib gives several axes as an array of objects.
AxesPair = Sequence["Axes"] | np.ndarray

# SiZer's usual hues, at lightnesses that differ enough for colour-blind readers.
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
    """Draw the family of smooths above the SiZer map, and mark the bandwidth `selected` in both."""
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
