"""Events and time at risk in cells of the time axis, as format 1's default counted them.

The exits at each distinct time are spread evenly over the stretch that is nearer to it than to any
other, and so are the entries there. So rounded times give no spikes.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import from_zero, interpolate, previous
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import weighted_range

_POINTS_PER_CELL = 8


def midpoint_intervals(sample: Sample) -> tuple[Array, Array]:
    """Before the first row and after each: where the last closed stretch ends, and in which row.

    Among tied rows the last one with weight closes their stretch. Padding closes none.
    """
    time, present = sample.time, sample.weight != 0
    first, last = weighted_range(sample, time)
    following = previous(jax.lax.cummin(jnp.where(present, time, jnp.inf)[::-1]), jnp.inf)[::-1]
    closes = present & (following > time)
    counts = jnp.arange(1, len(time) + 1, dtype=jnp.int32)
    rows = jnp.append(counts[0] * 0, jax.lax.cummax(jnp.where(closes, counts, 0)))
    second = jnp.min(jnp.where(present & (time > first), time, last))
    start = jnp.maximum(first - (second - first) / 2, 0)
    return jnp.append(start, (time + jnp.minimum(following, last)) / 2)[rows], rows


def events_and_exposure(sample: Sample, edges: Array) -> tuple[Array, Array]:
    """The weight of the events between each two edges, and of the time at risk."""
    starts, rows = midpoint_intervals(sample)

    def passed(values: Array, at: Array) -> Array:
        return interpolate(at, starts, from_zero(values)[rows])

    inner = (jnp.arange(_POINTS_PER_CELL, dtype=edges.dtype) + 0.5) / _POINTS_PER_CELL
    points = (edges[:-1, None] + jnp.diff(edges)[:, None] * inner[None]).ravel()
    at_once, gradual = _entries(sample, starts, rows, points)
    at_risk = jnp.maximum(at_once + passed(gradual - sample.weight, points), 0)
    events = jnp.diff(passed(sample.weight * sample.event, edges))
    return events, jnp.diff(edges) * jnp.mean(at_risk.reshape(-1, _POINTS_PER_CELL), axis=1)


def _entries(sample: Sample, starts: Array, rows: Array, points: Array) -> tuple[Array, Array]:
    """Of those who enter before any exit, the weight in by each point; and the rest, by row."""
    if sample.entry is None or sample._entry_row is None:
        return jnp.sum(sample.weight), jnp.zeros_like(sample.weight)
    row = sample._entry_row
    is_early = rows[row] == 0
    early, late = jnp.where(is_early, sample.weight, 0), jnp.where(is_early, 0, sample.weight)
    at_once = jax.ops.segment_sum(early, jnp.searchsorted(points, sample.entry), len(points))
    own_row = jnp.where(sample.entry > starts[row], row, rows[row] - 1)
    return jnp.cumsum(at_once), jax.ops.segment_sum(late, own_row, len(row))
