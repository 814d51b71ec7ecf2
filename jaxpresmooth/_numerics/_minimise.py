"""The package's one optimiser, and the functions of small symmetric matrices that it needs.

It is Newton's method in optax, differentiated implicitly. A convex objective may bring its own
gradient and Hessian, and then also runs on NumPy. This is the only use of LAPACK.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxpresmooth._numerics._arithmetic import divide, dot, epsilon, root
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth._numerics._devices import by_platform
from jaxpresmooth._numerics._loops import when, while_loop
from jaxpresmooth._numerics._sharding import in_turn

# The named scope of this module's LAPACK calls, by which `_traces` knows that they cannot deadlock.
UNBATCHED = "unbatched_on_cpu"


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of a symmetric matrix."""
    return np.linalg.eigh(matrix) if namespace(matrix) is np else _eigh(matrix)


@jax.custom_jvp
def _eigh(matrix: Array) -> tuple[Array, Array]:
    """`eigh` on JAX. Under `vmap` on a CPU, it gives LAPACK one matrix at a time.

    jaxlib would share a batch among the threads of its pool and wait for them, from a thread of
    that same pool. Once all threads wait, none works: see `benchmarks/speed/lapack_deadlock.py`.
    """

    if len(matrix) == 1:
        return matrix[0], jnp.ones_like(matrix)
    if len(matrix) == 2:
        return _rotation(matrix)

    def decompose(one: Array) -> tuple[Array, Array]:
        with jax.named_scope(UNBATCHED):
            vectors, values = jax.lax.linalg.eigh(one, symmetrize_input=False)
        return values, vectors

    return by_platform(lambda: in_turn(decompose)(matrix), lambda: decompose(matrix))


def _rotation(matrix: Array) -> tuple[Array, Array]:
    """`eigh` of a 2 × 2 matrix by one Jacobi rotation, which is much quicker than LAPACK."""
    (first, _), (cross, second) = matrix
    middle, half = (first + second) / 2, (first - second) / 2
    radius, angle = jnp.hypot(half, cross), jnp.arctan2(cross, half) / 2
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    values = jnp.stack([middle - radius, middle + radius])
    return values, jnp.array([[-sine, cosine], [cosine, sine]])


@_eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> PyTree:
    """The JVP of `eigh`. Eigenvectors of equal eigenvalues do not rotate into each other."""
    values, vectors = found = _eigh(*primals)
    change = dot(vectors.T, dot(tangents[0], vectors))
    turn = divide(change, values[None] - values[:, None])
    return found, (jnp.diag(change), dot(vectors, turn))


def singular_power(matrix: Array, exponent: float) -> tuple[Array, Array]:
    """A power of a covariance matrix that may be singular, and the matrix's rank.

    Eigenvalues up to `singular_threshold` count as 0 and stay 0, so a power of −1 is the
    pseudo-inverse. Scale the matrix so that its largest possible entry is about 1.
    """
    return (_power if namespace(matrix) is np else _differentiable_power)(matrix, exponent)


def singular_threshold(like: Array) -> float:
    """The threshold up to which an eigenvalue counts as 0, for entries near 1 in `like`'s dtype."""
    return epsilon(like) ** 0.7


def _powers(values: Array, exponent: float) -> Array:
    xp, counts = namespace(values), values > singular_threshold(values)
    return xp.where(counts, xp.where(counts, values, 1) ** exponent, 0)


def _power(matrix: Array, exponent: float) -> tuple[Array, Array]:
    values, vectors = eigh(matrix)
    powers = _powers(values, exponent)
    return dot(vectors * powers[None], vectors.T), (powers > 0).sum(dtype=np.int32)


_differentiable_power = jax.custom_jvp(_power, nondiff_argnums=(1,))


@_differentiable_power.defjvp
def _power_jvp(exponent: float, primals: tuple[Array], tangents: tuple[Array]) -> PyTree:
    """The JVP of a matrix power by divided differences, which holds at repeated eigenvalues too."""
    values, vectors = eigh(*primals)
    powers, slopes = jax.jvp(lambda x: _powers(x, exponent), (values,), (jnp.ones_like(values),))
    gaps = values[None] - values[:, None]
    gaps = jnp.where(jnp.abs(gaps) > epsilon(gaps) ** 0.5 * jnp.abs(values)[None], gaps, 0)
    differences = divide(powers[None] - powers[:, None], gaps, (slopes[None] + slopes[:, None]) / 2)
    change = differences * dot(vectors.T, dot(tangents[0], vectors))
    tangent = dot(vectors, dot(change, vectors.T)), np.zeros((), jax.dtypes.float0)
    return _differentiable_power(*primals, exponent), tangent


