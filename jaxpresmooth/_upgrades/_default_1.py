"""The default method of storage format 1, kept so that old pickles keep their estimates.

Format 1 stored a log hazard that is constant in each cell of a time grid, and computed its curves
on demand. The limits about those curves are today's. Each distinct exit time has a "stretch": the
times that are nearer to it than to any other. Its exits and entries are spread evenly over that.
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp

from jaxpresmooth._methods._default._estimator import DefaultEstimator, fit_default
from jaxpresmooth._methods._default._posterior import Posterior
from jaxpresmooth._methods._fitted import Fitted, fit
from jaxpresmooth._numerics._arithmetic import as_probability, divide, dot, previous, root
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._calculus import interpolate
from jaxpresmooth._numerics._running import from_zero
from jaxpresmooth._storage import stored
from jaxpresmooth.core._curves import (
    cumulative_hazard_steps,
    distribution_steps,
    hazard_increments,
    look_up,
    with_cumulative_hazard,
)
from jaxpresmooth.core._estimator import as_plain, imputed_events
from jaxpresmooth.core._sample import Sample, subject_weight, tie_totals, weighted_range, with_event

_POINTS_PER_CELL = 8


def _midpoint_intervals(sample: Sample) -> tuple[Array, Array]:
    """The end time of the last closed stretch, and the count of rows up to its closing row.

    Each has n + 1 values: before the first row, and after each. A stretch lies between the
    midpoints around a distinct time. The last row with weight at that time closes it, so padding
    closes none.
    """
    time, present = sample.time, sample.weight != 0
    first, last = weighted_range(sample, time)
    following = previous(jax.lax.cummin(jnp.where(present, time, jnp.inf)[::-1]), jnp.inf)[::-1]
    closes = present & (following > time)
    counts = jnp.arange(1, len(time) + 1, dtype=jnp.int32)
    rows = jnp.append(counts[0] * 0, jax.lax.cummax(jnp.where(closes, counts, 0)))
    second = jnp.min(jnp.where(present & (time > first), time, last))
    start = jnp.maximum(first - (second - first) / 2, 0)
    return jnp.append(start, (time + jnp.minimum(following, last)) / 2)[rows], rows


def _events_and_exposure(sample: Sample, edges: Array) -> tuple[Array, Array]:
    """The weighted events and the weighted time at risk, in each cell between two `edges`."""
    starts, rows = _midpoint_intervals(sample)

    def passed(values: Array, at: Array) -> Array:
        return interpolate(at, starts, from_zero(values)[rows])

    inner = (jnp.arange(_POINTS_PER_CELL, dtype=edges.dtype) + 0.5) / _POINTS_PER_CELL
    points = (edges[:-1, None] + jnp.diff(edges)[:, None] * inner[None]).ravel()
    at_once, gradual = _entries(sample, starts, rows, points)
    at_risk = jnp.maximum(at_once + passed(gradual - sample.weight, points), 0)
    events = jnp.diff(passed(sample.weight * sample.event, edges))
    return events, jnp.diff(edges) * jnp.mean(at_risk.reshape(-1, _POINTS_PER_CELL), axis=1)


def _entries(sample: Sample, starts: Array, rows: Array, points: Array) -> tuple[Array, Array]:
    """The early entries' weight by each of `points`, and the later entries' weight in each row.

    An entry is early if no stretch has closed before it. `starts` and `rows` come from
    `_midpoint_intervals`.
    """
    if sample.entry is None or sample._entry_row is None:
        return jnp.sum(sample.weight), jnp.zeros_like(sample.weight)
    row = sample._entry_row
    is_early = rows[row] == 0
    early, late = jnp.where(is_early, sample.weight, 0), jnp.where(is_early, 0, sample.weight)
    at_once = jax.ops.segment_sum(early, jnp.searchsorted(points, sample.entry), len(points))
    own_row = jnp.where(sample.entry > starts[row], row, rows[row] - 1)
    return jnp.cumsum(at_once), jax.ops.segment_sum(late, own_row, len(row))


# A step curve moves `_SHARE` of the way to the model's, but at most `_REACH` standard errors. That
# bound shrinks in proportion when the censored share is below `_FULL_REACH_CENSORING`.
_SHARE, _REACH = 0.75, 0.5
_FULL_REACH_CENSORING = 0.15


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class HazardModel:
    """Format 1's log hazard, and its linear response to changes in the weights or events."""

    edges: Array
    log_hazard: Array  # in each cell between two edges
    covariance: Array  # of the log hazard, and also its derivative in the residuals
    residuals: Array  # the events in each cell, less those that the fit expects


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class FirstDefault(DefaultEstimator):
    """The default estimator of format 1, which holds its model."""

    model: HazardModel = dataclasses.field(kw_only=True)


