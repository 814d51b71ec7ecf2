"""Functions of small symmetric matrices. This is the package's only use of LAPACK."""

from __future__ import annotations

import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth._numerics._arguments import PyTree
from jaxpresmooth._numerics._arithmetic import divide, dot, epsilon
from jaxpresmooth._numerics._backends import namespace
from jaxpresmooth._numerics._platforms import by_platform
from jaxpresmooth._numerics._sharding import in_turn

# The scope of our calls, by which a reader of a trace can tell that they are safe.
UNBATCHED = "unbatched_on_cpu"


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of a symmetric matrix."""
    return np.linalg.eigh(matrix) if namespace(matrix) is np else _eigh(matrix)  # type: ignore[return-value]


@jax.custom_jvp
def _eigh(matrix: Array) -> tuple[Array, Array]:
    """Under `vmap` on a CPU, it takes one matrix at a time.

    jaxlib would share a batch among the threads of its pool and wait for them, from a thread of
    that same pool. Once every thread waits so, none works. `benchmarks/lapack_deadlock.py` shows
    it.
    """

    def decompose(one: Array) -> tuple[Array, Array]:
        with jax.named_scope(UNBATCHED):
            vectors, values = jax.lax.linalg.eigh(one, symmetrize_input=False)
        return values, vectors

    return by_platform(lambda: in_turn(decompose)(matrix), lambda: decompose(matrix))


@_eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> PyTree:
    """Among equal eigenvalues the eigenvectors have no derivative, and are held still."""
    values, vectors = found = _eigh(*primals)
    change = dot(vectors.T, dot(tangents[0], vectors))
    turn = divide(change, values[None] - values[:, None])
    return found, (jnp.diag(change), dot(vectors, turn))


def singular_power(matrix: Array, exponent: float) -> tuple[Array, Array]:
    """A power of a covariance within its range, and the rank.

    The matrix is in units in which its largest possible entry is about 1, so that an eigenvalue
    that is only rounding error can be told.
    """
    return (_power if namespace(matrix) is np else _differentiable_power)(matrix, exponent)


def _powers(values: Array, exponent: float) -> Array:
    xp, counts = namespace(values), values > epsilon(values) ** 0.7
    return xp.where(counts, xp.where(counts, values, 1) ** exponent, 0)


def _power(matrix: Array, exponent: float) -> tuple[Array, Array]:
    values, vectors = eigh(matrix)
    powers = _powers(values, exponent)
    return dot(vectors * powers[None], vectors.T), (powers > 0).sum(dtype=np.int32)


_differentiable_power = jax.custom_jvp(_power, nondiff_argnums=(1,))


@_differentiable_power.defjvp
def _power_jvp(exponent: float, primals: tuple[Array], tangents: tuple[Array]) -> PyTree:
    """By divided differences of the eigenvalues, which is right even where those repeat."""
    values, vectors = eigh(*primals)
    powers, slopes = jax.jvp(lambda x: _powers(x, exponent), (values,), (jnp.ones_like(values),))
    gaps = values[None] - values[:, None]
    gaps = jnp.where(jnp.abs(gaps) > epsilon(gaps) ** 0.5 * jnp.abs(values)[None], gaps, 0)
    differences = divide(powers[None] - powers[:, None], gaps, (slopes[None] + slopes[:, None]) / 2)
    change = differences * dot(vectors.T, dot(tangents[0], vectors))
    tangent = dot(vectors, dot(change, vectors.T)), np.zeros((), jax.dtypes.float0)
    return _differentiable_power(*primals, exponent), tangent
