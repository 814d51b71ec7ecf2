"""The plot of what a selector minimised."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxpresmooth.analysis._text import number
from jaxpresmooth.analysis.fitting import Bandwidth
from jaxpresmooth.analysis.plots._axes import COLOURS, axes, time_label

if TYPE_CHECKING:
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
    """A log scale, with room for a bandwidth of 0 if the grid has one."""
    if grid.min() > 0:
        set_scale("log")
    elif grid.max() > 0:
        set_scale("symlog", linthresh=grid[grid > 0].min(), linscale=0.2)
