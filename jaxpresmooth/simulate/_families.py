"""The usual families of lifetimes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import as_probability, divide
from jaxpresmooth._numerics._arrays import Array, PyTree, as_float, is_traced
from jaxpresmooth.simulate._lifetimes import Lifetime, as_parameter, family, formula, positive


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
    shift = as_parameter("shift", shift)
    return family("weibull", positive("shape", shape), positive("scale", scale), shift)


@formula
def _weibull(t: Array, shape: Array, scale: Array, shift: Array) -> Array:
    started = t >= shift
    return jnp.where(started, (jnp.where(started, t - shift, 1) / scale) ** shape, 0)


@formula
def _weibull_inverse(total: Array, shape: Array, scale: Array, shift: Array) -> Array:
    return total ** (1 / shape) * scale + shift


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
    return family("chen", positive("alpha", alpha), positive("beta", beta))


@formula
def _chen(t: Array, alpha: Array, beta: Array) -> Array:
    return jnp.expm1(t**beta) * alpha


@formula
def _chen_inverse(total: Array, alpha: Array, beta: Array) -> Array:
    return jnp.log1p(total / alpha) ** (1 / beta)


def piecewise_exponential(
    rates: ArrayLike | Sequence[ArrayLike], changes: ArrayLike | Sequence[ArrayLike] = ()
) -> Lifetime:
    """A hazard that is constant between some times; with one rate, the exponential distribution.

    Args:
        rates: The hazard on each stretch. A last rate of 0 cures all who get that far. For one rate
            that differs between subjects, put its array in a list.
        changes: The ascending times at which it changes, one fewer than the rates.

    Returns:
        A `Lifetime`.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(simulate.piecewise_exponential([0.5, 0.25], [2.0]).cumulative_hazard(4.0))
        1.5
    """
    levels = _each("rates", rates, or_zero=True)
    times = _each("changes", changes)
    is_ascending = is_traced(times) or all(np.all(a < b) for a, b in itertools.pairwise(times))
    if len(levels) != len(times) + 1 or not is_ascending:
        raise ValueError(
            f"changes must be ascending times, one fewer than the rates; got {len(levels)} rates "
            f"and the changes {changes!r}."
        )
    return family("piecewise", levels, times)


def _each(name: str, values: PyTree, **limits: Any) -> tuple[PyTree, ...]:
    """`values`, a number or a sequence, as a tuple of parameters that `positive` has checked."""
    items = values if isinstance(values, list | tuple) or np.ndim(values) else [values]
    return tuple(positive(name, value, **limits) for value in items)


@formula
def _piecewise(t: Array, rates: tuple[Array, ...], changes: tuple[Array, ...]) -> Array:
    total = 0 * as_float(t)
    for rate, start, stop in zip(rates, (0.0, *changes), (*changes, jnp.inf), strict=True):
        total += rate * jnp.where(t < start, 0, jnp.where(t < stop, t, stop) - start)
    return total


@formula
def _piecewise_inverse(total: Array, rates: tuple[Array, ...], changes: tuple[Array, ...]) -> Array:
    time = divide(total, rates[0], jnp.inf)
    for rate, start in zip(rates[1:], changes, strict=True):
        before = _piecewise(jnp.asarray(start, total.dtype), rates, changes)
        time = jnp.where(total > before, start + divide(total - before, rate, jnp.inf), time)
    return time


def uniform(start: ArrayLike, stop: ArrayLike) -> Lifetime:
    """Uniformly distributed times, such as the censoring times of a study with even entry.

    Args:
        start: The least time.
        stop: The greatest time.

    Returns:
        A `Lifetime`.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(f"{simulate.uniform(1.0, 5.0).survival(2.0):.2f}")
        0.75
    """
    start, stop = positive("start", start, or_zero=True), as_parameter("stop", stop)
    if np.ndim(start) == np.ndim(stop) == 1 and len({np.size(start), np.size(stop)} - {1}) > 1:
        raise ValueError("start and stop must have the same length, with a value for each subject.")
    return family("uniform", start, positive("stop - start", stop - start))


@formula
def _uniform(t: Array, start: Array, width: Array) -> Array:
    return -jnp.log1p(-as_probability((t - start) / width))


@formula
def _uniform_inverse(total: Array, start: Array, width: Array) -> Array:
    return start - width * jnp.expm1(-total)


def mixture(lifetimes: Sequence[Lifetime], shares: ArrayLike | Sequence[ArrayLike]) -> Lifetime:
    """Several kinds of subject, each with a lifetime of its own.

    Args:
        lifetimes: One for each kind.
        shares: How common each kind is. Only their proportions matter.

    Returns:
        A `Lifetime`.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> kinds = [simulate.uniform(0.0, 1.0), simulate.uniform(0.0, 4.0)]
        >>> print(f"{simulate.mixture(kinds, [1, 3]).survival(0.5):.4f}")
        0.7812
    """
    weights = _each("shares", shares, or_zero=True)
    if not len(lifetimes) == len(weights) > 0:
        raise ValueError(f"shares must have one number for each of the {len(lifetimes)} lifetimes.")
    return family("mixture", tuple(lifetimes), weights)


@formula
def _mixture(t: Array, lifetimes: tuple[Lifetime, ...], shares: tuple[Array, ...]) -> Array:
    # Past its support a component has an infinite Λ, whose slope must not make the hazard NaN.
    totals = [one.cumulative_hazard(as_float(t)) for one in lifetimes]
    logs = [
        jnp.where(x < jnp.inf, jnp.log(share / sum(shares)) - x, -jnp.inf)
        for x, share in zip(totals, shares, strict=True)
    ]
    return -jax.nn.logsumexp(jnp.stack(logs), axis=0)


def cured(lifetime: Lifetime, share: ArrayLike) -> Lifetime:
    """A lifetime with a share of subjects who never have the event, and so have infinite times.

    Args:
        lifetime: The lifetime of those who are not cured.
        share: The share that is cured, at which S levels off.

    Returns:
        A `Lifetime`.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(f"{simulate.cured(simulate.weibull(1.0), 0.3).survival(99.0):.2f}")
        0.30
    """
    return family("cured", lifetime, positive("share", share, or_zero=True, most=1))


@formula
def _cured(t: Array, lifetime: Lifetime, share: Array) -> Array:
    return -jnp.log1p(-(1 - share) * lifetime.distribution(t))


@formula
def _cured_inverse(total: Array, lifetime: Lifetime, share: Array) -> Array:
    of_others = -jnp.expm1(-total) / (1 - share)
    is_cured = of_others >= 1
    return jnp.where(is_cured, jnp.inf, lifetime.quantile(jnp.where(is_cured, 0.5, of_others)))
