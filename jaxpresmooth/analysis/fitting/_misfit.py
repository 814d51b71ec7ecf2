"""Warnings for a published estimator whose curve does not fit its data."""

from __future__ import annotations

from typing import cast

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._numerics import PyTree
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis._text import number
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.core._internal import (
    hazard_jumps,
    known_events,
    lattice_period,
    of_cause,
    presmoother_of,
    subject_count,
    uncut,
)
from jaxpresmooth.inference._internal import rate_departure, step_departure

_STEP_POINTS, _RATE_POINTS = 8192, 512
# With fewer events than this in a window, noise hides the bias from rounding.
_FEW_EVENTS = 20


def misfit(curve: Curve) -> list[str]:
    """Where the curve is further from the data than chance explains, and what to do about it."""
    return _of_steps(curve) if curve.method.is_step else [*_of_rate(curve), *_of_rounding(curve)]


def _of_steps(curve: Curve) -> list[str]:
    if not presmoother_of(curve.estimator).estimates_p:
        return []
    steps = [x[:: -(-len(x) // _STEP_POINTS)] for x in curve.steps]
    with on_numpy():
        found = step_departure(curve.estimator, curve.sample, *cast(PyTree, steps))
    if not found.is_found:
        return []
    return [
        f"At time {found.start:g} the curve is {found.estimate:.3g}, but "
        f"{curve.method.classical_name} gives {found.classical:.3g}, which chance does not "
        "explain. Presmoothing has blurred a change in who is censored. Use the default bandwidth "
        "and presmoothing, or presmoothing='none'."
    ]


def _of_rate(curve: Curve) -> list[str]:
    rows, bandwidth = curve.observations, curve.bandwidth
    can_impute = curve.method.presmoother.imputes or not np.isnan(rows.event).any()
    if not can_impute or bandwidth.smoothing is None:
        return []
    # Only the stretch that a fit shows by default, as far as the points can follow the kernel.
    shown = curve.default_times()
    end = min(shown[-1], rows.time[-1], shown[0] + _RATE_POINTS * bandwidth.smoothing / 4)
    if end <= shown[0]:
        return []
    edges: PyTree = np.linspace(shown[0], end, _RATE_POINTS + 1)
    # Two halves have the shape of the fit's own points, and so need no program of their own.
    rate: PyTree = np.concatenate([curve(at) for at in np.split((edges[1:] + edges[:-1]) / 2, 2)])
    with on_numpy():
        found = rate_departure(curve.estimator, curve.sample, edges, rate)
    if not found.is_found:
        return []
    is_at_end = found.stop > rows.time[-1] - bandwidth.smoothing and not curve.lattice
    remedy = "a narrower bandwidth"
    if is_at_end and curve.method.boundary != "both":
        remedy = "boundary='both'"
    start, stop, expected, observed = (number(float(x)) for x in found[1:])
    return [
        f"From time {start} to {stop} the curve expects {expected} events, but there were "
        f"{observed}, which chance does not explain. Use the default bandwidth and presmoothing, "
        f"or {remedy}."
    ]


def _of_rounding(curve: Curve) -> list[str]:
    """The papers' formulas take whole periods for exact times, which biases them."""
    smoothing, rows = curve.bandwidth.smoothing, curve.observations
    if curve.method.rounding != "auto" or smoothing is None:
        return []
    with on_numpy():
        period = float(lattice_period(uncut(curve.sample), "auto"))
        known = core.with_event(of_cause(curve.sample), known_events(of_cause(curve.sample))[0])
        early = known.time <= rows.time[0] + smoothing
        events = float(np.sum(subject_count(known) * known.event, where=early))
        chance = float(np.sum(hazard_jumps(known), where=early)) * period / (smoothing + period)
    # The relative bias in the first window, beside the relative error of the count there.
    if max(chance / 2, period / smoothing) ** 2 * events < 4 or events < _FEW_EVENTS:
        return []
    return [
        f"The times are whole periods of {period:g}, which this estimator takes for exact times. "
        "That biases it, most of all at the ends. Pass rounding='up', 'down' or 'nearest' to read "
        "them as a life table, or rounding='none' to silence this."
    ]
