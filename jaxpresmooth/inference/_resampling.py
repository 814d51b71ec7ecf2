"""An estimator's curves over resamples of the presmoothed bootstrap."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth.bandwidths._loop import split_resamples
from jaxpresmooth.bandwidths._resample import Population, chunk_keys, draw_count, resample
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._sample import (
    Sample,
    known_events,
    subject_count,
    subject_weight,
    with_event,
    with_fixed_subjects,
    with_weight,
)

# Their events are no probabilities to draw from, or else are not data. Resamples keep them.
_KEEP_EVENTS = ("ipw", "given")


def resampled_curves(
    key: Array, estimator: Estimator, sample: Sample, at: Array, resamples: int, bins: int | None
) -> Array:
    """One row for each resample. A subject keeps its entry, its weight and an unknown event.

    With competing risks it keeps its outcome too.
    """
    keeps_events = estimator.presmoother in _KEEP_EVENTS or sample.cause is not None
    plain = dataclasses.replace(estimator, _model=None)  # whose events are probabilities
    chance = known_events(sample)[0] if keeps_events else plain.presmooth(sample).event
    subjects = dataclasses.replace(sample, weight=subject_count(sample), event=chance)
    population = Population(subjects, None, None, draw_count(jnp.sum(subjects.weight), bins))

    def curve(key: Array) -> Array:
        drawn = resample(key, population)
        event = jnp.where(keeps_events | jnp.isnan(sample.event), sample.event, drawn.event)
        weight = drawn.weight * subject_weight(sample)
        return estimator(with_weight(with_event(with_fixed_subjects(sample), event), weight), at)

    chunks, size = split_resamples(resamples, len(sample.time))
    curves = jax.lax.map(
        lambda chunk: jax.vmap(curve)(chunk_keys(key, chunk, size, resamples)[0]),
        jnp.arange(chunks),
    )
    return curves.reshape(-1, len(at))[:resamples]
