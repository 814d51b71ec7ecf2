"""An estimated curve, and a mapping of them by group."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpresmooth._options import near_match
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis import _describe, _plots
from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._dataset import Source
from jaxpresmooth.analysis._frames import make_frame, stack
from jaxpresmooth.analysis._method import Bandwidth
from jaxpresmooth.analysis._report import Report, Reported, label_text
from jaxpresmooth.analysis._values import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Stored, Reported):
    """An estimated curve. It is immutable, and can be called at any times.

    Attributes:
        times: The points of `at=`. By default a step curve has the distinct observed times, and
            a smooth one 200 points from the first time to the 90th percentile.
        estimate: The curve at `times`.
        warnings: The warnings that were given when it was fitted.
    """

    times: np.ndarray
    estimate: np.ndarray
    warnings: tuple[str, ...]
    _curve: Curve
    _source: Source

    @property
    def estimand(self) -> str:
        """The name of the curve."""
        return self._curve.method.estimand

    @property
    def bandwidth(self) -> Bandwidth:
        """The bandwidths, and how they were chosen."""
        return self._curve.bandwidth

    @property
    def unit(self) -> str | None:
        """The unit of time: "days" if durations were given, and otherwise None."""
        return self._curve.observations.unit

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, each with a warning."""
        return self._source.dropped

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """The positions in the input of the rows that were used, in ascending order."""
        return _read_only(np.sort(self._curve.observations.row))

    @functools.cached_property
    def event_probability(self) -> np.ndarray:
        """p̂ for each of `rows`; without presmoothing, the events themselves.

        With "ipw" or "pointwise" it is what stands in for each event, which can exceed 1.
        """
        order = np.argsort(self._curve.observations.row)
        return _read_only(np.asarray(self._curve.presmoothed.event)[order])

    def __call__(self, t: Any) -> Any:
        """The curve at a time, or at an array of times."""
        return self._curve(self._times(t))[()]

    def at_risk(self, t: Any) -> Any:
        """How many subjects are at risk just before each time; with weights, their weight."""
        return self._curve.observations.at_risk(self._times(t))[()]

    def to_frame(self, library: str | None = None) -> Any:
        """A table of `time`, `at_risk` and `estimate`.

        `library` is "pandas", "polars" or "pyarrow": by default that of the input.
        """
        return make_frame(self._columns(), library, self._source.library)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the curve, and return the axes.

        Args:
            ax: Where to draw; by default a new figure.
            **options: `classical=True` overlays the estimate without presmoothing.
                `at_risk=True` adds a table under the axes. `censoring=False` leaves out the
                censoring marks. Others, such as `color` and `label`, go to matplotlib.
        """
        return _plots.plot_curves({None: self}, (), ax, **options)

    def plot_event_probability(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw p̂ over the event indicators, and return the axes."""
        return _plots.plot_event_probability({None: self}, (), ax, **style)

    def plot_mise(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the selector's MISE curve or surface with its choice, and return the axes."""
        return _plots.plot_mise(self.bandwidth, self.unit, ax)

    def _times(self, t: Any) -> np.ndarray:
        return self._curve.observations.as_times("t", t)

    def _columns(self) -> dict[str, np.ndarray]:
        return {"time": self.times, "at_risk": self.at_risk(self.times), "estimate": self.estimate}

    def _facts(self) -> dict[str, str]:
        return _describe.facts(self._curve, self.dropped)

    def _report(self) -> Report:
        return Report(
            _describe.title(self._curve.method), (), list(self._facts().items()), self.warnings
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits(Stored, Reported, Mapping[Any, Fit]):
    """A read-only mapping from each group's label to its `Fit`.

    With several grouping columns a label is a tuple.

    Attributes:
        by: The names of the grouping columns.
        warnings: The warnings that were given, for all groups.
    """

    by: tuple[str, ...]
    warnings: tuple[str, ...]
    _fits: dict[Any, Fit]
    _source: Source

    def __getitem__(self, label: Any) -> Fit:
        if label not in self._fits:
            known = list(self._fits)
            raise KeyError(f"No group {label!r} among {listed(known)}.{near_match(label, known)}")
        return self._fits[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, those without a group included."""
        return self._source.dropped

    def to_frame(self, library: str | None = None) -> Any:
        """The groups' tables, one under another, with the grouping columns first."""
        columns = stack(self.by, {label: fit._columns() for label, fit in self.items()})
        return make_frame(columns, library, self._source.library)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the curves with a legend, and return the axes. See `Fit.plot`."""
        return _plots.plot_curves(self, self.by, ax, **options)

    def plot_event_probability(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each group's p̂, and return the axes."""
        return _plots.plot_event_probability(self, self.by, ax, **style)

    def _report(self) -> Report:
        facts = {label: fit._facts() for label, fit in self.items()}
        keys = list(dict.fromkeys(key for found in facts.values() for key in found))
        rows = [
            [label_text(label), *(found.get(key, "") for key in keys)]
            for label, found in facts.items()
        ]
        title = _describe.title(next(iter(self.values()))._curve.method)
        return Report(title, [", ".join(self.by), *keys], rows, self.warnings)


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
