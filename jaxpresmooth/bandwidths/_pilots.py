"""Pilot bandwidths: for p̂ by cross-validation, and for the rest from parametric references.

References: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equations 41-43 and 47-49, for
step curves. López-de-Ullibarri and Jácome (2013), equations 10-12, for the density and hazard; the
sums in 10 and 12 are divided by n here, as their units require.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arithmetic import (
    capped_root,
    divide,
    dot,
    epsilon,
    log_spaced,
    mean_and_spread,
)
from jaxpresmooth._numerics._arrays import Array, namespace, stop_gradient
from jaxpresmooth._numerics._calculus import cell_edges, derivatives
from jaxpresmooth._numerics._devices import always_compiled
from jaxpresmooth._numerics._loops import map_rows
from jaxpresmooth._numerics._minimise import minimise
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth.bandwidths._mixture import log_scale, mixture_roughness, weibull_logs
from jaxpresmooth.bandwidths._selection import bin_count, first_minimum
from jaxpresmooth.core._binning import (
    FINE_BINS,
    BinnedSample,
    LifeTable,
    bin_sample,
    fraction_at_risk,
    fraction_at_risk_after,
)
from jaxpresmooth.core._curves import product_limit
from jaxpresmooth.core._kernels import (
    Kernel,
    roughness,
    roughness_like,
    second_moment,
    width_over_biweight,
)
from jaxpresmooth.core._lattice import JUST_UNDER
from jaxpresmooth.core._presmoothers import event_sums
from jaxpresmooth.core._sample import Sample

_GRID_SIZE = 101


def cross_validated(
    sample: Sample,
    *,
    kernel: Kernel,
    pilot_grid: Array | None,
    weight_quantiles: tuple[float, float],
    bins: int | None,
) -> Array:
    """The cross-validation bandwidth for p̂, in the sample's unit, for use as a final bandwidth."""
    binned, _ = bin_sample(sample, weight_quantiles, bin_count(sample, bins))
    return binned.unit * cross_validation_pilot(binned, pilot_grid, kernel)


@functools.partial(jax.jit, static_argnames=("kernel", "rows"))
def cross_validation_pilot(
    binned: BinnedSample, grid: Array | None, kernel: Kernel, rows: int = FINE_BINS
) -> Array:
    """The bandwidth for p̂ with the least leave-one-out error, in the binned sample's unit.

    A `grid` of candidates is in the original sample's unit. On NumPy the table is padded to a
    multiple of `rows`, so that one compiled program serves many samples.
    """
    grid = _default_grid(binned, kernel) if grid is None else grid / binned.unit
    errors = _prediction_errors(
        stop_gradient(binned.fine.padded(rows)), stop_gradient(grid), kernel
    )
    # The floor at epsilon makes perfect predictions, as without censoring, tie despite rounding.
    return grid[first_minimum(namespace(errors).maximum(errors, epsilon(errors)))]


@always_compiled("kernel")
def _prediction_errors(table: LifeTable, grid: Array, kernel: Kernel) -> Array:
    """`prediction_error` at each bandwidth of `grid`; compiled, since NumPy would be slow."""
    return map_rows(lambda b: prediction_error(table, b, kernel), grid)


def _default_grid(binned: BinnedSample, kernel: Kernel) -> Array:
    """The published cross-validation grid, moved where it would miss the scale of the data."""
    xp = namespace(binned.span)
    lower, upper = binned.lower - binned.origin, binned.upper - binned.origin
    smallest = xp.minimum(xp.where(lower > 0, lower, upper / 100), upper / 10)
    # For times far from 0, such as calendar years, the published grid misses the data's scale.
    far = smallest * JUST_UNDER > upper - lower
    smallest = xp.where(far, (upper - lower) / 10, smallest)
    # The published grid is for kernels on (−1, 1).
    scale = 1.0 if kernel.support == 1 else width_over_biweight(kernel)
    ends = smallest / scale, xp.where(far, binned.span, upper) / scale
    first, last = (xp.maximum(end, binned.narrowest(kernel)) for end in ends)
    return log_spaced(first, last, _GRID_SIZE)


def prediction_error(table: LifeTable, bandwidth: Array, kernel: Kernel) -> Array:
    """The leave-one-out squared error of p̂. An empty window predicts 0.

    The error within rows, Σ w·δ(1 − δ), is left out. It is the same at every bandwidth, and in
    float32 it would swamp the differences between bandwidths.
    """
    xp = namespace(bandwidth)
    events, total = event_sums(table.as_sample(), table.time, bandwidth, kernel)
    own = table.subject_weight * kernel(xp.zeros_like(bandwidth))
    others = xp.where(total - own > 1024 * epsilon(total) * total, total - own, 0)
    # `miss` is a censored subject's leave-one-out prediction, less its row's event share `p`. For a
    # subject with an event the prediction is lower by `gap`.
    miss, gap, p = divide(events, others) - table.event, divide(own, others), table.event
    squared = p * (miss - gap) ** 2 + (1 - p) * miss**2 + 2 * p * (1 - p) * gap
    return xp.sum(table.weight * squared)


