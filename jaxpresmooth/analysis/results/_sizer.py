"""A SiZer map that prints and plots."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxpresmooth._storage import Stored, stored
from jaxpresmooth.analysis._text import number
from jaxpresmooth.analysis._types import Frame, LibraryName
from jaxpresmooth.analysis.fitting import Control, Selector, read_method
from jaxpresmooth.analysis.input import Observations, Source
from jaxpresmooth.analysis.plots import AxesPair, plot_sizer
from jaxpresmooth.analysis.results._frames import make_frame
from jaxpresmooth.analysis.results._report import Report, Reported
from jaxpresmooth.core._internal import EstimandName, as_estimand
from jaxpresmooth.inference._internal import (
    SizerMap,
    SmootherName,
    Threshold,
    as_gaussian_bandwidth,
)

_SCOPES = {
    "map": "over the whole map",
    "row": "in each row",
    "blocks": "in each row, by independent blocks",
    "pointwise": "at each pixel",
}


@stored
class Feature(NamedTuple):
    """A stretch of time over which the curve rises (`sign` 1) or falls (−1) at some bandwidth."""

    sign: int
    start: float
    stop: float
    narrowest: float
    widest: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sizer(Stored, Reported):
    """A SiZer map. Its arrays are those of `inference.sizer`, and its settings `sizer`'s."""

    times: np.ndarray
    bandwidths: np.ndarray
    critical_value: np.ndarray
    estimate: np.ndarray
    slope: np.ndarray
    standard_error: np.ndarray
    effective_size: np.ndarray
    sparse: np.ndarray
    sign: np.ndarray
    estimand: EstimandName
    smoother: SmootherName
    threshold: Threshold
    alpha: float
    warnings: tuple[str, ...]
    _observations: Observations
    _source: Source
    _control: Control

    @functools.cached_property
    def selected_bandwidth(self) -> float:
        """The plug-in's smoothing bandwidth, on the Gaussian kernel's scale."""
        method = read_method(self.estimand, "none", "biweight", "none", "raise")
        chosen = Selector("plugin", method, self._control, 0)(self._observations.sample)
        return as_gaussian_bandwidth(chosen.bandwidth.smoothing or 0, method.kernel)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The significant rises and falls, in order of time. Different scales can overlap."""
        found = []
        for sign in (1, -1):
            coloured = self.sign == sign
            edges = np.flatnonzero(np.diff(coloured.any(axis=0), prepend=False, append=False))
            for first, after in edges.reshape(-1, 2):
                widths = self.bandwidths[coloured[:, first:after].any(axis=1)]
                ends = self.times[first], self.times[after - 1], widths.min(), widths.max()
                found.append(Feature(sign, *map(float, ends)))
        return tuple(sorted(found, key=lambda feature: feature.start))

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """A row for each pixel. `library` is as in `Fit.to_frame`."""
        time, bandwidth = np.meshgrid(self.times, self.bandwidths)
        names = ("estimate", "slope", "standard_error", "effective_size", "sparse", "sign")
        columns = {"bandwidth": bandwidth, "time": time} | {
            name: getattr(self, name) for name in names
        }
        return make_frame({k: v.ravel() for k, v in columns.items()}, library, self._source.library)

    def plot(self, ax: AxesPair | None = None) -> AxesPair:
        """Draw the family of smooths above the map, and return both axes.

        `ax` is a pair of axes to draw on; by default a new figure has them.
        """
        arrays = SizerMap(*(getattr(self, name) for name in SizerMap._fields))
        names = as_estimand(self.estimand).label, self._source.time_name
        return plot_sizer(arrays, self.selected_bandwidth, self._observations, *names, ax)

    def _report(self) -> Report:
        rows = self._observations
        title = (
            f"SiZer map of the {self.estimand} ({self.smoother.replace('_', '-')} slopes; "
            f"α = {self.alpha:g} {_SCOPES[self.threshold]})"
        )
        lines = [("rows", number(len(rows.time))), ("events", number(rows.event.sum()))]
        for sign, *ends in self.features:
            start, stop, narrowest, widest = map(number, ends)
            stretch = f"from {start} to {stop} {rows.unit or ''}".rstrip()
            lines.append(
                (
                    "rises" if sign > 0 else "falls",
                    f"{stretch}, at bandwidths {narrowest} to {widest}",
                )
            )
        if not self.features:
            lines.append(("slope", "no significant rise or fall"))
        return Report(title, (), lines, self.warnings)
