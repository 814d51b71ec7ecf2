"""Confidence limits from an estimate and its variance, and the critical values of bands."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

from jaxpresmooth._numerics._arithmetic import as_probability, divide, epsilon, root
from jaxpresmooth._numerics._arrays import (
    Array,
    namespace,
    normal_quantile,
    normal_tail,
    stop_gradient,
)
from jaxpresmooth._numerics._loops import repeat
from jaxpresmooth._options import check_option
from jaxpresmooth._variance._classical import Classical
from jaxpresmooth.core._estimands import SURVIVAL, Estimand, ScaleName

Scale = Literal["auto", ScaleName]


def _transformed(scale: ScaleName, x: Array, step: Array) -> Array:
    """The limit g⁻¹(g(x) + g′(x)·step), where g is the transformation that `scale` names."""
    xp = namespace(x, step)
    # Past this exponent, a limit is at the end of its range, and its gradient would overflow.
    most = math.log(xp.finfo(x.dtype).max) / 3

    def grown(by: Array) -> Array:
        return xp.exp(divide(step, by).clip(-most, most))

    forms: dict[ScaleName, Callable[[], Array]] = {
        "log-log": lambda: x ** grown(x * xp.log(x)),
        "log": lambda: x * grown(x),
        "logit": lambda: x / (x + (1 - x) * grown(x * (x - 1))),
        "cube-root": lambda: x * (1 + divide(step, 3 * x)) ** 3,
        "linear": lambda: x + step,
    }
    return forms[scale]()


def as_scale(scale: Scale, estimand: Estimand) -> ScaleName:
    """`scale`, once checked against those of `estimand`; for "auto", the estimand's usual one."""
    check_option(f"scale for the {estimand.name}", scale, ("auto", *estimand.scales))
    return estimand.scales[0] if scale == "auto" else scale


def symmetric_limits(
    estimate: Array, error: Array, critical: Array, estimand: Estimand, scale: Scale
) -> tuple[Array, Array]:
    """Lower and upper Wald limits on `scale`. At an end of the range, both are the estimate."""
    if estimand.is_distribution:
        lower, upper = symmetric_limits(1 - estimate, error, critical, SURVIVAL, scale)
        return 1 - upper, 1 - lower
    xp, name = namespace(estimate, error), as_scale(scale, estimand)
    top = 1.0 if estimand.is_probability else xp.inf
    at_end = (estimate <= 0) | (estimate >= top) | (error == 0)
    inside = xp.where(at_end, 0.5, estimate)
    lower, upper = (
        xp.where(at_end, estimate, _transformed(name, inside, side * critical * error).clip(0, top))
        for side in (-1, 1)
    )
    return lower, upper


def normal_critical(level: Array) -> Array:
    """The two-sided normal critical value for a confidence `level`: 1.96 for 0.95."""
    return normal_quantile((1 + level) / 2)


def probability_limits(classical: Classical, critical: Array) -> tuple[Array, Array]:
    """Lower and upper limits for a probability F, as a proportion of F(1 − F)/variance subjects.

    They are Jeffreys's beta quantiles, which go over to Clopper and Pearson's where there are few
    events. Wilson and Hilferty's cube root gives those quantiles in closed form.
    """
    value, variance, one_event = classical
    xp, spread = namespace(value), value * (1 - value)
    # At 0 and 1 the variance is 0, and the risk set tells the size instead.
    is_inside = (spread > 64 * epsilon(value)) & (variance > 0)
    size = divide(xp.where(is_inside, spread, 1), xp.where(is_inside, variance, one_event))
    events, others = size * value, size * (1 - value)
    shape, scale = _with_next_event(events, xp.maximum(size * one_event, 1))
    above, below = _ratio_quantile(shape, others + _added_for_lower(others), critical)
    upper = divide(scale * above, scale * above + below, 1.0)
    below, above = _ratio_quantile(
        others + _added_for_upper(others), events + _added_for_lower(events), critical
    )
    return divide(above, above + below), upper


def lost_share_limit(lost: Classical, critical: Array) -> Array:
    """The upper limit of the share of a horizon that is lost, for a restricted mean.

    `lost.one_event` is the most that one death could add to the share. Deaths near the horizon cost
    little, and so have little variance, but the next could be early. So half of the costliest death
    is added, and the result is never below Clopper and Pearson's limit for no death.
    """
    value, variance, worst = lost
    xp, unit = namespace(value), divide(variance, value * (1 - value))
    mean, spread = value + worst / 2, value * unit + worst**2 / 2
    shape, others = divide(mean**2, spread), divide(1 - value, divide(spread, mean))
    above, below = _ratio_quantile(shape, others + _added_for_lower(others), critical)
    of_none = probability_limits(Classical(0 * value, 0 * variance, worst), critical)[1]
    return xp.maximum(divide(above, above + below, 1.0), of_none)


