"""A survival curve without jumps, for gradients in the times."""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_probability, divide, dot, in_batches
from jaxpresmooth.core._curves import distribution_jumps
from jaxpresmooth.core._kernels import KernelLike, as_kernel, kernel_integral
from jaxpresmooth.core._sample import Sample, time_origin

_MAX_TERMS_IN_MEMORY = 2**19


@functools.partial(jax.jit, static_argnames="kernel")
def smooth_survival(
    sample: Sample, at: ArrayLike, bandwidth: ArrayLike, kernel: KernelLike = "biweight"
) -> Array:
    """A survival curve without jumps, whose gradient in the times is right.

    It is 1 − ∫f, where f is the kernel density, reflected at time 0 or the first entry. Give it the
    raw sample: presmoothing moves mass to censored times, which do not move with the lifetimes.
    Each point costs a pass over the sample.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.
        bandwidth: The kernel's half-width. 0 gives `survival`.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        S, in the shape of `at`.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.smooth_survival(sample, 2, 1.0):.4f}")  # half of the first jump
        0.8750
    """
    smoother, origin = as_kernel(kernel), time_origin(sample)
    at, bandwidth = (jnp.asarray(x, sample.time.dtype) for x in (at, bandwidth))
    jumps = distribution_jumps(dataclasses.replace(sample, cause=None))

    def passed(distance: Array) -> Array:
        """The share of a jump that lies before a point so far after it."""
        is_inside = jnp.abs(distance) < bandwidth * smoother.support
        u = divide(jnp.where(is_inside, distance, 0), bandwidth)
        return jnp.where(is_inside, kernel_integral(smoother, u), (distance >= 0).astype(u.dtype))

    def fallen(points: Array) -> Array:
        since_origin, times = points[:, None] - origin, sample.time[None] - origin
        return dot(passed(since_origin - times) + passed(since_origin + times) - 1, jumps)

    size = max(_MAX_TERMS_IN_MEMORY // len(jumps), 1)
    curve = 1 - in_batches(fallen, at.ravel(), size).reshape(at.shape)
    return jnp.where(
        jnp.isnan(at) | ~(bandwidth >= 0), jnp.nan, jnp.where(at < origin, 1, as_probability(curve))
    )
