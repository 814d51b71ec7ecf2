"""The usual measures of a method's performance, as in Morris, White and Crowther (2019)."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxpresmooth._numerics._arrays import PyTree
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth._variance._limits import normal_critical
from jaxpresmooth.analysis._text import Frame, Keywords, Label, LibraryName, label_text, unbounded
from jaxpresmooth.analysis.fitting._limits import read_level
from jaxpresmooth.analysis.plots._axes import COLOURS, axes, literal, next_style, pyplot, thin
from jaxpresmooth.analysis.results._report import Report, Reported, make_frame, stack
from jaxpresmooth.inference._summaries import Bounded
from jaxpresmooth.simulate._summaries import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MeasureName = Literal[
    "bias", "empirical_se", "model_se", "mse", "relative_precision", "coverage", "power"
]
_MOST_INSIDE, _MOST_BESIDE = 6, 20  # lines in a legend
_BESIDE: Keywords = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
_FIELDS = ("value", "standard_error", "lower", "upper", "p_value")
_LABELS = {
    "bias": "Bias",
    "empirical_se": "Empirical standard error",
    "model_se": "Model standard error",
    "mse": "Mean squared error",
    "relative_precision": "Gain in precision, %",
    "coverage": "Coverage",
    "power": "Power",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Performance(Stored, Reported):
    """Each method's measures in each cell, with their Monte Carlo errors.

    They are the bias, the empirical standard error, the root mean square of the method's own
    standard errors, the MSE, the gain in precision over a reference in percent, the coverage and
    the power. Each rests on the replicates in which what it needs did not fail.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> results = simulate.run(lambda key: {"one": jax.random.normal(key)}, 999, keep=True)
        >>> "empirical_se" in str(results.performance(0.0))
        True
    """

    _factors: tuple[str, ...]
    _columns: Keywords
    _level: float = 0.95

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The measures, as a data frame with a row for each cell, method and measure.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default the first that is installed.

        Returns:
            A frame of the factors, and of `method`, `measure`, `value`, `standard_error` and
            `failed`.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> results = simulate.run(lambda key: {"one": jax.random.normal(key)}, 99, keep=True)
            >>> list(results.performance(0.0).to_frame("pandas"))
            ['method', 'measure', 'value', 'standard_error', 'failed']
        """
        return make_frame(self._columns, library, None)

    def plot(self, measure: MeasureName, factor: str, ax: Axes | None = None) -> Axes:
        """Draw a measure against a factor, for each method, with two Monte Carlo errors each way.

        Args:
            measure: "bias", "empirical_se", "model_se", "mse", "relative_precision", "coverage" or
                "power".
            factor: The one on the horizontal axis. Each level of the others gets its own lines.
            ax: The matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> def estimate(key, noise):
            ...     return {"one draw": noise * jax.random.normal(key)}
            >>> study = simulate.run(estimate, 99, design={"noise": [1.0, 2.0]}, keep=True)
            >>> study.performance(0.0).plot("mse", "noise").get_ylabel()
            'Mean squared error'
        """
        check_option("measure", measure, dict.fromkeys(self._columns["measure"]))
        is_shown = self._columns["measure"] == measure
        ax = plot_against(self._columns, is_shown, self._factors, factor, ("method", "value"), ax)
        ax.set_ylabel(_LABELS[measure])
        if (ideal := {"bias": 0.0, "coverage": self._level}.get(measure)) is not None:
            ax.axhline(ideal, color="0.4", linewidth=0.8)
        return ax

    def _report(self) -> Report:
        """A row for each cell and method, with the measures side by side."""
        columns, rows = self._columns, dict[tuple[str, ...], dict[str, str]]()
        leading = list(columns)[: len(self._factors) + 1]
        for i, measure in enumerate(columns["measure"]):
            text = f"{columns['value'][i]:.3g} ({columns['standard_error'][i]:.2g})"
            text += f" [{columns['failed'][i]:,} failed]" * bool(columns["failed"][i])
            rows.setdefault(tuple(_text(columns[k][i]) for k in leading), {})[measure] = text
        measures = [name for name in _LABELS if name in set(columns["measure"])]
        table = [
            [*label, *(found.get(name, "") for name in measures)] for label, found in rows.items()
        ]
        notes = ("relative_precision is the gain over the reference, in percent.",)
        return Report(
            "Performance, with Monte Carlo errors in brackets",
            [*leading, *measures],
            table,
            (),
            notes * ("relative_precision" in measures),
        )


