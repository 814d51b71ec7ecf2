"""Saying what a value's derivatives are, where autodiff alone would get them wrong."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth._numerics._arguments import PyTree, is_traced
from jaxpresmooth._numerics._backends import namespace


def with_gradient_of(value: Array, other: Array) -> Array:
    """Exactly the first, with the derivatives of the second."""
    return value if namespace(value, other) is np else _with_gradient_of(value, other)


@jax.custom_jvp
def _with_gradient_of(value: Array, other: Array) -> Array:
    return value


@_with_gradient_of.defjvp
def _others_tangent(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    return with_gradient_of(*primals), tangents[1]


def held_if_undefined(tree: PyTree) -> PyTree:
    """The arrays, held constant wherever the gradient that comes back to them is not finite.

    This is for the input of a search that may be given up for a fallback. The abandoned branch gets
    a gradient of 0, but 0 times its infinities is NaN, and whether it will fail is not known
    before.
    """
    return jax.tree.map(lambda x: _held(x) if is_traced(x) and x.dtype.kind == "f" else x, tree)


@jax.custom_jvp
def _held(value: Array) -> Array:
    return value


@_held.defjvp
def _filtered_tangent(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # An identity map with a transpose of its own, which unlike `custom_vjp` keeps forward mode.
    tangent = jax.lax.custom_linear_solve(
        lambda x: x,
        tangents[0],
        solve=lambda _, x: x,
        transpose_solve=lambda _, x: jnp.where(jnp.isfinite(x), x, 0),
    )
    return primals[0], tangent
