"""The automatic step curves: presmoothed, and then moved a little towards a smooth model."""

import jax
import jax.numpy as jnp

from jaxpresmooth.core._curves import hazard_increments, with_cumulative_hazard
from jaxpresmooth.core._hazard_model import HazardModel, refit
from jaxpresmooth.core._numerics import as_probability, divide, from_zero, previous, root
from jaxpresmooth.core._occurrences import stretches
from jaxpresmooth.core._sample import Sample, subject_weight, tie_totals, with_event

# A step curve moves this share of the way to the model's, but at most so many standard errors.
_SHARE, _REACH = 0.75, 0.5
# With less censoring than this the reach shrinks, so that complete data keep their own steps.
_FULL_REACH_CENSORING = 0.15


def towards_model(model: HazardModel, sample: Sample, presmoothed: Sample) -> Sample:
    """The presmoothed sample, with events that move its Λ towards the model's.

    The model evens out when subjects leave, as well as why. The limit on the move keeps what it
    gets wrong, such as a true jump, smaller than the noise.
    """
    log_hazard, exposure = refit(model, sample)
    ends, rows = stretches(sample)
    by_then = jnp.interp(ends[1:], model.edges, from_zero(jnp.exp(log_hazard) * exposure))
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
