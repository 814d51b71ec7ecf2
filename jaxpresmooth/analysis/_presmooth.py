"""The main entry point."""

import dataclasses
from collections.abc import Callable
from typing import Any, overload

import numpy as np

from jaxpresmooth._progress import progress
from jaxpresmooth.analysis._columns import as_vector
from jaxpresmooth.analysis._control import Control, read_control, read_seed
from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._dataset import Source, read_dataset
from jaxpresmooth.analysis._device import to_sample
from jaxpresmooth.analysis._fit import Fit
from jaxpresmooth.analysis._fits import Fits
from jaxpresmooth.analysis._method import Bandwidth, Method, read_bandwidth, read_method
from jaxpresmooth.analysis._observations import Observations
from jaxpresmooth.analysis._reading import check_probabilities
from jaxpresmooth.analysis._report import label_text
from jaxpresmooth.analysis._selection import Selector
from jaxpresmooth.analysis._values import as_numbers
from jaxpresmooth.analysis._warnings import warn
from jaxpresmooth.bandwidths import Status
from jaxpresmooth.bandwidths._summary import FINE_BINS
from jaxpresmooth.core import Kernel


@overload
def presmooth(
    time: Any, event: Any = ..., data: Any = ..., *, by: None = ..., **options: Any
) -> Fit: ...
@overload
def presmooth(time: Any, event: Any = ..., data: Any = ..., *, by: Any, **options: Any) -> Fits: ...
def presmooth(  # type: ignore[misc]
    time: Any,
    event: Any = None,
    data: Any = None,
    *,
    estimand: str = "survival",
    bandwidth: Any = "auto",
    presmoothing: Any = "kernel",
    kernel: Kernel | str = "biweight",
    boundary: str = "left",
    at: Any = None,
    weight: Any = None,
    weight_kind: str = "auto",
    entry: Any = None,
    by: Any = None,
    event_value: Any = None,
    missing: str = "raise",
    seed: int = 0,
    control: Control | None = None,
) -> Fit | Fits:
    """Estimate a survival, distribution, cumulative hazard, density or hazard curve.

    `time`, `event`, `weight`, `entry` and `by` are each a column, or its name in `data`.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        event: 1, true or yes for an event; 0, false or no for censoring. None: all are events.
        data: A pandas, polars or pyarrow frame, or a dict of columns.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard"; or
            "S", "H", "f" or "h", as in R's survPresmooth.
        bandwidth: "auto", "plugin" or "bootstrap"; or a number for step curves, and a pair
            (presmoothing, smoothing) for the density and hazard. "pointwise" lets a step curve's
            bandwidth vary with time. With missing events, also "eisb", "tsb", "scv", "asb" or
            "cv", and the presmoothing bandwidth may be three: (events, known, times).
        presmoothing: "kernel", "local_linear", "logistic", or "none" for the classical estimator;
            "product" for the hazard as p̂ times the hazard of leaving; or probabilities from your
            own model, as a column or a function of an array of times.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: The ends at which a density or hazard is corrected: "left", "right", "both" or
            "none".
        at: The points for `Fit.times`.
        weight: Row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        entry: When each subject came under observation, if not at time 0.
        by: One or more grouping columns. The result is then a `Fits`.
        event_value: The value, or list of values, that marks an event. Others are censored.
        missing: What to do with a missing event: "raise", "drop", or use its row, by the
            Dikta-type estimator ("dikta") or by inverse probability weights ("ipw").
        seed: For the bootstrap, as a selector and in the fit's intervals and bands.
        control: The rarely used settings.

    >>> import jaxpresmooth as jps
    >>> fits = jps.presmooth("time", "delta", jps.datasets.alloauto(), by="type", bandwidth=7)
    >>> fits[1]([12, 24]).round(3)
    array([0.602, 0.522])
    """
    method = read_method(estimand, presmoothing, kernel, boundary, missing)
    is_column = method.presmoothing == "given" and not callable(presmoothing)
    requested = read_bandwidth(bandwidth, method)
    control, seed = read_control(control), read_seed(seed)
    dataset = read_dataset(
        data,
        {
            "time": time,
            "event": event,
            "weight": weight,
            "entry": entry,
            "presmoothing": presmoothing if is_column else None,
        },
        {"by": by},
        event_value=event_value,
        missing=missing,
        weight_kind=weight_kind,
        tie_tolerance=control.tie_tolerance,
    )
    points = None if at is None else dataset.observations.as_times("at", at).flatten()

    def fit(observations: Observations, source: Source, prefix: str = "") -> Fit:
        if callable(presmoothing):
            observations = _with_model(observations, presmoothing)
        curve = _estimate(observations, method, requested, control, seed)
        concerns = tuple(prefix + concern for concern in _concerns(curve))
        for concern in concerns:
            warn(concern)
        times, estimate = curve.tabulate(points)
        return Fit(times, estimate, source.notes + concerns, curve, source)

    if by is None:
        return fit(dataset.observations, dataset.source)
    groups = progress(list(dataset.groups()), "Fitting groups", show=control.progress)
    fits = {
        label: fit(rows, source, f"Group {label_text(label)}: ") for label, rows, source in groups
    }
    warnings = dataset.source.notes + tuple(w for f in fits.values() for w in f.warnings)
    return Fits(dataset.groupings["by"].names, warnings, fits, dataset.source)


def _estimate(
    observations: Observations,
    method: Method,
    bandwidth: Bandwidth | str,
    control: Control,
    seed: int,
) -> Curve:
    sample = to_sample(observations)
    if isinstance(bandwidth, str):
        # Probabilities from outside stand in for unknown events, which a selector cannot take.
        is_unknown = not method.has_presmoothing_bandwidth and np.isnan(observations.event).any()
        known = (
            Curve.on(sample, observations, method, Bandwidth(0.0, None)).presmoothed
            if is_unknown
            else sample
        )
        bandwidth = Selector(bandwidth, method, control, seed)(known)
    return Curve.on(sample, observations, method, bandwidth, _error_bins(control), seed)


def _error_bins(control: Control) -> int | None:
    """Few bins may do for a selector, but would spoil standard errors."""
    if control.bins is None:
        return None
    return FINE_BINS if isinstance(control.bins, str) else max(control.bins, FINE_BINS)


def _with_model(observations: Observations, model: Callable[[np.ndarray], Any]) -> Observations:
    values = as_vector("presmoothing", model(observations.time.copy()))
    if len(values) != len(observations.time):
        raise ValueError("A presmoothing function must return one probability for each time.")
    probability = np.array(as_numbers("presmoothing", values)[0])
    check_probabilities(probability, observations.row)
    return dataclasses.replace(observations, probability=probability)


def _concerns(curve: Curve) -> list[str]:
    status, rows = curve.bandwidth.status, curve.observations
    if rows.probability is None and not np.any(rows.event == 1):
        status = Status.NO_EVENTS
    concerns = [*rows.gap_warnings(), *([status.message] if status >= Status.GRID_EDGE else [])]
    # IPW smooths only whether events are known, which has no jump at the end of follow-up.
    smooths = curve.bandwidth.presmoothing > 0 and curve.method.presmoothing != "ipw"
    if (smooths or curve.method.presmoothing == "logistic") and rows.has_cutoff():
        concerns.append(
            f"Many rows are censored at the last time, {rows.time[-1]:g}. Presmoothing blurs that "
            "jump, which biases the curve shortly before it. Use presmoothing='none', or "
            "missing='ipw' if some events are unknown."
        )
    return concerns
