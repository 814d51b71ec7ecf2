"""Warnings: what in the data, or in a curve's fit to them, should make a reader doubt it."""

from __future__ import annotations

import dataclasses

import numpy as np

from jaxpresmooth._display._text import number
from jaxpresmooth._methods._fitted import SummaryKind
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.input._observations import Observations, count_distinct
from jaxpresmooth.core._estimator import presmoother_of
from jaxpresmooth.core._lattice import ROWS_FOR_OWN_PERIOD
from jaxpresmooth.core._make_sample import SLACK
from jaxpresmooth.core._presmoother_kinds import OWN
from jaxpresmooth.core._status import Status
from jaxpresmooth.inference._fit_checks import biasing_period, rate_departure, step_departure

# A risk set of under `_FEW` subjects is too thin if a later one holds `_MANY`. A restricted mean
# also needs `_FEW` events.
_FEW, _MANY = 5, 15
_LEAST_EFFECTIVE_SIZE = 10
_FEW_CLUSTERS = 15
_MOSTLY_TIED = 0.8
_WEIGHTS_AS_SUBJECTS = (
    " Check weight_kind: frequencies count as their sum, and sampling weights as Kish's effective "
    "size, which one huge weight makes 1."
)


def cautions(curve: Curve, prefix: str) -> list[str]:
    """All the warnings about a fitted curve. `prefix` names its group in any error raised."""
    status, rows = curve.bandwidth.status, curve.observations
    if rows.probability is None and not np.any(rows.outcome == 1):
        # A cause without events is left to the caller, which knows the cause's name.
        status = Status.NO_EVENTS if rows.cause is None else Status.OK
    found = [*thin_risk_set(rows), *few_clusters(rows, prefix)]
    if status >= Status.GRID_EDGE:
        is_weighted = status == Status.TOO_FEW_TIMES and rows.weight is not None
        found.append(status.message + _WEIGHTS_AS_SUBJECTS * is_weighted)
    if curve.settings.presmoother is OWN and (least := curve.event_probability.min()) < -SLACK:
        found.append(
            f"The presmoother gave probabilities as low as {least:.2g}, so the curve can turn "
            "back. Keep them between 0 and 1, as with jnp.clip or jax.nn.sigmoid."
        )
    if curve.fitted.can_misfit and status < Status.NO_EVENTS:
        found += _misfit(curve)
    if curve.estimator.rounding == "auto":
        found += _hidden_period(curve)
    if rows.kernel_weight is not None and rows.effective_size < _LEAST_EFFECTIVE_SIZE:
        found.append(
            f"The window holds as much information as {rows.effective_size:.1f} subjects, so the "
            "curve and its limits are unreliable. Raise covariate_bandwidth, or move the value."
        )
    return found


def _hidden_period(curve: Curve) -> list[str]:
    """A warning, if a few unrounded times hide the period to which all the others are rounded."""
    rows, lattice = curve.observations, curve.lattice
    is_repeat = np.diff(rows.time) == 0
    is_tied = np.append(is_repeat, False) | np.append(False, is_repeat) | (rows.frequencies > 1)
    if lattice is None or np.mean(is_tied) < _MOSTLY_TIED or len(rows.time) < ROWS_FOR_OWN_PERIOD:
        return []
    tied = dataclasses.replace(rows.take(is_tied), lattice=None).with_lattice("auto").lattice
    if tied is None or tied.period <= 1.5 * lattice.period:
        return []
    return [
        f"Nearly all times are whole periods of {float(tied.period):g}, but a few are not. So they "
        "were not read as such periods, and their ties can make the curve spiky. Round those few "
        "like the others, or pass rounding='none' to silence this."
    ]


def few_clusters(rows: Observations, prefix: str = "") -> tuple[str, ...]:
    """A warning, if Kish's effective number of clusters is small. Raises for a single cluster."""
    if rows.cluster is None:
        return ()
    sizes, count = np.bincount(rows.cluster, rows.weight), count_distinct(rows.cluster)
    if count == 1:
        raise ValueError(
            f"{prefix}All rows are in one cluster, so no standard error can be estimated. Leave "
            "cluster= out, or name finer clusters."
        )
    effective = np.sum(sizes) ** 2 / np.sum(sizes**2)
    if round(effective) >= _FEW_CLUSTERS:
        return ()
    worth = f", whose unequal sizes make them worth {effective:.0f}" * (round(effective) < count)
    return (
        f"There are {count:,} clusters{worth}. With fewer than {_FEW_CLUSTERS}, standard errors "
        "and tests are unreliable.",
    )


def refuse_repeats(rows: Observations, quantity: str) -> None:
    """Raise if subjects have repeated events, for which `quantity` is undefined."""
    if rows.has_repeats:
        raise ValueError(
            f"{quantity} is not supported with repeated events: some subjects of id= are followed "
            "after an event, so no share of them is free of events. Use "
            "the mean number of events, from cumulative_incidence or estimand='cumulative_hazard'; "
            "or keep each subject's rows only up to the first event."
        )


