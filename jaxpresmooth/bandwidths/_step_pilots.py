"""Pilots for the step curves' plug-in, from a logistic p and a parametric density of the times.

Reference: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equations 41-43 and 47-49.
"""

from __future__ import annotations

import functools
from typing import Literal

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxpresmooth._numerics import (
    Function,
    capped_root,
    derivatives,
    mean_and_spread,
    midpoints,
    minimise,
)
from jaxpresmooth.bandwidths._log_scale import log_scale, weibull_log_hazard, weibull_log_survival
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import BinnedSample, fraction_at_risk, roughness, second_moment

# A faint penalty on the standardised parameters keeps them finite under complete separation.
_RIDGE = 1e-4

Reference = Literal["weibull", "lognormal"]


def _loss(parameters: Array, data: tuple[Array, ...]) -> Array:
    """Both negative log-likelihoods, per subject. They share no parameter, only the search."""
    x, y, event, weight, size = data
    intercept, slope, location, log_slope = parameters
    logistic = optax.losses.sigmoid_binary_cross_entropy(intercept + slope * x, event)
    weibull = weibull_log_hazard(y, location, log_slope) + weibull_log_survival(
        y, location, log_slope
    )
    return (jnp.sum(weight * (logistic - weibull)) + _RIDGE * jnp.sum(parameters**2)) / size


def _fit_reference(binned: BinnedSample, reference: Reference) -> tuple[Function, Function]:
    """The fitted event probability and density of the observed times."""
    table = binned.fine
    scale = log_scale(table, binned.shift)
    centre, spread = mean_and_spread(table.time, table.weight)
    x = (table.time - centre) / spread
    data = x, scale(table.time), table.event, table.weight, binned.size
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


def _integration_points(binned: BinnedSample, count: int) -> tuple[Array, Array]:
    """Points and widths: `count` from ε up to the window, then `count` across it."""
    lower = jnp.maximum(binned.lower, 1e-3 * (binned.upper - binned.lower))
    # A Weibull's derivatives blow up at time 0, so the integrals start at ε > 0, on a log scale.
    early = 0.99 * binned.first_censored - 0.01 * binned.shift
    start = jnp.minimum(early, (binned.origin + lower) / 2)
    start = jnp.where(start + binned.shift > 0, start, lower / 2)
    # Times far from 0 leave nothing to integrate until shortly before the first of them.
    start = jnp.maximum(start, binned.first - binned.span)
    offset = jnp.minimum(binned.shift, 2 * binned.span)
    logs, log_spacing = midpoints(jnp.log(start + offset), jnp.log(lower + offset), count)
    inside, spacing = midpoints(lower, binned.upper, count)
    widths = jnp.exp(logs) * log_spacing, jnp.full(count, spacing)
    return jnp.concatenate([jnp.exp(logs) - offset, inside]), jnp.concatenate(widths)


@functools.partial(jax.jit, static_argnames=("kernel", "points", "reference"))
def step_pilots(
    binned: BinnedSample, kernel: Kernel, points: int, reference: Reference
) -> tuple[Array, Array]:
    """The pilots for the curvature A and the variance Q."""
    probability, density = _fit_reference(binned, reference)
    at, width = _integration_points(binned, points)
    p, h = derivatives(probability, at, 4), derivatives(density, at, 3)
    tail = fraction_at_risk(binned, at)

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
    curvature = capped_root(c2, binned.size * jnp.where(c1 < 0, -c1, c1 / 1.5), 5, binned.span)
    variance = capped_root(d2, binned.size * jnp.where(d1 < 0, -2 * d1, d1), 3, binned.span)
    return jnp.maximum(curvature, 2 * binned.narrowest(kernel)), variance
