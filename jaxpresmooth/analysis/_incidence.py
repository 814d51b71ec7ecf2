"""The entry point for competing risks."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxpresmooth import core
from jaxpresmooth.analysis._bandwidth import Bandwidth
from jaxpresmooth.analysis._causes import read_causes
from jaxpresmooth.analysis._columns import as_table, find_column
from jaxpresmooth.analysis._control import Control
from jaxpresmooth.analysis._curve import Curve, smoothed_columns
from jaxpresmooth.analysis._dataset import read_dataset
from jaxpresmooth.analysis._device import light, pad, to_sample
from jaxpresmooth.analysis._fits import Incidences
from jaxpresmooth.analysis._groups import name_of
from jaxpresmooth.analysis._method import Method, read_method
from jaxpresmooth.analysis._observations import Observations
from jaxpresmooth.analysis._request import Request, give_warnings, group_prefix, unwrapped
from jaxpresmooth.analysis._selection import for_selector
from jaxpresmooth.bandwidths import Status
from jaxpresmooth.bandwidths._safe import safe_presmoothing
from jaxpresmooth.core._estimator import keeps_events
from jaxpresmooth.core._sample import known_events, with_weight


def cumulative_incidence(
    time: Any,
    cause: Any,
    data: Any = None,
    *,
    censored: Any = None,
    unknown_cause: Any = None,
    estimand: str = "distribution",
    bandwidth: Any = "auto",
    presmoothing: str = "kernel",
    kernel: core.Kernel | str = "biweight",
    boundary: str = "left",
    at: Any = None,
    weight: Any = None,
    weight_kind: str = "auto",
    entry: Any = None,
    start: Any = None,
    by: Any = None,
    missing: str = "raise",
    seed: int = 0,
    control: Control | None = None,
) -> Incidences:
    """Estimate each competing cause's cumulative incidence (Aalen-Johansen), or its hazard.

    The result maps each cause, or with `by` each (group, cause), to a `Fit`.

    Args:
        cause: Why each row left: numbers or labels.
        censored: The value, or values, that mark censoring. By default 0, "censored", "censor"
            and "alive" do.
        unknown_cause: The value, or values, that mark an event whose cause is unknown. NaN
            stands for missing cells.
        estimand: "distribution", the incidence; or the cause's own "cumulative_hazard" or "hazard".
        bandwidth: Step curves share one, the least that any cause selects, so that they add up.
        presmoothing: "kernel", or "none" for the classical estimator.
        missing: For other missing cells, where even whether there was an event is unknown.

    The other arguments are those of `presmooth`.

    >>> import jaxpresmooth as jps
    >>> fits = jps.cumulative_incidence([3, 3, 5], [1, 2, 0], presmoothing="none")
    >>> [round(float(fit(3)), 4) for fit in (fits[1], fits[2], fits.survival)]
    [0.3333, 0.3333, 0.3333]
    """
    method = _for_causes(read_method(estimand, presmoothing, kernel, boundary, missing))
    request, table = Request.read(method, bandwidth, control, seed, at, None), as_table(data)
    column = find_column("cause", cause, table)
    causes = read_causes(column, censored, unknown_cause)
    dataset = read_dataset(
        table,
        {"time": time, "cause": column, "weight": weight, "entry": entry},
        {"by": by},
        event=causes.event,
        start=start,
        missing=missing,
        weight_kind=weight_kind,
        tie_tolerance=request.control.tie_tolerance,
    )
    fits = {}
    for label, rows, source in request.groups(dataset):
        curves = _curves(request, rows, causes.indicators(rows.row), group_prefix(label))
        for name, curve in zip(causes.labels, curves, strict=True):
            is_absent = not np.any(curve.observations.outcome == 1)
            notes = (f"Cause {name!r} has no events, so its curve is 0.",) * is_absent
            fits[*label, name] = request.fit(curve, source, group_prefix(label), notes)
    names = (*dataset.by, name_of(cause, table) or "cause")
    return Incidences(names, give_warnings(fits, dataset.source), unwrapped(fits), dataset.source)


def _for_causes(method: Method) -> Method:
    if method.estimand in ("survival", "density"):
        raise ValueError(
            f"estimand={method.estimand!r} is not supported for a cause. Use 'distribution', "
            "'cumulative_hazard' or 'hazard'; the result's .survival is that of all causes."
        )
    if method.presmoother not in ("kernel", "none", "dikta", "ipw"):
        raise ValueError(
            f"{method.presmoother!r} presmoothing is not supported for competing risks, since "
            "the causes would not add up. Use 'kernel' or 'none'."
        )
    return dataclasses.replace(method, has_causes=True)


def _curves(request: Request, rows: Observations, causes: np.ndarray, prefix: str) -> list[Curve]:
    """A curve for each row of cause indicators."""
    shared, kernel = to_sample(rows), request.method.kernel
    with jax.enable_x64(True):
        columns = jax.device_put(np.stack([pad(cause, 0) for cause in causes]))
        samples = [dataclasses.replace(shared, cause=column) for column in columns]
    for_unknown = None
    if np.isnan(causes[0]).any():
        if not np.any(causes == 1):
            raise ValueError(f"{prefix}No event has a known cause, so none can be shared out.")
        for_unknown = float(_cause_bandwidth(samples[0], kernel=kernel))
    chosen = [
        dataclasses.replace(bandwidth, cause=for_unknown)
        for bandwidth in _bandwidths(request, samples, for_unknown)
    ]
    curves = [
        request.curve_on(sample, dataclasses.replace(rows, cause=cause), bandwidth)
        for sample, cause, bandwidth in zip(samples, causes, chosen, strict=True)
    ]
    if request.method.is_step and not keeps_events(curves[0].estimator):
        # Smoothing all causes at once spares repeating the sums that they share.
        event, shares = _presmooth_all(shared, columns, curves[0].distribution)
        with jax.enable_x64(True):
            for curve, share in zip(curves, shares, strict=True):
                curve.knowing(presmoothed=dataclasses.replace(shared, event=event, cause=share))
    return curves


def _bandwidths(
    request: Request, samples: list[core.Sample], for_unknown: float | None
) -> list[Bandwidth]:
    if isinstance(request.bandwidth, Bandwidth):
        return [request.bandwidth] * len(samples)
    filler = core.Estimator(cause_bandwidth=for_unknown, kernel=request.method.kernel)
    found = [request.select(for_selector(one, filler)) for one in samples]
    if not request.method.is_step:
        return found
    usable = [one for one in found if one.status < Status.NO_EVENTS_IN_WINDOW] or found
    return [min(usable, key=lambda one: one.presmoothing)] * len(samples)


@light("kernel")
def _cause_bandwidth(sample: core.Sample, kernel: core.Kernel) -> Array:
    """The rule for intervals, applied to the events whose cause is known."""
    assert sample.cause is not None
    known = known_events(sample)[0] * known_events(core.with_event(sample, sample.cause))[1]
    return safe_presmoothing(with_weight(sample, sample.weight * known), kernel)


@light()
def _presmooth_all(sample: core.Sample, causes: Array, estimator: core.Estimator) -> Any:
    def presmooth(cause: Array) -> tuple[Array, Array | None]:
        return smoothed_columns(dataclasses.replace(sample, cause=cause), estimator)

    return jax.vmap(presmooth, out_axes=(None, 0))(causes)
