"""The infinitesimal jackknife: a statistic's variance from its derivatives in the weights."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
from jax import Array

from jaxpresmooth._numerics import PyTree, map_rows
from jaxpresmooth.core import Sample, with_weight
from jaxpresmooth.core._internal import jackknife_covariance, sorted_rows, with_fixed_subjects

_DERIVATIVES_IN_MEMORY = 2**17


def jackknife(statistic: Callable[..., Array], sample: Sample, covariates: PyTree = None) -> Array:
    """The variance of any differentiable statistic, by the infinitesimal jackknife.

    It is Σ wᵢ²·(∂θ/∂wᵢ)(∂θ/∂wᵢ)ᵀ over the subjects; with clusters, wᵢ·∂θ/∂wᵢ is first summed in
    each. The statistic may select a bandwidth or fit a model, as long as it uses `sample.weight` to
    do so. Each element costs one backward pass, so for a whole curve use `standard_error`.

    Args:
        statistic: A function from a sample, and the covariates if there are any, to θ: a scalar or
            a vector.
        sample: The data, not presmoothed.
        covariates: An array or pytree of arrays, each with n rows in the order that `make_sample`
            was given. The statistic gets them in the sample's sorted order. Pass further columns
            here: ones that the statistic closes over would be paired with the wrong rows.

    Returns:
        A scalar's variance, or a vector's covariance.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> def mean_time_to_age(rows, age):
        ...     return jnp.sum(rows.weight * rows.time / age) / jnp.sum(rows.weight)
        >>> sample, age = core.make_sample([6, 2], [1, 1]), jnp.array([2.0, 2])
        >>> print(inference.jackknife(mean_time_to_age, sample, age))
        0.5
    """
    columns = jax.tree.map(functools.partial(sorted_rows, sample, "covariates"), covariates)
    arguments = () if covariates is None else (columns,)
    slopes = weight_derivatives(lambda rows: statistic(rows, *arguments), sample)
    if slopes.ndim > 2:
        raise ValueError(f"The statistic must be a scalar or a vector; got {slopes.shape[:-1]}.")
    return jackknife_covariance(sample, slopes)


def weight_derivatives(statistic: Callable[[Sample], Array], sample: Sample) -> Array:
    """A statistic's derivative in each sorted row's weight, on a last axis."""
    rows = sample if sample.weight_kind == "frequency" else with_fixed_subjects(sample)
    return jax.jacrev(lambda weight: statistic(with_weight(rows, weight)))(sample.weight)


def jackknife_each(curve: Callable[[Sample, Array], Array], sample: Sample, at: Array) -> Array:
    """The variance at each of a vector of points, a batch at a time."""

    def variance(point: Array) -> Array:
        return jackknife(lambda reweighted: curve(reweighted, point), sample)

    return map_rows(variance, at, cpu_batch=max(_DERIVATIVES_IN_MEMORY // len(sample.time), 1))