def performance_table(
    factors: tuple[str, ...],
    cells: Mapping[Label, tuple[PyTree, float]],
    reference: str | None,
    level: float,
    null: float,
) -> Performance:
    """From each cell's kept values and its truth."""
    parts = {}
    for label, (values, truth) in cells.items():
        if np.ndim(truth) or np.asarray(truth).dtype.kind not in "biuf":
            raise ValueError(
                f"truth must be one number for all methods, or a function of a cell's factors "
                f"that returns one; got {truth!r}."
            )
        methods = _methods(values, float(read_level(level)))
        base = (
            next(iter(methods))
            if reference is None
            else check_option("reference", reference, methods)
        )
        rows = [
            (name, measure, *found)
            for name, own in methods.items()
            for measure, found in _measures(
                own, float(truth), None if name == base else methods[base], level, null
            )
        ]
        names = "method", "measure", "value", "standard_error", "failed"
        parts[label] = {
            name: np.array(column, object if name in names[:2] else None)
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        }
    return Performance(factors, stack(factors, parts), float(level))


def _methods(values: PyTree, level: float) -> dict[str, dict[str, np.ndarray]]:
    """Each method's columns, with Wald's limits if it has an error and none of its own."""
    if values is None:
        raise ValueError("Measures of performance need every replicate. Run with keep=True.")
    is_one = not isinstance(values, Mapping) or set(values) <= set(_FIELDS)
    found = {}
    for name, entry in ({"estimate": values} if is_one else values).items():
        given = entry._asdict() if isinstance(entry, Bounded) else entry
        given = given if isinstance(given, Mapping) else {"value": given}
        own = {
            check_option(f"A field of {name!r}", k, _FIELDS): np.asarray(x, float)
            for k, x in given.items()
        }
        if any(x.ndim != 1 for x in own.values()):
            raise ValueError(
                f"{name!r} must be one number in each replicate, or a dict of its 'value' and such "
                "as 'lower' and 'upper'. For a curve at several times, make the time a factor."
            )
        if given_limit := [own[k] for k in ("lower", "upper") if k in own]:
            endless = np.full_like(given_limit[0], np.inf)
            own = {"lower": -endless, "upper": endless} | own
        elif {"value", "standard_error"} <= set(own):
            reach = normal_critical(np.asarray(level)) * own["standard_error"]
            own |= {"lower": own["value"] - reach, "upper": own["value"] + reach}
        found[str(name)] = own
    return found


def _measures(
    own: Mapping[str, np.ndarray],
    truth: float,
    base: Mapping[str, np.ndarray] | None,
    level: float,
    null: float,
) -> Iterator[tuple[MeasureName, Estimate]]:
    if "value" in own:
        yield "bias", _mean(own["value"] - truth)
        yield "empirical_se", _deviation(own["value"])
        yield "mse", _mean((own["value"] - truth) ** 2)
    if "standard_error" in own:
        variance, error, failed = _mean(own["standard_error"] ** 2)
        yield "model_se", Estimate(variance**0.5, error / (2 * variance**0.5 or 1), failed)
    if base is not None and "value" in own and "value" in base:
        yield "relative_precision", _precision(own["value"], base["value"])
    if "lower" in own:
        lower, upper = own["lower"], own["upper"]
        yield "coverage", _share((lower <= truth) & (truth <= upper), lower, upper)
    if "p_value" in own:
        yield "power", _share(own["p_value"] < 1 - level, own["p_value"])
    elif "lower" in own:
        yield "power", _share((lower > null) | (upper < null), lower, upper)


def _finite(*columns: np.ndarray) -> tuple[np.ndarray, int]:
    """With fewer than two replicates left, two of NaN, so that every measure is unknown."""
    is_finite = np.isfinite(columns).all(axis=0)
    kept = (
        np.array(columns)[:, is_finite]
        if is_finite.sum() > 1
        else np.full((len(columns), 2), np.nan)
    )
    return kept, int(np.sum(~is_finite))


