"""An estimated curve."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis import _describe, _plots, _uncertainty
from jaxpresmooth.analysis._bandwidth import Bandwidth
from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._dataset import Source
from jaxpresmooth.analysis._frames import make_frame
from jaxpresmooth.analysis._mise_plot import plot_mise
from jaxpresmooth.analysis._report import Report, Reported
from jaxpresmooth.analysis._summaries import Summary, summary
from jaxpresmooth.analysis._uncertainty import along, limit_options, resampling
from jaxpresmooth.inference._errors import RESAMPLES
from jaxpresmooth.inference._scales import as_scale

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

        With "ipw" or "varying" it is what stands in for each event, which can exceed 1.
        """
        order = np.argsort(self._curve.observations.row)
        return _read_only(self._curve.event_probability[order])

    def __call__(self, t: Any) -> Any:
        """The curve at a time, or at an array of times."""
        return self._curve(self._curve.observations.as_times("t", t))[()]

    def at_risk(self, t: Any) -> Any:
        """How many subjects are at risk just before each time; with weights, their weight."""
        return self._curve.observations.at_risk(self._times(t))[()]

    def standard_error(
        self,
        t: Any = None,
        *,
        method: str = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
    ) -> Any:
        """The standard error at these times, by default `times`, at the fit's bandwidths.

        Args:
            method: "analytic" is the infinitesimal jackknife, or without presmoothing Greenwood's
                and Aalen's formulas. "bootstrap" is the presmoothed bootstrap.
            resamples: For the bootstrap.
            seed: For the bootstrap; by default the fit's.
        """
        options = resampling(self._curve, method, resamples, seed)
        return along(inference.standard_error, self._curve, self._times(t), **options)

    def interval(
        self,
        t: Any = None,
        level: float = 0.95,
        *,
        scale: str = "auto",
        undersmooth: bool = True,
        method: str = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
    ) -> tuple[Any, Any]:
        """Lower and upper confidence limits for each time, by default `times`.

        Args:
            scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or
                "linear". "auto" is "log-log" for probabilities, "log" for the cumulative hazard,
                and "cube-root" for the density and hazard.
            undersmooth: Allow for smoothing bias, by taking the limits at narrower bandwidths.

        The other arguments are those of `standard_error`.
        """
        options = resampling(self._curve, method, resamples, seed)
        options |= limit_options(level, undersmooth) | {"scale": as_scale(scale, self.estimand)}
        return along(inference.interval, self._curve, self._times(t), **options)

    def band(
        self,
        t: Any = None,
        level: float = 0.95,
        *,
        scale: str = "auto",
        undersmooth: bool = True,
        resamples: int = RESAMPLES,
        seed: int | None = None,
    ) -> tuple[Any, Any]:
        """Limits that hold at all of these times at once, from the bootstrap. See `interval`."""
        options = resampling(self._curve, "bootstrap", resamples, seed)
        options |= limit_options(level, undersmooth) | {"scale": as_scale(scale, self.estimand)}
        return along(inference.band, self._curve, self._times(t), **options)

    def value_at(self, t: Any, level: float = 0.95, **options: Any) -> Summary:
        """The curve at these times, with its errors and limits. The options are `interval`'s."""
        t, limits = self._times(t), self.interval(t, level, **options)
        for_error = {k: v for k, v in options.items() if k not in ("scale", "undersmooth")}
        found = inference.Bounded(self(t), *limits, self.standard_error(t, **for_error))
        return self._summary(found, _describe.quantity(self._curve.method), "time", t, level)

    def quantile(
        self,
        probability: Any = 0.5,
        level: float = 0.95,
        *,
        scale: str = "auto",
        undersmooth: bool = True,
    ) -> Summary:
        """The time by which this share has had the event; infinite if it is not reached.

        The limits are where those of S, from `interval`, cross 1 − probability.
        """
        probability = _uncertainty.read_probability(probability)
        options = limit_options(level, undersmooth) | {"scale": as_scale(scale, "distribution")}
        found = _uncertainty.quantile(self._curve, probability, **options)
        return self._summary(found, "Quantile", "probability", probability, level)

    def restricted_mean(
        self, horizon: Any, level: float = 0.95, *, undersmooth: bool = True
    ) -> Summary:
        """The area under S from 0 to the horizon: the mean time without the event until then.

        For a competing cause it is the area under its incidence: the mean time lost to it.
        """
        horizon = self._curve.observations.as_times("horizon", horizon)
        options = limit_options(level, undersmooth)
        found = _uncertainty.restricted_mean(self._curve, horizon, **options)
        name = "Mean time lost" if self._curve.method.has_causes else "Restricted mean"
        return self._summary(found, name, "horizon", horizon, level)

    def to_frame(self, library: str | None = None, *, level: float | None = 0.95) -> Any:
        """A table of `time`, `at_risk`, `estimate`, `standard_error`, `lower` and `upper`.

        `library` is "pandas", "polars" or "pyarrow": by default that of the input. `level=None`
        leaves out the last three columns.
        """
        return make_frame(self._columns(level), library, self._source.library)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the curve, and return the axes.

        Args:
            ax: Where to draw; by default a new figure.
            **options: `interval` is True for pointwise limits, "band" or False, at `level`.
                `classical=True` overlays the estimate without presmoothing.
                `at_risk=True` adds a table under the axes. `censoring` says whether to mark
                censored times. Others, such as `color` and `label`, go to matplotlib.
        """
        return _plots.plot_curves({None: self}, (), ax, **options)

    def plot_event_probability(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw p̂ over the event indicators, and return the axes."""
        return _plots.plot_event_probability({None: self}, (), ax, **style)

    def plot_mise(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the selector's MISE curve or surface with its choice, and return the axes."""
        return plot_mise(self.bandwidth, self.unit, ax)

    def _times(self, t: Any) -> np.ndarray:
        return self.times if t is None else self._curve.observations.as_times("t", t)

    def _summary(
        self, found: inference.Bounded, name: str, argument: str, at: Any, level: float
    ) -> Summary:
        return summary(found, name, argument, at, float(level), self._source.library, self.rows)

    def _columns(self, level: float | None) -> dict[str, np.ndarray]:
        found = {"time": self.times, "at_risk": self.at_risk(self.times), "estimate": self.estimate}
        if level is None:
            return found
        lower, upper = self.interval(level=level)
        return found | {"standard_error": self.standard_error(), "lower": lower, "upper": upper}

    def _facts(self) -> dict[str, str]:
        return _describe.facts(self._curve, self.dropped)

    def _report(self) -> Report:
        return Report(_describe.title(self._curve), (), list(self._facts().items()), self.warnings)


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
