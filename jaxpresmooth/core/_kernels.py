"""Kernels, their constants by quadrature and autodiff, and bandwidths that vary with time."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, as_float, is_traced, namespace
from jaxpresmooth._numerics._calculus import Function, differentiate, integrate, interpolate
from jaxpresmooth._numerics._loops import map_rows
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Reduced, stored, stored_as

# A polynomial kernel of higher degree is summed directly: its moments would lose too many digits.
_MAX_DEGREE = 8
# Gauss-Legendre quadrature on (−1, 1), in two halves, since many kernels have a kink at 0.
_HALF = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = np.r_[_HALF[0] - 1, _HALF[0] + 1] / 2, np.r_[_HALF[1], _HALF[1]] / 2


@dataclasses.dataclass(frozen=True)
class Kernel:
    """A symmetric, non-negative kernel that is 0 outside (−support, support).

    It is scaled to mass 1 for you. If it is a polynomial on its support, that is detected, and its
    sums take linear time. Make a kernel once and reuse it: each new one compiles anew.

    Attributes:
        function: An elementwise function that JAX can differentiate.
        support: The half-width of the support, in bandwidths.
        name: What a printed fit calls it.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxpresmooth as jps
        >>> cosine = jps.Kernel(lambda u: jnp.cos(jnp.pi * u / 2), name="cosine")
        >>> print(f"{cosine(0.0):.4f}")  # π/4
        0.7854
    """

    function: Callable[[Array], ArrayLike] = dataclasses.field(repr=False)
    support: float = 1.0
    name: str = "custom"
    _mass: float = dataclasses.field(init=False, repr=False, compare=False)
    _deviation: float = dataclasses.field(init=False, repr=False, compare=False)
    _degree: int | None = dataclasses.field(init=False, repr=False, compare=False)
    # k, if the kernel is proportional to (1 − u²)^k.
    _power: int | None = dataclasses.field(init=False, repr=False, compare=False)
    # Whether `function` returns NumPy arrays for NumPy input, as plain arithmetic does.
    _takes_numpy: bool = dataclasses.field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not 0 < self.support < np.inf:
            raise ValueError(f"A kernel's support must be positive and finite; got {self.support}.")
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            found = self.function(self.support * _NODES)
        values = _checked(np.broadcast_to(np.asarray(found, float), _NODES.shape))
        degree = _polynomial_degree(values / values.max())
        variance = (_WEIGHTS * _NODES**2) @ values / (_WEIGHTS @ values)
        object.__setattr__(self, "_mass", float(self.support * _WEIGHTS @ values))
        object.__setattr__(self, "_deviation", float(self.support * variance**0.5))
        object.__setattr__(self, "_degree", degree)
        object.__setattr__(self, "_power", _beta_power(values, degree))
        object.__setattr__(self, "_takes_numpy", not isinstance(found, jax.Array))

    def __reduce__(self) -> Reduced:
        if _BY_NAME.get(self.name) is self:
            return _store_built_in(kernel=self.name)
        return _store_custom(function=self.function, support=self.support, name=self.name)

    def __call__(self, u: ArrayLike) -> Array:
        """The kernel's height.

        Args:
            u: Distances in bandwidths, in any shape.

        Returns:
            K(u), in that shape.

        Examples:
            >>> import numpy as np
            >>> import jaxpresmooth as jps
            >>> print(jps.Kernel(lambda u: 1 - u**2)(np.array([0.0, 2])).round(6))
            [0.75 0.  ]
        """
        xp = namespace(u)
        inside = xp.abs(u) < self.support
        return xp.where(inside, self._inside(xp.where(inside, u, 0.0)), 0.0)

    def _inside(self, u: Array) -> Array:
        """K(u), for u within the support."""
        xp = namespace(u)
        return (xp.zeros_like(u) + xp.asarray(self.function(u))) / self._mass


def _checked(values: np.ndarray) -> np.ndarray:
    if not (np.all(np.isfinite(values)) and values.min() >= 0 and values.max() > 0):
        raise ValueError("A kernel must be finite, non-negative and not 0 on its support.")
    if not np.allclose(values, values[::-1], rtol=0, atol=1e-6 * values.max()):
        raise ValueError("A kernel must be symmetric about 0.")
    return values


def _polynomial_degree(values: np.ndarray) -> int | None:
    """The degree of the polynomial that takes `values` at `_NODES`; None past `_MAX_DEGREE`."""
    for degree in range(0, _MAX_DEGREE + 1, 2):
        fitted = np.polynomial.Chebyshev.fit(_NODES, values, degree)(_NODES)
        if np.abs(fitted - values).max() < 1e-13:
            return degree
    return None


def _beta_power(values: np.ndarray, degree: int | None) -> int | None:
    """k if `values` at `_NODES` are proportional to (1 − u²)^k, for k ≥ 1; otherwise None."""
    if not degree:
        return None
    beta = (1 - _NODES**2) ** (degree // 2)
    matches = np.allclose(values / values.max(), beta / beta.max(), rtol=0, atol=1e-12)
    return degree // 2 if matches else None


KernelName = Literal["biweight", "triweight", "epanechnikov"]
KernelLike = Kernel | KernelName

_BY_NAME = {
    "biweight": Kernel(lambda u: (1 - u * u) ** 2, name="biweight"),
    "triweight": Kernel(lambda u: (1 - u * u) ** 3, name="triweight"),
    "epanechnikov": Kernel(lambda u: 1 - u * u, name="epanechnikov"),
}


def as_kernel(kernel: KernelLike) -> Kernel:
    """The kernel itself, or the built-in one of that name."""
    if isinstance(kernel, Kernel):
        return kernel
    if callable(kernel):
        raise ValueError("Wrap a kernel function as jaxpresmooth.Kernel(function, support).")
    return _BY_NAME[check_option("kernel", kernel, _BY_NAME)]


_store_built_in, _store_custom = (
    stored_as("built-in kernel", as_kernel),
    stored_as("Kernel", Kernel),
)


def twice_differentiable(kernel: Kernel) -> Kernel:
    """The kernel if autodiff is known to see all of its K″; otherwise the biweight.

    The Epanechnikov kernel's K″, for one, has point masses at ±1.
    """
    return kernel if (kernel._power or 0) >= 2 else _BY_NAME["biweight"]


def _node_count(kernel: Kernel) -> int:
    """How many quadrature nodes to use; for a polynomial kernel, enough for (K ∗ K)² exactly."""
    return 32 if kernel._degree is None else 2 * kernel._degree + 2


def kernel_derivative(kernel: Kernel, order: int) -> Function:
    """K's derivative of this `order`, within its support. NumPy input needs a polynomial K."""

    def derivative(u: Array) -> Array:
        if namespace(u) is np:
            return np.polyval(_coefficients(kernel, order), u)
        return jnp.vectorize(differentiate(kernel._inside, order))(u)

    return derivative if order else kernel._inside


