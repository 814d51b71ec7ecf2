"""The results of the log-rank test and of Gray's test."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import cast, get_args

import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._display._tables import Report, Reported, as_labels, make_frame, stack
from jaxpresmooth._display._text import (
    Frame,
    Keywords,
    Label,
    LibraryName,
    label_text,
    number,
    p_text,
)
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._comparison import Comparison
from jaxpresmooth.analysis.input._dataset import Source
from jaxpresmooth.analysis.input._observations import count_distinct
from jaxpresmooth.analysis.results._describe import assumptions, design_clauses
from jaxpresmooth.analysis.results._report import Labelled, ResultTable
from jaxpresmooth.core._own_presmoother import function_name
from jaxpresmooth.inference._logrank import Scores, holm
from jaxpresmooth.inference._max_combo import USUAL_EXPONENTS, Alternative, read_exponents


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LogRank(Stored, Reported):
    """A test that the groups have the same hazard, or in a `Gray` the same incidence.

    Attributes:
        statistic: The test statistic, which is chi-square distributed if the groups are alike.
        df: Its degrees of freedom: the groups that can be compared, less one.
        p_value: The chance of a statistic at least as large, if the groups are alike.
        groups: The groups' labels, in the order of the arrays.
        row_counts: How many rows each group has.
        observed: Each group's events, weighted and presmoothed.
        expected: Each group's expected events, if the groups are alike.
        covariance: The covariance of observed − expected, in shape (groups, groups).
        bandwidth: The presmoothing bandwidth; 0 for the classical test.
        rho: The exponent of S in each time's weight.
        gamma: The exponent of 1 − S in each time's weight.
        by: The names of the grouping columns.
        strata: The names of the strata's columns.
        warnings: The warnings that were given.

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.logrank("time", "delta", jps.datasets.alloauto(), by="type").groups
        (1, 2)
    """

    statistic: float
    df: int
    p_value: float
    groups: tuple[Label, ...]
    row_counts: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    covariance: np.ndarray
    bandwidth: float
    rho: float
    gamma: float
    by: tuple[str, ...]
    strata: tuple[str, ...]
    warnings: tuple[str, ...]
    _source: Source
    _comparison: Comparison | None = None  # None if unpickled from storage format 1

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, each with a warning."""
        return self._source.dropped

    @property
    def z(self) -> float:
        """For two groups, the signed statistic: negative if the second has too few events."""
        with on_numpy():
            return float(inference.z_score(Scores(self.observed, self.expected, self.covariance)))

    def max_combo(
        self,
        exponents: Sequence[tuple[float, float]] = USUAL_EXPONENTS,
        alternative: Alternative = "two-sided",
    ) -> ResultTable:
        """The max-combo test on this test's rows: the most extreme of several weighted tests.

        It is for two groups, and is not presmoothed. See `inference.max_combo`.

        Args:
            exponents: Up to eight pairs (rho, gamma), for the weights S^rho·(1 − S)^gamma.
            alternative: "two-sided"; or that the second group's hazard is "less" or "greater".

        Returns:
            A `ResultTable` of `rho`, `gamma` and `z` for each weight, and the one test's `p_value`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> test = jps.logrank("time", "delta", jps.datasets.alloauto(), by="type")
            >>> print(test.max_combo().to_frame("pandas")["p_value"][0].round(2))
            0.07
        """
        check_option("alternative", alternative, get_args(Alternative))
        pairs, rows = read_exponents(exponents), self._comparison
        if rows is None or rows.observations.cause is not None or len(self.groups) != 2:
            raise ValueError(
                "The max-combo test needs a log-rank test of two groups, with its rows."
            )
        found = dataclasses.replace(rows, presmoothing=0.0, estimator=None).max_combo(
            pairs, alternative
        )
        rho, gamma = np.transpose(pairs)
        columns: Keywords = {"rho": rho, "gamma": gamma, "z": np.asarray(found.z)}
        table = [list(map(number, row)) for row in zip(*columns.values(), strict=True)]
        groups = " against ".join(map(label_text, self.groups[::-1]))
        title = f"Max-combo test of {groups} ({alternative}): p = {p_text(float(found.p_value))}"
        report = Report(title.replace("= <", "<"), list(columns), table, self.warnings, self._notes)
        columns["p_value"] = np.full(len(pairs), found.p_value)
        return ResultTable(columns, self._source.library, report)

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The test's counts, as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.

        Returns:
            A frame of each group's `rows`, `observed`, `expected`, `subjects` and `events`. The
            `events` are those that really occurred, before any smoothing.

        Examples:
            >>> import jaxpresmooth as jps
            >>> test = jps.logrank("time", "delta", jps.datasets.alloauto(), by="type")
            >>> test.to_frame("pandas")["events"].tolist()
            [22.0, 28.0]
        """
        columns = self._columns()
        parts = {
            label: {name: values[i : i + 1] for name, values in columns.items()}
            for i, label in enumerate(self.groups)
        }
        return make_frame(stack(self.by, parts), library, self._source.library)

    def describe(self) -> str:
        """The test, as a sentence for a paper.

        Returns:
            Its name, its weights and strata, the kind of variance, and this package's version.

        Examples:
            >>> import jaxpresmooth as jps
            >>> data = jps.datasets.alloauto()
            >>> jps.logrank("time", "delta", data, by="type", presmoothing="none").describe()[:53]
            'The groups were compared by the log-rank test (Mantel'
        """
        rows, clauses = self._comparison, ["the log-rank test (Mantel 1966)"]
        if rows is not None and rows.observations.cause is not None:
            clauses = ["Gray's (1988) test", *[f"with rho = {self.rho:g}"] * bool(self.rho)]
        elif self.rho or self.gamma:
            clauses += [f"with Fleming and Harrington's weights G({self.rho:g}, {self.gamma:g})"]
        if self.bandwidth:
            clauses += [f"with events presmoothed at bandwidth {number(self.bandwidth)}"]
        if self._presmoother:
            clauses += [f"with events presmoothed by {self._presmoother}"]
        if rows is not None:
            clauses += design_clauses(rows.observations, self.strata, is_robust=rows.is_robust)
        version = self._source.version
        return f"The groups were compared by {', '.join(clauses)} (jaxpresmooth {version})."

    def pairwise(self) -> ResultTable:
        """This test repeated for each pair of groups, on their rows alone.

        Returns:
            A `ResultTable` of `first`, `second`, `statistic`, `p_value`, and `holm_p_value`, which
            is adjusted for the number of pairs by Holm's method.

        Examples:
            >>> import jaxpresmooth as jps
            >>> test = jps.logrank(range(9), by=[*"abcabcacc"], presmoothing="none")
            >>> test.pairwise().to_frame("pandas")["second"].tolist()
            ['b', 'c', 'c']
        """
        if self._comparison is None:
            raise ValueError("This test was stored without its rows. Run it again.")
        pairs = list(itertools.combinations(range(len(self.groups)), 2))
        statistics, _, p_values = np.transpose(
            [self._comparison.between(*pair).test()[1:] for pair in pairs]
        )
        first, second = ([self.groups[i] for i in side] for side in zip(*pairs, strict=True))
        labels = {"first": as_labels(first), "second": as_labels(second)}
        numbers = {"statistic": statistics, "p_value": p_values, "holm_p_value": holm(p_values)}
        rows = [
            [label_text(a), label_text(b), number(statistic), p_text(p), p_text(adjusted)]
            for a, b, statistic, p, adjusted in zip(first, second, *numbers.values(), strict=True)
        ]
        header = [", ".join(self.by), "against", "chi-square", "p", "p, adjusted by Holm's method"]
        report = Report(f"{self._title()}, for each pair", header, rows, self.warnings, self._notes)
        return ResultTable(labels | numbers, self._source.library, report)

    @property
    def _presmoother(self) -> str:
        """The name of the presmoother of `estimator=`; empty for the kernel, or for none."""
        if self._comparison is None or self._comparison.estimator is None:
            return ""
        found = self._comparison.estimator.presmoother
        return found if isinstance(found, str) else function_name(found)

    def _columns(self) -> dict[str, np.ndarray]:
        columns = {"rows": self.row_counts, "observed": self.observed, "expected": self.expected}
        if self._comparison is None:
            return columns
        return columns | dict(
            zip(("subjects", "events"), self._comparison.counts()[:2], strict=True)
        )

    def _title(self) -> str:
        rows = None if self._comparison is None else self._comparison.observations
        is_gray = rows is not None and rows.cause is not None
        presmoothed = f"presmoothed with bandwidth {number(self.bandwidth)}"
        other = f"presmoothed by {self._presmoother}" if self._presmoother else "classical"
        details = [] if is_gray else [presmoothed if self.bandwidth else other]
        if self.rho or self.gamma:
            details.append(f"rho {self.rho:g}" + ("" if is_gray else f", gamma {self.gamma:g}"))
        if self.strata:
            details.append(f"stratified by {', '.join(self.strata)}")
        if rows is not None and self._comparison is not None and self._comparison.is_robust:
            count = count_distinct(cast(np.ndarray, rows.independent_units))
            details.append(
                f"robust for {count:,} {'subjects' if rows.cluster is None else 'clusters'}"
            )
        name = "Gray's test" if is_gray else "Log-rank test"
        return f"{name} ({', '.join(details)})" if details else name

    def _report(self) -> Report:
        title = f"{self._title()}: chi-square {number(self.statistic)}, df {self.df}"
        title += f", p = {p_text(self.p_value)}".replace("= <", "<")
        found = self._columns()
        columns = {"rows": found["rows"]}
        if self._comparison is not None:
            names = self._comparison.observations.unit_name, "events", "censored"
            columns = dict(zip(names, self._comparison.counts(), strict=True))
        if not np.allclose(self.observed, found.get("events", np.nan)):
            is_weighted = self._comparison is not None and self._comparison.observations.is_weighted
            smoothed = "weighted " * is_weighted + "smoothed events"
            columns[smoothed if self.bandwidth or self._presmoother else "weighted events"] = (
                self.observed
            )
        table = zip(self.groups, *columns.values(), self.expected, strict=True)
        rows = [[label_text(label), *map(number, counts)] for label, *counts in table]
        return Report(
            title, [", ".join(self.by), *columns, "expected"], rows, self.warnings, self._notes
        )

    @property
    def _notes(self) -> tuple[str, ...]:
        return (
            ()
            if self._comparison is None
            else assumptions(self._comparison.observations, self._source)
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Gray(Stored, Reported, Labelled[LogRank]):
    """A read-only mapping from each cause to its test, which has the fields of a `LogRank`.

    Attributes:
        warnings: The warnings that were given, for all causes.

    Examples:
        >>> import jaxpresmooth as jps
        >>> list(jps.gray("time", "status", jps.datasets.pbc(), by="sex"))
        [1, 2]
    """

    warnings: tuple[str, ...]
    _members: dict[Label, LogRank]
    _cause_name: str

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The tests, as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.

        Returns:
            A frame of each cause's `statistic`, `df` and `p_value`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> tests = jps.gray("time", "status", jps.datasets.pbc(), by="sex")
            >>> tests.to_frame("pandas")["df"].tolist()
            [1, 1]
        """
        parts = {
            cause: {
                name: np.array([getattr(test, name)]) for name in ("statistic", "df", "p_value")
            }
            for cause, test in self.items()
        }
        return make_frame(stack([self._cause_name], parts), library, self._first._source.library)

    def describe(self) -> str:
        """The test, as a sentence for a paper.

        Returns:
            Its name, its weights and strata, and this package's version.

        Examples:
            >>> import jaxpresmooth as jps
            >>> jps.gray("time", "status", jps.datasets.pbc(), by="sex").describe()[:46]
            "The groups were compared by Gray's (1988) test"
        """
        return self._first.describe()

    @property
    def _first(self) -> LogRank:
        return next(iter(self.values()))

    def _report(self) -> Report:
        rows = [
            [label_text(cause), number(test.statistic), str(test.df), p_text(test.p_value)]
            for cause, test in self.items()
        ]
        title = f"{self._first._title()} of equal incidence, by {', '.join(self._first.by)}"
        counts = cast(Comparison, self._first._comparison).observations.counts()
        notes = (
            f"Censored: {number(counts.censored)} of {number(counts.subjects)}.",
            *self._first._notes,
        )
        return Report(
            title, [self._cause_name, "chi-square", "df", "p"], rows, self.warnings, notes
        )
