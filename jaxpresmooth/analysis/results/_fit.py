"""`Fit`, the estimated curve that users get, and the tables of one or several fits."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxpresmooth._display._tables import Report, Reported, make_frame
from jaxpresmooth._display._text import (
    Floats,
    Frame,
    Label,
    LibraryName,
    Numbers,
    Times,
    group_prefix,
)
from jaxpresmooth._methods._fitted import QUANTILE, RESAMPLES, RESTRICTED_MEAN, VALUE, SummaryKind
from jaxpresmooth._options import check_keywords
from jaxpresmooth._storage import Stored
from jaxpresmooth._variance._limits import Scale, as_scale
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis.fitting._cautions import few_events, past_follow_up, refuse_repeats
from jaxpresmooth.analysis.fitting._contrasts import limits_for_contrasts
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._limits import (
    IntervalOptions,
    MeanOptions,
    check_horizon,
    curve_band,
    curve_pseudo_values,
    curve_standard_error,
    read_probability,
    table_limits,
    with_limits,
)
from jaxpresmooth.analysis.fitting._resampled import (
    ErrorMethod,
    Resampling,
    ResamplingOptions,
    without_variation,
)
from jaxpresmooth.analysis.fitting._settings import Bandwidth
from jaxpresmooth.analysis.input._dataset import Source
from jaxpresmooth.analysis.plots._curves import Plotted, plot_curves, plot_event_probability
from jaxpresmooth.analysis.plots._smoothing import plot_mise
from jaxpresmooth.analysis.results import _describe
from jaxpresmooth.analysis.results._describe import method_sentence
from jaxpresmooth.analysis.results._report import ResultTable
from jaxpresmooth.analysis.results._summaries import (
    SUBJECTS,
    Summary,
    common_follow_up,
    count_cells,
    overview,
    summary_cells,
    warned,
)
from jaxpresmooth.core._estimands import DISTRIBUTION, EstimandName
from jaxpresmooth.inference._limits import PseudoTarget

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Stored, Reported):
    """An estimated curve. It is immutable, and can be called at any times.

    Attributes:
        times: The points of `at=`. By default a step curve has the distinct observed times, and a
            smooth one 200 points from the first time to the 90th percentile.
        estimate: The curve at `times`.
        warnings: The warnings that were given when it was fitted.

    Examples:
        >>> import jaxpresmooth as jps
        >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
        >>> print(fit.times[:2], fit.estimate[:2].round(2))
        [0.03  0.493] [0.99 0.97]
    """

    times: np.ndarray
    estimate: np.ndarray
    warnings: tuple[str, ...]
    _curve: Curve
    _source: Source

    @property
    def estimand(self) -> EstimandName:
        """The name of what the curve estimates, such as "survival" or "hazard"."""
        return self._curve.settings.estimand.name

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
        return _read_only(np.flatnonzero(np.bincount(self._curve.observations.row)))

    @functools.cached_property
    def event_probability(self) -> np.ndarray:
        """The estimate of P(event | time) for each of `rows`.

        Without presmoothing it is the events themselves. With "ipw" or "varying" it is what stands
        in for each event, which can exceed 1.
        """
        order = np.argsort(self._curve.observations.row)
        return _read_only(self._curve.event_probability[order])

    def __call__(self, t: Times) -> Floats:
        """The curve at any times.

        After the last time a step curve keeps its last value, and the default density and hazard
        are NaN. `value_at` warns of such times.

        Args:
            t: Times, in any shape.

        Returns:
            The values, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(fit([12, 24]).round(2))
            [0.62 0.47]
        """
        return self._curve(self._curve.observations.as_times("t", t))[()]

    def at_risk(self, t: Times) -> Floats:
        """How many subjects are at risk just before each time; with weights, their weight.

        Args:
            t: Times, in any shape.

        Returns:
            The counts, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(fit.at_risk(12))
            55.0
        """
        return self._curve.observations.at_risk(self._times(t))[()]

    def standard_error(
        self,
        t: Times | None = None,
        *,
        method: ErrorMethod = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
        reselect: bool = False,
    ) -> Floats:
        """The standard error of the curve, at the fit's bandwidths.

        Args:
            t: Times, in any shape; by default `times`.
            method: "analytic" is the infinitesimal jackknife. Without presmoothing, and for the
                default step curves, it is Greenwood's and Aalen's formulas; for the default density
                and hazard, the posterior's standard deviation. "bootstrap", "percentile" and "bca"
                take it from resamples.
            resamples: How many the bootstrap draws.
            seed: For the bootstrap; by default the fit's.
            reselect: Whether each resample chooses its own bandwidths.

        Returns:
            The errors, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(fit.standard_error(12).round(3))
            0.05
        """
        return curve_standard_error(
            self._curve, self._times_for_limits(t), Resampling(method, resamples, seed, reselect)
        )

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
        reselect: bool = False,
    ) -> tuple[Floats, Floats]:
        """Confidence limits for each time on its own.

        Args:
            t: Times, in any shape; by default `times`.
            level: The confidence level.
            scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or
                "linear". "auto" is "log-log" for probabilities, "log" for the cumulative hazard,
                and Poisson's score limits for a density or hazard. The default method has its own.
            undersmooth: Allow for smoothing bias, which is measured at narrower bandwidths. The
                default's step curves then have limits about the classical estimate.
            method: "analytic" uses a formula's standard error, and "bootstrap" that of resamples.
                "percentile" and "bca" are quantiles of the resampled estimates, the latter
                corrected for bias and skewness. They take no `scale`, and do not undersmooth.
            resamples: How many the bootstrap draws.
            seed: For the bootstrap; by default the fit's.
            reselect: Choose the bandwidths again in each resample, so that the limits allow for
                that choice. The default method is always fitted again.

        Returns:
            The lower and the upper limits, each in the shape of `t`.

        Examples:
            >>> import numpy as np
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(np.round(fit.interval(12), 2))
            [0.51 0.7 ]
        """
        how = Resampling(method, resamples, seed, reselect)
        found = with_limits(
            self._curve, VALUE, self._times_for_limits(t), level, scale, undersmooth, how
        )
        return _with_warning(found[1:3], how)

    def band(
        self,
        t: Times | None = None,
        level: float = 0.95,
        *,
        scale: Scale = "auto",
        undersmooth: bool = True,
        resamples: int = RESAMPLES,
        seed: int | None = None,
        method: ErrorMethod = "analytic",
        reselect: bool = False,
    ) -> tuple[Floats, Floats]:
        """Confidence limits that hold at all of the given times at once.

        The default method's band has a closed form. Other methods' bands come from the bootstrap.

        Args:
            t: Times, in any shape; by default `times`.
            level: The confidence level.
            scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or
                "linear". "auto" takes the usual limits of the curve and method.
            undersmooth: Whether the limits allow for smoothing bias.
            resamples: How many the bootstrap draws.
            seed: For the bootstrap; by default the fit's.
            method: "analytic" widens the limits of `interval`. "percentile" and "bca" take
                quantiles of the resampled curves, far enough out to hold them whole; "bootstrap"
                means "percentile".
            reselect: Whether each resample chooses its own bandwidths.

        Returns:
            The lower and the upper limits, each in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> bool(fit.band([6, 12, 24])[0][1] < fit.interval(12)[0])
            True
        """
        how = Resampling(method, resamples, seed, reselect)
        found = curve_band(self._curve, self._times_for_limits(t), level, scale, undersmooth, how)
        return _with_warning(found, how)

    def value_at(
        self, t: Times, level: float = 0.95, **options: Unpack[IntervalOptions]
    ) -> Summary:
        """The curve at some times, with its limits, their standard error and the number at risk.

        A time past the end of follow-up gets a warning.

        Args:
            t: A time, or a vector of times.
            level: The confidence level.
            **options: `scale`, `undersmooth`, and for the bootstrap `method`, `resamples`, `seed`
                and `reselect`.

        Returns:
            A `Summary`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(fit.value_at(12).value.round(2))
            0.62
        """
        check_keywords("value_at", options, IntervalOptions.__annotations__)
        return warned(self._value_at(t, level, **options))

    def _value_at(self, t: Times, level: float, **options: Unpack[IntervalOptions]) -> Summary:
        return self._summary(self._curve.quantity, VALUE, self._times(t), level, **options)

    def quantile(
        self,
        probability: Numbers = 0.5,
        level: float = 0.95,
        *,
        scale: Scale = "auto",
        undersmooth: bool = True,
        method: ErrorMethod = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
        reselect: bool = False,
    ) -> Summary:
        """The time by which a given share has had the event, with its limits.

        It is the first time at which F reaches the share, or the middle of a stretch where F equals
        it. The limits are where those of F cross it. What is never reached is infinite.

        Args:
            probability: A share in (0, 1], or a vector of them.
            level: The confidence level.
            scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or
                "linear". "auto" takes the usual limits of the curve and method.
            undersmooth: Whether the limits allow for smoothing bias.
            method: "analytic", "bootstrap", "percentile" or "bca"; see `interval`.
            resamples: How many the bootstrap draws.
            seed: For the bootstrap; by default the fit's.
            reselect: Whether each resample chooses its own bandwidths.

        Returns:
            A `Summary`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(fit.quantile(0.25).value.round(1))
            6.0
        """
        probability = read_probability(probability)
        refuse_repeats(self._curve.observations, "A quantile")
        options = scale, undersmooth, method, resamples, seed, reselect
        return self._summary("Quantile", QUANTILE, probability, level, *options)

    def restricted_mean(
        self,
        horizon: Times,
        level: float = 0.95,
        *,
        undersmooth: bool = True,
        method: ErrorMethod = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
        reselect: bool = False,
    ) -> Summary:
        """The area under S from 0 to the horizon: the mean time without the event until then.

        For a competing cause it is the area under its incidence: the mean time lost to it. For a
        state it is the mean time in that state, from `start` on.

        Args:
            horizon: A time, or a vector of times.
            level: The confidence level.
            undersmooth: Whether the limits allow for smoothing bias.
            method: "analytic", "bootstrap", "percentile" or "bca"; see `interval`.
            resamples: How many the bootstrap draws.
            seed: For the bootstrap; by default the fit's.
            reselect: Whether each resample chooses its own bandwidths.

        Returns:
            A `Summary`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(fit.restricted_mean(24).value.round(1))
            15.7
        """
        options: MeanOptions = {"method": method, "resamples": resamples, "seed": seed}
        options |= {"undersmooth": undersmooth, "reselect": reselect}
        return warned(self._restricted_mean(horizon, level, **options))

    def _restricted_mean(
        self, horizon: Times, level: float, **options: Unpack[MeanOptions]
    ) -> Summary:
        horizon = self._curve.observations.as_times("horizon", horizon)
        check_horizon(self._curve, horizon)
        found = self._summary(self._curve.area_name, RESTRICTED_MEAN, horizon, level, **options)
        if self._curve.fitted.allows_for_few_events and found._resampling.method == "analytic":
            return found
        return dataclasses.replace(
            found, warnings=found.warnings + few_events(self._curve, horizon)
        )

    def pseudo_values(self, t: Times, *, of: PseudoTarget = "curve") -> Floats:
        """Each row's pseudo-value: an outcome without censoring, for use in a regression.

        It is θ̂ + n·∂θ̂/∂wᵢ, where θ̂ is the estimate, wᵢ the row's weight and n the total weight.
        The default method takes the derivatives of the classical curve.

        Args:
            t: Times, in any shape.
            of: "curve", for the fit's own step curve; or "restricted_mean", up to `t`.

        Returns:
            An array with a row for each of `rows`, and then the shape of `t`. With `id=` it has a
            row for each subject instead, in the order in which they first appear in `rows`.

        References:
            R's `survival::pseudo`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(fit.pseudo_values(12).shape)
            (101,)
        """
        return curve_pseudo_values(self._curve, self._curve.observations.as_times("t", t), of)

    def table(
        self,
        t: Times = (),
        *,
        horizon: Times | None = None,
        level: float = 0.95,
        scale: Scale = "auto",
        **options: Unpack[ResamplingOptions],
    ) -> ResultTable:
        """The usual table of a study.

        It has the subjects, the events, the median, the curve at some times with the numbers at
        risk, and the restricted mean.

        Args:
            t: The times at which to give the curve.
            horizon: The restricted mean's horizon. By default it is the last time to which all
                groups of five subjects or more were followed.
            level: The confidence level.
            scale: Where the limits of the curve and its median are symmetric; see `interval`.
            **options: `method`, `resamples`, `seed` and `reselect`, for the bootstrap; see
                `Fit.interval`.

        Returns:
            A `ResultTable`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> print(round(fit.table(12).to_frame("pandas")["survival_12"].item(), 2))
            0.62
        """
        return study_table({(): self}, (), self.warnings, t, horizon, level, scale, options)

    def describe(self) -> str:
        """The method, as a sentence for a paper.

        Returns:
            The estimator with its source, its bandwidths, the kind of limits, and this package's
            version.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> fit.describe()[:66]
            "The survival function was estimated with jaxpresmooth's own method"
        """
        return method_sentence({None: self._curve}, self._source.version)

    def to_frame(
        self,
        library: LibraryName | None = None,
        *,
        level: float | None = 0.95,
        scale: Scale = "auto",
    ) -> Frame:
        """The curve at `times`, as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.
            level: The confidence level. None leaves out the last three columns.
            scale: Where the limits are symmetric; see `interval`.

        Returns:
            A frame of `time`, `at_risk`, `estimate`, `standard_error`, `lower` and `upper`. The
            standard error is the one that goes with the limits. With sampling weights, `at_risk` is
            their total, and `subjects_at_risk` follows.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> list(fit.to_frame("pandas"))
            ['time', 'at_risk', 'estimate', 'standard_error', 'lower', 'upper']
        """
        return make_frame(tables([self], level, scale)[0], library, self._source.library)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the curve.

        Args:
            ax: Where to draw; by default a new figure.
            **options: `interval` is True for pointwise limits, "band" or False, with the `level`,
                `scale` and `method` of `interval`. `classical=True` overlays the estimate without
                presmoothing. `censoring` says whether to mark censored times. `at_risk=True` adds a
                table under the axis's ticks, and a list of times sets those ticks. Its rows are
                `counts`, from "at_risk", "events" and "censored", and `weighted_counts=False` makes
                them count rows. Others, such as `color`, `linestyle` and `label`, go to matplotlib.
                With groups, each may be a list or a dict, and curves of one colour get different
                line styles.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> fit.plot(at_risk=True).get_ylabel()
            'Survival'
        """
        return plot_curves({None: self._plotted}, (), ax, **options)

    def plot_event_probability(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the estimate of P(event | time) over the event indicators.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
            **style: Line properties for matplotlib, such as `color`.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto())
            >>> fit.plot_event_probability().get_ylabel()
            'P(event | time)'
        """
        return plot_event_probability({None: self._plotted}, (), ax, **style)

    def plot_mise(self, ax: Axes | None = None) -> Axes:
        """Draw the error that the selector minimised, with its choice.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.

        Examples:
            >>> import jaxpresmooth as jps
            >>> fit = jps.presmooth("time", "delta", jps.datasets.alloauto(), bandwidth="plugin")
            >>> fit.plot_mise().get_xlabel()
            'Presmoothing bandwidth'
        """
        return plot_mise(self.bandwidth, self.unit, ax)

    @property
    def _plotted(self) -> Plotted:
        return Plotted(self._curve, self.times, self._source.time_name)

    @property
    def _notes(self) -> tuple[str, ...]:
        """Notes on what was assumed, to go with any print of this curve's values."""
        curve = self._curve
        return _describe.assumptions(curve.observations, self._source) + _describe.about_times(
            curve
        )

    def _times_for_limits(self, t: Times | None) -> np.ndarray:
        """`t` as times, or else `times`. Warns if a step curve's `t` is past follow-up."""
        at = self._times(t)
        if t is not None and self._curve.settings.is_step:
            warn(*past_follow_up(self._curve, VALUE, at))
        return at

    def _times(self, t: Times | None) -> np.ndarray:
        return self.times if t is None else self._curve.observations.as_times("t", t)

    def _summary(
        self,
        name: str,
        kind: SummaryKind,
        at: np.ndarray,
        level: float,
        scale: Scale = "auto",
        undersmooth: bool = True,
        method: ErrorMethod = "analytic",
        resamples: int = RESAMPLES,
        seed: int | None = None,
        reselect: bool = False,
    ) -> Summary:
        curve, how = self._curve, Resampling(method, resamples, seed, reselect)
        estimate, *found = with_limits(curve, kind, at, level, scale, undersmooth, how)
        estimate = self(at) if kind.is_of_curve else estimate
        times = np.asarray(estimate) if kind.is_a_time else at
        at_risk = curve.observations.at_risk(times)
        value, lower, upper, error, at, at_risk = (
            np.array(x)[()] for x in (estimate, *found, at, at_risk)
        )
        concerns = past_follow_up(curve, kind, at) + without_variation(np.any(lower == upper), how)
        is_shared = curve.sample._cluster is not None or curve.observations.propensity is not None
        is_needed = is_shared or how.from_quantiles
        return Summary(
            value, lower, upper, error, name, at, float(level), kind, self._source.library,
            self.rows,
            at_risk=at_risk,
            _subjects_at_risk=curve.observations.subjects_at_risk(times),
            warnings=() if kind.is_a_time else concerns,
            _open_limits=limits_for_contrasts(curve, kind, at, level, (lower, upper), how),
            _notes=self._notes + _describe.about_resampling(how),
            _curve=curve if is_needed else None,
            _resampling=how,
            _method=" ".join([self.describe(), *_describe.about_resampling(how)]),
        )  # fmt: skip

    def _facts(self) -> dict[str, str]:
        return _describe.facts(self._curve, self.dropped)

    def _report(self) -> Report:
        title, notes = (
            _describe.title(self._curve),
            _describe.assumptions(self._curve.observations, self._source),
        )
        return Report(title, (), list(self._facts().items()), self.warnings, notes)


