"""A small sample that stands in for a large one, for work that would be quadratic in n."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth.bandwidths._summary import quantile
from jaxpresmooth.bandwidths._table import as_table, bin_index, merge
from jaxpresmooth.core._numerics import divide
from jaxpresmooth.core._sample import Sample, known_events, make_sample, squared_weight

_OUTCOMES = 3  # censored, event, unknown


def condense(sample: Sample, bins: int) -> tuple[Sample, Array]:
    """One row for each outcome in each bin of times, and the bins' times.

    With late entry, a row enters when the first of its subjects in time order did.
    """
    table = as_table(sample)
    index = bin_index(table, bins, quantile(sample, jnp.asarray(0.8, sample.time.dtype)))
    times = jax.lax.cummax(merge(table, index, bins).time)
    events, known = known_events(sample)
    outcome = jnp.where(known == 0, 2, (events > 0.5).astype(index.dtype))
    cell, cells = index * _OUTCOMES + outcome, bins * _OUTCOMES

    weight, event_weight, squares = (
        jax.ops.segment_sum(values, cell, cells)
        for values in (sample.weight, sample.weight * sample.event, squared_weight(sample))
    )
    time, entry = jnp.repeat(times, _OUTCOMES), None
    if sample.entry is not None:
        rows = jnp.arange(len(cell), dtype=cell.dtype)
        first = jax.ops.segment_min(jnp.where(sample.weight != 0, rows, rows[-1]), cell, cells)
        entry = jnp.minimum(sample.entry[first], time * (1 - 4 * jnp.finfo(time.dtype).eps))
    small = make_sample(time, divide(event_weight, weight), weight, entry, assume_sorted=True)
    return dataclasses.replace(small, _subject_weight=divide(squares, weight)), times
