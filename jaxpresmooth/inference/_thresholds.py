"""By how many standard errors a SiZer map's slopes must differ from 0."""

from __future__ import annotations

from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf, ndtri

from jaxpresmooth._numerics import divide, dot, root, search_sorted
from jaxpresmooth._options import check_option
from jaxpresmooth.inference._slopes import kernel_and_rise

Threshold = Literal["map", "row", "blocks", "pointwise"]

SPARSE_BELOW = 5
# The map's maximum is simulated so many times, on so many of its pixels.
_SIMULATIONS, _PIXELS = 1000, 2048
# The few events that make a steep slope also raise its estimated variance. So with m events in the
# window, a Gaussian z counts as z/√(1 + c·z²/m). This c was matched to flat maps.
_SELF_NORMALISING = 0.08


def critical_values(
    threshold: Threshold,
    alpha: Array,
    widths: Array,
    size: Array,
    subjects: Array,
    centres: Array,
    variances: Array,
) -> Array:
    """One for each row. `widths` are in steps of the grid, and `size` is each pixel's."""
    if check_option("threshold", threshold, get_args(Threshold)) == "map":
        largest = _simulated_maxima(widths, size, centres, variances)
        critical = jnp.maximum(jnp.quantile(largest, 1 - alpha), -ndtri(alpha / 2))
        # Simulations cannot reach far into the tail. There, the maximum's tail is extended.
        known = jnp.maximum(alpha, 10 / _SIMULATIONS)
        extended = jnp.sqrt(jnp.quantile(largest, 1 - known) ** 2 + 2.4 * jnp.log(known / alpha))
        return jnp.full_like(widths, jax.lax.stop_gradient(jnp.maximum(critical, extended)))
    tests = _independent_tests(threshold, widths, size, subjects)
    return -ndtri(-jnp.expm1(jnp.log1p(-alpha) / tests) / 2)


def _simulated_maxima(widths: Array, size: Array, centres: Array, variances: Array) -> Array:
    """The largest standardised slope of maps whose bins are Gaussian noise about a flat curve.

    Neighbouring pixels are nearly the same test, the more so the wider the bandwidth. So they are
    sampled in inverse proportion to it. The noise is fixed, so a map does not depend on a seed.
    """
    points, dtype = len(variances), variances.dtype
    passed = jnp.cumsum(jnp.where(size >= SPARSE_BELOW, 1 / jnp.maximum(widths, 2)[:, None], 0))
    pixels = search_sorted(passed, passed[-1] * (jnp.arange(_PIXELS, dtype=dtype) + 0.5) / _PIXELS)
    rows, columns = jnp.divmod(pixels, points)
    lag = jnp.arange(points, dtype=dtype)[None] - columns.astype(dtype)[:, None]
    height, rise = kernel_and_rise(lag / widths[rows][:, None])
    weights = (rise - centres[rows, columns][:, None] * height) * root(variances)[None]
    weights = divide(weights, root(jnp.sum(weights**2, axis=1, keepdims=True)))
    noise = np.random.default_rng(0).standard_normal((points, _SIMULATIONS), np.float32)
    slopes = dot(weights.astype(jnp.float32), jnp.asarray(noise))
    damping = _SELF_NORMALISING / jnp.maximum(size[rows, columns], SPARSE_BELOW)
    squares = slopes**2 / (1 + damping.astype(jnp.float32)[:, None] * slopes**2)
    return root(jnp.max(squares, axis=0)).astype(dtype)


def _independent_tests(threshold: Threshold, widths: Array, size: Array, subjects: Array) -> Array:
    """How many independent tests each row is taken to hold."""
    if threshold == "pointwise":
        return jnp.ones_like(widths)
    if threshold == "blocks":
        return jnp.fmax(subjects / jnp.mean(size, axis=1, where=size >= SPARSE_BELOW), 1)
    points = size.shape[1]
    # θ = 2Φ(√(3 ln g)/(2h)) − 1 is the share of a row's g tests that count as independent.
    return jnp.maximum(points * erf(float(np.sqrt(1.5 * np.log(points))) / (2 * widths)), 1)
