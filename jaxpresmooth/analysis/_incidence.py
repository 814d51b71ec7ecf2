"""The entry point for competing risks."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Literal, cast

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._display._text import Codes, Column, Table, Times
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import host_jit, on_numpy
from jaxpresmooth.analysis._request import Part, Request
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.analysis.fitting._given import Method, takes_estimator
from jaxpresmooth.analysis.fitting._settings import (
    Bandwidth,
    BandwidthOption,
    OnOrOff,
    Settings,
    read_settings,
)
from jaxpresmooth.analysis.input._dataset import Dataset, read_dataset
from jaxpresmooth.analysis.input._events import Causes
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import MissingRule, WeightKindOption
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._fits import Incidences
from jaxpresmooth.bandwidths._composite import cause_bandwidth, cause_with_shared_bandwidth
from jaxpresmooth.core._curves import product_limit
from jaxpresmooth.core._estimands import MEAN_COUNT
from jaxpresmooth.core._estimator import imputed_events
from jaxpresmooth.core._kernel_sums import Boundary
from jaxpresmooth.core._kernels import KernelLike
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._presmoother_kinds import OWN
from jaxpresmooth.core._sample import merged_rows

_LARGEST_GAP = 0.005  # between the sum of the incidences and 1 − S, before a warning


@takes_estimator
def cumulative_incidence(
    time: Column,
    cause: Column,
    data: Table | None = None,
    *,
    censored: Codes | None = None,
    unknown_cause: Codes | None = None,
    estimand: Literal[
        "distribution", "cumulative_hazard", "hazard", "H", "h", "mean_count"
    ] = "distribution",
    bandwidth: BandwidthOption = "auto",
    presmoothing: OnOrOff = "kernel",
    kernel: KernelLike = "biweight",
    boundary: Boundary = "left",
    at: Times | None = None,
    weight: Column | None = None,
    weight_kind: WeightKindOption = "auto",
    entry: Column | None = None,
    start: Times | None = None,
    by: Column | None = None,
    missing: MissingRule = "raise",
    seed: int = 0,
    control: Control | None = None,
    rounding: Rounding = "auto",
    id: Column | None = None,
    cluster: Column | None = None,
    terminal: Codes | None = None,
    estimator: Method | None = None,
) -> Incidences:
    """Estimate each competing cause's cumulative incidence, or its own hazard.

    Without presmoothing this is the Aalen-Johansen estimator, Fₖ(t) = Σ S(s−)·dₖ(s)/r(s) over the
    times s ≤ t, with dₖ the events of cause k and r the number at risk.

    If subjects of `id` are followed after an event, the same sum is each cause's mean number of
    events (Ghosh and Lin 2000), with S the survival from the terminal causes. It is not
    presmoothed.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        cause: Why each row left: numbers or labels.
        data: A pandas, polars or pyarrow frame, or a dict, whose columns other arguments may name.
        censored: The value, or values, that mark censoring. By default 0, "censored", "censor" and
            "alive" do.
        unknown_cause: The value, or values, that mark an event whose cause is unknown. NaN stands
            for missing cells.
        estimand: "distribution", the incidence; or the cause's own "cumulative_hazard" or "hazard".
            With repeated events, "distribution" stands for "mean_count", and the other two are
            rates among those who are still alive.
        bandwidth: "auto" for this library's own method; "plugin" or "bootstrap"; or a number for
            step curves, and a pair (presmoothing, smoothing) for a hazard. With a selector, all
            causes' step curves share the least bandwidth that any selects, so that they add up.
        presmoothing: "kernel", or "none" for the classical estimator.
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
        missing: What to do with a missing cell that `unknown_cause` does not cover, where the row
            may also be censored: "raise", "drop", "dikta" or "ipw".
        seed: For the bootstrap, as a selector and in limits.
        control: A `Control`, with the rarely used settings.
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.
        id: A column that names each row's subject, where a subject has several rows.
        cluster: A column that names each row's site, family or other cluster, for the errors.
        terminal: For a mean count, the cause or causes that end a subject's events, such as death.
            By default they are those after which no subject is followed.
        estimator: Any method as a value, such as `core.Estimator(presmoother=function)` for a
            presmoother of your own. If its estimand is survival, the incidence is estimated.

    Returns:
        An `Incidences` that maps each cause, or with `by` each (group, cause), to a `Fit`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> fits = jps.cumulative_incidence("time", "status", jps.datasets.pbc())
        >>> print(f"{fits[1](2000):.2f} {fits[2](2000):.2f} {fits.survival(2000):.2f}")
        0.05 0.32 0.64
    """
    settings = _for_causes(
        read_settings(estimand, presmoothing, kernel, boundary, missing, rounding, estimator)
    )
    request = Request.read(settings, bandwidth, control, seed, at, presmoothing)
    dataset = read_dataset(
        data,
        {
            "time": time,
            "cause": cause,
            "weight": weight,
            "entry": entry,
            "id": id,
            "cluster": cluster,
        },
        {"by": by},
        censored=censored,
        unknown_cause=unknown_cause,
        rounding=request.rounding,
        start=start,
        missing=missing,
        weight_kind=weight_kind,
        tie_tolerance=request.control.tie_tolerance,
    )
    causes = cast(Causes, dataset.causes)
    is_counted = dataset.observations.has_repeats or terminal is not None
    if settings.estimand is MEAN_COUNT or (settings.estimand.is_distribution and is_counted):
        counting = read_settings("mean_count", presmoothing, kernel, boundary, missing)
        request = Request.read(_for_causes(counting), bandwidth, control, seed, at, presmoothing)
        dataset = _with_terminal(dataset, causes, terminal)
    elif terminal is not None:
        raise ValueError("terminal= is for the mean number of events. Leave estimand out.")
    parts = (
        part for group in request.groups(dataset) for part in _by_cause(request, group, causes)
    )
    fits, warnings = request.fit(parts, dataset)
    if request.settings.presmoother is OWN and request.settings.estimand.is_distribution:
        warnings += _warn_if_not_adding_up(list(fits.values()), len(causes.labels))
    names = (*dataset.by, causes.name or "cause")
    return Incidences(names, warnings, fits, dataset.source)


def _for_causes(settings: Settings) -> Settings:
    """`settings` marked as for competing risks. Refuses an unsuitable estimand or presmoother."""
    if settings.estimand.cause_label is None:
        raise ValueError(
            f"estimand={settings.estimand.name!r} is not supported for a cause. Use "
            "'distribution', 'cumulative_hazard' or 'hazard'; the result's .survival is that of "
            "all causes."
        )
    if not settings.presmoother.takes_causes:
        raise ValueError(
            f"{settings.presmoother.name!r} presmoothing is not supported for competing risks, "
            "since the causes would not add up. Use 'kernel' or 'none'."
        )
    return dataclasses.replace(settings, has_causes=True)


def _warn_if_not_adding_up(fits: list[Fit], causes: int) -> tuple[str, ...]:
    """Warn if a user's presmoother leaves a gap between a group's incidences and 1 − S."""
    gap = 0.0
    for first in range(0, len(fits), causes):
        curves = [fit._curve for fit in fits[first : first + causes]]
        with on_numpy():
            total = product_limit(curves[0].presmoothed) + sum(x.fitted.steps for x in curves)
        gap = max(gap, float(np.abs(total - 1).max()))
    if gap <= _LARGEST_GAP:
        return ()
    warn(
        message := f"The incidences miss 1 − S by up to {gap:.2g}, since the presmoother is not "
        "linear in the events. For causes that add up, use a linear one, such as the kernel."
    )
    return (message,)


def _with_terminal(dataset: Dataset, causes: Causes, terminal: Codes | None) -> Dataset:
    """`dataset` prepared for a mean count, with the rows that end in a terminal event marked."""
    rows, codes = dataset.observations, causes.codes[dataset.observations.row]
    if rows.subject is None:
        raise ValueError("The mean number of events needs each row's subject, as id=.")
    if np.isnan(causes.indicators(rows.row)).any():
        raise ValueError("The mean number of events is not supported with unknown causes.")
    is_followed = rows.is_followed_further()
    ends = [k for k in range(len(causes.labels)) if not np.any(is_followed[codes == k])]
    ends = ends if terminal is None else causes.named("terminal", terminal)
    is_terminal = np.isin(codes, ends)
    if np.any(is_terminal & is_followed):
        row = rows.row[is_terminal & is_followed].min()
        raise ValueError(f"Row {row} ends in a terminal event, but its subject has a later row.")
    # Of several events at a subject's last time, only one can end its follow-up.
    marked = np.flatnonzero(is_terminal)
    once = np.zeros(len(codes))
    once[marked[np.unique(rows.subject[marked], return_index=True)[1]]] = 1
    source = dataclasses.replace(dataset.source, terminal=tuple(causes.labels[k] for k in ends))
    rows = dataclasses.replace(rows, terminal=once, has_repeats=True)
    return dataclasses.replace(dataset, observations=rows, source=source)


def _by_cause(request: Request, group: Part, causes: Causes) -> Iterator[Part]:
    """A `Part` of `group` for each cause, with that cause's indicator and bandwidths."""
    indicators = causes.indicators(group.rows.row)
    rows_by_cause = [dataclasses.replace(group.rows, cause=cause) for cause in indicators]
    for_unknown = None
    if np.isnan(indicators[0]).any():
        if not np.any(indicators == 1):
            raise ValueError(
                f"{group.prefix}No event has a known cause, so none can be shared out."
            )
        with on_numpy():
            sample = (
                merged_rows(rows_by_cause[0].sample)
                if request.estimator._merges_rows
                else rows_by_cause[0].sample
            )
            given = getattr(request.settings.given, "cause_bandwidth", None)
            for_unknown = float(given or cause_bandwidth(sample, request.settings.kernel))
    chosen = _bandwidths(request, rows_by_cause, for_unknown)
    for name, rows, bandwidth in zip(causes.labels, rows_by_cause, chosen, strict=True):
        occurs = np.any(rows.outcome == 1)
        yield group._replace(
            label=(*group.label, name),
            rows=rows,
            notes=() if occurs else (f"Cause {name!r} has no events, so its curve is 0.",),
            bandwidth=bandwidth,
            cause_bandwidth=for_unknown,
        )


def _bandwidths(
    request: Request, rows_by_cause: list[Observations], for_unknown: float | None
) -> Sequence[Bandwidth | None]:
    """Each cause's selected bandwidths, which step curves share; or Nones if they were given."""
    if isinstance(request.bandwidth, Bandwidth):
        return [None for _ in rows_by_cause]
    filler = core.Estimator(cause_bandwidth=for_unknown, kernel=request.settings.kernel)
    found = [request.select(_imputed_events(rows.sample, filler)) for rows in rows_by_cause]
    if not request.settings.is_step:
        return found
    shared = cause_with_shared_bandwidth([b.presmoothing for b in found], [b.status for b in found])
    return [found[shared] for _ in rows_by_cause]


@host_jit()
def _imputed_events(sample: core.Sample, estimator: core.Estimator) -> core.Sample:
    return imputed_events(estimator, sample)
