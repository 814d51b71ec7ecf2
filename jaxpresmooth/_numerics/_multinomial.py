"""Multinomial counts, at a cost that follows the cells and not the number that is drawn.

Independent Poisson counts are multinomial given their total. So each round draws such counts for
all that is still owed, and keeps them unless they come to more. Some 20 rounds settle a total.
JAX's own samplers reject by differences of log factorials, which float32 loses in large counts.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._sharding import as_carry, fori_loop

# From this mean on, the expansion of Poisson's quantile errs by under 1e-4 in any probability.
# Below it, more than this many has a chance under 1e-9.
_LARGE_MEAN, _MOST_OF_SMALL = 12, 40


def multinomial(key: Array, shares: Array, group: Array, totals: Array) -> Array:
    """Whole counts in the shape of `shares`, which has a row of cells for each unit.

    `group` numbers each unit's group. A group's shares add up to 1, and its counts to its total.
    """

    def one_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, counts, owed = state
        means = owed[group, None].astype(shares.dtype) * shares
        new = _poisson(jax.random.fold_in(key, number), means)
        drawn = jax.ops.segment_sum(jnp.sum(new, axis=1, dtype=np.int32), group, len(totals))
        is_kept = drawn <= owed
        counts += jnp.where(is_kept[group, None], new, 0)
        return number + 1, counts, owed - jnp.where(is_kept, drawn, 0)

    # Shares of NaN would never settle their total.
    is_possible = jax.ops.segment_sum(jnp.sum(shares, axis=1), group, len(totals)) > 0.5
    start = jnp.int32(0), jnp.zeros_like(shares, np.int32), jnp.where(is_possible, totals, 0)
    start = as_carry(start, one_round)
    return jax.lax.while_loop(lambda state: jnp.any(state[2] > 0), one_round, start)[1]


def _poisson(key: Array, mean: Array) -> Array:
    """Poisson counts by inversion: exactly for a small mean, and otherwise by an expansion."""
    z = jax.random.normal(key, mean.shape, mean.dtype)
    deviation, whole = jnp.sqrt(jnp.maximum(mean, 1)), jnp.floor(mean)
    # The whole part is added as an integer, since a float32 cannot count past 2²⁴.
    rest = mean - whole + deviation * z + (2 + z**2) / 6 - (2 * z + z**3) / (72 * deviation)
    large = jnp.maximum(whole.astype(np.int32) + jnp.floor(rest).astype(np.int32), 0)

    def add_one(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, chance, left = state
        count += (left > chance).astype(np.int32)
        return count, chance * mean / k.astype(mean.dtype), left - chance

    start = jnp.zeros_like(large), jnp.exp(-mean), jax.scipy.special.ndtr(z) * (1 - 1e-6)
    small = fori_loop(jnp.int32(1), jnp.int32(_MOST_OF_SMALL + 1), add_one, start)[0]
    return jnp.where(mean < _LARGE_MEAN, small, large)
