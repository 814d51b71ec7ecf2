"""A presmoothing bandwidth that is not selected, so that its bias is small whatever p is like."""

from __future__ import annotations

from jax import Array

from jaxpresmooth.core._binning import bin_times
from jaxpresmooth.core._kernels import Kernel, width_over_biweight
from jaxpresmooth.core._sample import Sample


def rule_of_thumb_presmoothing(sample: Sample, kernel: Kernel) -> Array:
    """(q₈₀ − q₂₀)·n^(−1/3), for a kernel as wide as the biweight."""
    binned = bin_times(sample)
    return binned.unit * binned.size ** (-1 / 3) / width_over_biweight(kernel, binned.unit.dtype)
