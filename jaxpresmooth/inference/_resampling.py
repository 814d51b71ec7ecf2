"""An estimator's curves over resamples of the presmoothed bootstrap."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._default import without_model
from jaxpresmooth._numerics import map_rows, split_resamples
from jaxpresmooth.core import Estimator, Sample, with_event, with_weight
from jaxpresmooth.core._internal import (
    Population,
    chunk_keys,
    draw_count,
    known_events,
    presmoother_of,
    resample,
    subject_count,
    subject_weight,
    with_fixed_subjects,
)

# A fit of the default's model takes as much memory as this many rows.
_MODEL_ROWS = 4096


def resampled_curves(
    key: Array, estimator: Estimator, sample: Sample, at: Array, resamples: int, bins: int | None
) -> Array:
    """One row for each resample. A subject keeps its entry, its weight and an unknown event.

    With competing risks it keeps its outcome too.
    """
    presmoother = presmoother_of(estimator)
    # IPW's events are no probabilities to draw from, and given ones are not data.
    can_redraw = presmoother.estimates_p or presmoother.is_classical
    keeps_events = not can_redraw or sample.cause is not None
    plain = without_model(estimator)  # whose events are probabilities
    probability = known_events(sample)[0] if keeps_events else plain.presmooth(sample).event
    subjects = dataclasses.replace(sample, weight=subject_count(sample), event=probability)
    population = Population(subjects, None, None, draw_count(jnp.sum(subjects.weight), bins))

    def curve(key: Array) -> Array:
        drawn = resample(key, population)
        event = jnp.where(keeps_events | jnp.isnan(sample.event), sample.event, drawn.event)
        weight = drawn.weight * subject_weight(sample)
        return estimator(with_weight(with_event(with_fixed_subjects(sample), event), weight), at)

    rows = len(sample.time) + (_MODEL_ROWS if estimator._model else 0)
    keys = chunk_keys(key, jnp.int32(0), resamples, resamples)[0]
    return map_rows(curve, keys, cpu_batch=split_resamples(resamples, rows, "cpu")[1])
