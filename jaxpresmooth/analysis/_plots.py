"""Plots of fits."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpresmooth._options import check_option
from jaxpresmooth.analysis import _describe
from jaxpresmooth.analysis._axes import (
    at_risk_table,
    axes,
    legend,
    literal,
    next_style,
    thin,
    time_label,
)
from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._report import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxpresmooth.analysis._fit import Fit


def plot_curves(
    fits: Mapping[Any, "Fit"],
    names: Sequence[str],
    ax: "Axes | None",
    *,
    interval: bool | str = True,
    level: float = 0.95,
    classical: bool = False,
    at_risk: bool = False,
    censoring: bool | None = None,
    **overrides: Any,
) -> "Axes":
    """Draw each fit's curve."""
    if not isinstance(interval, bool):
        check_option("interval, unless true or false,", interval, ("pointwise", "band"))
    ax, table = axes(ax, extra_lines=at_risk * (1 + len(fits))), []
    for label, fit in fits.items():
        curve, style = fit._curve, _style(ax, label, overrides)
        x = _plotted_times(fit)
        drawstyle = "steps-post" if curve.method.is_step else "default"
        y = _values(curve, x)
        style.setdefault("drawstyle", drawstyle)
        ax.plot(x, y, **style)
        if interval:
            _shade(ax, fit, x, fit.band if interval == "band" else fit.interval, level, style)
        if classical:
            y = _values(curve.classical(), x)
            ax.plot(x, y, drawstyle=drawstyle, color=style["color"], linestyle=":", linewidth=1.2)
        is_own_rows = curve.observations.closeness is None and not curve.method.has_causes
        if (is_own_rows if censoring is None else censoring) and curve.method.is_step:
            _mark_censoring(ax, curve, style["color"])
        table.append((label_text(label), style["color"], fit.at_risk))
    if classical:
        has_unknown = any(np.isnan(f._curve.observations.outcome).any() for f in fits.values())
        name = _describe.classical_name(curve.method) + ", complete rows only" * has_unknown
        ax.plot([], [], ":", color="0.3", label=name)
    is_probability = fit.estimand in ("survival", "distribution") and not curve.method.has_causes
    _frame(ax, fit, _describe.quantity(curve.method), names, is_probability=is_probability)
    if at_risk:
        at_risk_table(ax, table)
    return ax


def plot_stacked(
    fits: Mapping[Any, "Fit"], names: Sequence[str], ax: "Axes | None", *, at_risk: bool = False
) -> "Axes":
    """Draw incidences one on another. What is left above them is survival."""
    ax, first = axes(ax, extra_lines=2 * at_risk), next(iter(fits.values()))
    x = _plotted_times(first)
    below = np.zeros_like(x)
    for label, fit in fits.items():
        style, top = _style(ax, label, {}), below + _values(fit._curve, x)
        hatch = {"-": None, "--": "//"}.get(style["linestyle"], "xx")
        shade = {"facecolor": style["color"], "alpha": 0.6, "hatch": hatch, "linewidth": 0}
        ax.fill_between(x, below, top, step="post", label=style.pop("label"), **shade)
        ax.plot(x, top, drawstyle="steps-post", linewidth=1, **style)
        below = top
    _frame(ax, first, "Cumulative incidence, stacked", names, is_probability=True)
    if at_risk:
        at_risk_table(ax, [("", "black", first.at_risk)])
    return ax


def _style(ax: "Axes", label: Any, overrides: Mapping[str, Any]) -> dict[str, Any]:
    named = {} if label is None else {"label": literal(label_text(label))}
    return next_style(ax, named | dict(overrides))


def _plotted_times(fit: "Fit") -> np.ndarray:
    """A step curve is drawn whole; a smooth one densely across the span of its `times`."""
    if fit._curve.method.is_step:
        steps = fit._curve.steps[0]
        return np.append(fit._curve.observations.origin, steps[thin(len(steps))])
    finite = fit.times[np.isfinite(fit.times)]
    span = finite if len(np.unique(finite)) > 1 else fit._curve.default_times()
    return np.linspace(span.min(), span.max(), 256)


def _values(curve: Curve, x: np.ndarray) -> np.ndarray:
    # A step curve starts from its value before any time, even if some times are 0.
    return curve(np.append(-np.inf, x[1:]) if curve.method.is_step else x)


def _shade(
    ax: "Axes", fit: "Fit", x: np.ndarray, limits: Any, level: float, style: Mapping[str, Any]
) -> None:
    is_step = fit._curve.method.is_step
    lower, upper = limits(np.append(-np.inf, x[1:]) if is_step else x, level)
    if not is_step:
        # Where few are at risk the upper limit soars, and would flatten the curve itself.
        ax.update_datalim([(x[0], min(upper.max(), 2 * fit(x).max()))])
    seen = ax.dataLim.get_points().copy()
    shade = {"color": style["color"], "alpha": 0.16, "linewidth": 0}
    ax.fill_between(x, lower, upper, step="post" if is_step else None, **shade)
    if not is_step:
        ax.dataLim.set_points(seen)


def _mark_censoring(ax: "Axes", curve: Curve, colour: Any) -> None:
    censored = np.unique(curve.observations.time[curve.observations.event == 0])
    censored = censored[thin(len(censored), 500)]
    ax.plot(censored, curve(censored), "|", color=colour, markersize=6, markeredgewidth=0.9)


def _frame(
    ax: "Axes", fit: "Fit", quantity: str, names: Sequence[str], *, is_probability: bool
) -> None:
    ax.set(xlabel=time_label(fit._source.time_name, fit.unit), ylabel=quantity)
    if is_probability:
        ax.set_ylim(-0.03, 1.03)
    else:
        # Leaves autoscaling on, so that later curves on these axes still fit.
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
    legend(ax, names)


def plot_event_probability(
    fits: Mapping[Any, "Fit"], names: Sequence[str], ax: "Axes | None", **overrides: Any
) -> "Axes":
    """Draw each fit's p̂ at its times, with the event indicators as marks at 0 and 1."""
    ax = axes(ax)
    for label, fit in fits.items():
        rows, style = fit._curve.observations, _style(ax, label, overrides)
        shown = thin(len(rows.time))
        if fit.bandwidth.presmoothing == 0 and fit._curve.method.presmoother in ("kernel", "none"):
            style |= {"linestyle": "none", "marker": "."}  # joining raw events would be a scribble
        ax.plot(rows.time[shown], fit._curve.event_probability[shown], **style)
        ax.plot(rows.time[shown], rows.outcome[shown], "|", color=style["color"], alpha=0.5)
    _frame(ax, fit, "P(event | time)", names, is_probability=True)
    return ax
