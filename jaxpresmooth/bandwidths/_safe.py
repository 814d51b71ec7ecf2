"""A presmoothing bandwidth that is not selected, so that its bias is small whatever p is like."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxpresmooth.bandwidths._constants import width_over_biweight
from jaxpresmooth.bandwidths._summary import Summary, summarise
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._sample import Sample


def safe_presmoothing(sample: Sample, kernel: Kernel) -> Array:
    """(q₈₀ − q₂₀)·n^(−1/3), for a kernel as wide as the biweight."""
    summary = summarise_times(sample)
    return summary.unit * summary.size ** (-1 / 3) / width_over_biweight(kernel, summary.unit.dtype)


def summarise_times(sample: Sample) -> Summary:
    """The summary of the times alone, which unknown events do not spoil."""
    leaving = dataclasses.replace(sample, event=jnp.ones_like(sample.event), cause=None)
    return summarise(leaving, (0.2, 0.8))[0]