@fit.register(FirstDefault)
def _fit(estimator: FirstDefault, sample: Sample) -> Fitted:
    """Fit today's default method, and replace its curve with that of format 1's model."""
    today, model = fit_default(estimator, sample), estimator.model
    known = imputed_events(as_plain(estimator), sample)
    events, at_risk = _events_and_exposure(known, model.edges)
    change = events - at_risk * jnp.exp(model.log_hazard) - model.residuals
    log_hazard = model.log_hazard + dot(model.covariance, change)
    if not today.estimand.is_step:
        return dataclasses.replace(
            today, stored=_posterior(today.posterior, model.edges, log_hazard)
        )
    smooth = as_plain(estimator).presmooth(sample)
    if sample.cause is None:
        smooth = _moved(model.edges, jnp.exp(log_hazard) * at_risk, known, smooth)
    steps = cumulative_hazard_steps if today.estimand.is_hazard else distribution_steps
    return dataclasses.replace(today, stored=look_up(sample, steps(smooth), sample.time))


def _posterior(today: Posterior, edges: Array, log_hazard: Array) -> Posterior:
    """Today's posterior, moved onto format 1's cells and given format 1's log hazard."""
    centres = jnp.asarray(edges[:-1] + edges[1:]) / 2
    nodes = centres.at[0].max(centres[1] - 2 * (centres[2] - centres[1]))
    return today._replace(
        nodes=nodes,
        log_hazard=log_hazard,
        variance=interpolate(nodes, today.nodes, today.variance),
        arc=interpolate(nodes, today.nodes, today.arc),
        support=interpolate(nodes, today.nodes, today.support),
        edges=jnp.asarray(edges),
        cumulative=from_zero(jnp.exp(log_hazard) * jnp.diff(edges)),
        at_risk=jnp.diff(interpolate(edges, today.edges, from_zero(today.at_risk))),
        reaches_start=jnp.ones_like(today.reaches_start),
        has_events=jnp.asarray(True),
    )


def _moved(edges: Array, expected_events: Array, sample: Sample, presmoothed: Sample) -> Sample:
    """`presmoothed` with events that move its Λ towards the model's `expected_events` by cell."""
    ends, rows = _midpoint_intervals(sample)
    by_then = interpolate(ends[1:], edges, from_zero(expected_events))
    expected = jnp.cumsum(divide(by_then - previous(by_then, 0), sample.at_risk))

    steps = hazard_increments(presmoothed)
    own = jnp.cumsum(steps)
    error = root(jnp.cumsum(steps * divide(subject_weight(sample), sample.at_risk)))
    censored = 1 - divide(jnp.sum(sample.weight * sample.event), jnp.sum(sample.weight), 1.0)
    reach = _REACH * as_probability(censored / _FULL_REACH_CENSORING) * error
    moved = own + jnp.clip(_SHARE * (expected - own), -reach, reach)
    # A plateau after the last event stays level, though the model's hazard is never 0.
    is_followed_by_event = jax.lax.cummax(tie_totals(sample, steps), reverse=True) > 0
    moved = jnp.where((jnp.diff(rows) > 0) & is_followed_by_event, jnp.maximum(moved, 0), 0)
    event = with_cumulative_hazard(sample, moved).event
    return with_event(presmoothed, jnp.where(censored > 0, event, presmoothed.event))
