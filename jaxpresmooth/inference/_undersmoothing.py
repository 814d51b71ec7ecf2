"""Narrower bandwidths for intervals.

At the bandwidths that are best for the estimate, its bias is not small beside its standard error,
so limits about it miss the truth too often. Less smoothing removes the bias faster than it adds
variance.
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    as_kernel,
    bin_times,
    estimand_of,
    is_unsmoothed,
    map_bandwidths,
    narrowed,
    rule_of_thumb_presmoothing,
    usual_tie_limit,
)

_SMOOTH_CURVE_FACTOR = 1 / 3


def undersmoothed(estimator: Estimator, sample: Sample) -> tuple[Estimator, Sample]:
    """The same estimator and sample, with bandwidths whose bias is negligible."""
    sample = narrowed(sample)
    if is_unsmoothed(estimator):
        return estimator, sample
    narrower = _narrower(estimator, sample)
    narrower = dataclasses.replace(narrower, tie_limit=usual_tie_limit(sample))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, sample.time.dtype), narrower), sample


def _narrower(estimator: Estimator, sample: Sample) -> Estimator:
    kernel = as_kernel(estimator.kernel)
    if estimand_of(estimator).is_step:
        cap = rule_of_thumb_presmoothing(sample, kernel)
        capped = map_bandwidths(lambda b: jnp.minimum(b, cap), estimator.presmoothing)
        return dataclasses.replace(estimator, presmoothing=capped)
    binned = bin_times(sample)
    floor = binned.unit * binned.narrowest(kernel)

    def narrow(bandwidth: Array) -> Array:
        return jnp.clip(floor, bandwidth * _SMOOTH_CURVE_FACTOR, bandwidth)

    both = map_bandwidths(narrow, (estimator.presmoothing, estimator.smoothing))
    return dataclasses.replace(estimator, presmoothing=both[0], smoothing=both[1])
