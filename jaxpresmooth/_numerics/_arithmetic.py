"""Arithmetic whose values and gradients stay finite at the edges."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, namespace, stop_gradient, with_gradient_of


def divide(numerator: ArrayLike, denominator: ArrayLike, fallback: ArrayLike = 0.0) -> Array:
    """The quotient, or `fallback` where the denominator is 0. Gradients stay finite."""
    if namespace(numerator, denominator, fallback) is not np:
        return _divide(numerator, denominator, fallback)
    # In place, since on a million rows each temporary array costs as much as the division.
    parts = numerator, denominator, fallback
    quotient = np.full(np.broadcast(*parts).shape, fallback, np.result_type(*parts, 1.0))
    np.divide(numerator, denominator, out=quotient, where=np.not_equal(denominator, 0))
    return quotient


@jax.jit
def _divide(numerator: Array, denominator: Array, fallback: Array) -> Array:
    empty = denominator == 0
    return jnp.where(
        empty, fallback, _quotient(1.0 * numerator, jnp.where(empty, 1.0, denominator))
    )


@jax.custom_jvp
def _quotient(numerator: Array, denominator: Array) -> Array:
    return numerator / denominator


@_quotient.defjvp
def _quotient_rule(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """A quotient's JVP. JAX's own takes denominator⁻², which overflows float32 below 1e-19."""
    quotient = _quotient(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) * _quotient(1.0, primals[1])


def dot(left: Array, right: Array) -> Array:
    """A matrix product at full precision: a GPU's default keeps only 10 bits of a float32."""
    if namespace(left, right) is np:
        return left @ right
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)


def small_dot(left: Array, right: Array) -> Array:
    """`dot` for a right factor that is usually tiny, which a GPU's matrix kernels handle badly."""
    if namespace(left, right) is np or right.shape[-2] * right.shape[-1] > 256:
        return dot(left, right)
    return jnp.sum(left[..., None] * right[..., None, :, :], axis=-2)


def epsilon(array: Array) -> float:
    """The machine epsilon of the array's dtype."""
    return float(jnp.finfo(array.dtype).eps)


def previous(values: Array, first: ArrayLike) -> Array:
    """Each element's predecessor, with `first` before them all."""
    xp = namespace(values)
    return xp.concatenate([xp.full(1, first, values.dtype), values[:-1]])


def following(values: Array, last: ArrayLike) -> Array:
    """Each element's successor, with `last` after them all."""
    xp = namespace(values)
    return xp.concatenate([values[1:], xp.full(1, last, values.dtype)])


def log_spaced(first: Array, last: Array, count: int) -> Array:
    """A geometric sequence of `count` values from `first`, which ends exactly at `last`."""
    return last * (first / last) ** namespace(last).asarray(np.linspace(1, 0, count), last.dtype)


def mean_and_spread(values: Array, weight: Array) -> tuple[Array, Array]:
    """The weighted mean and standard deviation; 1 in place of a deviation of 0."""
    xp = namespace(values)
    share = divide(weight, xp.sum(weight))
    # Measuring from one of the values gives equal values a variance of exactly 0.
    anchor = stop_gradient(values[xp.argmax(weight)])
    offset = xp.sum(share * (values - anchor))
    variance = xp.sum(share * (values - anchor - offset) ** 2)
    return anchor + offset, xp.sqrt(xp.where(variance > 0, variance, 1))


def standardised(x: Array, weight: Array) -> tuple[Array, Array]:
    """`x` with each row at weighted mean 0 and standard deviation 1, and the rows' deviations.

    `weight` has a value for each column. A constant row becomes 0, and so does an entry of weight 0
    that is over 10 deviations out. The means and deviations carry no gradient, which suits a model
    that does not depend on them.
    """
    xp, fixed, weight = namespace(x), stop_gradient(x), stop_gradient(weight)
    share, anchor = divide(weight, xp.sum(weight)), fixed[:, xp.argmax(weight), None]
    mean = anchor + dot(fixed - anchor, share)[:, None]
    variance = dot(xp.where(weight[None] == 0, 0, fixed - mean) ** 2, share)
    scale = xp.sqrt(xp.where(variance == 0, 1, variance))
    found = (x - mean) / scale[:, None]
    return xp.where((weight[None] == 0) & (xp.abs(found) > 10), 0, found), scale


def as_probability(value: Array) -> Array:
    """Clip to [0, 1]. Unlike `jnp.clip`, this keeps the whole gradient at exactly 0 and 1."""
    xp = namespace(value)
    if xp is np:
        return np.clip(value, 0, 1)
    return xp.where(value < 0, 0, xp.where(value > 1, 1, value))


def root(variance: Array) -> Array:
    """The square root, which is 0 and has a gradient of 0 where `variance` is 0 or less."""
    xp = namespace(variance)
    return xp.where(variance <= 0, 0, xp.sqrt(xp.where(variance <= 0, 1, variance)))


def capped_root(numerator: Array, denominator: Array, degree: int, cap: Array) -> Array:
    """(numerator/denominator)^(1/degree), the form of every optimal bandwidth, within [0, cap]."""
    xp = namespace(numerator, denominator)
    positive = numerator > 0
    interior = positive & (numerator ** (1 / degree) < cap * denominator ** (1 / degree))
    root = divide(xp.where(interior, numerator, 1), xp.where(interior, denominator, 1)) ** (
        1 / degree
    )
    return xp.where(interior, root, xp.where(positive, cap, 0))


def real_power(base: Array, exponent: ArrayLike) -> Array:
    """`base ** exponent` for a base of 0 or more, with a gradient of 0 at a base of 0."""
    xp = namespace(base)
    at_zero = xp.equal(exponent, 0).astype(base.dtype)
    return xp.where(base <= 0, at_zero, xp.where(base <= 0, 1, base) ** exponent)


def excess_over(total: Array, part: Array) -> Array:
    """`total - part` with its gradient, but exactly 0 if it is negative or only rounding error."""
    rest = total - part
    return with_gradient_of(
        namespace(rest).where(rest <= 64 * epsilon(rest) * total, 0, rest), rest
    )


def reachability(is_step: Array) -> Array:
    """Whether node i reaches node j in 0 or more steps, from a NumPy adjacency matrix."""
    reaches = is_step | np.eye(len(is_step), dtype=bool)
    for _ in range(len(is_step).bit_length()):
        reaches = 1.0 * reaches @ reaches > 0
    return reaches
