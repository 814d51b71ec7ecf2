"""A kernel's constants, by quadrature and autodiff."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxpresmooth._numerics import Function, differentiate, integrate
from jaxpresmooth.core._kernels._kernel import Kernel, as_kernel


def _nodes(kernel: Kernel) -> int:
    """Enough for a product of two self-convolutions to be exact, if the kernel is a polynomial."""
    return 32 if kernel._degree is None else 2 * kernel._degree + 2


def _over_support(even_function: Function, kernel: Kernel, dtype: DTypeLike) -> Array:
    return 2 * integrate(even_function, 0.0, kernel.support, dtype, _nodes(kernel))


def second_moment(kernel: Kernel, dtype: DTypeLike) -> Array:
    """d_K = ∫u²K."""
    return _over_support(lambda u: u**2 * kernel._inside(u), kernel, dtype)


def width_over_biweight(kernel: Kernel) -> float:
    """The kernel's standard deviation over the biweight's, which rules of thumb are stated for."""
    return kernel._deviation / as_kernel("biweight")._deviation


def roughness(kernel: Kernel, dtype: DTypeLike, derivative: int = 0) -> Array:
    """c_K = ∫K², or the same of a derivative of K."""
    shape = differentiate(kernel._inside, derivative)
    return _over_support(lambda u: shape(u) ** 2, kernel, dtype)


def variance_gain(kernel: Kernel, dtype: DTypeLike) -> Array:
    """e_K = ∫uK(u)∫K: the rate at which presmoothing lowers a step curve's variance."""

    def integrand(u: Array) -> Array:
        return u * kernel._inside(u) * integrate(kernel._inside, 0.0, u, dtype, _nodes(kernel))

    return _over_support(integrand, kernel, dtype)


def kernel_integral(kernel: Kernel, u: Array) -> Array:
    """The kernel's mass up to each u within its support."""
    nodes = 32 if kernel._degree is None else kernel._degree // 2 + 1
    return 0.5 + jnp.vectorize(lambda end: integrate(kernel._inside, 0.0, end, u.dtype, nodes))(u)


def self_convolution(kernel: Kernel, shift: Array) -> Array:
    """(K ∗ K)(shift), for 0 ≤ shift ≤ 2·support."""

    def product(u: Array) -> Array:
        return kernel._inside(u) * kernel._inside(u - shift)

    return integrate(product, shift - kernel.support, kernel.support, shift.dtype, _nodes(kernel))


def combined_roughness(kernel: Kernel, ratio: Array) -> Array:
    """A_K(x) = ∫(K ∗ K_x)²: the roughness of smoothing twice, with bandwidths in ratio x."""
    # A_K(x) = A_K(1/x)/x, so only ratios up to 1 need integrating.
    wider = jnp.where(ratio > 1, ratio, 1)
    narrow = ratio / wider**2

    def product(shift: Array) -> Array:
        return self_convolution(kernel, shift) * self_convolution(kernel, narrow * shift)

    return 2 * integrate(product, 0.0, 2 * kernel.support, ratio.dtype, _nodes(kernel)) / wider


@functools.partial(jax.jit, static_argnums=(0, 1))
def equivalent_bandwidth(kernel: Kernel, other: Kernel) -> Array:
    """The bandwidth at which `other` smooths as much as `kernel` does at bandwidth 1."""
    ours, theirs = (roughness(k, float) / second_moment(k, float) ** 2 for k in (kernel, other))
    return (theirs / ours) ** 0.2
