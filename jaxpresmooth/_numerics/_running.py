"""Running totals and extremes, along the last axis.

XLA computes them as trees, which suits an accelerator. A CPU is several times quicker in a plain
loop, most of all under `vmap`, where each step takes a whole batch.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arithmetic import epsilon
from jaxpresmooth._numerics._arrays import Array, loses_digits, namespace, with_gradient_of
from jaxpresmooth._numerics._devices import by_platform

_FORMS = {
    "sum": (jax.lax.add, jax.lax.cumsum),
    "product": (jax.lax.mul, jax.lax.cumprod),
    "max": (jax.lax.max, jax.lax.cummax),
}


def _suits_a_loop(values: Array, kind: str) -> bool:
    """Whether a CPU should accumulate `values` in a loop, and not as a tree."""
    is_vector = values.ndim == 1 and len(values) > 1
    keeps_digits = kind == "max" or not loses_digits(values)
    # Under `disable_jit`, as when `analysis` runs eagerly, `scan` would be a slow Python loop.
    return is_vector and keeps_digits and not jax.config.jax_disable_jit  # type: ignore[attr-defined]


@functools.partial(jax.jit, static_argnums=(1, 2))
def _running(values: Array, kind: str, reverse: bool) -> Array:
    combine, as_tree = _FORMS[kind]

    def in_a_tree() -> Array:
        return as_tree(values, values.ndim - 1, reverse=reverse)

    def in_a_loop() -> Array:
        first = values[-1 if reverse else 0]
        start = first if kind == "max" else jnp.full_like(first, kind == "product")
        return jax.lax.scan(lambda a, b: (combine(a, b),) * 2, start, values, reverse=reverse)[1]

    return by_platform(in_a_loop, in_a_tree) if _suits_a_loop(values, kind) else in_a_tree()


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _cumsum(values: Array, reverse: bool) -> Array:
    return _running(values, "sum", reverse)


@_cumsum.defjvp
def _total_of_tangents(
    reverse: bool, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """The JVP of `cumsum`, by `lax.cumsum` on any device, which is one operation to transpose."""
    return _cumsum(*primals, reverse), jax.lax.cumsum(*tangents, primals[0].ndim - 1, reverse)


def cumsum(values: Array) -> Array:
    """The total of each value and those before it. Booleans are counted."""
    values = values.astype(np.int32) if values.dtype == bool else values
    if namespace(values) is np:
        return values.cumsum(axis=-1, dtype=values.dtype)
    return _cumsum(values, False)


def cumsum_from_end(values: Array) -> Array:
    """The total of each value and those after it."""
    if namespace(values) is np:
        return values[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return _cumsum(values, True)


def cumprod(values: Array) -> Array:
    """The product of each value and those before it."""
    return values.cumprod(axis=-1) if namespace(values) is np else _cumprod(values)


@jax.custom_jvp
def _cumprod(values: Array) -> Array:
    return _running(values, "product", False)


@_cumprod.defjvp
def _product_rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The JVP of `cumprod`. Past one factor of 0 only its change counts, and past two none does."""
    is_zero = primals[0] == 0
    factors, zeros = jnp.where(is_zero, 1, primals[0]), cumsum(is_zero)
    relative, of_zero = cumsum(tangents[0] / factors), cumsum(jnp.where(is_zero, tangents[0], 0))
    change = jnp.where(zeros == 0, relative, jnp.where(zeros == 1, of_zero, 0))
    return _cumprod(*primals), _cumprod(factors) * change


def cummax(values: Array) -> Array:
    """The running maximum of a vector."""
    if namespace(values) is np:
        return np.maximum.accumulate(values)
    return _cummax(values)


@jax.custom_jvp
def _cummax(values: Array) -> Array:
    return _running(values, "max", False)


@_cummax.defjvp
def _tangent_of_greatest(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The JVP of `cummax` by a gather. JAX's own unrolls a tree that takes seconds to compile."""
    greatest, rows = _cummax(*primals), jnp.arange(len(primals[0]), dtype=np.int32)
    return greatest, tangents[0][_cummax(jnp.where(primals[0] == greatest, rows, 0))]


def cummin_from_end(values: Array) -> Array:
    """The least of each value of a vector and those after it."""
    if namespace(values) is np:
        return np.minimum.accumulate(values[::-1])[::-1]
    return -_cummax(-values[::-1])[::-1]


def from_zero(values: Array) -> Array:
    """The cumulative sum of a vector with a 0 in front, so one longer than `values`."""
    xp = namespace(values)
    return xp.append(xp.zeros_like(values[0]), cumsum(values))


def monotone(values: Array, *, falls: bool = False) -> Array:
    """A running total or product, made to rise (or if it `falls`, fall) despite rounding.

    Computed as a tree, it can step back by a rounding error. A larger step back, as from a negative
    weight, is kept, and so are the derivatives.
    """
    if namespace(values) is np:
        return values

    def mended() -> Array:
        fixed = jax.lax.stop_gradient(values)
        furthest = -cummax(-fixed) if falls else cummax(fixed)
        is_rounding = abs(furthest - fixed) <= 16 * epsilon(values) * jnp.maximum(abs(fixed), 1)
        return with_gradient_of(jnp.where(is_rounding, furthest, fixed), values)

    return by_platform(lambda: values, mended) if _suits_a_loop(values, "sum") else mended()
