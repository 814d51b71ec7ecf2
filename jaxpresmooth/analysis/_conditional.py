"""The entry point for curves given a covariate."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Literal

import jax
import numpy as np

from jaxpresmooth import bandwidths, core
from jaxpresmooth._display._text import Codes, Column, Table, Times
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth.analysis._host import host_jit, pad
from jaxpresmooth.analysis._request import Part, Request
from jaxpresmooth.analysis.fitting._control import Control, check_numbers
from jaxpresmooth.analysis.fitting._given import Method, takes_estimator
from jaxpresmooth.analysis.fitting._settings import (
    BandwidthOption,
    PresmoothingOption,
    read_settings,
)
from jaxpresmooth.analysis.input._columns import as_array, as_column, as_table, find_column
from jaxpresmooth.analysis.input._dataset import read_dataset
from jaxpresmooth.analysis.input._groups import name_of
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import MissingRule, WeightKindOption
from jaxpresmooth.analysis.input._values import as_numbers, numbers_in
from jaxpresmooth.analysis.results._fits import Fits
from jaxpresmooth.core._covariate import kernel_weight
from jaxpresmooth.core._estimands import EstimandName
from jaxpresmooth.core._kernel_sums import Boundary
from jaxpresmooth.core._kernels import KernelLike
from jaxpresmooth.core._lattice import Rounding


@takes_estimator
def conditional(
    time: Column,
    event: Column | None = None,
    data: Table | None = None,
    *,
    covariate: Column,
    values: Column | None = None,
    covariate_bandwidth: float | Literal["auto"] = "auto",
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
) -> Fits:
    """Estimate a curve at each of several values of a continuous covariate.

    This is Beran's estimator: at a value x, subject i has the weight K((x − Xᵢ)/h), and any of the
    methods of `presmooth` is applied to the weighted rows.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        event: 1, true or yes for an event; 0, false or no for censoring.
        data: A pandas, polars or pyarrow frame, or a dict, whose columns other arguments may name.
        covariate: A column of numbers, or its name in `data`.
        values: The covariate values to estimate curves at; by default its quartiles.
        covariate_bandwidth: The half-width of the window in the covariate; or "auto", for
            cross-validation. Infinity gives the marginal curve at every value.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        bandwidth: In time: "auto" for this library's own method; "plugin" or "bootstrap"; or a
            number for step curves, and a pair (presmoothing, smoothing) for a density or hazard.
        presmoothing: "kernel", "local_linear" or "logistic"; or "none" for the classical estimator.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: The ends at which a density or hazard is corrected: "left", "right", "both" or
            "none".
        at: The points for `Fit.times`.
        weight: A column of row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        entry: A column of the times at which rows came under observation, if not at time 0.
        start: Use only those who survive to this time.
        by: One or more grouping columns.
        event_value: The value, or list of values, that marks an event. Others are censored.
        missing: What to do with a missing event: "raise", "drop", or use its row by "dikta" or
            "ipw".
        seed: For the bootstrap, as a selector and in limits.
        control: A `Control`, with the rarely used settings.
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.
        id: A column that names each row's subject, where a subject has several rows.
        cluster: A column that names each row's site, family or other cluster, for the errors.
        estimator: Any method as a value, such as `core.Estimator(presmoother=function)` for a
            presmoother of your own. Options that contradict it are refused.

    Returns:
        A `Fits` that maps each value, or with `by` each (group, value), to a `Fit`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> fits = jps.conditional([1, 2, 3], covariate=[50, 50, 70], values=50,
        ...     covariate_bandwidth=10, bandwidth=0, weight=[10, 10, 10])
        >>> print(fits[50](1).round(6))
        0.5
    """
    settings = read_settings(estimand, presmoothing, kernel, boundary, missing, rounding, estimator)
    request = Request.read(settings, bandwidth, control, seed, at, presmoothing)
    width, table = (
        _read_width(covariate_bandwidth),
        as_table(data, time, event, covariate, weight, entry, by, id, cluster),
    )
    column = find_column("covariate", covariate, table)
    numbers, unit = _finite_numbers("covariate", as_column("covariate", column))
    dataset = read_dataset(
        table,
        {
            "time": time,
            "event": event,
            "weight": weight,
            "entry": entry,
            "id": id,
            "cluster": cluster,
            "covariate": column,
            "presmoothing": request.probability_column(presmoothing),
        },
        {"by": by},
        lacking={"covariate": np.isnan(numbers)},
        start=start,
        event_value=event_value,
        missing=missing,
        weight_kind=weight_kind,
        tie_tolerance=request.control.tie_tolerance,
        rounding=request.rounding,
    )
    points = _read_values(values, numbers[dataset.observations.row], unit)
    name = name_of(covariate, table) or "covariate"

    def by_value(group: Part) -> Iterator[Part]:
        own = numbers[group.rows.row]
        for value, used, local in _windows(group.rows, own, points, width, settings.kernel):
            yield group._replace(
                label=(*group.label, value),
                rows=local,
                prefix=f"{group.prefix}At {name} {value:g}: ",
                notes=_extrapolation_warning(value, own),
                covariate_bandwidth=used,
            )

    parts = (part for group in request.groups(dataset) for part in by_value(group))
    fits, warnings = request.fit(parts, dataset)
    return Fits((*dataset.by, name), warnings, fits, dataset.source)


def _extrapolation_warning(value: float, covariate: np.ndarray) -> tuple[str, ...]:
    """A warning message if `value` is outside the range of `covariate`, and otherwise ()."""
    least, greatest = covariate.min(), covariate.max()
    message = (
        f"The covariate runs only from {least:g} to {greatest:g}, so this is the curve of the "
        "nearest subjects, and not of that value."
    )
    return () if least <= value <= greatest else (message,)


def _read_width(width: float | Literal["auto"]) -> float | None:
    if isinstance(width, str):
        if width != "auto":
            raise ValueError(f"covariate_bandwidth must be 'auto' or a number; got {width!r}.")
        return None
    return numbers_in("covariate_bandwidth", width, 1)[0]


def _finite_numbers(argument: str, cells: np.ndarray) -> tuple[np.ndarray, str | None]:
    try:
        numbers, unit = as_numbers(argument, cells)
    except ValueError as error:
        raise ValueError(f"{error} For a column of categories, use by=.") from None
    if np.isinf(numbers).any():
        raise ValueError(f"{argument} must be finite; row {np.isinf(numbers).argmax()} is not.")
    return numbers, unit


def _read_values(values: Column | None, covariate: np.ndarray, unit: str | None) -> list[float]:
    """The distinct `values` in their order, or the quartiles. Whole ones are ints, for labels."""
    if values is None:
        points = np.quantile(covariate, [0.25, 0.5, 0.75], method="inverted_cdf")
    else:
        points, own_unit = _finite_numbers("values", as_array("values", values).ravel())
        if not points.size or np.isnan(points).any() or own_unit not in (None, unit):
            raise ValueError(f"values must be numbers like those of the covariate; got {values!r}.")
    return list(dict.fromkeys(int(x) if x.is_integer() else x for x in points.tolist()))


def _windows(
    rows: Observations,
    covariate: np.ndarray,
    values: list[float],
    width: float | None,
    kernel: core.Kernel,
) -> Iterator[tuple[float, float, Observations]]:
    """For each of `values`: itself, the bandwidth, and the kernel-weighted rows in its window."""
    check_numbers(2 * len(values) * len(covariate), "fewer values at a time")
    padded = pad(covariate, 0, len(rows.sample.time))
    if width is None:
        width = float(_select_bandwidth(rows.sample, padded, kernel=kernel))
    weights = np.asarray(_kernel_weights(padded, np.array(values, float), width, kernel=kernel))
    check_numbers(14 * int(np.count_nonzero(weights)), "fewer values at a time")
    for value, weight in zip(values, weights[:, : len(covariate)], strict=True):
        inside = weight > 0
        if not np.any(inside & ~np.isnan(rows.event)):
            raise ValueError(
                f"No usable row has a covariate within {width * kernel.support:g} of {value:g}; it "
                f"runs from {covariate.min():g} to {covariate.max():g}. Change values, or raise "
                "covariate_bandwidth."
            )
        yield value, width, dataclasses.replace(rows, kernel_weight=weight).take(inside)


_select_bandwidth = host_jit("kernel")(bandwidths.covariate)


@host_jit("kernel")
def _kernel_weights(covariate: Array, values: Array, width: Array, kernel: core.Kernel) -> Array:
    return jax.vmap(lambda value: kernel_weight(covariate, value, width, kernel))(values)
