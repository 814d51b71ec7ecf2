"""Pilots for the step curves' plug-in, from a logistic p and a parametric density of the times.

Reference: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equations 41-43 and 47-49.
"""

import functools

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxpresmooth.bandwidths._constants import capped_root, roughness, second_moment
from jaxpresmooth.bandwidths._digest import Digest, fraction_at_risk, midpoints
from jaxpresmooth.bandwidths._log_scale import (
    log_scale,
    weibull_log_hazard,
    weibull_log_survival,
)
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._minimise import minimise
from jaxpresmooth.core._numerics import Function, derivatives, mean_and_spread

# A faint penalty on the standardised parameters keeps them finite under complete separation.
_RIDGE = 1e-4

REFERENCES = ("weibull", "lognormal")


def _loss(parameters: Array, data: tuple[Array, ...]) -> Array:
    """Both negative log-likelihoods, per subject. They share no parameter, only the search."""
    x, y, event, weight, size = data
    intercept, slope, location, log_slope = parameters
    logistic = optax.losses.sigmoid_binary_cross_entropy(intercept + slope * x, event)
    weibull = weibull_log_hazard(y, location, log_slope) + weibull_log_survival(
        y, location, log_slope
    )
    return (jnp.sum(weight * (logistic - weibull)) + _RIDGE * jnp.sum(parameters**2)) / size


def _fit_reference(digest: Digest, reference: str) -> tuple[Function, Function]:
    """The fitted event probability and density of the observed times."""
    table = digest.fine
    scale = log_scale(table, digest.shift)
    centre, spread = mean_and_spread(table.time, table.weight)
    x = (table.time - centre) / spread
    data = x, scale(table.time), table.event, table.weight, digest.size
    intercept, slope, *weibull = minimise(_loss, jnp.zeros(4, x.dtype), data).parameters

    def probability(t: Array) -> Array:
        return jax.lax.logistic(intercept + slope * (t - centre) / spread)

    def density(t: Array) -> Array:
        y = scale.of_positive(t)
        if reference == "lognormal":  # whose fit is the standardisation itself
            return jax.scipy.stats.norm.pdf(y) * scale.slope(t)
        log_density = weibull_log_hazard(y, *weibull) + weibull_log_survival(y, *weibull)
        return jnp.exp(log_density) * scale.slope(t)

    return probability, density


def _integration_points(digest: Digest, count: int) -> tuple[Array, Array]:
    """Points and widths: `count` from ε up to the window, then `count` across it."""
    lower = jnp.maximum(digest.lower, 1e-3 * (digest.upper - digest.lower))
    # A Weibull's derivatives blow up at time 0, so the integrals start at ε > 0, on a log scale.
    early = 0.99 * digest.first_censored - 0.01 * digest.shift
    start = jnp.minimum(early, (digest.origin + lower) / 2)
    start = jnp.where(start + digest.shift > 0, start, lower / 2)
    # Times far from 0 leave nothing to integrate until shortly before the first of them.
    start = jnp.maximum(start, digest.first - digest.span)
    offset = jnp.minimum(digest.shift, 2 * digest.span)
    logs, log_spacing = midpoints(jnp.log(start + offset), jnp.log(lower + offset), count)
    inside, spacing = midpoints(lower, digest.upper, count)
    widths = jnp.exp(logs) * log_spacing, jnp.full(count, spacing)
    return jnp.concatenate([jnp.exp(logs) - offset, inside]), jnp.concatenate(widths)


@functools.partial(jax.jit, static_argnames=("kernel", "points", "reference"))
def step_pilots(digest: Digest, kernel: Kernel, points: int, reference: str) -> tuple[Array, Array]:
    """The pilots for the curvature A and the variance Q."""
    probability, density = _fit_reference(digest, reference)
    at, width = _integration_points(digest, points)
    p, h = derivatives(probability, at, 4), derivatives(density, at, 3)
    tail = fraction_at_risk(digest, at)

    def over_window(values: Array) -> Array:
        return jnp.sum((values * width)[points:])

    def from_start(values: Array) -> Array:
        return jnp.cumsum(values * width) - values * width / 2

    shift = p[2] * h[0] / 2 + p[1] * h[1]
    log_slope = h[1] / jnp.where(h[0] > 0, h[0], 1)
    shift_bias = (
        p[4] * h[0] + 4 * p[3] * h[1] + 5 * p[2] * h[2] + 4 * p[1] * h[3]
        - 2 * p[1] * log_slope * h[2]
    )  # fmt: skip
    noise = p[0] * (1 - p[0]) / tail**2
    d_k = second_moment(kernel, at.dtype)
    c1 = d_k / 2 * over_window(from_start(shift_bias / tail) * from_start(shift / tail))
    c2 = roughness(kernel, at.dtype, 1) / 4 * over_window(noise * h[0])
    d1 = d_k * over_window((1 - 2 * p[0]) * shift / tail**2)
    d2 = roughness(kernel, at.dtype) * over_window(noise)
    # Each pilot cancels the two terms of its bias if it can, and otherwise balances them.
    curvature = capped_root(c2, digest.size * jnp.where(c1 < 0, -c1, c1 / 1.5), 5, digest.span)
    variance = capped_root(d2, digest.size * jnp.where(d1 < 0, -2 * d1, d1), 3, digest.span)
    return jnp.maximum(curvature, 2 * digest.narrowest(kernel)), variance
