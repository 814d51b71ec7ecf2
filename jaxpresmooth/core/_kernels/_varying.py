"""Bandwidths that vary with time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_float, interpolate, map_rows
from jaxpresmooth._storage import stored

_Tree = TypeVar("_Tree")


@stored
class Varying(NamedTuple):
    """A bandwidth that varies with time.

    Attributes:
        times: Some times, in shape (m,).
        values: The bandwidth at each.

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


def map_bandwidths(function: Callable[[Array], Array], bandwidths: _Tree) -> _Tree:
    """Apply a function to each bandwidth in a pytree, but not to the times of a `Varying` one."""

    def apply(leaf: Array | Varying) -> Array | Varying:
        if isinstance(leaf, Varying):
            return Varying(leaf.times, function(as_float(leaf.values)))
        return function(leaf)

    return jax.tree.map(apply, bandwidths, is_leaf=lambda leaf: isinstance(leaf, Varying))


def at_bandwidth(
    function: Callable[[Array, Array], Array], at: Array, bandwidth: ArrayLike | Varying
) -> Array:
    """`function(at, bandwidth)`; point by point if the bandwidth varies."""
    if not isinstance(bandwidth, Varying):
        return function(at, jnp.asarray(bandwidth, at.dtype))
    pairs = at.ravel(), bandwidth(at.ravel()).astype(at.dtype)
    return map_rows(lambda pair: function(*pair), pairs).reshape(at.shape)