@functools.cache
def _at_nodes(kernel: Kernel, order: int) -> np.ndarray:
    """K's derivative of this `order` at `_NODES` × support, by autodiff, once in a process."""
    u = kernel.support * _NODES
    # Leave any trace, and any eager NumPy mode of the caller, to get concrete float64 values.
    with jax.core.eval_context(), jax.enable_x64(True), jax.disable_jit(False):
        return np.asarray(
            jax.jit(kernel_derivative(kernel, order))(u) if order else kernel._inside(u)
        )


@functools.cache
def _coefficients(kernel: Kernel, order: int) -> np.ndarray:
    """The coefficients, highest first, of a polynomial kernel's derivative of this `order`."""
    assert kernel._degree is not None
    degree = max(kernel._degree - order, 0)
    return np.polyfit(kernel.support * _NODES, _at_nodes(kernel, order), degree)


def second_moment(kernel: Kernel) -> float:
    """The kernel's variance, d_K = ∫u²K."""
    return kernel._deviation**2


def width_over_biweight(kernel: Kernel) -> float:
    """The kernel's standard deviation over the biweight's, which rules of thumb are stated for."""
    return kernel._deviation / as_kernel("biweight")._deviation


def roughness(kernel: Kernel, derivative: int = 0) -> float:
    """The kernel's roughness c_K = ∫K², or the integral of the square of a `derivative` of K."""
    return float(kernel.support * _WEIGHTS @ _at_nodes(kernel, derivative) ** 2)


