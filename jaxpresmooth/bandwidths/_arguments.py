"""Checks and conversions of the arguments that the selectors share."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._options import check_count
from jaxpresmooth.bandwidths._digest import Digest
from jaxpresmooth.bandwidths._result import Pilots
from jaxpresmooth.core._sample import Sample


def as_vector(
    name: str, values: ArrayLike | None, like: Array, length: int | None = None
) -> Array | None:
    """An optional argument as a vector of the sample's dtype."""
    if values is None:
        return None
    vector = jnp.atleast_1d(jnp.asarray(values, like.dtype))
    if vector.ndim != 1 or not len(vector) or length not in (None, len(vector)):
        wanted = "a non-empty vector" if length is None else f"a vector of {length} numbers"
        raise ValueError(f"{name} must be {wanted}; got shape {vector.shape}.")
    return vector


def as_quantiles(levels: Any) -> tuple[Any, Any]:
    """The weight quantiles as a pair, checked unless they are traced."""
    is_pair = hasattr(levels, "__len__") and len(levels) == 2
    if not is_pair or not (is_traced(levels) or 0 <= levels[0] < levels[1] <= 1):
        raise ValueError(
            f"weight_quantiles must be two increasing numbers in [0, 1]; got {levels!r}."
        )
    return levels[0], levels[1]


def bin_count(sample: Sample, bins: int | None) -> int:
    """The checked number of bins; for None, enough that no two times share one."""
    bins = len(sample.time) if bins is None else bins
    check_count("bins", bins)
    return bins


def is_traced(tree: Any) -> bool:
    """Whether any of a pytree is being traced."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def standardise(pilots: Pilots | None, digest: Digest) -> Pilots:
    """The pilots that were given, in the digest's unit."""
    unit = digest.unit
    return jax.tree.map(lambda pilot: jnp.asarray(pilot, unit.dtype) / unit, pilots or Pilots())
