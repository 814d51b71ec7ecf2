"""Distributions of a lifetime, each given by its cumulative hazard."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from jaxpresmooth._numerics._arrays import Array, as_float
from jaxpresmooth._numerics._calculus import Function, derivatives
from jaxpresmooth._numerics._loops import repeat
from jaxpresmooth._storage import stored


@stored
@dataclasses.dataclass(frozen=True)
class Lifetime:
    """A distribution of positive times.

    Attributes:
        cumulative_hazard: Λ(t), elementwise and differentiable by JAX. The rest follows from it.
        inverse: Its inverse, if known. Otherwise times are found by bisection, which is slower and
            has no gradient. If Λ is bounded, those who never have the event get an infinite time.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(simulate.Lifetime(lambda t: t**2).hazard(3.0))
        6.0
    """

    cumulative_hazard: Function
    inverse: Function | None = None

    def hazard(self, t: ArrayLike) -> Array:
        """The hazard, λ(t) = Λ′(t).

        Args:
            t: Times, in any shape.

        Returns:
            λ, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(simulate.weibull(2.0).hazard(3.0))
            6.0
        """
        return derivatives(self.cumulative_hazard, as_float(t), 1)[1]

    def survival(self, t: ArrayLike) -> Array:
        """The survival curve, S(t) = exp(−Λ(t)).

        Args:
            t: Times, in any shape.

        Returns:
            S, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(2.0).survival(1.0):.4f}")
            0.3679
        """
        return jnp.exp(-self.cumulative_hazard(as_float(t)))

    def distribution(self, t: ArrayLike) -> Array:
        """The distribution function, F(t) = 1 − S(t).

        Args:
            t: Times, in any shape.

        Returns:
            F, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(2.0).distribution(1.0):.4f}")
            0.6321
        """
        return -jnp.expm1(-self.cumulative_hazard(as_float(t)))

    def density(self, t: ArrayLike) -> Array:
        """The density, f(t) = λ(t)·S(t).

        Args:
            t: Times, in any shape.

        Returns:
            f, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(2.0).density(1.0):.4f}")
            0.7358
        """
        return self.hazard(t) * self.survival(t)

    def quantile(self, probability: ArrayLike) -> Array:
        """The time at which F reaches each probability.

        Args:
            probability: Shares in [0, 1), in any shape.

        Returns:
            The times, in that shape.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(1.0).quantile(0.5):.4f}")
            0.6931
        """
        return self._time_at(-jnp.log1p(-as_float(probability)))

    def draw(self, key: Array, n: int, dtype: DTypeLike = float) -> Array:
        """Draw independent times.

        Args:
            key: A JAX random key.
            n: How many.
            dtype: A floating dtype; by default JAX's own.

        Returns:
            The times, in shape (n,).

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> simulate.weibull(2.0).draw(jax.random.key(0), 9).shape
            (9,)
        """
        return self._time_at(jax.random.exponential(key, (n,), dtype))

    def _time_at(self, target: Array) -> Array:
        if self.inverse is not None:
            return self.inverse(target)

        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            # Past the end of its support a formula may give NaN, which counts as too late.
            early = self.cumulative_hazard(jnp.exp(middle)) < target
            return jnp.where(early, middle, ends[0]), jnp.where(early, ends[1], middle)

        logs = jnp.full_like(target, -80), jnp.full_like(target, 80)
        found = jnp.exp(repeat(halve, logs, jnp.finfo(target.dtype).nmant + 8)[0])
        at_start, at_end = (self.cumulative_hazard(jnp.exp(end)) for end in logs)
        found = jnp.where(at_end < target, jnp.inf, found)  # such a subject is cured
        return jnp.where(jnp.isnan(at_start) | jnp.isnan(target), jnp.nan, found)


def weibull(shape: ArrayLike, scale: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> Lifetime:
    """A Weibull distribution, Λ(t) = ((t − shift)/scale)^shape.

    Args:
        shape: 1 for a constant hazard, and more for a rising one.
        scale: The time after the shift at which Λ is 1.
        shift: The time before which nothing happens.

    Returns:
        A `Lifetime`.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(simulate.weibull(1.0, scale=4.0).hazard(3.0))
        0.25
    """

    def cumulative_hazard(t: Array) -> Array:
        started = t >= shift
        return jnp.where(started, (jnp.where(started, t - shift, 1) / scale) ** shape, 0)

    return Lifetime(cumulative_hazard, lambda total: total ** (1 / shape) * scale + shift)


def chen(alpha: ArrayLike, beta: ArrayLike) -> Lifetime:
    """Chen's distribution, Λ(t) = α(exp(t^β) − 1).

    Args:
        alpha: α, which multiplies the hazard.
        beta: β. Below 1 the hazard is a bathtub.

    Returns:
        A `Lifetime`.

    References:
        Chen (2000), as cited by López-de-Ullibarri and Jácome (2013).

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(f"{simulate.chen(1.0, 1.0).hazard(1.0):.3f}")
        2.718
    """
    return Lifetime(
        lambda t: jnp.expm1(t**beta) * alpha, lambda total: jnp.log1p(total / alpha) ** (1 / beta)
    )
