"""A mapping of fits by group."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._text import group_prefix, label_text
from jaxpresmooth.analysis._types import Frame, Label, LibraryName, Numbers, Times
from jaxpresmooth.analysis._warnings import merged, warn
from jaxpresmooth.analysis.fitting import (
    IntervalOptions,
    MeanOptions,
    QuantileOptions,
    refuse_repeats,
)
from jaxpresmooth.analysis.input import Source
from jaxpresmooth.analysis.plots import Plotted, plot_curves, plot_event_probability, plot_stacked
from jaxpresmooth.analysis.results import _describe
from jaxpresmooth.analysis.results._contrast import Contrast, compare_curves
from jaxpresmooth.analysis.results._fit import Fit, study_table, tables
from jaxpresmooth.analysis.results._frames import make_frame, stack
from jaxpresmooth.analysis.results._labelled import Labelled
from jaxpresmooth.analysis.results._report import Report, Reported
from jaxpresmooth.analysis.results._sentence import method_sentence
from jaxpresmooth.analysis.results._summaries import Summaries, Summary
from jaxpresmooth.analysis.results._table import ResultTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits(Stored, Reported, Labelled[Fit]):
    """A read-only mapping from each group's label to its `Fit`.

    With several grouping columns a label is a tuple.

    Attributes:
        by: The names of the grouping columns.
        warnings: The warnings that were given, for all groups.
    """

    by: tuple[str, ...]
    warnings: tuple[str, ...]
    _members: dict[Label, Fit]
    _source: Source

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, those without a group included."""
        return self._source.dropped

    def value_at(
        self, t: Times, level: float = 0.95, **options: Unpack[IntervalOptions]
    ) -> Summaries:
        """`Fit.value_at` for each group. The result's `difference` compares two."""
        return self._each(lambda fit: fit._value_at(t, level, **options))

    def quantile(
        self, probability: Numbers = 0.5, level: float = 0.95, **options: Unpack[QuantileOptions]
    ) -> Summaries:
        """`Fit.quantile` for each group. The result's `difference` compares two."""
        return self._each(lambda fit: fit.quantile(probability, level, **options))

    def restricted_mean(
        self, horizon: Times, level: float = 0.95, **options: Unpack[MeanOptions]
    ) -> Summaries:
        """`Fit.restricted_mean` for each group. The result's `difference` compares two."""
        return self._each(lambda fit: fit._restricted_mean(horizon, level, **options))

    def ratio(self, first: Label, second: Label) -> Contrast:
        """The first group's curve over the second's."""
        return compare_curves(self, first, second, is_ratio=True)

    def difference(self, first: Label, second: Label) -> Contrast:
        """The first group's curve less the second's."""
        return compare_curves(self, first, second, is_ratio=False)

    def table(
        self, t: Times = (), *, horizon: Times | None = None, level: float = 0.95
    ) -> ResultTable:
        """`Fit.table` for all groups at once."""
        return study_table(self, self.by, self.warnings, t, horizon, level)

    def describe(self) -> str:
        """`Fit.describe`, with each group's bandwidths."""
        return method_sentence({k: fit._curve for k, fit in self.items()}, self._source.version)

    def _each(self, summarise: Callable[[Fit], Summary]) -> Summaries:
        found, concerns = {}, []
        for label, fit in self.items():
            summary, prefix = summarise(fit), group_prefix(label)
            concerns += [(prefix, message) for message in summary.warnings]
            found[label] = dataclasses.replace(
                summary, warnings=tuple(prefix + message for message in summary.warnings)
            )
        for message in merged(concerns):
            warn(message)
        return Summaries(self.by, found)

    def to_frame(self, library: LibraryName | None = None, *, level: float | None = 0.95) -> Frame:
        """The groups' tables, one under another, with the grouping columns first."""
        columns = stack(self.by, dict(zip(self, tables(list(self.values()), level), strict=True)))
        return make_frame(columns, library, self._source.library)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the curves with a legend, and return the axes. See `Fit.plot`."""
        return plot_curves(self._plotted, self.by, ax, **options)

    def plot_event_probability(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw each group's p̂, and return the axes."""
        return plot_event_probability(self._plotted, self.by, ax, **style)

    @property
    def _plotted(self) -> dict[Label, Plotted]:
        return {label: fit._plotted for label, fit in self.items()}

    def _report(self) -> Report:
        facts = {label: fit._facts() for label, fit in self.items()}
        keys = list(dict.fromkeys(key for found in facts.values() for key in found))
        rows = [
            [label_text(label), *(found.get(key, "") for key in keys)]
            for label, found in facts.items()
        ]
        # A group that is too small for the method falls back on another.
        curve = max(self.values(), key=lambda fit: len(fit.rows))._curve
        header, notes = [", ".join(self.by), *keys], _describe.assumptions(curve.observations)
        return Report(_describe.title(curve), header, rows, self.warnings, notes)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Incidences(Fits):
    """The `Fits` of competing causes. A label is a cause, or with groups (group, cause)."""

    @functools.cached_property
    def survival(self) -> Fit | Fits:
        """The `Fit` of freedom from all causes, or with groups their `Fits`.

        With the incidences it adds up to 1.
        """
        if not next(iter(self.values()))._curve.method.is_step:
            raise ValueError(
                "survival is not supported beside hazards. Use jaxpresmooth.presmooth."
            )
        refuse_repeats(next(iter(self.values()))._curve.observations, "Survival")
        groups: dict[Label, list[Fit]] = {}
        for label, fit in self.items():
            groups.setdefault(label[:-1] if len(self.by) > 1 else (), []).append(fit)
        fits = {}
        for group, causes in groups.items():
            fit = causes[-1]
            curve = fit._curve.overall_survival([cause._curve for cause in causes])
            overall = Fit(fit.times, curve(fit.times), self.warnings, curve, fit._source)
            fits[group[0] if len(group) == 1 else group] = overall
        return (
            fits[()] if len(self.by) == 1 else Fits(self.by[:-1], self.warnings, fits, self._source)
        )

    def plot(self, ax: Axes | None = None, *, stacked: bool | None = None, **options: Any) -> Axes:
        """Draw the curves, and return the axes.

        Args:
            ax: Where to draw; by default a new figure.
            stacked: Whether incidences lie one on another. By default they do, unless there are
                groups, or options other than `at_risk`.
            **options: Those of `Fit.plot`.
        """
        can_stack = (
            len(self.by) == 1
            and next(iter(self.values()))._curve.method.estimand.is_distribution
            and set(options) <= {"at_risk"}
        )
        if stacked and not can_stack:
            raise ValueError(
                "stacked=True is not supported with groups, hazards, or options but at_risk."
            )
        draw = plot_stacked if can_stack and stacked is not False else plot_curves
        return draw(self._plotted, self.by, ax, **options)
