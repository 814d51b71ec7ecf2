"""A number with its interval, a mapping of them by group, and the usual table of a study."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._display._tables import Report, Reported, make_frame, stack
from jaxpresmooth._display._text import (
    Floats,
    Frame,
    Keywords,
    Label,
    LibraryName,
    contrast_label,
    label_text,
    limit_text,
    number,
    p_text,
    quantile_text,
)
from jaxpresmooth._methods._fitted import SummaryKind
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._storage import Stored
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._contrasts import contrast_limits
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._resampled import BY_FORMULA, Resampling, refuse_shared_rows
from jaxpresmooth.analysis.fitting._shared_errors import correlation, estimates
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.results._describe import about_resampling, contrast_sentence
from jaxpresmooth.analysis.results._report import Labelled, ResultTable
from jaxpresmooth.inference._summaries import contrast

# The column of unweighted counts, which is added when `at_risk` holds weighted ones.
SUBJECTS = "subjects_at_risk"


def risk_headings(columns: Collection[str], *, is_contrast: bool = False) -> dict[str, str]:
    """The printed heading of each count at risk among `columns`, keyed by its column's name."""
    if SUBJECTS not in columns:
        return {"at_risk": "fewest " * is_contrast + "at risk"}
    return {
        "at_risk": "least " * is_contrast + "weighted at risk",
        SUBJECTS: "fewest " * is_contrast + "subjects at risk",
    }


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Summary(Stored, Reported):
    """An estimate with its confidence limits: numbers, or arrays if several were asked for.

    A quantile or limit that the curve does not reach is infinite.

    Attributes:
        value: The estimate.
        lower: Its lower limit.
        upper: Its upper limit.
        standard_error: The standard error that goes with the limits.
        name: What was estimated.
        at: The probability, horizon or time that it is for.
        level: The confidence level.
        at_risk: How many are at risk at the time, horizon or quantile. For a contrast, the fewer.
            With weights, it is their weight.
        warnings: The warnings that were given for it.
        p_value: For a difference or ratio, the p-value for equal groups; otherwise None. It is
            below 1 − level exactly when the limits exclude 0, or 1 for a ratio. It is NaN if a
            group's quantile is not reached, or if a ratio has a 0 on either side.

    Examples:
        >>> import jaxpresmooth as jps
        >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
        >>> print(fit.value_at(12).at_risk)
        55.0
    """

    value: Floats
    lower: Floats
    upper: Floats
    standard_error: Floats
    name: str
    at: Floats
    level: float
    _kind: SummaryKind
    _library: LibraryName | None
    _rows: np.ndarray  # the positions in the input of the rows that were used
    _is_difference: bool = False  # true for any contrast, ratios included
    at_risk: Floats | None = None  # None if unpickled from storage format 1
    warnings: tuple[str, ...] = ()
    p_value: Floats | None = None
    _contrast: str | None = None  # a contrast's label, such as "1 / 2"
    _curve: Curve | None = None  # only if a contrast needs its clusters, propensity or resamples
    _open_limits: tuple[Floats, Floats] | None = None  # from `limits_for_contrasts`
    _notes: tuple[str, ...] = ()  # the print's notes on what was assumed
    _resampling: Resampling = BY_FORMULA
    _method: str | None = None  # the text of `describe`; None from storage formats 1 and 2
    _subjects_at_risk: Floats | None = None  # the unweighted count, if `at_risk` is weighted

    def describe(self) -> str:
        """The method, as text for a paper.

        Returns:
            The estimator and the kind of limits; for a contrast, also how those were combined.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fits = jps.presmooth("time", "delta", jps.datasets.alloauto(), by="type")
            >>> "Zou and Donner" in fits.restricted_mean(24).difference(1, 2).describe()
            True
        """
        if self._method is None:
            raise ValueError("This summary was stored without its method. Compute it again.")
        return self._method

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The summary as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.

        Returns:
            A frame of the argument, `value`, `standard_error`, `lower`, `upper` and `at_risk`. A
            difference or ratio also has `contrast` and `p_value`, and sampling weights add
            `subjects_at_risk`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> fit.value_at([12, 24]).to_frame("pandas")["value"].round(2).tolist()
            [0.62, 0.47]
        """
        columns: Keywords = self._columns()
        if self._contrast is not None:
            columns = {"contrast": [self._contrast] * np.size(self.value)} | columns
            columns["p_value"] = np.ravel(cast(Floats, self.p_value))
        return make_frame(columns, library, self._library)

    @property
    def _is_overall(self) -> bool:
        """Whether the estimate is for all times at once, as Cox's hazard ratio is."""
        return bool(np.isnan(self.at).all())

    def _bounded(self) -> inference.Bounded:
        limits = self._open_limits or (self.lower, self.upper)
        return inference.Bounded(self.value, *limits, self.standard_error)

    def _columns(self) -> dict[str, np.ndarray]:
        named = {
            name: getattr(self, name) for name in ("value", "standard_error", "lower", "upper")
        }
        at_risk = np.full_like(self.value, np.nan) if self.at_risk is None else self.at_risk
        columns = {self._kind.argument: self.at} | named | {"at_risk": at_risk}
        if self._subjects_at_risk is not None:
            columns[SUBJECTS] = self._subjects_at_risk
        columns = named if self._is_overall else columns
        return {name: np.ravel(x) for name, x in columns.items()}

    def _report(self) -> Report:
        percent, columns = f"{100 * self.level:g}%", self._columns()
        names = {"standard_error": "standard error"}
        names |= {"lower": f"lower {percent}", "upper": f"upper {percent}"}
        names |= risk_headings(columns, is_contrast=self._is_difference)
        header = [names.get(name, name) for name in columns]
        times = ("value", "lower", "upper") * (self._kind.is_a_time and not self._is_difference)
        rows = [
            [
                (quantile_text if name in times else limit_text)(x)
                for name, x in zip(columns, row, strict=True)
            ]
            for row in zip(*columns.values(), strict=True)
        ]
        if self.p_value is not None:
            header.append("p")
            for row, p in zip(rows, np.ravel(self.p_value), strict=True):
                row.append(p_text(p))
        return Report(self.name, header, rows, self.warnings, self._notes)


