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
    """Σ wᵢ²·(∂θ/∂wᵢ)(∂θ/∂wᵢ)ᵀ over subjects: a scalar's variance, or a vector's covariance.

    >>> from jaxpresmooth import core
    >>> sample = core.make_sample([2, 4, 6, 8], [1, 1, 1, 1])
    >>> round(float(jackknife(lambda s: core.restricted_mean(s, 8), sample)), 4)
    1.25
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
