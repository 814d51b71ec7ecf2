"""Limits that are symmetric on a transformed scale, and so stay in an estimate's range."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

from jax import Array

from jaxpresmooth._numerics import divide, namespace, normal_quantile
from jaxpresmooth._options import check_option
from jaxpresmooth.core._estimands import SURVIVAL, Estimand, ScaleName

Scale = Literal["auto", ScaleName]


def _transformed(scale: ScaleName, x: Array, step: Array) -> Array:
    """g⁻¹(g(x) + g′(x)·step), for the scale's transformation g."""
    xp = namespace(x, step)
    # Past this, a limit is at the end of its range, and its gradient would overflow.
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
    """The scale of that name, or the estimand's usual one for "auto"."""
    check_option(f"scale for the {estimand.name}", scale, ("auto", *estimand.scales))
    return estimand.scales[0] if scale == "auto" else scale


def symmetric_limits(
    estimate: Array, error: Array, critical: Array, estimand: Estimand, scale: Scale
) -> tuple[Array, Array]:
    """g⁻¹(g(estimate) ∓ critical·error·g′). At an end of the range, both are the estimate."""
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
    """How many standard errors, each way, hold this share of a normal distribution."""
    return normal_quantile((1 + level) / 2)
