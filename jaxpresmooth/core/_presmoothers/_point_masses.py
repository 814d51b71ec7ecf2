"""Large ties, such as all who are censored on the day that follow-up ends.

P(event | time) at such a time says nothing of its neighbours, and a window across it is biased
however narrow it is. A large tie also needs no smoothing.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import divide, namespace
from jaxpresmooth.core._sample import Sample, pool_ties, subject_count, tie_totals, with_weight

# Limits, in multiples of the mean size of a tie. Ordinary ties of rounded times can pass the first.
# Leaving those unsmoothed is harmless, but leaving them out of a density would cut off its peak.
_FOR_PRESMOOTHING, _FOR_DENSITIES = 4, 10


def _mean_tie_size(sample: Sample) -> Array:
    """The mean number of subjects at a distinct time."""
    xp = namespace(sample.time)
    sizes = pool_ties(sample, subject_count(sample))
    return divide(xp.sum(sizes), xp.sum(sizes > 0, dtype=sizes.dtype))


def usual_tie_limit(sample: Sample) -> Array:
    """The largest tie that intervals, tests and the automatic method presmooth."""
    return _FOR_PRESMOOTHING * _mean_tie_size(sample)


def is_point_mass(sample: Sample, limit: ArrayLike) -> Array:
    """Which rows are in a tie of more subjects than the limit."""
    limit = namespace(sample.time).asarray(limit, sample.time.dtype)
    return tie_totals(sample, subject_count(sample)) > limit * (1 + 1e-5)


def outside_point_masses(sample: Sample) -> Array:
    """0 for rows in a point mass, and 1 for the others."""
    apart = is_point_mass(sample, _FOR_DENSITIES * _mean_tie_size(sample))
    return (~apart).astype(sample.time.dtype)


def presmooth_apart(
    presmooth: Callable[[Sample], Sample], sample: Sample, unsmoothed: Sample, apart: Array
) -> Sample:
    """Presmooth without the rows that are apart, which take their events from `unsmoothed`."""
    xp = namespace(sample.time)
    rest = presmooth(with_weight(sample, xp.where(apart, 0, sample.weight)))
    cause = None if rest.cause is None else xp.where(apart, unsmoothed.cause, rest.cause)
    return dataclasses.replace(
        sample, event=xp.where(apart, unsmoothed.event, rest.event), cause=cause
    )
