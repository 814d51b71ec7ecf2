"""The default method of format 1, so that what it stored keeps its estimates.

It stored a fitted log hazard on cells, from which its curves were computed on demand. Limits are
today's, about those curves.
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._default import Default, Posterior, Quantiles, SmoothFit, StepFit, without_model
from jaxpresmooth._numerics import (
    as_probability,
    divide,
    dot,
    from_zero,
    interpolate,
    previous,
    root,
)
from jaxpresmooth._storage import stored
from jaxpresmooth._upgrades._cells_1 import events_and_exposure, midpoint_intervals
from jaxpresmooth.core import Estimator, Sample, with_event
from jaxpresmooth.core._internal import (
    cumulative_hazard_steps,
    distribution_steps,
    hazard_increments,
    imputed_events,
    look_up,
    subject_weight,
    tie_totals,
    with_cumulative_hazard,
)

# A step curve moved this share of the way to the model's, but at most so many standard errors.
_SHARE, _REACH = 0.75, 0.5
_FULL_REACH_CENSORING = 0.15


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class HazardModel(Default):
    """A fit to one sample, and how it responds when that sample's weights or events change."""

    quantiles: Quantiles = (0.2, 0.8)
    edges: Array
    log_hazard: Array  # in each cell
    covariance: Array  # of that, which is also its derivative in the residuals
    residuals: Array  # the events in each cell, less those that the fit expects

    def fit(self, estimator: Estimator, sample: Sample) -> StepFit | SmoothFit:
        """Today's fit, with format 1's curve."""
        today, known = (
            super().fit(estimator, sample),
            imputed_events(without_model(estimator), sample),
        )
        events, at_risk = events_and_exposure(known, self.edges)
        change = events - at_risk * jnp.exp(self.log_hazard) - self.residuals
        log_hazard = self.log_hazard + dot(self.covariance, change)
        if isinstance(today, SmoothFit):
            return dataclasses.replace(today, stored=self._posterior(today.posterior, log_hazard))
        smooth = without_model(estimator).presmooth(sample)
        if sample.cause is None:
            smooth = _moved(self.edges, jnp.exp(log_hazard) * at_risk, known, smooth)
        steps = cumulative_hazard_steps if today.estimand.is_hazard else distribution_steps
        return dataclasses.replace(today, stored=look_up(sample, steps(smooth), sample.time))

    def _posterior(self, today: Posterior, log_hazard: Array) -> Posterior:
        edges = jnp.asarray(self.edges)
        centres = (edges[:-1] + edges[1:]) / 2
        nodes = centres.at[0].max(centres[1] - 2 * (centres[2] - centres[1]))
        return today._replace(
            nodes=nodes,
            log_hazard=log_hazard,
            variance=interpolate(nodes, today.nodes, today.variance),
            arc=interpolate(nodes, today.nodes, today.arc),
            support=interpolate(nodes, today.nodes, today.support),
            edges=edges,
            cumulative=from_zero(jnp.exp(log_hazard) * jnp.diff(edges)),
            cumulative_variance=interpolate(edges, today.edges, today.cumulative_variance),
            reaches_start=jnp.ones_like(today.reaches_start),
            has_events=jnp.asarray(True),
        )


def _moved(edges: Array, expected_events: Array, sample: Sample, presmoothed: Sample) -> Sample:
    """The presmoothed sample, with events that move its Λ towards the model's."""
    ends, rows = midpoint_intervals(sample)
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