# A faint ridge penalty keeps the standardised parameters finite under complete separation.
_RIDGE = 1e-4

# The location and log slope at which a Weibull's log times have mean 0 and variance 1.
_STANDARD_WEIBULL = 0.45, 0.25

Reference = Literal["weibull", "lognormal"]


def _logistic_loss(line: Array, data: tuple[Array, ...]) -> Array:
    """The negative log-likelihood of the events, per subject."""
    x, event, weight, size = data
    logit = line[0] + line[1] * x
    losses = jax.nn.softplus(logit) - event * logit  # optax's form takes twice the logarithms
    return (jnp.sum(weight * losses) + _RIDGE * jnp.sum(line**2)) / size


def _weibull_loss(parameters: Array, data: tuple[Array, ...]) -> Array:
    """The negative log-likelihood of the standardised log times, per subject."""
    y, weight, size = data
    logs = jnp.add(*weibull_logs(y, *parameters))
    return (_RIDGE * jnp.sum(parameters**2) - jnp.sum(weight * logs)) / size


@always_compiled("reference")
def _fit_reference(
    binned: BinnedSample, at: Array, reference: Reference
) -> tuple[list[Array], list[Array]]:
    """The fitted logistic p with 4 derivatives, and the `reference` density h with 3, at `at`."""
    table = binned.fine
    scale = log_scale(table, binned.shift)
    centre, spread = mean_and_spread(table.time, table.weight)
    x = (table.time - centre) / spread
    flat, counts = jnp.zeros(2, x.dtype), (table.weight, binned.size)
    intercept, slope = minimise(_logistic_loss, flat, (x, table.event, *counts)).parameters
    start = jnp.asarray(_STANDARD_WEIBULL, x.dtype)
    weibull = minimise(_weibull_loss, start, (scale(table.time), *counts)).parameters

    def log_density(y: Array) -> Array:
        if reference == "lognormal":  # the standardised log times are then standard normal
            return jax.scipy.stats.norm.logpdf(y)
        return jnp.add(*weibull_logs(y, *weibull))

    logistic = derivatives(jax.lax.logistic, intercept + slope * (at - centre) / spread, 4)
    p = [term * (slope / spread) ** k for k, term in enumerate(logistic)]
    return p, scale.density(log_density, at, 3)


def _integration_points(binned: BinnedSample, count: int) -> tuple[Array, Array, Array]:
    """The midpoints, widths and edges of `count` cells before the window and `count` across it."""
    xp = namespace(binned.span)
    lower = xp.maximum(binned.lower, 1e-3 * (binned.upper - binned.lower))
    # A Weibull's derivatives blow up at time 0, so the integrals start at ε > 0, on a log scale.
    early = 0.99 * binned.first_censored - 0.01 * binned.shift
    start = xp.minimum(early, (binned.origin + lower) / 2)
    start = xp.where(start + binned.shift > 0, start, lower / 2)
    # Times far from 0 leave nothing to integrate until shortly before the first of them.
    start = xp.maximum(start, binned.first - binned.span)
    offset = xp.minimum(binned.shift, 2 * binned.span)
    logs = cell_edges(xp.log(start + offset), xp.log(lower + offset), count)
    inside = cell_edges(lower, binned.upper, count)
    early = xp.exp((logs[1:] + logs[:-1]) / 2)
    return (
        xp.append(early - offset, (inside[1:] + inside[:-1]) / 2),
        xp.append(early * xp.diff(logs), xp.diff(inside)),
        xp.append(xp.exp(logs[:-1]) - offset, inside),
    )


@functools.partial(jax.jit, static_argnames=("kernel", "points", "reference"))
def step_pilots(
    binned: BinnedSample, kernel: Kernel, points: int, reference: Reference
) -> tuple[Array, Array]:
    """The pilot bandwidths for a step curve's bias constant A and its variance constant Q."""
    find = functools.partial(_step_pilots, kernel=kernel, points=points, reference=reference)
    if namespace(binned.span) is not np:
        find = functools.partial(_with_faded_gradient, find)
    curvature, variance = find(binned._replace(status=None))
    return curvature, variance


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_faded_gradient(find: Callable[[BinnedSample], Array], binned: BinnedSample) -> Array:
    """The two pilots `find(binned)`, with gradients that are damped near a pole of their formula.

    A pilot's formula divides by its bias constant. Where that passes through 0 the pilot has a
    spike, whose slope is huge although one row's weight would take it across. The sign of a spike
    is a jackknife variance above the squared pilot, so there the gradient is scaled by
    pilot²/variance.
    """
    return find(binned)


