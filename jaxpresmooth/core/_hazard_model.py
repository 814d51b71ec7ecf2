"""A smooth log hazard on cells of time, and the curves that follow from it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._storage import stored
from jaxpresmooth.core._curves import hazard_increments
from jaxpresmooth.core._numerics import as_probability, divide, dot, previous, root
from jaxpresmooth.core._occurrences import occurrences, stretches
from jaxpresmooth.core._sample import Sample, subject_weight, tie_totals, with_event

# A step curve moves this share of the way to the model's, but at most so many standard errors.
_SHARE, _REACH = 0.75, 0.5
# With less censoring than this the reach shrinks, so that complete data keep their own steps.
_FULL_REACH_CENSORING = 0.15


@stored
class HazardModel(NamedTuple):
    """A fit to one sample, and how it responds when that sample's weights or events change."""

    edges: Array
    log_hazard: Array  # in each cell
    covariance: Array  # of that, which is also its derivative in the residuals
    residuals: Array  # the events in each cell, less those that the fit expects


def _refit(model: HazardModel, sample: Sample) -> tuple[Array, Array]:
    """The log hazard, to first order in any change of the sample; and the time at risk."""
    events, exposure = occurrences(sample, model.edges)
    change = events - exposure * jnp.exp(model.log_hazard) - model.residuals
    return model.log_hazard + dot(model.covariance, change), exposure


def _interpolate(at: Array, nodes: Array, values: Array) -> Array:
    """A cubic through the values, with a continuous slope; constant past the ends."""
    slopes = jnp.divide(jnp.gradient(values), jnp.gradient(nodes))  # type: ignore[arg-type]
    left = jnp.clip(jnp.searchsorted(nodes, at) - 1, 0, len(nodes) - 2)
    width, rise = nodes[left + 1] - nodes[left], values[left + 1] - values[left]
    u = as_probability(divide(at - nodes[left], width))
    bend = (1 - u) * (width * slopes[left] - rise) - u * (width * slopes[left + 1] - rise)
    return values[left] + u * rise + u * (1 - u) * bend


def model_curve(model: HazardModel, sample: Sample, at: Array, estimand: str) -> Array:
    """The hazard or the density. Outside the cells it is 0."""
    edges, log_hazard = model.edges, _refit(model, sample)[0]
    # The first cell can be far wider than the others, and would bend the cubic next to it.
    centres = (edges[:-1] + edges[1:]) / 2
    centres = centres.at[0].max(centres[1] - 2 * (centres[2] - centres[1]))
    log_curve = _interpolate(at.clip(edges[0], edges[-1]), centres, log_hazard)
    if estimand == "density":
        log_curve -= jnp.interp(at, edges, _from_zero(jnp.exp(log_hazard) * jnp.diff(edges)))
    return jnp.where((at < edges[0]) | (at > edges[-1]), 0, jnp.exp(log_curve))


def _from_zero(values: Array) -> Array:
    return jnp.append(jnp.zeros_like(values[0]), jnp.cumsum(values))


def towards_model(model: HazardModel, sample: Sample, presmoothed: Sample) -> Sample:
    """The presmoothed sample, with events that move its Λ towards the model's.

    The model evens out when subjects leave, as well as why. The limit on the move keeps what it
    gets wrong, such as a true jump, smaller than the noise.
    """
    log_hazard, exposure = _refit(model, sample)
    ends, rows = stretches(sample)
    by_then = jnp.interp(ends[1:], model.edges, _from_zero(jnp.exp(log_hazard) * exposure))
    expected = jnp.cumsum(divide(by_then - previous(by_then, 0), sample.at_risk))

    steps = hazard_increments(presmoothed)
    own = jnp.cumsum(steps)
    error = root(jnp.cumsum(steps * divide(subject_weight(sample), sample.at_risk)))
    censored = 1 - divide(jnp.sum(sample.weight * sample.event), jnp.sum(sample.weight), 1.0)
    reach = _REACH * as_probability(censored / _FULL_REACH_CENSORING) * error
    moved = own + jnp.clip(_SHARE * (expected - own), -reach, reach)
    moved = jax.lax.cummax(jnp.where(jnp.diff(rows) > 0, jnp.maximum(moved, 0), 0))
    increments = as_probability(tie_totals(sample, moved - previous(moved, 0)))
    event = divide(increments * sample.at_risk, tie_totals(sample, sample.weight))
    return with_event(presmoothed, jnp.where(censored > 0, event, presmoothed.event))
