"""Distributions of a lifetime, each given by its cumulative hazard."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxpresmooth._numerics import Function, as_float, derivatives
from jaxpresmooth._storage import stored


@stored
@dataclasses.dataclass(frozen=True)
class Lifetime:
    """A distribution of positive times.

    Attributes:
        cumulative_hazard: Λ(t), elementwise and differentiable by JAX. The rest follows from it.
        inverse: Its inverse, if known. Otherwise times are found by bisection, which is slower
            and has no gradient.

    >>> round(float(Lifetime(lambda t: t**2).hazard(3.0)), 6)
    6.0
    """

    cumulative_hazard: Function
    inverse: Function | None = None

    def hazard(self, t: ArrayLike) -> Array:
        """λ(t) = Λ′(t)."""
        return derivatives(self.cumulative_hazard, as_float(t), 1)[1]

    def survival(self, t: ArrayLike) -> Array:
        """S(t) = exp(−Λ(t))."""
        return jnp.exp(-self.cumulative_hazard(as_float(t)))

    def distribution(self, t: ArrayLike) -> Array:
        """F(t) = 1 − S(t)."""
        return -jnp.expm1(-self.cumulative_hazard(as_float(t)))

    def density(self, t: ArrayLike) -> Array:
        """f(t) = λ(t)·S(t)."""
        return self.hazard(t) * self.survival(t)

    def quantile(self, probability: ArrayLike) -> Array:
        """The time at which F reaches each probability."""
        return self._time_at(-jnp.log1p(-as_float(probability)))

    def draw(self, key: Array, n: int, dtype: DTypeLike = float) -> Array:
        """n independent times."""
        return self._time_at(jax.random.exponential(key, (n,), dtype))

    def _time_at(self, target: Array) -> Array:
        if self.inverse is not None:
            return self.inverse(target)

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            # Past the end of its support a formula may give NaN, which counts as too late.
            early = self.cumulative_hazard(jnp.exp(middle)) < target
            return jnp.where(early, middle, ends[0]), jnp.where(early, ends[1], middle)

        logs = jnp.full_like(target, -80), jnp.full_like(target, 80)
        return jnp.exp(jax.lax.fori_loop(0, jnp.finfo(target.dtype).nmant + 8, halve, logs)[0])


def weibull(shape: ArrayLike, scale: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> Lifetime:
    """Λ(t) = ((t − shift)/scale)^shape, from `shift` on."""

    def cumulative_hazard(t: Array) -> Array:
        started = t >= shift
        return jnp.where(started, (jnp.where(started, t - shift, 1) / scale) ** shape, 0)

    return Lifetime(cumulative_hazard, lambda total: total ** (1 / shape) * scale + shift)


def chen(alpha: ArrayLike, beta: ArrayLike) -> Lifetime:
    """Λ(t) = α(exp(t^β) − 1), whose hazard is a bathtub for β < 1 (Chen 2000)."""
    return Lifetime(
        lambda t: jnp.expm1(t**beta) * alpha, lambda total: jnp.log1p(total / alpha) ** (1 / beta)
    )
