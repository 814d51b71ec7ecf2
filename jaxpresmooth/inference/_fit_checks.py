"""Whether a smoothed curve is further from the data than chance explains."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._methods._default._steps import StepFit
from jaxpresmooth._methods._imputation import imputed
from jaxpresmooth._numerics._arithmetic import divide, epsilon, root
from jaxpresmooth._numerics._arrays import Array, namespace, segment_sum
from jaxpresmooth._numerics._calculus import interpolate
from jaxpresmooth._numerics._running import cummax, cumsum, from_zero
from jaxpresmooth._variance._classical import effective_event_weight
from jaxpresmooth.core._curves import hazard_jumps, look_up, product_limit
from jaxpresmooth.core._estimator import Estimator, estimand_of
from jaxpresmooth.core._lattice import Periods, as_periods, lattice_period, table_ends
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    known_events,
    merged_rows,
    subject_count,
    weighted_range,
    with_event,
)

# In standard errors: how far a step curve may lie from the classical one, and how far a rate's
# stretch may exceed the largest deviation that is expected among stretches of its length. On the
# papers' models, each check then fires in under 2% of samples.
_STEP_CRITICAL, _STRETCH_MARGIN = 3.0, 0.7
# A rate's range is cut into this many cells. A stretch is any 1, 2, 4, ... adjacent cells.
_CELLS = 128
# Large samples reveal any kernel's bias, so a gap under this share of the expected events passes.
_LEAST_GAP = 0.05
# With fewer events than this in a kernel's window, noise hides the bias from rounded times.
_FEW_EVENTS = 20


class Departure(NamedTuple):
    """The stretch of time on which a smoothed curve is furthest from the data."""

    is_found: Array  # whether the gap is significant; if not, the other fields mean nothing
    start: Array
    stop: Array
    estimate: Array  # a step curve's value, or the events that a density or hazard expects
    classical: Array  # the classical curve's value, or the observed events


def step_departure(estimator: Estimator, sample: Sample, at: Array, estimate: Array) -> Departure:
    """The largest gap between `estimate` and the classical curve, among the significant gaps."""
    xp, fit = namespace(at), StepFit(sample, estimator)
    lower, upper = fit.own_limits(at, xp.asarray(_STEP_CRITICAL, at.dtype))
    classical, slack = fit.centre(at), epsilon(at) ** 0.5
    is_outside = (estimate < lower - slack) | (estimate > upper + slack)
    worst = xp.argmax(xp.where(is_outside, xp.abs(estimate - classical), 0))
    return Departure(xp.any(is_outside), at[worst], at[worst], estimate[worst], classical[worst])


def rate_departure(estimator: Estimator, sample: Sample, edges: Array, rate: Array) -> Departure:
    """The stretch whose observed events are furthest from those that a density or hazard expects.

    `rate` is the curve between each two of the even `edges`. Its length is a multiple of `_CELLS`.
    """
    xp, fit = namespace(edges), StepFit(sample, estimator)
    counts, known = fit.counts, imputed(estimator, sample)[0]
    masses = rate * xp.diff(edges)
    periods = as_periods(known, estimator.rounding)
    if not estimand_of(estimator).is_hazard:
        masses = divide(masses, _survival(counts.sample, periods, (edges[1:] + edges[:-1]) / 2))
    exits = periods.exit_end - divide(periods.unexposed, sample.weight)
    ends = _cell_ends(edges, xp.where(counts.sample.weight > 0, periods.exit_end, 0))
    total = functools.partial(xp.interp, xp=edges, fp=from_zero(masses))
    expected = _capped_totals(total(exits), sample.weight, total(ends))
    if periods.entry_end is not None:
        expected -= _capped_totals(total(periods.entry_end), sample.weight, total(ends))
    passed = xp.searchsorted(periods.exit_end, ends, side="right")
    observed = from_zero(counts.events * periods.counted)[passed]

    lengths = 2 ** np.arange(_CELLS.bit_length())
    first = np.concatenate([np.arange(_CELLS + 1 - length) for length in lengths])
    last = first + np.repeat(lengths, _CELLS + 1 - lengths)
    expected, observed = (x[last] - x[first] for x in (expected, observed))
    z = _poisson_deviate(
        observed / effective_event_weight(counts), expected / effective_event_weight(counts)
    )
    z -= xp.sqrt(2 + 2 * xp.log(_CELLS / (last - first)))
    z = xp.where(xp.abs(observed - expected) > _LEAST_GAP * expected, z, 0)
    worst = xp.argmax(z)
    span = ends[first][worst], ends[last][worst]
    return Departure(z[worst] > _STRETCH_MARGIN, *span, expected[worst], observed[worst])


def _survival(sample: Sample, periods: Periods, at: Array) -> Array:
    """The Kaplan-Meier curve at `at`. For rounded times it falls linearly through each period."""
    xp, steps = namespace(at), product_limit(sample)
    start = table_ends(sample, periods)[0]
    gradual = interpolate(at, xp.append(start, periods.exit_end), xp.append(1, steps))
    return xp.where(periods.lattice.period > 0, gradual, look_up(sample, steps, at, 1.0))


def _cell_ends(edges: Array, times: Array) -> Array:
    """The edges of `_CELLS` even cells, moved back to exit times so that none splits a period."""
    xp, even = namespace(edges), edges[:: (len(edges) - 1) // _CELLS]
    exits = xp.append(even[0], xp.maximum(cummax(times), even[0]))
    return exits[xp.searchsorted(exits, even * (1 + 16 * epsilon(even)), side="right") - 1]


def _capped_totals(values: Array, weight: Array, caps: Array) -> Array:
    """Σ weight·min(value, cap), for each of the ascending `caps`."""
    xp, size = namespace(values), len(caps)
    cell = xp.searchsorted(caps, values)
    above = xp.sum(weight) - cumsum(segment_sum(weight, cell, size))
    return cumsum(segment_sum(weight * values, cell, size)) + above * caps


def _poisson_deviate(observed: Array, expected: Array) -> Array:
    """The absolute Poisson deviance residual, with a continuity correction of half an event."""
    xp, expected = namespace(observed), namespace(observed).maximum(expected, 0.5)
    count = expected + xp.sign(observed - expected) * xp.maximum(
        xp.abs(observed - expected) - 0.5, 0
    )
    return root(2 * (count * xp.log(xp.maximum(count, 0.5) / expected) - count + expected))


def biasing_period(sample: Sample, smoothing: ArrayLike) -> Array:
    """The period of rounded times, if taking them as exact visibly biases a kernel rate; else 0."""
    xp, period = namespace(sample.time), lattice_period(merged_rows(sample), "auto")
    known = with_event(of_cause(sample), known_events(of_cause(sample))[0])
    is_early = known.time <= weighted_range(known, known.time)[0] + smoothing
    events = xp.sum(subject_count(known) * known.event, where=is_early)
    chance = xp.sum(hazard_jumps(known), where=is_early) * period / (smoothing + period)
    # The bias is visible if, in the first window, it is at least twice the count's relative error.
    is_visible = xp.maximum(chance / 2, period / smoothing) ** 2 * events >= 4
    return xp.where(is_visible & (events >= _FEW_EVENTS), period, 0)