def thin_risk_set(rows: Observations) -> tuple[str, ...]:
    """A warning, if few or none are at risk at some time although more enter later."""
    if rows.entry is None:
        return ()
    subjects = np.maximum(rows.frequencies, 1)
    entries = np.sort(rows.entry)
    entered = np.append(
        0, np.cumsum(subjects if rows.weight is None else subjects[np.argsort(rows.entry)])
    )
    # The number at risk just after each row. Among tied times, only the last row's is right.
    remaining = entered[np.searchsorted(entries, rows.time, side="right")] - np.cumsum(subjects)
    most_later = np.maximum.accumulate((remaining + subjects)[::-1])[::-1]
    is_empty = (remaining < 0.5) & (rows.time < entries[-1])
    doubtful = np.flatnonzero(is_empty | ((remaining + subjects < _FEW) & (most_later >= _MANY)))
    if not len(doubtful):
        return ()
    remedy = f"Pass a start= after {rows.time[doubtful[-1]]:g}, for curves given survival to it."
    if is_empty.any():
        return (
            f"Nobody is at risk just after time {rows.time[is_empty][-1]:g}, though others enter "
            f"later, so survival past it cannot be estimated. {remedy}",
        )
    return (
        f"Fewer than {_FEW} subjects are at risk at time {rows.time[doubtful[-1]]:g}, though more "
        f"enter later, so chance there sways the whole curve. {remedy}",
    )


def past_follow_up(curve: Curve, kind: SummaryKind, at: np.ndarray) -> tuple[str, ...]:
    """A warning, if a time or horizon in `at` is past follow-up, or before a multi-state start."""
    last, name = curve.observations.time[-1], kind.argument
    is_of_survival = curve.settings.estimand.is_probability or not kind.is_of_curve
    if curve.observations.states is not None and np.any(at < (curve.observations.start or 0)):
        start = curve.observations.start
        return (f"The {name} {at.min():g} is before start={start:g}. Times count from 0.",)
    if not np.any(at > last * (1 + curve.observations.tie_tolerance)):
        return ()
    if is_of_survival and not curve.outlives:
        return ()
    consequence = "the curve is taken to stay level from there"
    if not (is_of_survival or curve.settings.is_step):
        consequence = "the data say nothing of the curve there"
    return (
        f"The {name} {at.max():g} is past the last time, {last:g}, so {consequence}. "
        f"Choose a {name} within follow-up.",
    )


def few_events(curve: Curve, horizon: np.ndarray) -> tuple[str, ...]:
    """A warning, if the restricted mean to the earliest `horizon` rests on too few events."""
    rows, until = curve.observations, horizon.min()
    events = np.sum(rows.frequencies, where=(rows.outcome == 1) & (rows.time < until))
    if events >= _FEW or np.sum(rows.frequencies) < 2 * _FEW:  # a tiny sample needs no warning
        return ()
    return (
        f"The restricted mean to {until:g} rests on few events ({number(events)}), so its limits "
        "are too narrow, as are a contrast's. The default method's analytic limits allow for that.",
    )


_STEP_POINTS, _RATE_POINTS = 8192, 512


def _misfit(curve: Curve) -> list[str]:
    """Warnings that the curve is further from the data than chance explains, with remedies."""
    return (
        _step_misfit(curve)
        if curve.settings.is_step
        else [*_rate_misfit(curve), *_rounding_bias(curve)]
    )


def _step_misfit(curve: Curve) -> list[str]:
    if not presmoother_of(curve.estimator).estimates_p:
        return []
    steps = [x[:: -(-len(x) // _STEP_POINTS)] for x in curve.steps]
    with on_numpy():
        found = step_departure(curve.estimator, curve.sample, *steps)
    if not found.is_found:
        return []
    return [
        f"At time {found.start:g} the curve is {found.estimate:.3g}, but "
        f"{curve.settings.classical_name} gives {found.classical:.3g}, which chance does not "
        "explain. Presmoothing has blurred a change in who is censored. Use the default bandwidth "
        "and presmoothing, or presmoothing='none'."
    ]


def _rate_misfit(curve: Curve) -> list[str]:
    rows, bandwidth = curve.observations, curve.bandwidth
    can_impute = curve.settings.presmoother.imputes or not np.isnan(rows.event).any()
    if not can_impute or bandwidth.smoothing is None:
        return []
    # Check only the span of `default_times`, cut short so that each bandwidth holds four points.
    shown = curve.default_times()
    end = min(shown[-1], rows.time[-1], shown[0] + _RATE_POINTS * bandwidth.smoothing / 4)
    if end <= shown[0]:
        return []
    edges = np.linspace(shown[0], end, _RATE_POINTS + 1)
    # Each half pads to the same size as the fit's own points, so no new program is compiled.
    rate = np.concatenate([curve(at) for at in np.split((edges[1:] + edges[:-1]) / 2, 2)])
    with on_numpy():
        found = rate_departure(curve.estimator, curve.sample, edges, rate)
    if not found.is_found:
        return []
    is_at_end = found.stop > rows.time[-1] - bandwidth.smoothing and not curve.lattice
    remedy = "a narrower bandwidth"
    if is_at_end and curve.settings.boundary != "both":
        remedy = "boundary='both'"
    start, stop, expected, observed = (number(float(x)) for x in found[1:])
    return [
        f"From time {start} to {stop} the curve expects {expected} events, but there were "
        f"{observed}, which chance does not explain. Use the default bandwidth and presmoothing, "
        f"or {remedy}."
    ]


def _rounding_bias(curve: Curve) -> list[str]:
    """A warning, if a kernel density or hazard is biased by taking rounded times as exact."""
    smoothing = curve.bandwidth.smoothing
    if curve.settings.rounding != "auto" or smoothing is None:
        return []
    with on_numpy():
        period = float(biasing_period(curve.sample, smoothing))
    if not period:
        return []
    return [
        f"The times are whole periods of {period:g}, which this estimator takes for exact times. "
        "That biases it, most of all at the ends. Pass rounding='up', 'down' or 'nearest' to read "
        "them as a life table, or rounding='none' to silence this."
    ]
