"""A mapping of fits by group."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

from jaxpresmooth._display._tables import Report, Reported, make_frame, stack
from jaxpresmooth._display._text import (
    Frame,
    Label,
    LibraryName,
    Numbers,
    Times,
    group_prefix,
    label_text,
)
from jaxpresmooth._options import check_keywords
from jaxpresmooth._storage import Stored
from jaxpresmooth._variance._limits import Scale
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis.fitting._adjustment import Balance
from jaxpresmooth.analysis.fitting._cautions import refuse_repeats
from jaxpresmooth.analysis.fitting._limits import IntervalOptions, MeanOptions
from jaxpresmooth.analysis.fitting._resampled import ResamplingOptions
from jaxpresmooth.analysis.input._dataset import Source
from jaxpresmooth.analysis.plots._curves import (
    Plotted,
    plot_curves,
    plot_event_probability,
    plot_stacked_if,
)
from jaxpresmooth.analysis.results import _describe
from jaxpresmooth.analysis.results._balance import balance_sentence, balance_table
from jaxpresmooth.analysis.results._contrast import Contrast, compare_curves
from jaxpresmooth.analysis.results._describe import method_sentence
from jaxpresmooth.analysis.results._fit import Fit, study_table, tables
from jaxpresmooth.analysis.results._report import Labelled, ResultTable
from jaxpresmooth.analysis.results._summaries import Summaries, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits(Stored, Reported, Labelled[Fit]):
    """A read-only mapping from each group's label to its `Fit`.

    With several grouping columns a label is a tuple.

    Attributes:
        by: The names of the grouping columns.
        warnings: The warnings that were given, for all groups.

    Examples:
        >>> import jaxpresmooth as jps
        >>> data = jps.datasets.alloauto()
        >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
        >>> list(fits), fits.by
        ([1, 2], ('type',))
    """

    by: tuple[str, ...]
    warnings: tuple[str, ...]
    _members: dict[Label, Fit]
    _source: Source
    _balance: Balance | None = dataclasses.field(default=None, kw_only=True)  # with `adjust=`

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, those without a group included."""
        return self._source.dropped

    def value_at(
        self, t: Times, level: float = 0.95, **options: Unpack[IntervalOptions]
    ) -> Summaries:
        """Each group's curve at some times, with its limits.

        Args:
            t: Times, in any shape.
            level: The confidence level.
            **options: `scale`, `undersmooth`, and for the bootstrap `method`, `resamples`, `seed`
                and `reselect`.

        Returns:
            A `Summaries`, whose `difference` and `ratio` compare two groups.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.value_at(12)[1].value.round(3))
            0.6
        """
        check_keywords("value_at", options, IntervalOptions.__annotations__)
        return self._each(lambda fit: fit._value_at(t, level, **options))

    def quantile(
        self, probability: Numbers = 0.5, level: float = 0.95, **options: Unpack[IntervalOptions]
    ) -> Summaries:
        """Each group's quantiles, with their limits.

        Args:
            probability: A share in (0, 1], or a vector of them.
            level: The confidence level.
            **options: The options of `Fit.quantile`, such as `scale` and `method`.

        Returns:
            A `Summaries`, whose `difference` and `ratio` compare two groups.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.quantile(0.5)[2].value)
            17.237
        """
        return self._each(lambda fit: fit.quantile(probability, level, **options))

    def restricted_mean(
        self, horizon: Times, level: float = 0.95, **options: Unpack[MeanOptions]
    ) -> Summaries:
        """Each group's restricted mean, with its limits.

        Args:
            horizon: The time, or a vector of times, up to which the area is taken.
            level: The confidence level.
            **options: The options of `Fit.restricted_mean`, such as `method`.

        Returns:
            A `Summaries`, whose `difference` and `ratio` compare two groups.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.restricted_mean(24)[1].value.round(2))
            15.36
        """
        check_keywords("restricted_mean", options, MeanOptions.__annotations__)
        return self._each(lambda fit: fit._restricted_mean(horizon, level, **options))

    def ratio(self, first: Label, second: Label) -> Contrast:
        """One group's curve over another's.

        For hazards this is the hazard ratio over time, with no assumption that it is constant.

        Args:
            first: One group's label.
            second: The label of the group that it is compared with.

        Returns:
            A `Contrast`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.ratio(1, 2)(24).round(3))
            1.367
        """
        return compare_curves(self, first, second, is_ratio=True)

    def difference(self, first: Label, second: Label) -> Contrast:
        """One group's curve less another's.

        Args:
            first: One group's label.
            second: The label of the group that it is compared with.

        Returns:
            A `Contrast`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.difference(1, 2)(24).round(3))
            0.14
        """
        return compare_curves(self, first, second, is_ratio=False)

    def table(
        self,
        t: Times = (),
        *,
        horizon: Times | None = None,
        level: float = 0.95,
        scale: Scale = "auto",
        **options: Unpack[ResamplingOptions],
    ) -> ResultTable:
        """The usual table of a study, for all groups at once.

        Args:
            t: The times at which to give the curves.
            horizon: The restricted mean's horizon. By default it is the last time to which all
                groups of five subjects or more were followed.
            level: The confidence level.
            scale: Where the limits of the curves and medians are symmetric; see `Fit.interval`.
            **options: `method`, `resamples`, `seed` and `reselect`, for the bootstrap; see
                `Fit.interval`.

        Returns:
            A `ResultTable`, whose frame has a row for each group.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> fits.table([12, 24]).to_frame("pandas")["events"].tolist()
            [22.0, 28.0]
        """
        return study_table(self, self.by, self.warnings, t, horizon, level, scale, options)

    def balance(self) -> ResultTable:
        """How alike the groups are in the columns of `adjust=`, before weighting and after it.

        Returns:
            A `ResultTable` with a row for each numeric column and each category. It has each
            group's mean, and the largest difference between two groups over the pooled standard
            deviation before weighting. Differences below 0.1 are usually taken as balanced.

        Examples:
            >>> import jaxpresmooth as jps
            >>> pbc = jps.datasets.pbc()
            >>> fits = jps.presmooth("time", "status", pbc, event_value=2, by="sex", adjust="age")
            >>> fits.balance().to_frame("pandas")["difference_before"].round(2).tolist()
            [0.53]
        """
        if self._balance is None:
            raise ValueError("balance needs curves from presmooth with by= and adjust=.")
        sizes = {label: fit._curve.observations.effective_size for label, fit in self.items()}
        return balance_table(self._balance, sizes, self._source)

    def describe(self) -> str:
        """The method, as a sentence for a paper.

        Returns:
            The sentence of `Fit.describe`, with each group's bandwidths.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> "chosen by the plug-in method" in fits.describe()
            True
        """
        return method_sentence({k: fit._curve for k, fit in self.items()}, self._source.version)

    def _each(self, summarise: Callable[[Fit], Summary]) -> Summaries:
        found, concerns = {}, []
        for label, fit in self.items():
            summary, prefix = summarise(fit), group_prefix(label)
            concerns += [(prefix, message) for message in summary.warnings]
            found[label] = dataclasses.replace(
                summary, warnings=tuple(prefix + message for message in summary.warnings)
            )
        warn(*merged(concerns))
        return Summaries(self.by, found, self.describe())

    def to_frame(
        self,
        library: LibraryName | None = None,
        *,
        level: float | None = 0.95,
        scale: Scale = "auto",
    ) -> Frame:
        """All the curves, as one data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.
            level: The confidence level. None leaves the limits out.
            scale: Where the limits are symmetric; see `Fit.interval`.

        Returns:
            The frames of `Fit.to_frame`, one under another, with the grouping columns first.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> list(fits.to_frame("pandas", level=None))
            ['type', 'time', 'at_risk', 'estimate']
        """
        columns = stack(
            self.by, dict(zip(self, tables(list(self.values()), level, scale), strict=True))
        )
        return make_frame(columns, library, self._source.library)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the curves, with a legend.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
            **options: `interval`, `level`, `classical`, `censoring`, `at_risk` and line properties
                such as `color`, which `Fit.plot` describes.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> fits.plot().get_legend().get_title().get_text()
            'type'
        """
        return plot_curves(self._plotted, self.by, ax, **options)

    def plot_event_probability(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw each group's estimate of P(event | time).

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
            **style: Line properties for matplotlib, such as `color`.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> fits.plot_event_probability().get_ylabel()
            'P(event | time)'
        """
        return plot_event_probability(self._plotted, self.by, ax, **style)

    @property
    def _plotted(self) -> dict[Label, Plotted]:
        return {label: fit._plotted for label, fit in self.items()}

    def _report(self) -> Report:
        facts = {label: fit._facts() for label, fit in self.items()}
        # The text on rounded times is long, so if all groups share it, it becomes one note.
        readings = {found.get("times") for found in facts.values()}
        shared = [f"The times are {text}." for text in readings if text and len(readings) == 1]
        for found in facts.values() if shared else ():
            del found["times"]
        keys = list(dict.fromkeys(key for found in facts.values() for key in found))
        rows = [
            [label_text(label), *(found.get(key, "") for key in keys)]
            for label, found in facts.items()
        ]
        # The largest group names the method, since a small group may have fallen back on another.
        curve = max(self.values(), key=lambda fit: len(fit.rows))._curve
        header, notes = (
            [", ".join(self.by), *keys],
            _describe.assumptions(curve.observations, self._source),
        )
        notes += () if self._balance is None else (balance_sentence(self._balance),)
        return Report(_describe.title(curve), header, rows, self.warnings, (*shared, *notes))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Incidences(Fits):
    """The `Fits` of competing causes. A label is a cause, or with groups (group, cause).

    Examples:
        >>> import jaxpresmooth as jps
        >>> list(jps.cumulative_incidence("time", "status", jps.datasets.pbc(), by="sex"))
        [('f', 1), ('f', 2), ('m', 1), ('m', 2)]
    """

    @functools.cached_property
    def survival(self) -> Fit | Fits:
        """The `Fit` of freedom from all causes, or with groups their `Fits`.

        It and the incidences of all causes add up to 1.
        """
        if not next(iter(self.values()))._curve.settings.is_step:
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
        """Draw the curves. With groups, each group has a colour and each cause a line style.

        Args:
            ax: Where to draw; by default a new figure.
            stacked: Whether incidences lie one on another. By default they do, unless there are
                groups, or options other than those of the table of counts.
            **options: `interval`, `level`, `classical`, `censoring`, `at_risk` and line properties
                such as `color`, which `Fit.plot` describes.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> jps.cumulative_incidence("time", "status", jps.datasets.pbc()).plot().get_ylabel()
            'Cumulative incidence, stacked'
        """
        is_incidence = next(iter(self.values()))._curve.settings.estimand.is_distribution
        can_stack = len(self.by) == 1 and is_incidence
        return plot_stacked_if(stacked, self._plotted, self.by, ax, options, can_stack=can_stack)