# A smooth function of a parameter vector and a pytree of data. It must not close over tracers.
Objective = Callable[[Array, PyTree], Array]
# Takes the parameters and data of a convex objective. Returns its gradient, its Hessian, and a
# length up to which a Newton step is sure to descend.
Slopes = Callable[[Array, PyTree], tuple[Array, Array, Array]]

_MAX_STEPS = 100
_MAX_STEP_LENGTH = 2.0
_ARMIJO, _SHORTENING, _MAX_SHORTENINGS = 1e-4, 0.4, 12


class Minimum(NamedTuple):
    """The parameters at which a search ended, and the size of its last step.

    For a convex objective, `flat` projects onto the directions without curvature at that point.
    """

    parameters: Array
    last_step: Array
    flat: Array | None = None


def minimise(
    objective: Objective, start: Array, data: PyTree, slopes: Slopes | None = None
) -> Minimum:
    """A local minimum of `objective(parameters, data)`, for a few parameters of order 1.

    With `slopes`, the objective is convex, with curvatures of about 1. Directions in which it is
    flat, or has levelled off, are then left as they are, and the search needs no autodiff.
    """
    search = _search if namespace(start) is np else _differentiable_search
    return search(objective, slopes, start, data)


def _search(objective: Objective, slopes: Slopes | None, start: Array, data: PyTree) -> Minimum:
    xp = namespace(start)

    def value_fn(parameters: Array) -> Array:
        return objective(parameters, data)

    def step(carry: tuple[Array, Minimum]) -> tuple[Array, Minimum]:
        count, parameters = carry[0], carry[1].parameters
        if slopes is None:
            return count + 1, _step_by_autodiff(value_fn, parameters)
        return count + 1, _convex_step(value_fn, parameters, *slopes(parameters, data))

    def unfinished(carry: tuple[Array, Minimum]) -> Array:
        return (carry[0] < _MAX_STEPS) & ~has_converged(carry[1]) & ~xp.isnan(carry[1].last_step)

    flat = None if slopes is None else xp.zeros((len(start), len(start)), start.dtype)
    first = xp.int32(0), Minimum(start, xp.ones_like(start[0]), flat)
    return while_loop(unfinished, step, first, data, start)[1]


_differentiable_search = jax.custom_jvp(_search, nondiff_argnums=(0, 1))


def has_converged(found: Minimum) -> Array:
    """Whether a search is done. Newton's method squares the error, so a step of √ε leaves ε."""
    return found.last_step <= epsilon(found.parameters) ** 0.5


def _step_by_autodiff(value_fn: Callable[[Array], Array], parameters: Array) -> Minimum:
    value, grad, hessian = _value_grad_hessian(value_fn, parameters)
    newton = _newton(hessian)
    update, _ = newton.update(
        grad, newton.init(parameters), parameters, value=value, grad=grad, value_fn=value_fn
    )
    return Minimum(optax.apply_updates(parameters, update), jnp.max(jnp.abs(update)))


def _convex_step(
    value_fn: Callable[[Array], Array], parameters: Array, grad: Array, hessian: Array, safe: Array
) -> Minimum:
    """One Newton step on a convex objective, with a line search only if longer than `safe`.

    `last_step` is the Newton decrement: the length in units of curvature, where rounding stays
    small.
    """
    xp, least = namespace(parameters), singular_threshold(parameters)
    curvatures, directions = eigh(hessian)
    along, is_flat = dot(grad, directions), curvatures <= least
    along = xp.where(is_flat & (xp.abs(along) <= least), 0, along)
    update = -dot(directions, along / xp.maximum(curvatures, least))
    length, fall = xp.linalg.norm(update), -dot(update, grad)
    # An outlier shrinks the rest of its column, so the parameters may have to double many times.
    update /= xp.maximum(length / (_MAX_STEP_LENGTH + xp.linalg.norm(parameters)), 1)

    def shortened() -> Array:
        state, value = optax.EmptyState(), value_fn(parameters)
        return _backtrack(update, state, parameters, value=value, grad=grad, value_fn=value_fn)[0]

    flat = dot(xp.where(is_flat[None], directions, 0), directions.T)
    # Where a few rows drive a parameter to infinity, the steps stay long though they gain little.
    last_step = xp.where(length > safe, xp.ones_like(fall), root(fall))
    return Minimum(parameters + when(length > safe, shortened, update), last_step, flat)


