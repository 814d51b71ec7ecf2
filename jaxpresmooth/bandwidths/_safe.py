"""A presmoothing bandwidth that is not selected, so that its bias is small whatever p is like."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxpresmooth.bandwidths._constants import width_over_biweight
from jaxpresmooth.bandwidths._digest import Digest, make_digest
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._sample import Sample


def safe_presmoothing(sample: Sample, kernel: Kernel) -> Array:
    """(q₈₀ − q₂₀)·n^(−1/3), for a kernel as wide as the biweight."""
    digest = digest_times(sample)
    return digest.unit * digest.size ** (-1 / 3) / width_over_biweight(kernel, digest.unit.dtype)


def digest_times(sample: Sample) -> Digest:
    """The digest of the times alone, which unknown events do not spoil."""
    leaving = dataclasses.replace(sample, event=jnp.ones_like(sample.event), cause=None)
    return make_digest(leaving, (0.2, 0.8))[0]
