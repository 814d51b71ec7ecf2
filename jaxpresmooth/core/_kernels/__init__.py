"""Kernels: their sums, boundary forms and constants."""

from jaxpresmooth.core._kernels._boundary import (
    Boundary,
    boundary_kernel,
    smooth_masses,
    smooth_periods,
)
from jaxpresmooth.core._kernels._constants import (
    combined_roughness,
    equivalent_bandwidth,
    kernel_integral,
    roughness,
    second_moment,
    variance_gain,
    width_over_biweight,
)
from jaxpresmooth.core._kernels._kernel import Kernel, KernelLike, as_kernel, twice_differentiable
from jaxpresmooth.core._kernels._sums import Profile, kernel_profile, kernel_sum, window_sums
from jaxpresmooth.core._kernels._varying import Varying, at_bandwidth, map_bandwidths

__all__ = [
    "Boundary",
    "Kernel",
    "KernelLike",
    "Profile",
    "Varying",
    "as_kernel",
    "at_bandwidth",
    "boundary_kernel",
    "combined_roughness",
    "equivalent_bandwidth",
    "kernel_integral",
    "kernel_profile",
    "kernel_sum",
    "map_bandwidths",
    "roughness",
    "second_moment",
    "smooth_masses",
    "smooth_periods",
    "twice_differentiable",
    "variance_gain",
    "width_over_biweight",
    "window_sums",
]