def _contrast(
    ours: Summary, theirs: Summary, *, is_ratio: bool
) -> tuple[tuple[Array, ...], tuple[str, ...]]:
    """Two summaries' contrast, as ((value, lower, upper, standard error, p-value), warnings)."""
    how, kind, at, shared = ours._resampling, ours._kind, np.asarray(ours.at), np.zeros(())
    pair = ours._bounded(), theirs._bounded()
    if ours._curve is not None and theirs._curve is not None:
        curves = ours._curve, theirs._curve
        if how.from_quantiles:
            return contrast_limits(curves, kind, at, ours.level, how, is_ratio=is_ratio)
        shared = correlation(
            *(
                estimates(x, kind, at, y.value, y.standard_error)
                for x, y in zip(curves, pair, strict=True)
            )
        )
    with on_numpy():
        found, chance = contrast(*pair, shared, np.asarray(ours.level), is_ratio=is_ratio)
    return (*found, chance), ()


def warned(found: Summary) -> Summary:
    """`found` itself, after issuing its warnings."""
    warn(*found.warnings)
    return found


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Summaries(Stored, Reported, Labelled[Summary]):
    """A read-only mapping from each group's label to its `Summary`.

    Attributes:
        by: The names of the grouping columns.

    Examples:
        >>> import jaxpresmooth as jps
        >>> data = jps.datasets.alloauto()
        >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
        >>> list(fits.quantile())
        [1, 2]
    """

    by: tuple[str, ...]
    _members: dict[Label, Summary]
    _method: str | None = None  # the text of `Fits.describe`

    def difference(self, first: Label, second: Label) -> Summary:
        """The first group's value less the second's, with its limits and p-value.

        Args:
            first: One group's label.
            second: The label of the group that it is compared with.

        Returns:
            A `Summary`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.restricted_mean(24).difference(1, 2).p_value.round(2))
            0.82
        """
        return self._compare(first, second, is_ratio=False)

    def ratio(self, first: Label, second: Label) -> Summary:
        """The first group's value over the second's, with its limits and p-value.

        Args:
            first: One group's label.
            second: The label of the group that it is compared with.

        Returns:
            A `Summary`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> print(fits.restricted_mean(24).ratio(1, 2).value.round(2))
            0.97
        """
        return self._compare(first, second, is_ratio=True)

    def _compare(self, first: Label, second: Label, *, is_ratio: bool) -> Summary:
        ours, theirs = self[first], self[second]
        refuse_shared_rows(ours._rows, theirs._rows)
        names = *inference.Bounded._fields, "p_value"
        found, concerns = _contrast(ours, theirs, is_ratio=is_ratio)
        fields: Keywords = {name: np.array(x)[()] for name, x in zip(names, found, strict=True)}
        for name in ("at_risk", "_subjects_at_risk"):
            if getattr(ours, name) is not None:
                fields[name] = np.minimum(getattr(ours, name), getattr(theirs, name))
        label = contrast_label(first, second, is_ratio=is_ratio)
        how = (
            *about_resampling(ours._resampling),
            contrast_sentence(ours._resampling, is_ratio=is_ratio, has_p=True),
        )
        result = dataclasses.replace(
            ours,
            name=f"{ours.name}: {label}",
            warnings=ours.warnings + theirs.warnings + concerns,
            _rows=np.union1d(ours._rows, theirs._rows),
            _is_difference=True,
            _contrast=label,
            _curve=None,
            _open_limits=None,
            _method=self._method and " ".join([self._method, *how]),
            **fields,
        )
        return warned(result)

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """All the summaries, as one data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.

        Returns:
            The frames of `Summary.to_frame`, one under another, with the grouping columns first.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
            >>> fits.quantile().to_frame("pandas")["type"].tolist()
            [1, 2]
        """
        columns = stack(self.by, {label: one._columns() for label, one in self.items()})
        return make_frame(columns, library, next(iter(self.values()))._library)

    def _report(self) -> Report:
        reports = {label_text(label): one._report() for label, one in self.items()}
        rows = [[label, *row] for label, report in reports.items() for row in report.rows]
        warnings = [message for report in reports.values() for message in report.warnings]
        first = next(iter(reports.values()))
        return Report(first.title, [", ".join(self.by), *first.header], rows, warnings, first.notes)


