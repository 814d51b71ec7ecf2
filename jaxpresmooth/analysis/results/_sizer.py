"""A SiZer map that prints and plots."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._text import number
from jaxpresmooth.analysis._types import Frame, LibraryName
from jaxpresmooth.analysis.fitting import Control, Selector, read_method
from jaxpresmooth.analysis.input import Observations, Source
from jaxpresmooth.analysis.plots import AxesPair, plot_sizer
from jaxpresmooth.analysis.results._describe import assumptions, lattice_text
from jaxpresmooth.analysis.results._features import Feature, find_features
from jaxpresmooth.analysis.results._frames import make_frame
from jaxpresmooth.analysis.results._report import Report, Reported
from jaxpresmooth.core._internal import EstimandName, Lattice, Rounding, as_estimand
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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sizer(Stored, Reported):
    """A SiZer map. From `estimate` to `sign`, its arrays have shape (bandwidths, times).

    Attributes:
        times: The grid.
        bandwidths: Standard deviations of the Gaussian kernel.
        critical_value: For each, the standard errors by which a slope must differ from 0.
        estimate: The density or hazard.
        slope: Its derivative in time.
        standard_error: Of the slope.
        effective_size: About how many events the window holds.
        sparse: Where that is under 5, so that nothing is concluded.
        sign: 1 for a significant rise, −1 for a fall, and otherwise 0.
        estimand: As it was given, as are `smoother`, `threshold` and `alpha`.
        warnings: The warnings that were given.

    Examples:
        >>> import jaxpresmooth as jps
        >>> found = jps.sizer("time", "event", jps.datasets.stanford_heart())
        >>> [feature.sign for feature in found.features]
        [-1]
    """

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
    _rounding: Rounding = "none"
    _lattice: Lattice | None = None

    @functools.cached_property
    def selected_bandwidth(self) -> float:
        """The plug-in's smoothing bandwidth, on the Gaussian kernel's scale."""
        method = read_method(self.estimand, "none", "biweight", "none", "raise")
        chosen = Selector("plugin", method, self._control, 0)(self._observations.sample)
        return as_gaussian_bandwidth(chosen.smoothing or 0, method.kernel)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The significant rises and falls, each once, in order of time."""
        return tuple(
            feature for feature, _ in find_features(self.times, self.bandwidths, self.sign)
        )

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The map as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.

        Returns:
            A frame with a row for each bandwidth and time.

        Examples:
            >>> import jaxpresmooth as jps
            >>> len(jps.sizer("time", "event", jps.datasets.stanford_heart()).to_frame("pandas"))
            16441
        """
        time, bandwidth = np.meshgrid(self.times, self.bandwidths)
        names = ("estimate", "slope", "standard_error", "effective_size", "sparse", "sign")
        columns = {"bandwidth": bandwidth, "time": time} | {
            name: getattr(self, name) for name in names
        }
        return make_frame({k: v.ravel() for k, v in columns.items()}, library, self._source.library)

    def plot(self, ax: AxesPair | None = None) -> AxesPair:
        """Draw the family of smooths above the map.

        Args:
            ax: A pair of matplotlib axes; by default those of a new figure.

        Returns:
            Both axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> len(jps.sizer("time", "event", jps.datasets.stanford_heart()).plot())
            2
        """
        arrays = SizerMap(*(getattr(self, name) for name in SizerMap._fields))
        names = as_estimand(self.estimand).label, self._source.time_name
        return plot_sizer(arrays, self.selected_bandwidth, self._observations, *names, ax)

    def _report(self) -> Report:
        rows = self._observations
        title = (
            f"SiZer map of the {self.estimand} ({self.smoother.replace('_', '-')} slopes; "
            f"alpha = {self.alpha:g} {_SCOPES[self.threshold]})"
        )
        _, events, censored = map(number, rows.counts())
        lines = [("rows", number(len(rows.time))), ("events", events), ("censored", censored)]
        if self._lattice is not None and self._lattice.period > 0:
            lines.append(("times", lattice_text(self._lattice, self._rounding)))
        found = find_features(self.times, self.bandwidths, self.sign)
        for feature, bandwidth in found:
            stretch = f"from {number(feature.start)} to {number(feature.stop)} {rows.unit or ''}"
            text = f"{stretch.rstrip()}, at bandwidth {number(bandwidth)}"
            lines.append(("rises" if feature.sign > 0 else "falls", text))
        if not found:
            lines.append(("slope", "no significant rise or fall"))
        return Report(title, (), lines, self.warnings, assumptions(rows, self._source))