def roughness_like(like: Array, kernel: Kernel, derivative: int) -> Array:
    """The integral of a kernel's squared derivative; part of the trace if `like` is traced."""
    if not (derivative and is_traced(like)):
        return roughness(kernel, derivative)
    shape, reach = kernel_derivative(kernel, derivative), kernel.support
    return integrate(lambda u: shape(u) ** 2, -reach, reach, like.dtype, _node_count(kernel))


@functools.cache
def variance_gain(kernel: Kernel) -> float:
    """e_K = ∫u·K(u)·(K's mass up to u), which sets how far presmoothing lowers a variance."""
    u = kernel.support * _NODES
    with jax.core.eval_context(), jax.enable_x64(True):
        integrand = u * _at_nodes(kernel, 0) * kernel_integral(kernel, u)
    return float(kernel.support * _WEIGHTS @ integrand)


def kernel_integral(kernel: Kernel, u: Array) -> Array:
    """The kernel's mass up to each u within its support."""
    nodes = 32 if kernel._degree is None else kernel._degree // 2 + 1
    return 0.5 + integrate(kernel._inside, 0.0, u, u.dtype, nodes)


def _self_convolution(kernel: Kernel, shift: Array) -> Array:
    """(K ∗ K)(shift), for 0 ≤ shift ≤ 2·support."""

    def product(u: Array) -> Array:
        return kernel._inside(u) * kernel._inside(u - shift)

    return integrate(
        product, shift - kernel.support, kernel.support, shift.dtype, _node_count(kernel)
    )


def combined_roughness(kernel: Kernel, ratio: Array) -> Array:
    """A_K(x) = ∫(K ∗ K_x)²: the roughness of smoothing twice, with bandwidths in ratio x."""
    # A_K(x) = A_K(1/x)/x, so only ratios up to 1 need integrating.
    wider = namespace(ratio).where(ratio > 1, ratio, 1)
    narrow = ratio / wider**2

    def product(shift: Array) -> Array:
        return _self_convolution(kernel, shift) * _self_convolution(kernel, narrow * shift)

    start = namespace(ratio).zeros_like(ratio)
    return (
        2 * integrate(product, start, 2 * kernel.support, ratio.dtype, _node_count(kernel)) / wider
    )


def equivalent_bandwidth(kernel: Kernel, other: Kernel) -> float:
    """The bandwidth at which `other` smooths as much as `kernel` does at bandwidth 1."""
    ours, theirs = (roughness(k) / second_moment(k) ** 2 for k in (kernel, other))
    return (theirs / ours) ** 0.2


@stored
class Varying(NamedTuple):
    """A bandwidth that varies with time.

    Attributes:
        times: Some times, in shape (m,).
        values: The bandwidth at each of `times`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> core.Varying(jnp.array([0, 2]), jnp.array([1, 3])).values.shape
        (2,)
    """

    times: Array
    values: Array

    def __call__(self, at: ArrayLike) -> Array:
        """The bandwidth by linear interpolation. It is constant past the ends.

        Args:
            at: Times, in any shape.

        Returns:
            The bandwidths, in the shape of `at`.

        Examples:
            >>> import jax.numpy as jnp
            >>> from jaxpresmooth import core
            >>> print(core.Varying(jnp.array([0, 2]), jnp.array([1, 3]))(1))
            2.0
        """
        times = as_float(self.times)
        at, values = (jnp.asarray(x, times.dtype) for x in (at, self.values))
        order = jnp.argsort(times)
        return interpolate(at, times[order], values[order])


def at_bandwidth(
    function: Callable[[Array, Array], Array], at: Array, bandwidth: ArrayLike | Varying
) -> Array:
    """`function(at, bandwidth)`; for a `Varying` bandwidth, one call for each point of `at`."""
    if not isinstance(bandwidth, Varying):
        return function(at, namespace(at).asarray(bandwidth, at.dtype))
    pairs = at.ravel(), bandwidth(at.ravel()).astype(at.dtype)
    return map_rows(lambda pair: function(*pair), pairs).reshape(at.shape)
