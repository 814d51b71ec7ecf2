"""Large ties, such as all who are censored on the day that follow-up ends.

P(event | time) at such a time says nothing of its neighbours, and a window across it is biased
however narrow it is. A large tie also needs no smoothing.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import divide
from jaxpresmooth.core._sample import Sample, pool_ties, subject_count, tie_totals, with_weight

# Limits, in multiples of the mean size of a tie. Ordinary ties of rounded times can pass the first.
# Leaving those unsmoothed is harmless, but leaving them out of a density would cut off its peak.
_FOR_PRESMOOTHING, _FOR_DENSITIES = 4, 10


def _mean_tie_size(sample: Sample) -> Array:
    """The mean number of subjects at a distinct time."""
    sizes = pool_ties(sample, subject_count(sample))
    return divide(jnp.sum(sizes), jnp.sum(sizes > 0, dtype=sizes.dtype))


def usual_tie_limit(sample: Sample) -> Array:
    """The largest tie that intervals, tests and the automatic method presmooth."""
    return _FOR_PRESMOOTHING * _mean_tie_size(sample)


def _is_point_mass(sample: Sample, limit: Array) -> Array:
    """Which rows are in a tie of more subjects than the limit."""
    return tie_totals(sample, subject_count(sample)) > limit * (1 + 1e-5)


def outside_point_masses(sample: Sample) -> Array:
    """0 for rows in a point mass, and 1 for the others."""
    apart = _is_point_mass(sample, _FOR_DENSITIES * _mean_tie_size(sample))
    return (~apart).astype(sample.time.dtype)


def presmooth_apart(
    presmooth: Callable[[Sample], Sample], sample: Sample, unsmoothed: Sample, limit: Array
) -> Sample:
    """Presmooth without the point masses, which take their events from `unsmoothed`."""
    apart = _is_point_mass(sample, limit)
    rest = presmooth(with_weight(sample, jnp.where(apart, 0, sample.weight)))
    cause = None if rest.cause is None else jnp.where(apart, unsmoothed.cause, rest.cause)  # type: ignore[arg-type]
    return dataclasses.replace(
        sample, event=jnp.where(apart, unsmoothed.event, rest.event), cause=cause
    )