def _with_warning(limits: tuple[Floats, Floats], how: Resampling) -> tuple[Floats, Floats]:
    """`limits` unchanged, after a warning if they are bootstrap limits of zero width throughout."""
    warn(*without_variation(np.array_equal(*limits), how))
    return limits


def tables(fits: Sequence[Fit], level: float | None, scale: Scale) -> list[dict[str, np.ndarray]]:
    """The columns of `Fit.to_frame` for each of `fits`."""
    found = [
        {"time": f.times, "at_risk": f._curve.observations.at_risk(f.times), "estimate": f.estimate}
        for f in fits
    ]
    if level is not None:
        limits = table_limits(
            [fit._curve for fit in fits], [fit.times for fit in fits], level, scale
        )
        for table, (lower, upper, error) in zip(found, limits, strict=True):
            table.update(standard_error=error, lower=lower, upper=upper)
    for table, fit in zip(found, fits, strict=True):
        if (subjects := fit._curve.observations.subjects_at_risk(fit.times)) is not None:
            table[SUBJECTS] = subjects
    return found


def study_table(
    fits: Mapping[Label, Fit],
    by: Sequence[str],
    warnings: tuple[str, ...],
    t: Times,
    horizon: Times | None,
    level: float,
    scale: Scale,
    options: ResamplingOptions,
) -> ResultTable:
    """The result of `Fit.table` or `Fits.table`. A lone fit has the label () and an empty `by`."""
    check_keywords("table", options, ResamplingOptions.__annotations__)
    first = max(fits.values(), key=lambda fit: len(fit.rows))
    rows, times = first._curve.observations, np.unique(first._times(t))
    common = common_follow_up([fit._curve.observations for fit in fits.values()])
    as_scale(scale, first._curve.settings.estimand)
    of_median: Scale = scale if scale in DISTRIBUTION.scales else "auto"
    until = np.asarray(common) if horizon is None else rows.as_times("horizon", horizon)
    if until.ndim:
        raise ValueError(f"horizon must be one time; got {horizon!r}.")
    cells, concerns = {}, []
    for label, fit in fits.items():
        summaries = []
        if not (rows.has_repeats or first._curve.settings.has_causes):
            summaries.append(("Median", fit.quantile(0.5, level, scale=of_median, **options)))
        summaries += (
            [(fit._curve.quantity, fit._value_at(times, level, scale=scale, **options))]
            if len(times)
            else []
        )
        if horizon is not None or (common > 0 and not rows.has_repeats):
            mean = fit._restricted_mean(until, level, **options)
            summaries.append((mean.name, mean))
        cells[label] = count_cells(fit._curve.observations)
        for name, summary in summaries:
            cells[label] += summary_cells(summary, name)
            concerns += [(group_prefix(label) if by else "", text) for text in summary.warnings]
    warn(*merged(concerns))
    about = Report(
        _describe.title(first._curve),
        (),
        (),
        warnings + merged(concerns),
        _describe.about_resampling(Resampling(**options))
        + _describe.assumptions(rows, first._source)
        + _describe.about_times(first._curve) * bool(len(times)),
    )
    return overview(cells, by, about, level, first._source.library)


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
