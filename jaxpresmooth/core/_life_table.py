"""Life tables: a sample with its ties merged and, if it is large, its times binned."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import divide, previous, segment_sum
from jaxpresmooth.core._sample import Sample, by_entry_row, subject_weight, untied_sample


class LifeTable(NamedTuple):
    """Rows in order of time, each the weighted mean of the subjects that it stands for."""

    time: Array
    event: Array
    weight: Array
    subject_weight: Array
    # The weight that is first at risk at this row, and its mean entry; None without late entry.
    entering: Array | None
    entry: Array | None
    # With late entry, the harmonic mean of the subjects' own risk sets. Counting all who pass
    # through a bin would be too many where follow-up is short.
    at_risk: Array | None

    def as_sample(self) -> Sample:
        """The table as a sample. Its ties must have been merged."""
        sample = untied_sample(self.time, self.event, self.weight, self.entering)
        if self.at_risk is None:
            return sample
        return dataclasses.replace(
            sample, at_risk=jnp.where(self.weight == 0, sample.at_risk, self.at_risk)
        )


def unmerged_table(sample: Sample) -> LifeTable:
    """The sample's rows, not yet merged."""
    entering, entry = by_entry_row(sample, sample.weight), None
    if sample.entry is not None:
        entry = divide(by_entry_row(sample, sample.weight * sample.entry), entering)  # type: ignore[arg-type]
    at_risk = None if entry is None else sample.at_risk
    return LifeTable(
        sample.time, sample.event, sample.weight, subject_weight(sample), entering, entry, at_risk
    )


def bin_index(table: LifeTable, bins: int, upper: Array) -> Array:
    """Each row's bin. With no more distinct times than bins, each time has its own.

    If there is room, so has a row of weight 0, whose derivative in its weight is then right.
    `upper` is a time near the end of the bulk of the data.
    """
    time, present = table.time, table.weight != 0
    own = jnp.cumsum(time != previous(time, jnp.nan), dtype=jnp.int32) - 1
    if len(time) <= bins:
        return own
    is_later = time > previous(jax.lax.cummax(jnp.where(present, time, -jnp.inf)), -jnp.inf)
    distinct = jnp.cumsum(is_later & present, dtype=jnp.int32)
    # Otherwise padding joins the next time, as does a subject who enters there.
    joined = jnp.where(is_later & ~present, distinct, distinct - 1)
    spread = (bins * _position(table, is_later, upper)).astype(joined.dtype)
    index = jnp.where(own[-1] < bins, own, jnp.where(distinct[-1] <= bins, joined, spread))
    return jnp.minimum(index, bins - 1)


def _position(table: LifeTable, is_later: Array, upper: Array) -> Array:
    """An increasing map of the times onto [0, 1], for bins that suit skewed data.

    Half of it is the empirical distribution, so no bin holds many subjects. Half is time with
    its tail squeezed, so no bin in the bulk is wide.
    """
    cumulative = jnp.cumsum(table.weight)
    before = jax.lax.cummax(jnp.where(is_later, previous(cumulative, 0), 0))
    first = table.time[jnp.argmax(table.weight != 0)]
    elapsed = jnp.maximum(table.time - first, 0)
    squeezed = divide(elapsed, elapsed + (upper - first))
    last = jnp.max(squeezed, where=table.weight != 0, initial=0)
    return (divide(before, cumulative[-1]) + jnp.minimum(divide(squeezed, last), 1)) / 2


def merge(table: LifeTable, index: Array, bins: int) -> LifeTable:
    """One row for each bin."""

    def total(values: Array) -> Array:
        return segment_sum(values, index, bins)

    weight, rows = total(table.weight), total(jnp.ones_like(table.weight))

    def mean(values: Array) -> Array:
        return divide(total(table.weight * values), weight, divide(total(values), rows))

    # Means are taken about a time in the bin, so that a tie keeps its time exactly.
    counts = (table.weight != 0) | (weight[index] == 0)
    times = jax.lax.stop_gradient(jnp.where(counts, table.time, -jnp.inf))
    first = jax.lax.stop_gradient(table.time[0])
    anchor = jax.lax.cummax(jnp.full_like(weight, first).at[index].max(times))
    time = anchor + mean(table.time - anchor[index])
    entering = entry = at_risk = None
    if table.entering is not None and table.entry is not None and table.at_risk is not None:
        at_risk = divide(weight, total(divide(table.weight, table.at_risk)))
        # Empty bins must not change who is at risk between two times, so entries go before them.
        after_last = previous(jax.lax.cummax(jnp.where(weight != 0, jnp.arange(1, bins + 1), 0)), 0)
        entering, moment = (
            segment_sum(x, after_last[index], bins)
            for x in (table.entering, table.entering * table.entry)
        )
        entry = divide(moment, entering)
    return LifeTable(
        time, mean(table.event), weight, mean(table.subject_weight), entering, entry, at_risk
    )
