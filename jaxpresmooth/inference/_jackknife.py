"""The infinitesimal jackknife: a statistic's variance from its derivatives in the weights."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import dot, map_rows
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import squared_weight, with_fixed_subjects, with_weight

_DERIVATIVES_IN_MEMORY = 2**17


def jackknife(statistic: Callable[[Sample], Array], sample: Sample) -> Array:
    """Σ wᵢ²·(∂θ/∂wᵢ)(∂θ/∂wᵢ)ᵀ over subjects: a scalar's variance, or a vector's covariance.

    The statistic is any differentiable function of the sample; it may select a bandwidth. Each
    element costs one backward pass, so for a whole curve use `standard_error`.

    >>> from jaxpresmooth import core
    >>> sample = core.make_sample([2, 4, 6, 8], [1, 1, 1, 1])
    >>> round(float(jackknife(lambda s: core.restricted_mean(s, 8), sample)), 4)
    1.25
    """
    rows = sample if sample.weight_kind == "frequency" else with_fixed_subjects(sample)
    slopes = jax.jacrev(lambda weight: statistic(with_weight(rows, weight)))(sample.weight)
    if slopes.ndim > 2:
        raise ValueError(f"The statistic must be a scalar or a vector; got {slopes.shape[:-1]}.")
    # A row of weight 0 is no subject, whatever its derivative.
    squares = jnp.broadcast_to(squared_weight(sample), slopes.shape)
    slopes = jnp.where(squares == 0, 0, slopes)
    return dot(slopes * squares, slopes.T)


def jackknife_each(curve: Callable[[Sample, Array], Array], sample: Sample, at: Array) -> Array:
    """The variance at each of a vector of points, a batch at a time."""

    def variance(point: Array) -> Array:
        return jackknife(lambda reweighted: curve(reweighted, point), sample)

    return map_rows(variance, at, cpu_batch=max(_DERIVATIVES_IN_MEMORY // len(sample.time), 1))
