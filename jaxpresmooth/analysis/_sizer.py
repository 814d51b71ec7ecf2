"""SiZer maps of a data frame, with their rises and falls."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._display._tables import Report, Reported, make_frame
from jaxpresmooth._display._text import (
    Codes,
    Column,
    Frame,
    Keywords,
    LibraryName,
    Numbers,
    Table,
    Times,
    number,
)
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth._progress import showing_progress
from jaxpresmooth._storage import Stored, stored
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import compiled_work, on_numpy
from jaxpresmooth.analysis.fitting._cautions import thin_risk_set
from jaxpresmooth.analysis.fitting._control import Control, check_numbers, read_control
from jaxpresmooth.analysis.fitting._selection import Selector
from jaxpresmooth.analysis.fitting._settings import check_lattice, read_settings
from jaxpresmooth.analysis.input._dataset import Source, check_dropping_rule, read_dataset
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import DroppingRule, WeightKindOption
from jaxpresmooth.analysis.input._values import numbers_in, positive_numbers
from jaxpresmooth.analysis.plots._smoothing import AxesPair, plot_sizer
from jaxpresmooth.analysis.results._describe import assumptions, lattice_text
from jaxpresmooth.core._estimands import EstimandName, SmoothName, as_estimand
from jaxpresmooth.core._lattice import Rounding, as_periods
from jaxpresmooth.core._sample import Lattice
from jaxpresmooth.inference._sizer import SizerMap, SmootherName, Threshold, sizer_rounding
from jaxpresmooth.inference._slopes import as_gaussian_bandwidth


@stored
class Feature(NamedTuple):
    """A stretch of time over which the curve rises (`sign` 1) or falls (−1).

    `start` and `stop` are its ends at the bandwidth that locates it best. `narrowest` and `widest`
    are the least and greatest bandwidths at which it is significant.
    """

    sign: int
    start: float
    stop: float
    narrowest: float
    widest: float


class _Run(NamedTuple):
    """Consecutive times of a SiZer map whose slopes have one significant sign, at one bandwidth."""

    sign: int
    start: float
    stop: float
    bandwidth: float

    def overlaps(self, other: _Run) -> bool:
        return self.start <= other.stop and other.start <= self.stop


def _find_features(
    times: np.ndarray, bandwidths: np.ndarray, sign: np.ndarray
) -> list[tuple[Feature, float]]:
    """Each significant rise or fall of a map, in time order, with the bandwidth of its best run.

    Overlapping `_Run`s of one sign are merged, from the narrowest bandwidth up. A run that covers
    the middle of a feature of the other sign is only the overall trend, so it extends or joins
    none.
    """
    groups: list[list[_Run]] = []
    for run in _runs(times, bandwidths, sign):
        touched = [g for g in groups if g[0].sign == run.sign and any(map(run.overlaps, g))]
        opposed = (_best_run(group) for group in groups if group[0].sign != run.sign)
        if not touched:
            groups.append([run])
        elif not any(run.start <= (other.start + other.stop) / 2 <= run.stop for other in opposed):
            groups = [group for group in groups if group not in touched]
            groups.append([*itertools.chain(*touched), run])
    found = []
    for group in groups:
        best, widths = _best_run(group), [run.bandwidth for run in group]
        found.append((Feature(*best[:3], min(widths), max(widths)), best.bandwidth))
    return sorted(found, key=lambda pair: pair[0].start)


def _best_run(runs: list[_Run]) -> _Run:
    """The longest of `runs`, after taking off two bandwidths at each end that smoothing adds."""
    return max(runs, key=lambda run: run.stop - run.start - 4 * run.bandwidth)


def _runs(times: np.ndarray, bandwidths: np.ndarray, sign: np.ndarray) -> Iterator[_Run]:
    for row, colour in itertools.product(np.argsort(bandwidths), (1, -1)):
        edges = np.flatnonzero(np.diff(sign[row] == colour, prepend=False, append=False))
        for first, after in edges.reshape(-1, 2):
            yield _Run(colour, float(times[first]), float(times[after - 1]), float(bandwidths[row]))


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
        times: The grid of times.
        bandwidths: Standard deviations of the Gaussian kernel.
        critical_value: For each bandwidth, the standard errors by which a slope must differ from 0.
        estimate: The density or hazard.
        slope: The derivative of `estimate` in time.
        standard_error: The standard error of `slope`.
        effective_size: About how many events the window holds.
        sparse: Where `effective_size` is under 5, so that nothing is concluded.
        sign: 1 for a significant rise, −1 for a fall, and otherwise 0.
        estimand: The option that was used, as are `smoother`, `threshold` and `alpha`.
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
        settings = read_settings(self.estimand, "none", "biweight", "none", "raise")
        chosen = Selector("plugin", settings, self._control, 0)(self._observations.sample)
        return as_gaussian_bandwidth(chosen.smoothing or 0, settings.kernel)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The significant rises and falls, each once, in order of time."""
        return tuple(
            feature for feature, _ in _find_features(self.times, self.bandwidths, self.sign)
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
        found = _find_features(self.times, self.bandwidths, self.sign)
        for feature, bandwidth in found:
            stretch = f"from {number(feature.start)} to {number(feature.stop)} {rows.unit or ''}"
            text = f"{stretch.rstrip()}, at bandwidth {number(bandwidth)}"
            lines.append(("rises" if feature.sign > 0 else "falls", text))
        if not found:
            lines.append(("slope", "no significant rise or fall"))
        return Report(title, (), lines, self.warnings, assumptions(rows, self._source))


_ALL_SPARSE = "No window holds five events, so the whole map is sparse. It needs more events."


def sizer(
    time: Column,
    event: Column | None = None,
    data: Table | None = None,
    *,
    estimand: SmoothName = "hazard",
    smoother: SmootherName = "local_linear",
    threshold: Threshold | Literal["auto"] = "auto",
    alpha: float = 0.05,
    bandwidths: Numbers | None = None,
    points: int = 401,
    time_range: Times | None = None,
    weight: Column | None = None,
    weight_kind: WeightKindOption = "auto",
    entry: Column | None = None,
    start: Times | None = None,
    event_value: Codes | None = None,
    missing: DroppingRule = "raise",
    control: Control | None = None,
    rounding: Rounding = "auto",
) -> Sizer:
    """Map where the hazard or density significantly rises and falls, at every bandwidth.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        event: 1, true or yes for an event; 0, false or no for censoring.
        data: A pandas, polars or pyarrow frame, or a dict, whose columns other arguments may name.
        estimand: "hazard" or "density".
        smoother: "local_linear", which corrects the edges; or "kernel", as in Jiang and Marron.
        threshold: Where the chance of any false colour is held to `alpha`: over the whole "map", in
            each "row", in each row by the paper's independent "blocks", or "pointwise". "auto" is
            "map", or "blocks" with the paper's smoother.
        alpha: The chance of marking a slope falsely, in the sense that `threshold` sets.
        bandwidths: Standard deviations of the Gaussian kernel; by default 41, log-spaced from two
            steps of the grid, or half a period of rounded times, to the grid's length.
        points: The number of times in the grid.
        time_range: The grid's ends; by default from 0, or the first entry, to where events become
            sparse, or with "kernel" to the last time. Events outside it are not used.
        weight: A column of row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        entry: A column of the times at which rows came under observation, if not at time 0.
        start: Use only those who survive to this time.
        event_value: The value, or list of values, that marks an event. Others are censored.
        missing: What to do with a missing event: "raise" or "drop".
        control: A `Control`, with the rarely used settings.
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.

    Returns:
        A `Sizer`.

    References:
        Jiang and Marron (2003).

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.sizer("time", "event", jps.datasets.stanford_heart()).sign.shape
        (41, 401)
    """
    curve, control = as_estimand(estimand, is_step=False), read_control(control)
    options = _read_options(smoother, threshold, alpha, bandwidths, points)
    dataset = read_dataset(
        data,
        {"time": time, "event": event, "weight": weight, "entry": entry},
        {},
        start=start,
        event_value=event_value,
        missing=check_dropping_rule(missing, "sizer"),
        weight_kind=weight_kind,
        can_use_unknown=False,
        tie_tolerance=control.tie_tolerance,
        rounding=sizer_rounding(check_option("rounding", rounding, get_args(Rounding)), smoother),
    )
    rows, warnings = dataset.observations, dataset.source.notes
    lattice = _read_lattice(rows, rounding, smoother)
    with showing_progress(control.progress), compiled_work("Computing the map"):
        found = inference.sizer(
            rows.sample,
            estimand,
            time_range=_read_range(time_range, rows),
            rounding=rounding,
            **options,
        )
        arrays: Keywords = {name: np.array(values) for name, values in found._asdict().items()}
    concerns = thin_risk_set(rows)
    if arrays["sparse"].all():
        concerns += (_ALL_SPARSE,)
    for concern in concerns:
        warn(concern)
    settings = {name: options[name] for name in ("smoother", "threshold", "alpha")}
    return Sizer(
        **arrays, **settings, estimand=curve.name, warnings=warnings + concerns,
        _observations=rows, _source=dataset.source, _control=control,
        _rounding=rounding, _lattice=lattice,
    )  # fmt: skip


def _read_options(
    smoother: SmootherName,
    threshold: Threshold | Literal["auto"],
    alpha: float,
    bandwidths: Numbers | None,
    points: int,
) -> Keywords:
    check_option("smoother", smoother, get_args(SmootherName))
    if check_option("threshold", threshold, ("auto", *get_args(Threshold))) == "auto":
        threshold = "blocks" if smoother == "kernel" else "map"
    (alpha,) = numbers_in("alpha", alpha, 1)
    if not 0 < alpha <= 0.5:
        raise ValueError(f"alpha is the chance of a false colour, in (0, 0.5]; got {alpha}.")
    check_count("points", points, least=4)
    widths = None if bandwidths is None else np.unique(positive_numbers("bandwidths", bandwidths))
    check_numbers(
        24 * points * (points + (0 if widths is None else len(widths))),
        "fewer points or bandwidths",
    )
    return {
        "smoother": smoother,
        "threshold": threshold,
        "alpha": alpha,
        "bandwidths": widths,
        "points": points,
    }


def _read_lattice(rows: Observations, rounding: Rounding, smoother: SmootherName) -> Lattice:
    with on_numpy():
        lattice = as_periods(rows.sample, sizer_rounding(rounding, smoother)).lattice
    check_lattice(rounding, lattice)
    return lattice


def _read_range(time_range: Times | None, rows: Observations) -> tuple[float, float] | None:
    if time_range is None:
        return None
    start, stop = numbers_in("time_range", rows.as_times("time_range", time_range), 2)
    if not start < stop < np.inf:
        raise ValueError(f"time_range must be two increasing, finite times; got {time_range!r}.")
    return start, stop