@_with_faded_gradient.defjvp
def _faded_tangent(
    find: Callable[[BinnedSample], Array],
    primals: tuple[BinnedSample],
    tangents: tuple[BinnedSample],
) -> tuple[Array, Array]:
    slopes, pilots = jax.jacrev(lambda binned: (find(binned),) * 2, has_aux=True)(*primals)
    table = primals[0].fine
    variance = dot(slopes.fine.weight**2, table.weight * table.subject_weight)
    fading = stop_gradient(jnp.minimum(divide(pilots**2, variance, 1.0), 1))
    changes = jax.tree.map(lambda x, step: dot(x.reshape(2, -1), step.ravel()), slopes, *tangents)
    return pilots, fading * sum(jax.tree.leaves(changes))


def _step_pilots(binned: BinnedSample, kernel: Kernel, points: int, reference: Reference) -> Array:
    """The pilots for A and Q, stacked, by equations 41-43 and 47-49 of Cao et al. (2003)."""
    xp = namespace(binned.span)
    at, width, edges = _integration_points(binned, points)
    p, h = _fit_reference(binned.at_full_size(), at, reference)
    tail = fraction_at_risk(binned, edges)

    def over_window(values: Array) -> Array:
        return xp.sum((values * width)[points:])

    def from_start(values: Array) -> Array:
        return cumsum(values * width) - values * width / 2

    shift = p[2] * h[0] / 2 + p[1] * h[1]
    log_slope = h[1] / xp.where(h[0] > 0, h[0], 1)
    shift_bias = p[4] * h[0] + 4 * p[3] * h[1] + 5 * p[2] * h[2] + 4 * p[1] * h[3]
    shift_bias -= 2 * p[1] * log_slope * h[2]
    noise = p[0] * (1 - p[0]) / tail**2
    d_k = second_moment(kernel)
    c1 = d_k / 2 * over_window(from_start(shift_bias / tail) * from_start(shift / tail))
    c2 = roughness_like(noise, kernel, 1) / 4 * over_window(noise * h[0])
    d1 = d_k * over_window((1 - 2 * p[0]) * shift / tail**2)
    d2 = roughness(kernel) * over_window(noise)
    # A pilot cancels the two terms of its bias if their signs differ, and otherwise balances them.
    curvature = capped_root(c2, binned.size * xp.where(c1 < 0, -c1, c1 / 1.5), 5, binned.span)
    variance = capped_root(d2, binned.size * xp.where(d1 < 0, -2 * d1, d1), 3, binned.span)
    return xp.stack([xp.maximum(curvature, 2 * binned.narrowest(kernel)), variance])


_POINTS = 100


def time_density_pilot(binned: BinnedSample, start: Array | None, kernel: Kernel) -> Array:
    """The pilot bandwidth for the curvature of the observed times' density (equation 11)."""
    _, third = mixture_roughness(binned.at_full_size(), start, of_lifetimes=False, points=_POINTS)
    return _reference_bandwidth(binned, third, kernel, of_lifetimes=False, for_curvature=True)


def lifetime_density_pilot(
    binned: BinnedSample, start: Array | None, kernel: Kernel, *, for_curvature: bool
) -> Array:
    """The pilot bandwidth for f″ (equation 10) if `for_curvature`, and else for f (equation 12)."""
    second, third = mixture_roughness(
        binned.at_full_size(), start, of_lifetimes=True, points=_POINTS
    )
    reference = third if for_curvature else second
    return _reference_bandwidth(
        binned, reference, kernel, of_lifetimes=True, for_curvature=for_curvature
    )


@functools.partial(jax.jit, static_argnames=("kernel", "of_lifetimes", "for_curvature"))
def _reference_bandwidth(
    binned: BinnedSample,
    reference: Array,
    kernel: Kernel,
    *,
    of_lifetimes: bool,
    for_curvature: bool,
) -> Array:
    """The optimal pilot for a density given `reference` = ∫f″², or for its curvature given ∫f‴²."""
    xp = namespace(reference)
    variance = _censored_variance(binned) if of_lifetimes else xp.ones_like(reference)
    variance *= roughness_like(reference, kernel, 2 if for_curvature else 0) / binned.size
    bias = reference * second_moment(kernel) ** (1 if for_curvature else 2)
    bandwidth = capped_root(variance, bias, 7 if for_curvature else 5, binned.span)
    bandwidth = xp.where(bandwidth > 0, bandwidth, binned.rule_of_thumb())
    # A second derivative needs twice as many distinct times in its window.
    return xp.maximum(bandwidth, (2 if for_curvature else 1) * binned.narrowest(kernel))


def _censored_variance(binned: BinnedSample) -> Array:
    """The mean of δ·ω·(S/(1 − H))², which scales a censored density estimate's variance."""
    sample = binned.fine.as_sample()
    inflation = (product_limit(sample) / fraction_at_risk_after(binned)) ** 2
    counted = binned.window_weight * sample.event
    return namespace(sample.time).sum(counted * inflation) / binned.size
