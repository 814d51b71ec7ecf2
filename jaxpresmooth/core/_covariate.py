"""Curves given a covariate: Beran's estimator, which is the usual one with kernel weights."""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import divide, namespace
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._kernels import Kernel, KernelLike, as_kernel
from jaxpresmooth.core._sample import Sample, in_row_order, subject_weight, with_weight


def kernel_weight(covariate: Array, value: Array, bandwidth: Array, kernel: Kernel) -> Array:
    """Each row's kernel weight, which is 1 at the value. Bandwidth 0 keeps exact matches."""
    distance = value - covariate
    u = divide(distance, bandwidth, jnp.where(distance == 0, distance, jnp.inf))
    return jnp.where(jnp.isnan(u), jnp.nan, kernel(u) / kernel(jnp.zeros_like(bandwidth)))


def with_kernel_weight(sample: Sample, factor: Array) -> Sample:
    """Scale each row's subjects. Like sampling weights, they then add up to Kish's size."""
    xp = namespace(factor)
    weight, subject = sample.weight * factor, subject_weight(sample) * factor
    rescale = divide(xp.sum(weight), xp.sum(weight * subject))
    total = factor if sample._kernel_weight is None else factor * sample._kernel_weight
    scaled = dataclasses.replace(sample, _subject_weight=rescale * subject, _kernel_weight=total)
    return with_weight(scaled, rescale * weight)


@functools.partial(jax.jit, static_argnames="kernel")
def localize(
    sample: Sample,
    covariate: ArrayLike,
    value: ArrayLike,
    bandwidth: ArrayLike,
    kernel: KernelLike = "biweight",
) -> Sample:
    """The sample given that the covariate has this value: weights times K((value − Xᵢ)/h).

    `covariate` is in the order that `make_sample` was given. Any presmoother, selector, curve or
    interval then applies. An infinite bandwidth gives the marginal curves.
    """
    value, bandwidth = (jnp.asarray(x, sample.time.dtype) for x in (value, bandwidth))
    covariate = in_row_order(sample, "covariate", covariate)
    return with_kernel_weight(sample, kernel_weight(covariate, value, bandwidth, as_kernel(kernel)))


@jax.jit
def conditional(
    estimator: Estimator,
    sample: Sample,
    covariate: ArrayLike,
    values: ArrayLike,
    bandwidth: ArrayLike,
    at: ArrayLike,
) -> Array:
    """The estimator on `localize`d samples: a curve for each value. An empty window gives NaN.

    >>> from jaxpresmooth.core import make_sample
    >>> sample, age = make_sample([1, 2, 3], [1, 1, 1]), jnp.array([50, 50, 70])
    >>> conditional(Estimator(), sample, age, jnp.array([50, 70]), 10, 1).tolist()
    [0.5, 1.0]
    """

    def curve(value: Array) -> Array:
        local = localize(sample, covariate, value, bandwidth, estimator.kernel)
        return jnp.where(jnp.sum(local.weight) > 0, estimator(local, at), jnp.nan)

    return jax.vmap(curve)(jnp.atleast_1d(jnp.asarray(values, sample.time.dtype)))


def narrowed(sample: Sample) -> Sample:
    """A localized sample in about half its window, for limits with little bias in the covariate."""
    if sample._kernel_weight is None:
        return sample
    return with_kernel_weight(sample, sample._kernel_weight**4)
