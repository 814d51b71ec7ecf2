"""Limits in closed form from a classical estimate and its variance.

A probability is treated as a share of F(1 − F)/variance subjects, and Λ as a count of
Λ²/variance events. The limits are Jeffreys's beta or gamma quantiles, which go over to Clopper and
Pearson's where there are few events. Wilson and Hilferty's cube root gives those quantiles.
"""

from __future__ import annotations

from jax import Array

from jaxpresmooth._default._classical import Classical
from jaxpresmooth._numerics import as_probability, divide, epsilon, namespace, root


def probability_limits(classical: Classical, critical: Array) -> tuple[Array, Array]:
    """For F, an incidence, or any other share."""
    value, variance, one_event = classical
    xp, spread = namespace(value), value * (1 - value)
    # At 0 and 1 the variance is 0, and the risk set tells the size instead.
    is_inside = (spread > 64 * epsilon(value)) & (variance > 0)
    size = divide(xp.where(is_inside, spread, 1), xp.where(is_inside, variance, one_event))
    events, others = size * value, size * (1 - value)
    shape, scale = _with_next_event(events, xp.maximum(size * one_event, 1))
    above, below = _ratio_quantile(shape, others + _prior_count(others), critical)
    upper = divide(scale * above, scale * above + below, 1.0)
    below, above = _ratio_quantile(
        others + _unseen_count(others), events + _prior_count(events), critical
    )
    return divide(above, above + below), upper


def hazard_limits(classical: Classical, critical: Array) -> tuple[Array, Array]:
    """For Λ."""
    value, variance, one_event = classical
    xp = namespace(value)
    unit = divide(variance, value, one_event)
    events = divide(value, unit)
    shape, scale = _with_next_event(events, xp.maximum(divide(one_event, unit), 1))
    lower = _gamma_quantile(events + _prior_count(events), -critical)
    return unit * lower, unit * scale * _gamma_quantile(shape, critical)


def _prior_count(count: Array) -> Array:
    """What a count gains for the limit on its low side: nothing up to two, and ½ from three."""
    return as_probability(count - 2) / 2


def _unseen_count(count: Array) -> Array:
    """What it gains on its high side: 1 for a count of 0, and ½ from one."""
    return 1 - as_probability(count) / 2


def _with_next_event(events: Array, size: Array) -> tuple[Array, Array]:
    """The gamma distribution of a count with an event to come, which censoring has made larger.

    Beside six events or more, that size no longer matters to the coverage, and only adds width.
    """
    size = 1 + (size - 1) * as_probability(2 - events / 3)
    mean, variance = (events + _unseen_count(events) * size**power for power in (1, 2))
    return mean**2 / variance, variance / mean


def _gamma_quantile(shape: Array, z: Array) -> Array:
    xp, variance = namespace(shape), divide(1.0, 9 * shape)
    return shape * xp.maximum(1 - variance + z * root(variance), 0) ** 3


def _ratio_quantile(first: Array, second: Array, z: Array) -> tuple[Array, Array]:
    """The upper quantile of one gamma variable over another, as two terms (Paulson's form)."""
    xp = namespace(first)
    a, b = (1 / (9 * xp.maximum(shape, 1 / 3)) for shape in (first, second))
    spread = root((1 - a) ** 2 * b + (1 - b) ** 2 * a - z**2 * a * b)
    top, bottom = (1 - a) * (1 - b) + z * spread, xp.maximum((1 - b) ** 2 - z**2 * b, 0)
    return first * top * top * top, second * bottom * bottom * bottom
