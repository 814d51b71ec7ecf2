"""A presmoothing bandwidth that is not selected, so that its bias is small whatever p is like."""

from __future__ import annotations

from jax import Array

from jaxpresmooth._numerics import epsilon, namespace
from jaxpresmooth.core._binning import time_quantile
from jaxpresmooth.core._kernels import Kernel, width_over_biweight
from jaxpresmooth.core._sample import Sample, weighted_range


def rule_of_thumb_presmoothing(sample: Sample, kernel: Kernel) -> Array:
    """(q₈₀ − q₂₀)·n^(−1/3), for a kernel as wide as the biweight. Ties may leave only the range."""
    xp, (first, last) = namespace(sample.time), weighted_range(sample, sample.time)
    lower, upper = (time_quantile(sample, xp.asarray(q, first.dtype)) for q in (0.2, 0.8))
    length = xp.where(upper - lower > 8 * epsilon(upper) * upper, upper - lower, last - first)
    size = xp.sum(sample.weight)
    usual = length * xp.maximum(size, 1) ** (-1 / 3)
    is_degenerate = (size < 2) | (length <= 0)
    return xp.where(is_degenerate, xp.where(last > 0, last, 1), usual) / width_over_biweight(kernel)
