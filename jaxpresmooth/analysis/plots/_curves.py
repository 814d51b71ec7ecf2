"""Plots of fits, and of their ratios and differences."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np

from jaxpresmooth._display._axes import (
    COLOURS,
    axes,
    for_each_curve,
    legend,
    line_properties,
    literal,
    name_estimator,
    next_style,
    thin,
    time_label,
)
from jaxpresmooth._display._text import Floats, Keywords, Label, Times, label_text, number
from jaxpresmooth._methods._fitted import RESAMPLES, VALUE
from jaxpresmooth._options import check_option
from jaxpresmooth._variance._limits import Scale
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._limits import curve_band, with_limits
from jaxpresmooth.analysis.fitting._resampled import ErrorMethod, Resampling
from jaxpresmooth.analysis.input._events import one_or_several
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.core._estimator import presmoother_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


IntervalKind = Literal["pointwise", "band"]
CountName = Literal["at_risk", "events", "censored"]


class Plotted(NamedTuple):
    """The parts of a `Fit` that a plot needs."""

    curve: Curve
    times: np.ndarray
    time_name: str | None


def plot_curves(
    fits: Mapping[Label, Plotted],
    names: Sequence[str],
    ax: Axes | None,
    *,
    interval: bool | IntervalKind = True,
    level: float = 0.95,
    classical: bool = False,
    scale: Scale = "auto",
    at_risk: bool | Times = False,
    counts: CountName | Sequence[CountName] | None = None,
    weighted_counts: bool = True,
    censoring: bool | None = None,
    method: ErrorMethod = "analytic",
    resamples: int = RESAMPLES,
    seed: int | None = None,
    reselect: bool = False,
    **overrides: Any,
) -> Axes:
    """Draw each fit's curve, with the options of `Fit.plot`. `names` are the grouping columns."""
    is_band, how = is_band_asked(interval), Resampling(method, resamples, seed, reselect)
    groups = {label: _group_of(label, fit, names) for label, fit in fits.items()}
    kinds, table = _count_names(at_risk, counts), {}
    styles = _styles(fits, names, overrides)
    ax = axes(ax, extra_lines=len(kinds) * (1 + len(set(groups.values()))))
    for label, fit in fits.items():
        curve, style = (fit.curve, _style(ax, label, styles[label]))
        x = _plotted_times(fit)
        drawstyle = "steps-post" if curve.settings.is_step else "default"
        y = _values(curve, x)
        style.setdefault("drawstyle", drawstyle)
        ax.plot(x, y, **style)
        if interval:
            points = _from_the_start(curve, x), level, scale, True, how
            limits = (
                curve_band(curve, *points) if is_band else with_limits(curve, VALUE, *points)[1:3]
            )
            _shade(ax, curve, x, limits, style["color"])
        if classical:
            y = _values(curve.classical(), x)
            ax.plot(x, y, drawstyle=drawstyle, color=style["color"], linestyle=":", linewidth=1.2)
        is_own_rows = curve.observations.kernel_weight is None and not curve.settings.has_causes
        if (is_own_rows if censoring is None else censoring) and curve.settings.is_step:
            _mark_censoring(ax, curve, style["color"])
        colour = "black" if groups[label] == () else style["color"]
        is_own_row = groups[label] == label and "label" in styles[label]
        name = (
            str(style["label"])
            if is_own_row
            else ""
            if label is None
            else label_text(groups[label])
        )
        # A group with one curve counts that curve's events. With several, it counts any cause's.
        rows = _of_any_cause(curve) if groups[label] in table else curve.observations
        table[groups[label]] = name, colour, rows
    if classical:
        has_unknown = any(np.isnan(f.curve.observations.outcome).any() for f in fits.values())
        name = curve.settings.classical_name
        ax.plot(
            [], [], ":", color="0.3", label=f"{name}, complete rows only" if has_unknown else name
        )
    is_probability = curve.settings.estimand.is_probability and not curve.settings.has_causes
    _finish_axes(ax, fit, curve.quantity, names, is_probability=is_probability)
    name_estimator(ax, _largest(fits).wording.title)
    _add_count_table(ax, list(table.values()), at_risk, kinds, weighted_counts)
    return ax


