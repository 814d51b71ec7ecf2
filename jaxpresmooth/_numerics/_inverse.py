"""The inverse of a small matrix, without LAPACK.

On a CPU, JAX's batched LAPACK calls wait on the thread pool that runs them. With few cores, two
such calls in one program can take every thread and never return.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics._arithmetic import dot

_BLOCK = 8


@jax.custom_jvp
def inverse_and_log_determinant(matrix: Array) -> tuple[Array, Array]:
    """By Gauss-Jordan elimination, for a positive definite matrix, or one rescaled from such."""
    if len(matrix) == 1:
        return 1 / matrix, jnp.log(matrix[0, 0])
    # Blocks are faster, but lose more digits than float32 has to spare.
    in_blocks = matrix.dtype == jnp.float64 and len(matrix) > _BLOCK and len(matrix) % _BLOCK == 0
    size = _BLOCK if in_blocks else 1
    identity, block_of = jnp.eye(size, dtype=matrix.dtype), jnp.arange(len(matrix)) // size
    product = jnp.multiply if size == 1 else dot

    def eliminate(table: Array, k: Array) -> tuple[Array, Array]:
        rows = jax.lax.dynamic_slice_in_dim(table, k * size, size, 0)
        columns = jax.lax.dynamic_slice_in_dim(table, k * size, size, 1)
        pivot = jax.lax.dynamic_slice_in_dim(rows, k * size, size, 1)
        inverse, log_determinant = inverse_and_log_determinant(pivot)
        rows = jax.lax.dynamic_update_slice_in_dim(rows, identity, k * size, 1)
        columns = jax.lax.dynamic_update_slice_in_dim(columns, -identity, k * size, 0)
        rest = jnp.where((block_of == k)[:, None] | (block_of == k)[None], 0, table)
        return rest - product(columns, product(inverse, rows)), log_determinant

    inverse, logs = jax.lax.scan(eliminate, matrix, jnp.arange(len(matrix) // size))
    return inverse, jnp.sum(logs)


@inverse_and_log_determinant.defjvp
def _derivative(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverse, log_determinant = inverse_and_log_determinant(*primals)
    change = dot(inverse, tangents[0])
    return (inverse, log_determinant), (-dot(change, inverse), jnp.trace(change))
