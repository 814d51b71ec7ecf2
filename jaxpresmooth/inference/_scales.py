"""Limits that are symmetric on a transformed scale, and so stay in an estimate's range."""

from __future__ import annotations

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import Function, derivatives
from jaxpresmooth._options import check_option
from jaxpresmooth.core._internal import SURVIVAL, Estimand, ScaleName

Scale = Literal["auto", ScaleName]

_SCALES: dict[ScaleName, tuple[Function, Function]] = {
    "log-log": (lambda s: -jnp.log(-jnp.log(s)), lambda y: jnp.exp(-jnp.exp(-y))),
    "log": (jnp.log, jnp.exp),
    "logit": (jax.scipy.special.logit, jax.lax.logistic),
    "cube-root": (jnp.cbrt, lambda y: y**3),
    "linear": (lambda x: x, lambda y: y),
}


def as_scale(scale: Scale, estimand: Estimand) -> ScaleName:
    """The scale of that name, or the estimand's usual one for "auto"."""
    check_option(f"scale for the {estimand.name}", scale, ("auto", *estimand.scales))
    return estimand.scales[0] if scale == "auto" else scale


def limits(
    estimate: Array, error: Array, critical: Array, estimand: Estimand, scale: Scale
) -> tuple[Array, Array]:
    """g⁻¹(g(estimate) ∓ critical·error·g′). At an end of the range, both are the estimate."""
    if estimand.is_distribution:
        lower, upper = limits(1 - estimate, error, critical, SURVIVAL, scale)
        return 1 - upper, 1 - lower
    top = 1.0 if estimand.is_probability else jnp.inf
    forward, back = _SCALES[as_scale(scale, estimand)]
    at_end = (estimate <= 0) | (estimate >= top) | (error == 0)
    centre, slope = derivatives(forward, jnp.where(at_end, 0.5, estimate), 1)
    lower, upper = (back(centre + side * critical * error * slope) for side in (-1, 1))
    return jnp.where(at_end, estimate, lower.clip(0)), jnp.where(
        at_end, estimate, upper.clip(0, top)
    )


def normal_critical(level: Array) -> Array:
    """How many standard errors, each way, hold this share of a normal distribution."""
    return jax.scipy.special.ndtri((1 + level) / 2)