def _of_any_cause(curve: Curve) -> Observations:
    return dataclasses.replace(curve.observations, cause=None)


def _largest(fits: Mapping[Label, Plotted]) -> Curve:
    """The curve with the most rows, which names the method: a small group's may be a fallback."""
    return max((fit.curve for fit in fits.values()), key=lambda curve: len(curve.observations.time))


def _count_names(
    at_risk: bool | Times, counts: CountName | Sequence[CountName] | None
) -> list[CountName]:
    """The kinds of count to show in the table under a plot; empty for no table."""
    if counts is None:
        return ["at_risk"] if _gives_times(at_risk) or at_risk else []
    return [check_option("counts", name, get_args(CountName)) for name in one_or_several(counts)]


def _gives_times(at_risk: bool | Times) -> bool:
    """Whether the option `at_risk` holds times, and not just True, False or None."""
    return not (np.isscalar(at_risk) and at_risk in (True, False)) and at_risk is not None


def _add_count_table(
    ax: Axes,
    groups: Sequence[tuple[str, ColorType, Observations]],
    at_risk: bool | Times,
    kinds: Sequence[CountName],
    is_weighted: bool,
) -> None:
    from jaxpresmooth.analysis.plots._counts import Row, add_counts

    if not kinds:
        return
    if _gives_times(at_risk):
        ax.set_xticks(np.unique(groups[0][2].as_times("at_risk", at_risk)))
    if not is_weighted:
        groups = [(a, b, dataclasses.replace(rows, weight=None)) for a, b, rows in groups]
    add_counts(ax, [Row(kind, *group) for kind in kinds for group in groups])


def is_band_asked(interval: bool | IntervalKind) -> bool:
    """Check the argument `interval`, and say whether it asks for a simultaneous band."""
    if isinstance(interval, bool):
        return False
    return (
        check_option("interval, unless true or false,", interval, get_args(IntervalKind)) == "band"
    )


def _group_of(label: Label, fit: Plotted, names: Sequence[str]) -> Label:
    """`label` without any cause, since the causes of a group share one risk set."""
    if not fit.curve.settings.has_causes:
        return label
    return label[:-1] if len(names) > 1 else ()


def _styles(
    fits: Mapping[Label, Plotted], names: Sequence[str], overrides: Keywords
) -> dict[Label, Keywords]:
    """Each curve's line properties. With causes in groups, each group's curves share a colour."""
    if len(names) < 2 or not next(iter(fits.values())).curve.settings.has_causes:
        return for_each_curve(list(fits), overrides)
    group = {label: label[0] if len(label) == 2 else label[:-1] for label in fits}
    groups, overrides = list(dict.fromkeys(group.values())), line_properties(overrides)
    palette = [COLOURS[i % len(COLOURS)] for i in range(len(groups))]
    colours = for_each_curve(groups, {"color": palette})
    for label, given in for_each_curve(groups, {"color": overrides.pop("color", palette)}).items():
        colours[label] |= given
    styles = for_each_curve(list(fits), overrides)
    return {label: colours[group[label]] | styles[label] for label in fits}


def plot_stacked_if(
    is_asked: bool | None,
    fits: Mapping[Label, Plotted],
    names: Sequence[str],
    ax: Axes | None,
    options: Keywords,
    *,
    can_stack: bool,
) -> Axes:
    """Draw the curves stacked or as lines, as `is_asked` says. None stacks if the options allow."""
    can_stack &= set(options) <= {"at_risk", "counts", "weighted_counts", "color"}
    if is_asked and not can_stack:
        raise ValueError(
            "stacked=True is not supported with groups, hazards, or options but the table's and "
            "color."
        )
    draw = (
        _plot_stacked
        if can_stack and (is_asked or (is_asked is None and "color" not in options))
        else plot_curves
    )
    return draw(fits, names, ax, **options)


