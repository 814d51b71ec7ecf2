"""A smooth log hazard on cells of time, and the curves that follow from it."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._default._exposure import events_and_exposure
from jaxpresmooth._default._shrinkage import bounded_shrinkage
from jaxpresmooth._numerics import as_probability, divide, dot, from_zero
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import Estimand


@stored
class HazardModel(NamedTuple):
    """A fit to one sample, and how it responds when that sample's weights or events change."""

    edges: Array
    log_hazard: Array  # in each cell
    covariance: Array  # of that, which is also its derivative in the residuals
    residuals: Array  # the events in each cell, less those that the fit expects

    def shrink(self, sample: Sample, presmoothed: Sample) -> Sample:
        """The sample whose classical step curves are the default's."""
        log_hazard, exposure = one_step_update(self, sample)
        return bounded_shrinkage(self.edges, jnp.exp(log_hazard) * exposure, sample, presmoothed)

    def curve(self, sample: Sample, at: Array, estimand: Estimand) -> Array:
        """The hazard or the density. Outside the cells it is 0."""
        return _model_curve(self, sample, at, estimand)


def one_step_update(model: HazardModel, sample: Sample) -> tuple[Array, Array]:
    """The log hazard, to first order in any change of the sample; and the time at risk."""
    events, exposure = events_and_exposure(sample, model.edges)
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


def _model_curve(model: HazardModel, sample: Sample, at: Array, estimand: Estimand) -> Array:
    """The hazard or the density. Outside the cells it is 0."""
    edges, log_hazard = model.edges, one_step_update(model, sample)[0]
    # The first cell can be far wider than the others, and would bend the cubic next to it.
    centres = (edges[:-1] + edges[1:]) / 2
    centres = centres.at[0].max(centres[1] - 2 * (centres[2] - centres[1]))
    log_curve = _interpolate(at.clip(edges[0], edges[-1]), centres, log_hazard)
    if not estimand.is_hazard:
        log_curve -= jnp.interp(at, edges, from_zero(jnp.exp(log_hazard) * jnp.diff(edges)))
    return jnp.where((at < edges[0]) | (at > edges[-1]), 0, jnp.exp(log_curve))
