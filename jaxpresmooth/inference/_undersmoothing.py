"""Narrower bandwidths for intervals.

At the bandwidths that are best for the estimate, its bias is not small beside its standard error,
so limits about it miss the truth too often. Less smoothing removes the bias faster than it adds
variance.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth.bandwidths._model_average import ROUGH_PRIORS, average_models
from jaxpresmooth.bandwidths._safe import digest_times, safe_presmoothing
from jaxpresmooth.core._covariate import with_closeness
from jaxpresmooth.core._estimator import Estimator, is_step, own_events
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._point_masses import usual_tie_limit
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._varying import map_bandwidths

_SMOOTH_CURVE_FACTOR = 1 / 3
# A covariate's kernel weights are raised to this power, which about halves their window.
_CLOSENESS_POWER = 5


def undersmoothed(estimator: Estimator, sample: Sample) -> tuple[Estimator, Sample]:
    """The same estimator and sample, with bandwidths whose bias is negligible."""
    if sample._closeness is not None:
        sample = with_closeness(sample, sample._closeness ** (_CLOSENESS_POWER - 1))
    narrower = _narrower(estimator, sample)
    narrower = dataclasses.replace(narrower, tie_limit=usual_tie_limit(sample))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, sample.time.dtype), narrower), sample


def _narrower(estimator: Estimator, sample: Sample) -> Estimator:
    kernel = as_kernel(estimator.kernel)
    if is_step(estimator):
        cap = safe_presmoothing(sample, kernel)
        capped = map_bandwidths(lambda b: jnp.minimum(b, cap), estimator.presmoothing)
        return dataclasses.replace(estimator, presmoothing=capped, _model=None)
    digest = digest_times(sample)
    if estimator._model is not None:
        rough = average_models(own_events(estimator, sample), digest, ROUGH_PRIORS)
        return dataclasses.replace(estimator, _model=rough)
    floor = digest.unit * digest.narrowest(kernel)

    def narrow(bandwidth: Array) -> Array:
        return jnp.clip(floor, bandwidth * _SMOOTH_CURVE_FACTOR, bandwidth)

    both = map_bandwidths(narrow, (estimator.presmoothing, estimator.smoothing))
    return dataclasses.replace(estimator, presmoothing=both[0], smoothing=both[1])
