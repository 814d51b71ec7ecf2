"""An estimator's curves over resamples of the presmoothed bootstrap."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._default import without_model
from jaxpresmooth._numerics import map_rows, split_resamples
from jaxpresmooth.core import Estimator, Sample, with_event, with_weight
from jaxpresmooth.core._internal import (
    Population,
    chunk_keys,
    cluster_totals,
    draw_count,
    known_events,
    presmoother_of,
    resample,
    subject_count,
    subject_weight,
    untied_sample,
    with_fixed_subjects,
)

# A fit of the default's model takes as much memory as this many rows.
_MODEL_ROWS = 4096


def resampled_curves(
    key: Array, estimator: Estimator, sample: Sample, at: Array, resamples: int, bins: int | None
) -> Array:
    """One row for each resample."""
    draw = _subjects(estimator, sample, bins) if sample._cluster is None else _clusters(sample)
    rows = len(sample.time) + (_MODEL_ROWS if estimator._model else 0)
    keys = chunk_keys(key, jnp.int32(0), resamples, resamples)[0]
    batch = split_resamples(resamples, rows, "cpu")[1]
    return map_rows(lambda key: estimator(draw(key), at), keys, cpu_batch=batch)


def _subjects(estimator: Estimator, sample: Sample, bins: int | None) -> Callable[[Array], Sample]:
    """A subject keeps its entry, its weight and an unknown event; with causes, its outcome too."""
    presmoother = presmoother_of(estimator)
    # IPW's events are no probabilities to draw from, and given ones are not data.
    can_redraw = presmoother.estimates_p or presmoother.is_classical
    keeps_events = not can_redraw or sample.cause is not None
    plain = without_model(estimator)  # whose events are probabilities
    probability = known_events(sample)[0] if keeps_events else plain.presmooth(sample).event
    subjects = dataclasses.replace(sample, weight=subject_count(sample), event=probability)
    population = Population(subjects, None, None, draw_count(jnp.sum(subjects.weight), bins))

    def draw(key: Array) -> Sample:
        drawn = resample(key, population)
        event = jnp.where(keeps_events | jnp.isnan(sample.event), sample.event, drawn.event)
        weight = drawn.weight * subject_weight(sample)
        return with_weight(with_event(with_fixed_subjects(sample), event), weight)

    return draw


def _clusters(sample: Sample) -> Callable[[Array], Sample]:
    """A cluster is drawn whole, with its events as they are."""
    present = (cluster_totals(sample, jnp.ones_like(sample.time)) != 0).astype(sample.time.dtype)
    clusters = untied_sample(sample.time, jnp.zeros_like(present), present, None)
    population = Population(clusters, None, None, draw_count(jnp.sum(present), None))

    def draw(key: Array) -> Sample:
        counts = resample(key, population).weight[sample._cluster]
        return with_weight(with_fixed_subjects(sample), sample.weight * counts)

    return draw
