"""Small numerical tools: masked division, derivatives and quadrature."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Function = Callable[[Array], Array]


def divide(numerator: ArrayLike, denominator: ArrayLike, fallback: ArrayLike = 0.0) -> Array:
    """The quotient, or `fallback` where the denominator is 0. Gradients stay finite."""
    empty = jnp.equal(denominator, 0)
    return jnp.where(empty, fallback, numerator / jnp.where(empty, 1, denominator))


def dot(left: Array, right: Array) -> Array:
    """A matrix product at full precision: a GPU's default keeps only 10 bits of a float32."""
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)


def epsilon(array: Array) -> float:
    """The relative rounding step of the array's dtype."""
    return float(jnp.finfo(array.dtype).eps)


def previous(values: Array, first: ArrayLike) -> Array:
    """Each element's predecessor, with `first` before them all."""
    return jnp.concatenate([jnp.full(1, first, values.dtype), values[:-1]])


def from_zero(values: Array) -> Array:
    """The running total before the first value and after each."""
    return jnp.append(jnp.zeros_like(values[0]), jnp.cumsum(values))


def differentiate(function: Function, order: int = 1) -> Function:
    """A scalar function's derivative of the given order."""
    for _ in range(order):
        function = jax.grad(function)
    return function


def integrate(
    function: Function, start: ArrayLike, stop: ArrayLike, dtype: Any, nodes: int
) -> Array:
    """∫ function by Gauss-Legendre quadrature: exact for polynomials of degree < 2·nodes."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    width = jnp.asarray(stop, dtype) - start
    values = jax.vmap(function)(width * jnp.asarray((points + 1) / 2, dtype) + start)
    return width * jnp.sum(values * jnp.asarray(weights / 2, dtype))


def log_spaced(first: Array, last: Array, count: int) -> Array:
    """A geometric sequence that ends exactly at `last`."""
    return last * (first / last) ** jnp.asarray(np.linspace(1, 0, count), last.dtype)


def derivatives(function: Function, at: Array, order: int) -> list[Array]:
    """An elementwise function and its derivatives up to `order`, at many points.

    Forward mode shares each derivative's work with the next, which keeps the program small.
    """
    if order == 0:
        return [function(at)]
    lower, higher = jax.jvp(
        lambda x: derivatives(function, x, order - 1), (at,), (jnp.ones_like(at),)
    )
    return [*lower, higher[-1]]


def mean_and_spread(values: Array, weight: Array) -> tuple[Array, Array]:
    """The weighted mean and standard deviation; 1 in place of a deviation of 0."""
    share = divide(weight, jnp.sum(weight))
    # About one of the values, so that equal ones have no spread at all.
    anchor = jax.lax.stop_gradient(values[jnp.argmax(weight)])
    offset = jnp.sum(share * (values - anchor))
    variance = jnp.sum(share * (values - anchor - offset) ** 2)
    return anchor + offset, jnp.sqrt(jnp.where(variance > 0, variance, 1))


def as_float(values: ArrayLike) -> Array:
    """An array that keeps a floating dtype, and gives any other the default one."""
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def as_probability(value: Array) -> Array:
    """Clip to [0, 1]. Unlike `jnp.clip`, this keeps the whole gradient at exactly 0 and 1."""
    return jnp.where(value < 0, 0, jnp.where(value > 1, 1, value))


def root(variance: Array) -> Array:
    """The square root, with a finite gradient at 0."""
    return jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))
