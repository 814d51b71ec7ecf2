"""An estimated curve."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._text import group_prefix
from jaxpresmooth.analysis._types import Floats, Frame, Label, LibraryName, Numbers, Times
from jaxpresmooth.analysis._warnings import merged, warn
from jaxpresmooth.analysis.fitting import (
    Bandwidth,
    Curve,
    ErrorMethod,
    IntervalOptions,
    curve_band,
    curve_limited,
    curve_pseudo_values,
    curve_quantile,
    curve_restricted_mean,
    curve_standard_error,
    past_follow_up,
    read_probability,
    table_limits,
)
from jaxpresmooth.analysis.input import Source
from jaxpresmooth.analysis.plots import Plotted, plot_curves, plot_event_probability, plot_mise
from jaxpresmooth.analysis.results import _describe
from jaxpresmooth.analysis.results._frames import make_frame
from jaxpresmooth.analysis.results._overview import count_cells, overview, summary_cells
from jaxpresmooth.analysis.results._report import Report, Reported
from jaxpresmooth.analysis.results._sentence import method_sentence
from jaxpresmooth.analysis.results._summaries import Summary, warned
from jaxpresmooth.analysis.results._table import ResultTable
from jaxpresmooth.core._internal import EstimandName, Scale
from jaxpresmooth.inference._internal import RESAMPLES, PseudoTarget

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
    def estimand(self) -> EstimandName:
        """The name of the curve."""
        return self._curve.method.estimand.name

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

    def __call__(self, t: Times) -> Floats:
        """The curve at a time, or at an array of times."""
        return self._curve(self._curve.observations.as_times("t", t))[()]

    def at_risk(self, t: Times) -> Floats:
        """How many subjects are at risk just before each time; with weights, their weight."""
        return self._curve.observations.at_risk(self._times(t))[()]

    def standard_error(
        self,
        t: Times | None = None,
        *,
        method: ErrorMethod = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
    ) -> Floats:
        """The standard error at these times, by default `times`, at the fit's bandwidths.

        Args:
            method: "analytic" is the infinitesimal jackknife. Without presmoothing, and for the
                default step curves, it is Greenwood's and Aalen's formulas; for the default
                density and hazard, the posterior's deviation. "bootstrap" resamples.
            resamples: For the bootstrap.
            seed: For the bootstrap; by default the fit's.
        """
        return curve_standard_error(self._curve, self._times(t), method, resamples, seed)

    def interval(
        self,
        t: Times | None = None,
        level: float = 0.95,
        *,
        scale: Scale = "auto",
        undersmooth: bool = True,
        method: ErrorMethod = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
    ) -> tuple[Floats, Floats]:
        """Lower and upper confidence limits for each time, by default `times`.

        Args:
            scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or
                "linear". "auto" is "log-log" for probabilities, "log" for the cumulative hazard,
                and "cube-root" for the density and hazard. The default method has its own.
            undersmooth: Allow for smoothing bias, by taking the limits at narrower bandwidths;
                for the default step curves, about the classical estimate.

        The other arguments are those of `standard_error`.
        """
        options = scale, undersmooth, method, resamples, seed
        return curve_limited(self._curve, self._times(t), level, *options)[:2]

    def band(
        self,
        t: Times | None = None,
        level: float = 0.95,
        *,
        scale: Scale = "auto",
        undersmooth: bool = True,
        resamples: int = RESAMPLES,
        seed: int | None = None,
    ) -> tuple[Floats, Floats]:
        """Limits that hold at all of these times at once. See `interval`.

        The default method's are in closed form. The others' come from the bootstrap.
        """
        return curve_band(self._curve, self._times(t), level, scale, undersmooth, resamples, seed)

    def value_at(
        self, t: Times, level: float = 0.95, **options: Unpack[IntervalOptions]
    ) -> Summary:
        """The curve at these times, with its limits, their standard error and the number at risk.

        The options are `interval`'s. A time past the end of follow-up gets a warning.
        """
        return warned(self._value_at(t, level, **options))

    def _value_at(self, t: Times, level: float, **options: Unpack[IntervalOptions]) -> Summary:
        at, method = self._times(t), self._curve.method
        found = self(at), *curve_limited(self._curve, at, level, **options)
        notes = past_follow_up(
            self._curve, "time", at, is_of_survival=method.estimand.is_probability
        )
        return self._summary(found, self._curve.quantity, "time", at, level, at, notes)

    def quantile(
        self,
        probability: Numbers = 0.5,
        level: float = 0.95,
        *,
        scale: Scale = "auto",
        undersmooth: bool = True,
    ) -> Summary:
        """The time by which this share has had the event; infinite if it is not reached.

        The limits are where those of S, from `interval`, cross 1 − probability.
        """
        probability = read_probability(probability)
        found = curve_quantile(self._curve, probability, level, scale, undersmooth)
        return self._summary(
            found, "Quantile", "probability", probability, level, np.asarray(found.value)
        )

    def restricted_mean(
        self, horizon: Times, level: float = 0.95, *, undersmooth: bool = True
    ) -> Summary:
        """The area under S from 0 to the horizon: the mean time without the event until then.

        For a competing cause it is the area under its incidence: the mean time lost to it.
        """
        return warned(self._restricted_mean(horizon, level, undersmooth=undersmooth))

    def _restricted_mean(
        self, horizon: Times, level: float, *, undersmooth: bool = True
    ) -> Summary:
        horizon = self._curve.observations.as_times("horizon", horizon)
        found = curve_restricted_mean(self._curve, horizon, level, undersmooth)
        name = "Mean time lost" if self._curve.method.has_causes else "Restricted mean"
        notes = past_follow_up(self._curve, "horizon", horizon, is_of_survival=True)
        return self._summary(found, name, "horizon", horizon, level, horizon, notes)

    def pseudo_values(self, t: Times, *, of: PseudoTarget = "curve") -> Floats:
        """A pseudo-value for each of `rows`."""
        return curve_pseudo_values(self._curve, self._curve.observations.as_times("t", t), of)

    def table(
        self, t: Times = (), *, horizon: Times | None = None, level: float = 0.95
    ) -> ResultTable:
        """The usual table of a study."""
        return study_table({(): self}, (), self.warnings, t, horizon, level)

    def describe(self) -> str:
        """The method, as a sentence for a paper."""
        return method_sentence({None: self._curve}, self._source.version)

    def to_frame(self, library: LibraryName | None = None, *, level: float | None = 0.95) -> Frame:
        """A table of `time`, `at_risk`, `estimate`, `standard_error`, `lower` and `upper`.

        `library` is "pandas", "polars" or "pyarrow": by default that of the input. `level=None`
        leaves out the last three columns. The standard error is the one that goes with the limits.
        """
        return make_frame(tables([self], level)[0], library, self._source.library)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the curve, and return the axes.

        Args:
            ax: Where to draw; by default a new figure.
            **options: `interval` is True for pointwise limits, "band" or False, at `level`.
                `classical=True` overlays the estimate without presmoothing.
                `at_risk=True` adds a table under the axes. `censoring` says whether to mark
                censored times. Others, such as `color` and `label`, go to matplotlib.
        """
        return plot_curves({None: self._plotted}, (), ax, **options)

    def plot_event_probability(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw p̂ over the event indicators, and return the axes."""
        return plot_event_probability({None: self._plotted}, (), ax, **style)

    def plot_mise(self, ax: Axes | None = None) -> Axes:
        """Draw the selector's MISE curve or surface with its choice, and return the axes."""
        return plot_mise(self.bandwidth, self.unit, ax)

    @property
    def _plotted(self) -> Plotted:
        return Plotted(self._curve, self.times, self._source.time_name)

    def _times(self, t: Times | None) -> np.ndarray:
        return self.times if t is None else self._curve.observations.as_times("t", t)

    def _summary(
        self,
        found: Sequence[ArrayLike],
        name: str,
        argument: str,
        at: np.ndarray,
        level: float,
        times: np.ndarray,
        warnings: tuple[str, ...] = (),
    ) -> Summary:
        value, lower, upper, error, at, at_risk = (
            np.array(x)[()] for x in (*found, at, self._curve.observations.at_risk(times))
        )
        return Summary(
            value, lower, upper, error, name, at, float(level), argument, self._source.library,
            self.rows, at_risk=at_risk, warnings=warnings,
            _curve=None if self._curve.sample._cluster is None else self._curve,
        )  # fmt: skip

    def _facts(self) -> dict[str, str]:
        return _describe.facts(self._curve, self.dropped)

    def _report(self) -> Report:
        title, notes = _describe.title(self._curve), _describe.assumptions(self._curve.observations)
        return Report(title, (), list(self._facts().items()), self.warnings, notes)


def tables(fits: Sequence[Fit], level: float | None) -> list[dict[str, np.ndarray]]:
    """The columns of each one's `to_frame`."""
    found = [
        {"time": f.times, "at_risk": f._curve.observations.at_risk(f.times), "estimate": f.estimate}
        for f in fits
    ]
    if level is not None:
        limits = table_limits([fit._curve for fit in fits], [fit.times for fit in fits], level)
        for table, (lower, upper, error) in zip(found, limits, strict=True):
            table.update(standard_error=error, lower=lower, upper=upper)
    return found


def study_table(
    fits: Mapping[Label, Fit],
    by: Sequence[str],
    warnings: tuple[str, ...],
    t: Times,
    horizon: Times | None,
    level: float,
) -> ResultTable:
    """See `Fit.table`."""
    first = max(fits.values(), key=lambda fit: len(fit.rows))
    rows, times = first._curve.observations, np.unique(first._times(t))
    common = min(fit._curve.observations.time[-1] for fit in fits.values())
    until = np.asarray(common) if horizon is None else rows.as_times("horizon", horizon)
    if until.ndim:
        raise ValueError(f"horizon must be one time; got {horizon!r}.")
    cells, concerns = {}, []
    for label, fit in fits.items():
        summaries = []
        if not (rows.has_repeats or first._curve.method.has_causes):
            summaries.append(("Median", fit.quantile(0.5, level)))
        summaries += [(fit._curve.quantity, fit._value_at(times, level))] if len(times) else []
        if horizon is not None or (common > 0 and not rows.has_repeats):
            mean = fit._restricted_mean(until, level)
            summaries.append((mean.name, mean))
        cells[label] = count_cells(fit._curve.observations)
        for name, summary in summaries:
            cells[label] += summary_cells(summary, name)
            concerns += [(group_prefix(label) if by else "", text) for text in summary.warnings]
    for message in merged(concerns):
        warn(message)
    about = Report(
        _describe.title(first._curve),
        (),
        (),
        warnings + merged(concerns),
        _describe.assumptions(rows),
    )
    return overview(cells, by, about, level, first._source.library)


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
