"""Limits that are symmetric on a transformed scale, and so stay in an estimate's range."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._options import check_option
from jaxpresmooth.core._numerics import Function, derivatives

_SCALES: dict[str, tuple[Function, Function]] = {
    "log-log": (lambda s: -jnp.log(-jnp.log(s)), lambda y: jnp.exp(-jnp.exp(-y))),
    "log": (jnp.log, jnp.exp),
    "logit": (jax.scipy.special.logit, jax.lax.logistic),
    "cube-root": (jnp.cbrt, lambda y: y**3),
    "linear": (lambda x: x, lambda y: y),
}
# The usual one first. Other estimands are probabilities. A rate is like a count of a few events,
# which the cube root makes symmetric.
_ALLOWED = {
    "cumulative_hazard": ("log", "cube-root", "linear"),
    "density": ("cube-root", "log", "linear"),
    "hazard": ("cube-root", "log", "linear"),
}


def as_scale(scale: str, estimand: str) -> str:
    """The scale of that name, or the estimand's usual one for "auto"."""
    allowed = _ALLOWED.get(estimand, ("log-log", "logit", "log", "linear"))
    check_option(f"scale for the {estimand}", scale, ("auto", *allowed))
    return allowed[0] if scale == "auto" else scale


def limits(
    estimate: Array, error: Array, critical: Array, estimand: str, scale: str
) -> tuple[Array, Array]:
    """g⁻¹(g(estimate) ∓ critical·error·g′). At an end of the range, both are the estimate."""
    if estimand == "distribution":
        lower, upper = limits(1 - estimate, error, critical, "survival", scale)
        return 1 - upper, 1 - lower
    top = jnp.inf if estimand in _ALLOWED else 1.0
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
