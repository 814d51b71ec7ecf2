"""A small sample that stands in for a large one, for work that would be quadratic in n."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import divide, segment_sum
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    bin_index,
    merge,
    sample_from_columns,
    squared_weight,
    time_quantile,
    unmerged_table,
    usual_tie_limit,
)


def condense(sample: Sample, bins: int) -> tuple[Sample, Array]:
    """One row for each outcome in each bin of times, and the bins' times.

    With late entry, a row enters when the first of its subjects in time order did.
    """
    table = unmerged_table(sample)
    index = bin_index(table, bins, time_quantile(sample, jnp.asarray(0.8, sample.time.dtype)))
    times = jax.lax.cummax(merge(table, index, bins).time)
    outcome, outcomes = _outcomes(sample)
    cell, cells = index * outcomes + outcome, bins * outcomes

    weight, event_weight, squares = (
        segment_sum(values, cell, cells)
        for values in (sample.weight, sample.weight * sample.event, squared_weight(sample))
    )
    time, entry = jnp.repeat(times, outcomes), None
    if sample.entry is not None:
        rows = jnp.arange(len(cell), dtype=cell.dtype)
        first = jax.ops.segment_min(jnp.where(sample.weight != 0, rows, rows[-1]), cell, cells)
        entry = jnp.minimum(sample.entry[first], time * (1 - 4 * jnp.finfo(time.dtype).eps))
    cause = None
    if sample.cause is not None:
        of_cause = segment_sum(sample.weight * sample.event * sample.cause, cell, cells)
        cause = divide(of_cause, event_weight)
    event = divide(event_weight, weight)
    small = sample_from_columns(
        time, event, weight, entry, cause, weight_kind="frequency", assume_sorted=True
    )
    return dataclasses.replace(
        small, _subject_weight=divide(squares, weight), _lattice=sample._lattice
    ), times


def on_condensed(estimator: Estimator, small: Sample) -> Estimator:
    """The estimator that does not take an ordinary bin for a large tie."""
    if estimator.tie_limit is None:
        return estimator
    limit = jnp.maximum(estimator.tie_limit, usual_tie_limit(small))
    return dataclasses.replace(estimator, tie_limit=limit)


def _outcomes(sample: Sample) -> tuple[Array, int]:
    """A number for how each row ends, and how many numbers there are."""

    def no_yes_or_unknown(column: Array) -> Array:
        return jnp.where(jnp.isnan(column), 2, (column > 0.5).astype(jnp.int32))

    outcome = no_yes_or_unknown(sample.event)
    if sample.cause is None:
        return outcome, 3
    by_cause = no_yes_or_unknown(sample.cause)
    return jnp.where((outcome == 1) & (by_cause > 0), 2 + by_cause, outcome), 5
