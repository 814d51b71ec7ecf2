"""The least uncertainty of a density or hazard: that of counting the events in its window.

With few events, a low estimate has a low variance too, so limits from that alone are too sure.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import divide, root, search_sorted
from jaxpresmooth.core import Estimator, Sample, survival
from jaxpresmooth.core._internal import (
    as_kernel,
    at_bandwidth,
    estimand_of,
    of_cause,
    roughness,
    smoothing_of,
    squared_weight,
    time_origin,
    weighted_range,
)


def poisson_limits(
    estimator: Estimator, sample: Sample, at: Array, estimate: Array, critical: Array
) -> tuple[Array, Array]:
    """The Poisson score interval, opened up where the data are silent.

    Before the first event and after the last, the curve could be 0. After the last time it could
    be anything.
    """
    unseen = critical**2 * _one_event(estimator, sample, at)
    centre, reach = estimate + unseen / 2, root(unseen * (estimate + unseen / 4))
    may_be_event = (sample.weight != 0) & (of_cause(sample).event != 0)
    first = jnp.min(sample.time, where=may_be_event, initial=jnp.inf)
    last = jnp.max(sample.time, where=may_be_event, initial=0)
    return (
        jnp.where((at < first) | (at > last), 0, jnp.maximum(centre - reach, 0)),
        jnp.where(at > weighted_range(sample, sample.time)[1], jnp.inf, centre + reach),
    )


def _one_event(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """What an event adds to the curve, on average."""
    subject = jnp.sum(squared_weight(sample)) / jnp.sum(sample.weight)
    row = search_sorted(sample.time, jnp.minimum(at, weighted_range(sample, sample.time)[1]))
    share = divide(subject, jnp.maximum(sample.at_risk[row], subject))
    if not estimand_of(estimator).is_hazard:
        share *= survival(estimator.presmooth(sample), at)
    width = at_bandwidth(lambda _, b: b, at, smoothing_of(estimator))
    height = roughness(as_kernel(estimator.kernel), at.dtype) / width
    return jnp.where(at < time_origin(sample), 0, share * height)
