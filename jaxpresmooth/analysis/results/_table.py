"""A finished table, which prints and is a frame."""

from __future__ import annotations

import dataclasses

import numpy as np

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._types import Frame, Label, LibraryName
from jaxpresmooth.analysis.results._frames import make_frame
from jaxpresmooth.analysis.results._report import Report, Reported


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ResultTable(Stored, Reported):
    """A table for a report. It prints as text, and shows as a table in a notebook.

    Examples:
        >>> import jaxpresmooth as jps
        >>> data = jps.datasets.alloauto()
        >>> fits = jps.presmooth("time", "delta", data, by="type", presmoothing="none")
        >>> "restricted mean to 24" in str(fits.table(horizon=24))
        True
    """

    _columns: dict[str, np.ndarray | list[Label]]
    _library: LibraryName | None
    _shown: Report

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The table as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.

        Returns:
            Its numbers in full, with each limit in a column of its own.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth([2, 5, 9, 11], [1, 1, 0, 1], presmoothing="none")
            >>> list(fit.table().to_frame("pandas"))[:4]
            ['subjects', 'events', 'median', 'median_lower']
        """
        return make_frame(self._columns, library, self._library)

    def _report(self) -> Report:
        return self._shown
