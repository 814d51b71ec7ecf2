"""A log-rank test that prints."""

from __future__ import annotations

import dataclasses

import numpy as np

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._text import label_text, number
from jaxpresmooth.analysis._types import Frame, Label, LibraryName
from jaxpresmooth.analysis.input import Source
from jaxpresmooth.analysis.results._frames import make_frame, stack
from jaxpresmooth.analysis.results._report import Report, Reported


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LogRank(Stored, Reported):
    """A test that the groups have the same hazard.

    Attributes:
        statistic: Chi-square distributed if they do.
        df: Its degrees of freedom: the groups that can be compared, less one.
        groups: Their labels, in the order of the arrays.
        row_counts: How many rows each group has.
        observed: Each group's events, weighted and presmoothed.
        expected: The same if the hazards were equal.
        covariance: Of observed − expected.
        bandwidth: The presmoothing bandwidth; 0 for the classical test.
        by: The names of the grouping columns.
        strata: Those of the strata's.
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

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, each with a warning."""
        return self._source.dropped

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """A table of each group's `rows`, `observed` and `expected`."""
        columns = {"rows": self.row_counts, "observed": self.observed, "expected": self.expected}
        parts = {
            label: {name: values[i : i + 1] for name, values in columns.items()}
            for i, label in enumerate(self.groups)
        }
        return make_frame(stack(self.by, parts), library, self._source.library)

    def _report(self) -> Report:
        presmoothed = f"presmoothed with bandwidth {number(self.bandwidth)}"
        details = [presmoothed if self.bandwidth else "classical"]
        if self.rho or self.gamma:
            details.append(f"rho {self.rho:g}, gamma {self.gamma:g}")
        if self.strata:
            details.append(f"stratified by {', '.join(self.strata)}")
        title = (
            f"Log-rank test ({', '.join(details)}): chi-square {number(self.statistic)}, "
            f"df {self.df}, p = {self.p_value:.3g}"
        )
        table = zip(self.groups, self.row_counts, self.observed, self.expected, strict=True)
        rows = [[label_text(label), *map(number, counts)] for label, *counts in table]
        return Report(
            title, [", ".join(self.by), "rows", "observed", "expected"], rows, self.warnings
        )
