"""Pilots for the density and the hazard, from Weibull mixtures.

Reference: López-de-Ullibarri and Jácome (2013), equations 10-12. The sums in 10 and 12 are
divided by n here, as their units require.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import capped_root
from jaxpresmooth.bandwidths._mixture import mixture_roughness
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import (
    BinnedSample,
    fraction_left,
    product_limit,
    roughness,
    second_moment,
)

_POINTS = 100


def time_density_pilot(binned: BinnedSample, start: Array | None, kernel: Kernel) -> Array:
    """The bandwidth for the curvature of the observed times' density (equation 11)."""
    _, third = mixture_roughness(binned, start, of_lifetimes=False, points=_POINTS)
    return _optimal(binned, third, kernel, of_lifetimes=False, for_curvature=True)


def lifetime_density_pilot(
    binned: BinnedSample, start: Array | None, kernel: Kernel, *, for_curvature: bool
) -> Array:
    """The bandwidth for the lifetime density's curvature (equation 10) or itself (12)."""
    second, third = mixture_roughness(binned, start, of_lifetimes=True, points=_POINTS)
    reference = third if for_curvature else second
    return _optimal(binned, reference, kernel, of_lifetimes=True, for_curvature=for_curvature)


@functools.partial(jax.jit, static_argnames=("kernel", "of_lifetimes", "for_curvature"))
def _optimal(
    binned: BinnedSample,
    reference: Array,
    kernel: Kernel,
    *,
    of_lifetimes: bool,
    for_curvature: bool,
) -> Array:
    variance = _censored_variance(binned) if of_lifetimes else jnp.ones_like(reference)
    variance *= roughness(kernel, reference.dtype, 2 if for_curvature else 0) / binned.size
    bias = reference * second_moment(kernel, reference.dtype) ** (1 if for_curvature else 2)
    bandwidth = capped_root(variance, bias, 7 if for_curvature else 5, binned.span)
    bandwidth = jnp.where(bandwidth > 0, bandwidth, binned.rule_of_thumb())
    # A second derivative needs twice as many distinct times in its window.
    return jnp.maximum(bandwidth, (2 if for_curvature else 1) * binned.narrowest(kernel))


def _censored_variance(binned: BinnedSample) -> Array:
    """The mean of δ·ω·(S/(1 − H))², which scales a censored density estimate's variance."""
    sample = binned.fine.as_sample()
    inflation = (product_limit(sample) / fraction_left(binned)) ** 2
    counted = sample.weight * sample.event * binned.in_window(sample.time)
    return jnp.sum(counted * inflation) / binned.size