def _newton(hessian: Array) -> optax.GradientTransformationExtraArgs:
    """The Newton step as an optax transformation, with a capped length and a line search."""
    magnitudes, directions = _magnitudes(hessian)
    return optax.chain(
        optax.stateless(lambda grad, _: -dot(directions, dot(grad, directions) / magnitudes)),
        optax.clip_by_global_norm(_MAX_STEP_LENGTH),
        optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), _backtrack),
    )


def _backtrack(
    update: Array,
    state: optax.EmptyState,
    parameters: Array,
    *,
    value: Array,
    grad: Array,
    value_fn: Callable[[Array], Array],
) -> tuple[Array, optax.EmptyState]:
    """Shorten a step until it meets Armijo's condition. optax's own search fails in `shard_map`."""
    xp, least_fall, slack = namespace(update), _ARMIJO * dot(update, grad), 64 * epsilon(value)

    def shorten(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, length, _ = carry
        length = xp.where(count > 0, _SHORTENING * length, length)
        excess = value_fn(parameters + length * update) - value - length * least_fall
        return count + 1, length, xp.where(xp.isnan(excess), xp.inf, excess)

    def is_too_long(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[2] > slack) & (carry[0] <= _MAX_SHORTENINGS)

    first = xp.int32(0), xp.ones_like(value), xp.full_like(value, xp.inf)
    _, length, excess = while_loop(is_too_long, shorten, first, value, update)
    return xp.where(excess == xp.inf, 0, length) * update, state


@_differentiable_search.defjvp
def _implicit_derivative(
    objective: Objective,
    slopes: Slopes | None,
    primals: tuple[Array, PyTree],
    tangents: tuple[Array, PyTree],
) -> tuple[Minimum, Minimum]:
    """The JVP of the minimum in the data, by implicit differentiation of gradient = 0."""
    (start, data), (_, data_tangent) = primals, tangents
    minimum = minimise(objective, start, data, slopes)
    still = jax.tree.map(jnp.zeros_like, minimum)
    if slopes is not None:
        at_minimum = functools.partial(slopes, minimum.parameters)
        (_, hessian, _), (drift, _, _) = jax.jvp(at_minimum, (data,), (data_tangent,))
        tangent = -dot(singular_power(hessian, -1.0)[0], drift)
        return minimum, still._replace(parameters=tangent)
    gradient = functools.partial(jax.grad(objective), minimum.parameters)
    drift = jax.jvp(gradient, (data,), (data_tangent,))[1]
    hessian = jax.hessian(objective)(minimum.parameters, data)
    fixed = jax.lax.stop_gradient(hessian)
    magnitudes, directions = _magnitudes(fixed)
    inverse = dot(directions / magnitudes[None, :], directions.T)
    # Eigenvectors have no derivative where curvatures repeat. This term, itself 0, gives the
    # inverse its derivative for those who differentiate twice.
    inverse -= dot(dot(inverse, hessian - fixed), inverse)
    return minimum, still._replace(parameters=-dot(inverse, drift))


def _value_grad_hessian(
    function: Callable[[Array], Array], at: Array
) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian of `function` at `at`, from one pass."""

    def gradient(parameters: Array) -> tuple[Array, tuple[Array, Array]]:
        value, grad = jax.value_and_grad(function)(parameters)
        return grad, (value, grad)

    hessian, (value, grad) = jax.jacfwd(gradient, has_aux=True)(at)
    return value, grad, hessian


def _magnitudes(hessian: Array) -> tuple[Array, Array]:
    """A Hessian's eigenvalues, made positive so that a Newton step descends, and eigenvectors."""
    curvatures, directions = eigh(hessian)
    return jnp.maximum(jnp.abs(curvatures), 64 * epsilon(hessian)), directions
