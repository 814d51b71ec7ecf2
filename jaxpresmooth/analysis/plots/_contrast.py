"""The plot of a ratio or difference of curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxpresmooth.analysis._types import Floats, Keywords
from jaxpresmooth.analysis.plots._axes import axes, legend, literal, next_style, time_label
from jaxpresmooth.analysis.plots._curves import Plotted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The ticks in each decade, for an axis whose ends are within each ratio.
_TICKS = {4: (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8), 15: (1, 1.5, 2, 3, 5, 7), 1000: (1, 2, 5)}


class Drawn(NamedTuple):
    """A contrast's points."""

    times: np.ndarray
    values: np.ndarray
    limits: tuple[Floats, Floats] | None
    is_step: bool
    is_ratio: bool


def plot_contrast(
    drawn: Drawn, fit: Plotted, quantity: str, label: str, ax: Axes | None, overrides: Keywords
) -> Axes:
    """A ratio gets a logarithmic axis, on which it looks the same whichever group comes first."""
    ax, none = axes(ax), 1.0 if drawn.is_ratio else 0.0
    own = {"drawstyle": "steps-post" if drawn.is_step else "default", "label": literal(label)}
    style = next_style(ax, own | overrides)
    ax.axhline(none, color="0.4", linewidth=0.8)
    is_shown = np.isfinite(drawn.values) & ((drawn.values > 0) | (not drawn.is_ratio))
    ax.plot(drawn.times, np.where(is_shown, drawn.values, np.nan), **style)
    limits = drawn.limits
    if drawn.is_ratio:
        low, high = _ratio_range(drawn, drawn.values[is_shown])
        _log_axis(ax, low, high)
        limits = limits and (limits[0].clip(low / 2, None), limits[1].clip(None, 2 * high))
    if limits is not None:
        step: Keywords = {"step": "post"} if drawn.is_step else {}
        ax.fill_between(drawn.times, *limits, color=style["color"], alpha=0.16, linewidth=0, **step)
    ax.set(xlabel=time_label(fit.time_name, fit.curve.observations.unit), ylabel=quantity)
    legend(ax, ())
    return ax


def _ratio_range(drawn: Drawn, values: np.ndarray) -> tuple[float, float]:
    """It holds the curve and most of its limits, which run off to 0 and infinity at the ends."""
    low, high = np.min(values, initial=1), np.max(values, initial=1)
    if drawn.limits is not None:
        lower, upper = (np.nan_to_num(x, nan=1).clip(low / 8, high * 8) for x in drawn.limits)
        low, high = min(low, np.quantile(lower, 0.1)), max(high, np.quantile(upper, 0.9))
    return low / 1.1, high * 1.1


def _log_axis(ax: Axes, low: float, high: float) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    if ax.get_yscale() == "log":  # an earlier ratio on these axes must still fit
        low, high = min(low, ax.get_ylim()[0]), max(high, ax.get_ylim()[1])
    ax.set(yscale="log", ylim=(low, high))
    steps = next((ticks for span, ticks in _TICKS.items() if high / low < span), (1,))
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