def hazard_limits(classical: Classical, critical: Array) -> tuple[Array, Array]:
    """Lower and upper gamma limits for Λ, taken as a Poisson count of Λ²/variance events."""
    value, variance, one_event = classical
    xp = namespace(value)
    unit = divide(variance, value, one_event)
    events = divide(value, unit)
    shape, scale = _with_next_event(events, xp.maximum(divide(one_event, unit), 1))
    lower = gamma_quantile(events + _added_for_lower(events), -critical)
    return unit * lower, unit * scale * gamma_quantile(shape, critical)


def _added_for_lower(count: Array) -> Array:
    """What `count` gains for its lower limit: 0 up to two, rising to Jeffreys's ½ at three."""
    return as_probability(count - 2) / 2


def _added_for_upper(count: Array) -> Array:
    """What `count` gains for its upper limit: 1 at zero, falling to Jeffreys's ½ at one."""
    return 1 - as_probability(count) / 2


def _with_next_event(events: Array, size: Array) -> tuple[Array, Array]:
    """The shape and scale of the gamma distribution whose quantile is a count's upper limit.

    That limit allows for one more event than was seen. After censoring, fewer are at risk, so that
    event would move the curve `size` times as far as the mean one so far. With six events or more
    this no longer helps the coverage, so it is phased out between three and six.
    """
    size = 1 + (size - 1) * as_probability(2 - events / 3)
    mean, variance = (events + _added_for_upper(events) * size**power for power in (1, 2))
    return mean**2 / variance, variance / mean


def gamma_quantile(shape: Array, z: Array) -> Array:
    """The quantile at Φ(z) of a gamma variable of scale 1, by Wilson and Hilferty's cube root."""
    xp, variance = namespace(shape), divide(1.0, 9 * shape)
    return shape * xp.maximum(1 - variance + z * root(variance), 0) ** 3


def _ratio_quantile(first: Array, second: Array, z: Array) -> tuple[Array, Array]:
    """Paulson's quantile at Φ(z) of Gamma(first)/Gamma(second), as (numerator, denominator)."""
    xp = namespace(first)
    a, b = (1 / (9 * xp.maximum(shape, 1 / 3)) for shape in (first, second))
    spread = root((1 - a) ** 2 * b + (1 - b) ** 2 * a - z**2 * a * b)
    top, bottom = (1 - a) * (1 - b) + z * spread, xp.maximum((1 - b) ** 2 - z**2 * b, 0)
    return first * top * top * top, second * bottom * bottom * bottom


def step_critical(stretches: Array, level: Array) -> Array:
    """The critical value of a simultaneous band, for a curve with independent increments.

    `stretches` holds the rise in log variance between successive times of the band. Over a short
    stretch, the curve crosses the band as a Brownian motion does. Over a long one, the next time is
    an independent chance to cross. Siegmund's correction joins the two.
    """
    xp = namespace(stretches)

    def crossings(c: Array) -> Array:
        x = c * root(stretches)
        return c * xp.sum(stretches / (1 + 0.583 * x + x**2 / 2)) / math.sqrt(2 * math.pi)

    return _band_critical(crossings, level)


def smooth_critical(arcs: Array, level: Array) -> Array:
    """The critical value of a simultaneous band for a smooth curve, by Rice's formula.

    `arcs` holds the cumulative arc length of the standardised curve at each time of the band.
    Between times that are far apart, Bonferroni's bound takes over.
    """
    xp = namespace(arcs)

    def crossings(c: Array) -> Array:
        return xp.sum(xp.minimum(xp.diff(arcs) / math.pi, math.sqrt(2 / math.pi) / c))

    return _band_critical(crossings, level)


def _band_critical(crossings: Callable[[Array], Array], level: Array) -> Array:
    """The c at which 2(1 − Φ(c)) + crossings(c)·exp(−c²/2) = 1 − level, by fixed-point steps."""
    xp = namespace(level)

    def improve(c: Array) -> Array:
        chances = 1 + crossings(c) * xp.exp(-(c**2) / 2) / (2 * normal_tail(c))
        return -normal_quantile((1 - level) / (2 * chances))

    return stop_gradient(repeat(improve, normal_critical(level), 8))
