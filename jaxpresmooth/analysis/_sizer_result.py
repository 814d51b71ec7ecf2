"""A SiZer map that prints and plots."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._control import Control
from jaxpresmooth.analysis._dataset import Source
from jaxpresmooth.analysis._device import to_sample
from jaxpresmooth.analysis._frames import make_frame
from jaxpresmooth.analysis._method import read_method
from jaxpresmooth.analysis._observations import Observations
from jaxpresmooth.analysis._report import Report, Reported, number
from jaxpresmooth.analysis._selection import Selector
from jaxpresmooth.analysis._sizer_plot import plot_sizer
from jaxpresmooth.bandwidths._constants import equivalent_bandwidth
from jaxpresmooth.core import Kernel
from jaxpresmooth.inference._slopes import gaussian

_SCOPES = {
    "map": "over the whole map",
    "row": "in each row",
    "blocks": "in each row, by independent blocks",
    "pointwise": "at each pixel",
}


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
    estimand: str
    smoother: str
    threshold: str
    alpha: float
    warnings: tuple[str, ...]
    _observations: Observations
    _source: Source
    _control: Control

    @functools.cached_property
    def selected_bandwidth(self) -> float:
        """The plug-in's smoothing bandwidth, on the Gaussian kernel's scale."""
        method = read_method(self.estimand, "none", "biweight", "none", "raise")
        chosen = Selector("plugin", method, self._control, 0)(to_sample(self._observations))
        return (chosen.smoothing or 0) * float(
            equivalent_bandwidth(method.kernel, Kernel(gaussian, 8))
        )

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

    def to_frame(self, library: str | None = None) -> Any:
        """A row for each pixel. `library` is as in `Fit.to_frame`."""
        time, bandwidth = np.meshgrid(self.times, self.bandwidths)
        names = ("estimate", "slope", "standard_error", "effective_size", "sparse", "sign")
        columns = {"bandwidth": bandwidth, "time": time} | {
            name: getattr(self, name) for name in names
        }
        return make_frame({k: v.ravel() for k, v in columns.items()}, library, self._source.library)

    def plot(self, ax: Any = None) -> Any:
        """Draw the family of smooths above the map, and return both axes.

        `ax` is a pair of axes to draw on; by default a new figure has them.
        """
        return plot_sizer(self, ax)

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
