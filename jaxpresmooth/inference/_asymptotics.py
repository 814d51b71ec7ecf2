"""The asymptotic error of a presmoothed step curve, for a model that is known.

Reference: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), Theorems 3 and 4 and
equations 25 and 26.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import capped_root
from jaxpresmooth._numerics._arrays import Array, as_float
from jaxpresmooth._numerics._calculus import Function, differentiate, integrate
from jaxpresmooth._storage import stored
from jaxpresmooth.core._estimands import StepName, as_estimand
from jaxpresmooth.core._kernels import KernelLike, as_kernel, second_moment, variance_gain


@stored
class AsymptoticError(NamedTuple):
    """The leading terms of an estimator's error at each time.

    Attributes:
        bias: d_K·α(t)·b² for Λ. For F it is S(t) times that, and for S its negative.
        variance: (γ(t) − 2e_K·q(t)·b)/n for Λ, and S(t)² times that for F and S.
        mse: The variance plus the squared bias.
        optimal_bandwidth: The b that minimises the MSE; infinite where α(t) is 0.
    """

    bias: Array
    variance: Array
    mse: Array
    optimal_bandwidth: Array


def asymptotic_error(
    event_probability: Function,
    at_risk: Function,
    at: ArrayLike,
    bandwidth: ArrayLike,
    n: ArrayLike,
    estimand: StepName = "survival",
    kernel: KernelLike = "biweight",
) -> AsymptoticError:
    """The bias, variance and MSE that theory gives for n subjects and a small bandwidth.

    Args:
        event_probability: p(t) = P(event | time = t), for a scalar t.
        at_risk: 1 − H(t) = P(time > t). JAX must be able to differentiate both twice.
        at: Positive times.
        bandwidth: The presmoothing bandwidth; 0 gives the classical estimator's variance.
        n: The sample size.
        estimand: "survival", "distribution" or "cumulative_hazard".
        kernel: The presmoother's kernel.

    Returns:
        A named tuple of the `bias`, `variance`, `mse` and `optimal_bandwidth`, each in the shape of
        `at`.

    References:
        Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), Theorems 3 and 4.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import inference
        >>> p, at_risk = lambda t: 0.5 + 0 * t, lambda t: jnp.exp(-t)
        >>> print(f"{inference.asymptotic_error(p, at_risk, 1.0, 0.0, 1, 'H').variance:.3f}")
        0.859
    """
    curve, kernel = as_estimand(estimand, is_step=True), as_kernel(kernel)
    at = as_float(at)
    b, n = jnp.asarray(bandwidth, at.dtype), jnp.asarray(n, at.dtype)
    p, tail = event_probability, at_risk

    def h(t: Array) -> Array:
        return -jax.grad(tail)(t)

    def shift(t: Array) -> Array:
        return (differentiate(p, 2)(t) * h(t) / 2 + jax.grad(p)(t) * jax.grad(h)(t)) / tail(t)

    def error_at(t: Array) -> AsymptoticError:
        def up_to_t(function: Function) -> Array:
            # Integrating in √time crowds the nodes at 0, where hazards can have a pole.
            return integrate(
                lambda root: 2 * root * function(root**2), 0.0, jnp.sqrt(t), t.dtype, 128
            )

        bend = second_moment(kernel) * up_to_t(shift)
        gain = 2 * variance_gain(kernel) * p(t) * (1 - p(t)) * h(t) / tail(t) ** 2 / n
        classical = up_to_t(lambda s: p(s) * h(s) / tail(s) ** 2) / n
        survival = jnp.exp(-up_to_t(lambda s: p(s) * h(s) / tail(s)))
        scale = 1.0 if curve.is_hazard else -survival if curve.falls else survival
        bias, variance = scale * bend * b**2, scale**2 * (classical - gain * b)
        optimal = jnp.where(
            bend == 0, jnp.inf, capped_root(gain, 4 * bend**2, 3, jnp.asarray(jnp.inf, t.dtype))
        )
        return AsymptoticError(bias, variance, variance + bias**2, optimal)

    return jax.tree.map(lambda values: values.reshape(at.shape), jax.vmap(error_at)(at.ravel()))
