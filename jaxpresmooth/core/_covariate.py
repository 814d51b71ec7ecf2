"""Curves given a covariate: Beran's estimator, which is the usual one with kernel weights."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_measurements, public_jit
from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._kernels import Kernel, KernelLike, as_kernel
from jaxpresmooth.core._lattice import guess_lattice
from jaxpresmooth.core._sample import Sample, sorted_column, with_scaled_subjects


def kernel_weight(covariate: Array, value: Array, bandwidth: Array, kernel: Kernel) -> Array:
    """K((value − covariate)/bandwidth)/K(0) for each row. Bandwidth 0 keeps exact matches."""
    distance = value - covariate
    u = divide(distance, bandwidth, jnp.where(distance == 0, distance, jnp.inf))
    return jnp.where(
        jnp.isnan(u) | (bandwidth < 0), jnp.nan, kernel(u) / kernel(jnp.zeros_like(bandwidth))
    )


def with_kernel_weight(sample: Sample, factor: Array) -> Sample:
    """The sample reweighted by `factor`, a covariate's kernel weights, as sampling weights."""
    total = factor if sample._kernel_weight is None else factor * sample._kernel_weight
    return dataclasses.replace(with_scaled_subjects(sample, factor), _kernel_weight=total)


@public_jit("kernel", covariate=as_measurements)
def localize(
    sample: Sample,
    covariate: ArrayLike,
    value: ArrayLike,
    bandwidth: ArrayLike,
    kernel: KernelLike = "biweight",
) -> Sample:
    """The sample given a covariate's value: its weights times K((value − Xᵢ)/h).

    Any presmoother, selector, curve or interval then applies, and gives Beran's estimator.

    Args:
        sample: The data, not presmoothed: events smoothed on time alone have lost their link to X.
        covariate: X, in shape (n,), in the order that `make_sample` was given.
        value: The one value of X to condition on.
        bandwidth: h. Infinity gives the marginal curves.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        A `Sample`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.survival(core.localize(sample, jnp.array([50, 50, 70, 70]), 50, 10), 2))
        0.5
    """
    value, bandwidth = (jnp.asarray(x, sample.time.dtype) for x in (value, bandwidth))
    covariate = sorted_column(sample, "covariate", covariate)
    whole = dataclasses.replace(sample, _lattice=guess_lattice(sample, "auto"))
    return with_kernel_weight(whole, kernel_weight(covariate, value, bandwidth, as_kernel(kernel)))


@public_jit(covariate=as_measurements)
def conditional(
    estimator: Estimator,
    sample: Sample,
    covariate: ArrayLike,
    values: ArrayLike,
    bandwidth: ArrayLike,
    at: ArrayLike,
) -> Array:
    """An estimator's curve at each of several values of a covariate.

    Args:
        estimator: The curve and its presmoother.
        sample: The data, from `core.make_sample`.
        covariate: One number for each row, in the order that `make_sample` was given.
        values: The covariate's values to condition on, in shape (m,).
        bandwidth: The kernel's half-width, in the covariate's unit.
        at: Times, in any shape.

    Returns:
        The curves, in shape (m,) and then that of `at`. An empty window gives NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> age, classical = jnp.array([50, 50, 70, 70]), core.Estimator(presmoother="none")
        >>> print(core.conditional(classical, sample, age, jnp.array([50, 70]), 10, 2))
        [0.5 1. ]
    """

    def curve(value: Array) -> Array:
        local = localize(sample, covariate, value, bandwidth, estimator.kernel)
        return jnp.where(jnp.sum(local.weight) > 0, estimator(local, at), jnp.nan)

    return jax.vmap(curve)(jnp.atleast_1d(jnp.asarray(values, sample.time.dtype)))


def in_narrower_window(sample: Sample) -> Sample:
    """A `localize`d sample at about half its bandwidth, for limits with less smoothing bias."""
    if sample._kernel_weight is None:
        return sample
    return with_kernel_weight(sample, sample._kernel_weight**4)