def _plot_stacked(
    fits: Mapping[Label, Plotted],
    names: Sequence[str],
    ax: Axes | None,
    *,
    at_risk: bool | Times = False,
    counts: CountName | Sequence[CountName] | None = None,
    weighted_counts: bool = True,
    **overrides: Any,
) -> Axes:
    """Draw probabilities one on top of another. The space left above incidences is survival."""
    kinds, styles = _count_names(at_risk, counts), for_each_curve(list(fits), overrides)
    ax, first = axes(ax, extra_lines=2 * len(kinds)), next(iter(fits.values()))
    x = _plotted_times(first)
    below = np.zeros_like(x)
    for label, fit in fits.items():
        style, top = _style(ax, label, styles[label]), below + _values(fit.curve, x)
        hatch = {"-": None, "--": "//"}.get(style["linestyle"], "xx")
        shade = {"facecolor": style["color"], "alpha": 0.6, "hatch": hatch, "linewidth": 0}
        ax.fill_between(x, below, top, step="post", label=style.pop("label"), **shade)
        ax.plot(x, top, drawstyle="steps-post", linewidth=1, **style)
        below = top
    _finish_axes(ax, first, f"{first.curve.quantity}, stacked", names, is_probability=True)
    name_estimator(ax, first.curve.wording.title)
    if first.curve.observations.states is not None:  # stacked states leave no free corner
        ax.legend(title=literal(", ".join(names)), loc="lower left", framealpha=1)
    _add_count_table(
        ax, [("", "black", _of_any_cause(first.curve))], at_risk, kinds, weighted_counts
    )
    return ax


def _style(ax: Axes, label: Label, overrides: Keywords) -> Keywords:
    named = {} if label is None else {"label": literal(label_text(label))}
    return next_style(ax, named | dict(overrides))


def _plotted_times(fit: Plotted) -> np.ndarray:
    """The x values: a step curve's origin and steps, or a dense grid across `fit.times`."""
    if fit.curve.settings.is_step:
        steps = fit.curve.steps[0]
        return np.append(fit.curve.observations.origin, steps[thin(len(steps))])
    finite = fit.times[np.isfinite(fit.times)]
    span = finite if len(np.unique(finite)) > 1 else fit.curve.default_times()
    return np.linspace(span.min(), span.max(), 256)


def _from_the_start(curve: Curve, x: np.ndarray) -> np.ndarray:
    # A step curve starts from its value before any time, even if some times are 0.
    return np.append(-np.inf, x[1:]) if curve.settings.is_step else x


def _values(curve: Curve, x: np.ndarray) -> np.ndarray:
    return curve(_from_the_start(curve, x))


