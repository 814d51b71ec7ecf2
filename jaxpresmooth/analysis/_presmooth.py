"""The main entry point."""

from __future__ import annotations

from typing import TypedDict, Unpack, overload

from jaxpresmooth._display._text import Codes, Column, Table, Times
from jaxpresmooth.analysis._request import Request
from jaxpresmooth.analysis.fitting._adjustment import with_propensity
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.analysis.fitting._given import Method, takes_estimator
from jaxpresmooth.analysis.fitting._settings import (
    BandwidthOption,
    PresmoothingOption,
    read_settings,
)
from jaxpresmooth.analysis.input._dataset import read_dataset
from jaxpresmooth.analysis.input._reading import MissingRule, WeightKindOption
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._fits import Fits
from jaxpresmooth.core._estimands import EstimandName
from jaxpresmooth.core._kernel_sums import Boundary
from jaxpresmooth.core._kernels import KernelLike
from jaxpresmooth.core._lattice import Rounding


class _Options(TypedDict, total=False):
    """The keywords that `presmooth`'s overloads share, for editors and type checkers."""

    estimand: EstimandName
    bandwidth: BandwidthOption
    presmoothing: PresmoothingOption
    kernel: KernelLike
    boundary: Boundary
    at: Times | None
    weight: Column | None
    weight_kind: WeightKindOption
    entry: Column | None
    start: Times | None
    event_value: Codes | None
    missing: MissingRule
    seed: int
    control: Control | None
    rounding: Rounding
    id: Column | None
    cluster: Column | None
    estimator: Method | None
    adjust: Column | None


@overload
def presmooth(
    time: Column,
    event: Column | None = ...,
    data: Table | None = ...,
    *,
    by: None = ...,
    **options: Unpack[_Options],
) -> Fit: ...
@overload
def presmooth(
    time: Column,
    event: Column | None = ...,
    data: Table | None = ...,
    *,
    by: Column,
    **options: Unpack[_Options],
) -> Fits: ...
@takes_estimator
def presmooth(
    time: Column,
    event: Column | None = None,
    data: Table | None = None,
    *,
    estimand: EstimandName = "survival",
    bandwidth: BandwidthOption = "auto",
    presmoothing: PresmoothingOption = "kernel",
    kernel: KernelLike = "biweight",
    boundary: Boundary = "left",
    at: Times | None = None,
    weight: Column | None = None,
    weight_kind: WeightKindOption = "auto",
    entry: Column | None = None,
    start: Times | None = None,
    by: Column | None = None,
    event_value: Codes | None = None,
    missing: MissingRule = "raise",
    seed: int = 0,
    control: Control | None = None,
    rounding: Rounding = "auto",
    id: Column | None = None,
    cluster: Column | None = None,
    estimator: Method | None = None,
    adjust: Column | None = None,
) -> Fit | Fits:
    """Estimate a survival, distribution, cumulative hazard, density or hazard curve.

    Each column is a vector of n values, or the name of one in `data`.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        event: 1, true or yes for an event; 0, false or no for censoring. None: all are events.
        data: A pandas, polars or pyarrow frame, or a dict of columns.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard"; or "S",
            "H", "f" or "h", as in R's survPresmooth.
        bandwidth: "auto" is this library's own method, which rests on a smooth model of the hazard.
            The published estimators are "plugin" and "bootstrap"; or a number for step curves, and
            a pair (presmoothing, smoothing) for the density and hazard. "varying" chooses a
            bandwidth for each time. With missing events, also "eisb", "tsb", "scv", "asb" or "cv",
            and the presmoothing bandwidth may be three: (events, known, times).
        presmoothing: "kernel", "local_linear", "logistic", or "none" for the classical estimator;
            "product" for the hazard as p̂ times the hazard of leaving; or probabilities from your
            own model, which count as known: a vector, not its name, or a function of the times.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: The ends at which a density or hazard is corrected: "left", "right", "both" or
            "none".
        at: The points for `Fit.times`.
        weight: A column of row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        entry: A column of the times at which rows came under observation, if not at time 0. A row
            is at risk on (entry, time].
        start: Estimate the curves given survival to this time.
        by: One or more grouping columns.
        event_value: The value, or list of values, that marks an event. Others are censored.
        missing: What to do with a missing event: "raise", "drop", or use its row, by the Dikta-type
            estimator ("dikta") or by inverse probability weights ("ipw").
        seed: For the bootstrap, as a selector and in the fit's intervals and bands.
        control: The rarely used settings.
        rounding: For a density or hazard, how times that are whole periods were rounded: "up",
            "down" or "nearest", or "none" if they are exact. With "auto", the default method infers
            it once for all groups, and the published estimators take the times as exact.
        id: A column that names each row's subject, where a subject has several rows. Errors then
            allow for that. If subjects are followed after an event, the cumulative hazard is their
            mean number of events. If death ends the events, use `cumulative_incidence` instead.
        cluster: A column that names each row's site, family or other cluster. It changes the errors
            and limits, and not the estimates.
        estimator: Any method as a value, such as `core.Estimator(presmoother=function)` for a
            presmoother of your own. Options that contradict it are refused.
        adjust: With `by`, one or more columns of numbers or categories, measured at the start.
            Each group is weighted by a fitted propensity to resemble all subjects in these columns,
            and errors include that fit. `Fits.balance` shows how alike the groups became.

    Returns:
        A `Fit`; or with `by`, a `Fits` that maps each group's label to one.

    References:
        López-de-Ullibarri and Jácome (2013).

    Examples:
        >>> import jaxpresmooth as jps
        >>> fits = jps.presmooth("time", "delta", jps.datasets.alloauto(), by="type", bandwidth=7)
        >>> print(fits[1]([12, 24]).round(3))
        [0.602 0.522]
    """
    if adjust is not None and by is None:
        raise ValueError("adjust= makes groups alike, so it needs by=.")
    settings = read_settings(estimand, presmoothing, kernel, boundary, missing, rounding, estimator)
    request = Request.read(settings, bandwidth, control, seed, at, presmoothing)
    dataset = read_dataset(
        data,
        {
            "time": time,
            "event": event,
            "weight": weight,
            "entry": entry,
            "id": id,
            "cluster": cluster,
            "presmoothing": request.probability_column(presmoothing),
        },
        {"by": by},
        adjust=adjust,
        start=start,
        event_value=event_value,
        missing=missing,
        weight_kind=weight_kind,
        tie_tolerance=request.control.tie_tolerance,
        rounding=request.rounding,
    )
    dataset, balance = with_propensity(dataset)
    fits, warnings = request.fit(request.groups(dataset), dataset)
    return (
        fits[()]
        if by is None
        else Fits(dataset.by, warnings, fits, dataset.source, _balance=balance)
    )
