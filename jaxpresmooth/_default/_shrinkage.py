"""The automatic step curves: presmoothed, and then moved a little towards a smooth model."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._default._exposure import midpoint_intervals
from jaxpresmooth._numerics import as_probability, divide, from_zero, previous, root
from jaxpresmooth.core import Sample, with_event
from jaxpresmooth.core._internal import (
    hazard_increments,
    subject_weight,
    tie_totals,
    with_cumulative_hazard,
)

# A step curve moves this share of the way to the model's, but at most so many standard errors.
_SHARE, _REACH = 0.75, 0.5
# With less censoring than this the reach shrinks, so that complete data keep their own steps.
_FULL_REACH_CENSORING = 0.15


def bounded_shrinkage(
    edges: Array, expected_events: Array, sample: Sample, presmoothed: Sample
) -> Sample:
    """The presmoothed sample, with events that move its Λ towards the model's.

    The model evens out when subjects leave, as well as why. The limit on the move keeps what it
    gets wrong, such as a true jump, smaller than the noise.
    """
    ends, rows = midpoint_intervals(sample)
    by_then = jnp.interp(ends[1:], edges, from_zero(expected_events))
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