_MOST_COLUMNS, _FEWEST_FOR_HORIZON = 4, 5


class Cell(NamedTuple):
    """One entry of a study's table: its printed heading and text, and its columns in a frame."""

    heading: str
    text: str
    numbers: dict[str, float]


def count_cells(rows: Observations) -> list[Cell]:
    """Cells for the subjects, events, censorings (in print only) and any effective size."""
    subjects, events, censored = rows.counts()
    cells = [
        Cell(rows.unit_name, number(subjects), {"subjects": subjects}),
        Cell("events", number(events), {"events": events}),
        Cell("censored", number(censored), {}),
    ]
    if rows.propensity is not None:
        size = rows.effective_size
        cells.append(Cell("effective size", number(round(size, 1)), {"effective_size": size}))
    return cells


def summary_cells(summary: Summary, name: str) -> Iterator[Cell]:
    """A cell for each of a summary's values. A curve's value is followed by its numbers at risk."""
    kind, key = summary._kind, name.lower().replace(" ", "_").replace("-", "_")
    text = quantile_text if kind.is_a_time else limit_text
    headings = risk_headings(summary._columns()) if kind.is_of_curve else {}
    for at, value, _, lower, upper, *counts in zip(*summary._columns().values(), strict=True):
        heading, column, leading = name.lower(), key, {}
        if kind.is_of_curve:
            heading, column = f"{heading} at {number(at)}", f"{key}_{at:.12g}"
        elif not kind.is_a_time:
            heading, leading = f"{heading} to {number(at)}", {kind.argument: at}
        numbers = leading | {column: value, f"{column}_lower": lower, f"{column}_upper": upper}
        yield Cell(heading, f"{text(value)} ({text(lower)} to {text(upper)})", numbers)
        for (column, heading), count in zip(headings.items(), counts, strict=False):
            yield Cell(f"{heading} at {number(at)}", number(count), {f"{column}_{at:.12g}": count})


def overview(
    cells: Mapping[Label, list[Cell]],
    by: Sequence[str],
    about: Report,
    level: float,
    library: LibraryName | None,
) -> ResultTable:
    """A study's table from each group's `cells`, with the title, warnings and notes of `about`.

    Its frame has a row for each group. Its print has a column for each group, if they are few.
    """
    parts = {
        label: {name: np.array([x]) for cell in row for name, x in cell.numbers.items()}
        for label, row in cells.items()
    }
    lines = [[", ".join(by), *(cell.heading for cell in next(iter(cells.values())))]]
    lines += [[label_text(label), *(cell.text for cell in row)] for label, row in cells.items()]
    header, *rows = lines if len(cells) > _MOST_COLUMNS else zip(*lines, strict=True)
    title = f"{about.title}, with {100 * level:g}% limits"
    report = dataclasses.replace(about, title=title, header=header if by else (), rows=rows)
    return ResultTable(stack(by, parts), library, report)


def common_follow_up(groups: Sequence[Observations]) -> float:
    """The last time to which all groups were followed. Tiny groups count only if all are tiny."""
    large = [rows for rows in groups if rows.counts().subjects >= _FEWEST_FOR_HORIZON]
    return min(rows.time[-1] for rows in large or groups)