def _mean(values: np.ndarray) -> Estimate:
    (kept,), failed = _finite(values)
    return Estimate(kept.mean(), kept.std(ddof=1) / len(kept) ** 0.5, failed)


def _deviation(values: np.ndarray) -> Estimate:
    (kept,), failed = _finite(values)
    return Estimate(kept.std(ddof=1), kept.std(ddof=1) / (2 * len(kept) - 2) ** 0.5, failed)


def _precision(values: np.ndarray, reference: np.ndarray) -> Estimate:
    kept, failed = _finite(values, reference)
    with np.errstate(all="ignore"):
        ratio, correlation = kept[1].var() / kept[0].var(), np.corrcoef(kept)[0, 1]
        error = 200 * ratio * np.sqrt((1 - correlation**2) / (kept.shape[1] - 1))
    return Estimate(100 * (ratio - 1), error, failed)


def _share(holds: np.ndarray, *compared: np.ndarray) -> Estimate:
    (kept,), failed = _finite(np.where(np.isnan(compared).any(axis=0), np.nan, holds))
    return Estimate(kept.mean(), (kept.mean() * (1 - kept.mean()) / len(kept)) ** 0.5, failed)


def _text(value: object) -> str:
    return unbounded(value) if isinstance(value, float) else label_text(value)


def tidy_report(title: str, columns: Keywords) -> Report:
    """Columns, as they print."""
    rows = [list(map(_text, row)) for row in zip(*columns.values(), strict=True)]
    return Report(
        title, [name.replace("standard_error", "standard error") for name in columns], rows
    )


def plot_against(
    columns: Keywords,
    is_shown: np.ndarray,
    factors: tuple[str, ...],
    factor: str,
    names: tuple[str, str],
    ax: Axes | None,
) -> Axes:
    """Draw lines against a factor. `names` are the columns of their colours and their heights."""
    check_option("factor", factor, factors)
    by_name = dict(zip(factors, columns.values(), strict=False))
    others = [name for name in factors if name != factor and len(set(by_name[name])) > 1]
    lines: dict[tuple[str, str], list[int]] = {}
    for i in np.flatnonzero(is_shown).tolist():
        levels = ", ".join(f"{name} {_text(by_name[name][i])}" for name in others)
        lines.setdefault((columns[names[0]][i], levels), []).append(i)
    ax, kinds = axes(ax), list(dict.fromkeys(kind for kind, _ in lines))
    is_numeric = all(isinstance(level, int | float) for level in by_name[factor])
    x = np.array([level if is_numeric else literal(_text(level)) for level in by_name[factor]])
    # More kinds than colours are mostly the points of a curve, whose order a gradient shows.
    gradient = pyplot().get_cmap("viridis")(np.linspace(0, 0.9, len(kinds)))
    colours = dict(zip(kinds, COLOURS if len(kinds) <= len(COLOURS) else gradient, strict=False))
    for (kind, levels), rows in lines.items():
        rows = sorted(rows, key=x.__getitem__) if is_numeric else rows
        y, error = (columns[name][rows] for name in (names[1], "standard_error"))
        label = literal(", ".join(filter(None, (kind, levels))))
        style = {"color": colours[kind], "marker": "o", "markersize": 4, "label": label}
        ax.plot(x[rows], y, **next_style(ax, style))
        ax.vlines(x[rows], y - 2 * error, y + 2 * error, color=colours[kind], linewidth=1)
    ax.set(xlabel=literal(factor), ylabel="Mean")
    # A long legend stands beside the axes, and names only as many lines as fit there.
    drawn = ax.get_legend_handles_labels()[0]
    named = [drawn[i] for i in thin(len(drawn), _MOST_BESIDE)]
    title = f"{len(named)} of {len(drawn)} lines" * (len(named) < len(drawn))
    place = _BESIDE if len(drawn) > _MOST_INSIDE else {}
    ax.legend(handles=named, title=title, frameon=False, **place)
    return ax
