"""Multinomial counts, at a cost that grows with the number of cells and not with the total.

Independent Poisson counts are multinomial given their total. So each round draws Poisson counts
whose means add up to what the total still lacks, and keeps them unless they overshoot it. Some 20
rounds reach a total. JAX's own samplers reject by differences of log factorials, which float32
loses in large counts.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arrays import Array, normal_quantile
from jaxpresmooth._numerics._devices import by_platform
from jaxpresmooth._numerics._loops import repeat, when
from jaxpresmooth._numerics._sharding import as_carry

# From `_LARGE_MEAN` on, the expansion of Poisson's quantile errs by under 1e-4 in any probability.
# With a smaller mean, a count above `_MOST_OF_SMALL` has a chance under 1e-9.
_LARGE_MEAN, _MOST_OF_SMALL = 12, 40


def multinomial(key: Array, shares: Array, group: Array, totals: Array) -> Array:
    """One multinomial draw for each group of rows of `shares`, as counts in the shape of `shares`.

    `group` numbers each row's group. A group's shares add up to 1, and its counts to
    `totals[group]`.
    """

    def one_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, counts, owed = state
        means = owed[group, None].astype(shares.dtype) * shares
        new = _poisson(jax.random.fold_in(key, number), means)
        drawn = jax.ops.segment_sum(jnp.sum(new, axis=1, dtype=np.int32), group, len(totals))
        is_kept = drawn <= owed
        counts += jnp.where(is_kept[group, None], new, 0)
        return number + 1, counts, owed - jnp.where(is_kept, drawn, 0)

    start = as_carry((jnp.int32(0), jnp.zeros_like(shares, np.int32), totals), one_round)
    return jax.lax.while_loop(lambda state: jnp.any(state[2] > 0), one_round, start)[1]


def _poisson(key: Array, mean: Array) -> Array:
    """Poisson counts by inversion: exact for a small mean, else by a normal-based expansion."""
    # A 32-bit uniform is compared with upper tails, so that a mean of 1e-9 can still give a count.
    uniform = (jax.random.bits(key, mean.shape, np.uint32).astype(mean.dtype) + 0.5) * 2.0**-32
    is_large = mean >= _LARGE_MEAN

    def add_one(state: tuple[Array, ...]) -> tuple[Array, ...]:
        k, count, chance, tail = state  # `chance` is P(X = k), and `tail` is P(X ≥ k).
        count += (uniform < tail).astype(np.int32)
        tail = jnp.where(chance > 1e-12, tail - chance, 0)  # rounding must not keep it above 0
        return k + 1, count, chance * mean / (k + 1), tail

    def expansion() -> Array:
        z = -normal_quantile(jnp.minimum(uniform, 1 - 2**-24))
        deviation, whole = jnp.sqrt(jnp.maximum(mean, 1)), jnp.floor(mean)
        rest = mean - whole + deviation * z + (2 + z**2) / 6 - (2 * z + z**3) / (72 * deviation)
        # The whole part is added as an integer, since a float32 cannot count past 2²⁴.
        return jnp.maximum(whole.astype(np.int32) + jnp.floor(rest).astype(np.int32), 0)

    zeros, any_at_all = jnp.zeros_like(mean, np.int32), jnp.where(is_large, 0, -jnp.expm1(-mean))
    start: tuple[Array, ...] = jnp.ones((), mean.dtype), zeros, mean * jnp.exp(-mean), any_at_all
    start = as_carry(start, add_one)
    small = by_platform(
        lambda: jax.lax.while_loop(lambda state: jnp.any(uniform < state[3]), add_one, start)[1],
        lambda: repeat(add_one, start, _MOST_OF_SMALL)[1],  # A fixed count needs no host trip.
    )
    return jnp.where(is_large, when(jnp.any(is_large), expansion, zeros), small)
