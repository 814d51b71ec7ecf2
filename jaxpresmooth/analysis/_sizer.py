"""The entry point for SiZer maps."""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth._progress import showing_progress
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis._programs import compiled_work
from jaxpresmooth.analysis._types import Codes, Column, Keywords, Numbers, Table, Times
from jaxpresmooth.analysis.fitting import (
    Control,
    check_lattice,
    check_numbers,
    read_control,
    thin_risk_set,
)
from jaxpresmooth.analysis.input import (
    DroppingRule,
    Observations,
    WeightKindOption,
    numbers_in,
    positive_numbers,
    read_dataset,
    without_unknown_events,
)
from jaxpresmooth.analysis.results import Sizer
from jaxpresmooth.core._internal import Lattice, Rounding, SmoothName, as_estimand, as_periods
from jaxpresmooth.inference._internal import SmootherName, Threshold, sizer_rounding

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
        time: As in `presmooth`.
        event: As in `presmooth`.
        data: As in `presmooth`.
        estimand: "hazard" or "density".
        smoother: "local_linear", which is right at the edges; or "kernel", the paper's.
        threshold: Where the chance of any false colour is held to `alpha`: over the whole "map", in
            each "row", in each row by the paper's independent "blocks", or "pointwise". "auto" is
            "map", or "blocks" with the paper's smoother.
        alpha: That chance.
        bandwidths: Standard deviations of the Gaussian kernel; by default 41, log-spaced from two
            steps of the grid, or half a period, to its length.
        points: Of the grid of times.
        time_range: The grid's ends; by default from 0, or the first entry, to where events become
            sparse, or with "kernel" to the last time. Events outside it are not used.
        weight: As in `presmooth`.
        weight_kind: As in `presmooth`.
        entry: As in `presmooth`.
        start: As in `presmooth`.
        event_value: As in `presmooth`.
        missing: What to do with a missing event: "raise" or "drop".
        control: As in `presmooth`.
        rounding: As in `presmooth`.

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
        missing=without_unknown_events(missing, "sizer"),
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