def _shade(
    ax: Axes, curve: Curve, x: np.ndarray, limits: tuple[Floats, Floats], colour: ColorType
) -> None:
    shade: Keywords = {"color": colour, "alpha": 0.16, "linewidth": 0}
    if curve.settings.is_step:
        ax.fill_between(x, *limits, step="post", **shade)
        return
    # Cap the y range: where few are at risk the upper limit soars, and would flatten the curve.
    top = np.fmax(2 * np.fmax.reduce(curve(x)), 1.2 * np.sort(limits[1])[len(x) // 2])
    ax.update_datalim([(x[0], min(np.fmax.reduce(limits[1]), top))])
    seen = ax.dataLim.get_points().copy()
    ax.fill_between(x, *limits, **shade)
    ax.dataLim.set_points(seen)


def _mark_censoring(ax: Axes, curve: Curve, colour: ColorType) -> None:
    censored = np.unique(curve.observations.time[curve.observations.is_censored])
    censored = censored[thin(len(censored), 500)]
    ax.plot(censored, curve(censored), "|", color=colour, markersize=6, markeredgewidth=0.9)


def _finish_axes(
    ax: Axes, fit: Plotted, quantity: str, names: Sequence[str], *, is_probability: bool
) -> None:
    ax.set(xlabel=time_label(fit.time_name, fit.curve.observations.unit), ylabel=quantity)
    if is_probability:
        ax.set_ylim(-0.03, 1.03)
    else:
        # Include 0 without `set_ylim`, which would stop the axes from scaling to later curves.
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
    legend(ax, names)


def plot_event_probability(
    fits: Mapping[Label, Plotted], names: Sequence[str], ax: Axes | None, **overrides: Any
) -> Axes:
    """Draw each fit's P(event | time), with the event indicators as marks at 0 and 1."""
    styles, ax = for_each_curve(list(fits), overrides), axes(ax)
    for label, fit in fits.items():
        rows, style = fit.curve.observations, _style(ax, label, styles[label])
        shown = thin(len(rows.time))
        if presmoother_of(fit.curve.estimator).is_classical:
            style |= {"linestyle": "none", "marker": "."}  # joining raw events would be a scribble
        ax.plot(rows.time[shown], fit.curve.event_probability[shown], **style)
        ax.plot(rows.time[shown], rows.outcome[shown], "|", color=style["color"], alpha=0.5)
    _finish_axes(ax, fit, "P(event | time)", names, is_probability=True)
    return ax


# A log axis's ticks in each decade, keyed by the ratio of its ends below which they are used.
_TICKS = {4: (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8), 15: (1, 1.5, 2, 3, 5, 7), 1000: (1, 2, 5)}


class Drawn(NamedTuple):
    """The values and limits of a difference or ratio of curves, ready for `plot_contrast`."""

    times: np.ndarray
    values: np.ndarray
    limits: tuple[Floats, Floats] | None
    is_step: bool
    is_ratio: bool
    overall: float | None  # a constant ratio, to draw as a line


def plot_contrast(
    drawn: Drawn, fit: Plotted, quantity: str, label: str, ax: Axes | None, overrides: Keywords
) -> Axes:
    """Draw a difference or ratio. A ratio gets a log axis, so swapping the groups mirrors it."""
    ax, none = axes(ax), 1.0 if drawn.is_ratio else 0.0
    own = {"drawstyle": "steps-post" if drawn.is_step else "default", "label": literal(label)}
    style = next_style(ax, own | overrides)
    ax.axhline(none, color="0.4", linewidth=0.8)
    is_shown = np.isfinite(drawn.values) & ((drawn.values > 0) | (not drawn.is_ratio))
    ax.plot(drawn.times, np.where(is_shown, drawn.values, np.nan), **style)
    if drawn.overall is not None:
        name = f"Overall: {number(drawn.overall)}"
        ax.axhline(drawn.overall, color=style["color"], linestyle=":", label=name)
    limits = drawn.limits
    if drawn.is_ratio:
        overall = drawn.overall if drawn.overall and drawn.overall < np.inf else 1
        low, high = _ratio_range(drawn, np.append(drawn.values[is_shown], overall))
        _log_axis(ax, low, high)
        limits = limits and (limits[0].clip(low / 2, None), limits[1].clip(None, 2 * high))
    if limits is not None:
        step: Keywords = {"step": "post"} if drawn.is_step else {}
        ax.fill_between(drawn.times, *limits, color=style["color"], alpha=0.16, linewidth=0, **step)
    ax.set(xlabel=time_label(fit.time_name, fit.curve.observations.unit), ylabel=quantity)
    legend(ax, ())
    name_estimator(ax, fit.curve.wording.title)
    return ax


def _ratio_range(drawn: Drawn, values: np.ndarray) -> tuple[float, float]:
    """A y range for a ratio's `values` and most of its limits, which diverge at the ends."""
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
