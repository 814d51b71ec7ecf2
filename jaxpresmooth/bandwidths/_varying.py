"""The selector of a bandwidth that varies with time.

References: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equation 26, for step curves;
Müller and Wang (1994) for the density and hazard.
"""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import dot, epsilon, log_spaced
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._calculus import Function, integrate, interpolate
from jaxpresmooth.bandwidths._amise_integrals import local_estimates
from jaxpresmooth.bandwidths._plugin import step_bandwidth
from jaxpresmooth.bandwidths._selection import (
    Pilots,
    Selection,
    bin_count,
    first_minimum,
    in_use,
    standardise,
)
from jaxpresmooth.core._binning import (
    FINE_BINS,
    BinnedSample,
    as_quantiles,
    bin_sample,
    fraction_at_risk,
)
from jaxpresmooth.core._curves import survival
from jaxpresmooth.core._estimands import Estimand, EstimandName, as_estimand
from jaxpresmooth.core._kernel_sums import boundary_kernel, smooth_masses
from jaxpresmooth.core._kernels import Kernel, KernelLike, Varying, as_kernel, twice_differentiable
from jaxpresmooth.core._presmoothers import smooth_events
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._status import Status

# α(t)² is raised by this share of its mean over the window. Where α crosses 0, b(t) is then about
# twice what a typical α gives, instead of infinite.
_FLOOR = 0.1
_POINTS = 400


def varying(
    sample: Sample,
    selection: Selection,
    estimand: EstimandName = "survival",
    *,
    kernel: KernelLike = "biweight",
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    upper_limit: ArrayLike = 1.0,
    bins: int | None = FINE_BINS,
) -> Varying:
    """Choose a bandwidth for each time.

    For step curves it is the presmoothing bandwidth that minimises the asymptotic MSE at that time.
    For a density or hazard it is Müller and Wang's local smoothing bandwidth.

    Args:
        sample: The data, not presmoothed.
        selection: What `plugin` chose with the same arguments.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        weight_quantiles: The quantiles of the times between which the curve should be most
            accurate.
        upper_limit: The largest bandwidth, as a multiple of the range of the times.
        bins: A sample with more distinct times than this is binned, for speed. None never bins.

    Returns:
        A `core.Varying`, for `core.smooth_events` or else for `core.density` and `core.hazard`.

    References:
        Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equation 26.

    Examples:
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import bandwidths, core
        >>> data = jps.datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"], weight=data["type"] == 2)
        >>> bandwidths.varying(sample, bandwidths.plugin(sample)).values.shape
        (400,)
    """
    curve, kernel = as_estimand(estimand), as_kernel(kernel)
    is_step = curve.is_step
    if not isinstance(selection, Selection) or is_step != (selection.pilots.curvature is not None):
        raise ValueError(f"selection must be what plugin chose for the {curve.name}.")
    binned, _ = bin_sample(sample, as_quantiles(weight_quantiles), bin_count(sample, bins))
    if not is_step:
        return _vary_smoothing(binned, selection, upper_limit, curve, kernel)
    pilots = standardise(selection.pilots, binned)
    return _vary_presmoothing(binned, pilots, selection.status, upper_limit, kernel)


@functools.partial(jax.jit, static_argnames=("estimand", "kernel"))
def _vary_smoothing(
    binned: BinnedSample,
    selection: Selection,
    upper_limit: ArrayLike,
    estimand: Estimand,
    kernel: Kernel,
) -> Varying:
    """A density's or hazard's local smoothing bandwidths, in the original unit of time."""
    b1, b2 = jax.tree.map(lambda b: b / binned.unit, selection[:2])
    times, values = _local_smoothing(binned, b1, b2, binned.limit(upper_limit), estimand, kernel)
    values = jnp.where(selection.status < Status.NO_EVENTS_IN_WINDOW.value, values, b2)
    return Varying((times + binned.shift) * binned.unit, values * binned.unit)


@functools.partial(jax.jit, static_argnames="kernel")
def _vary_presmoothing(
    binned: BinnedSample, pilots: Pilots, status: Array, upper_limit: ArrayLike, kernel: Kernel
) -> Varying:
    """The presmoothing bandwidth that minimises a step curve's asymptotic MSE at each time."""
    for_bias, for_variance = (
        local_estimates(binned, pilot, twice_differentiable(kernel), _POINTS)
        for pilot in (in_use(pilots.curvature), in_use(pilots.variance))
    )
    bias = for_bias.alpha**2 + _FLOOR * jnp.mean(for_bias.alpha**2)
    p = for_variance.p[0]
    variance = p * (1 - p) * for_variance.h[0] / for_variance.tail**2
    limit = binned.limit(upper_limit)
    values = jax.vmap(lambda a, q: step_bandwidth(a, q, binned.size, limit, kernel)[0])(
        bias, variance
    )
    values = jnp.where(status < Status.NOT_CONVERGED.value, values, 0)
    at = (for_bias.edges[1:] + for_bias.edges[:-1]) / 2
    return Varying((at + binned.shift) * binned.unit, values * binned.unit)


_LOCAL_POINTS, _PILOT_POINTS, _CANDIDATES, _NODES = 51, 1024, 25, 32
# The candidates lie within this factor of the best constant bandwidth.
_REACH = 2.0


def _local_smoothing(
    binned: BinnedSample, b1: Array, b2: Array, limit: Array, estimand: Estimand, kernel: Kernel
) -> Varying:
    """Müller and Wang's local bandwidths, smoothed over time. The estimate at b₂ is the pilot."""
    last = binned.first + binned.span
    stop = jnp.minimum(last, binned.upper + (binned.upper - binned.lower) / 2)
    at = jnp.linspace(binned.first, stop, _LOCAL_POINTS)
    least = jnp.minimum(jnp.maximum(b2 / _REACH, binned.narrowest(kernel)), b2)
    # The widest comes first, so that it wins the tie where the pilot estimate is 0.
    grid = log_spaced(jnp.clip(limit, b2, b2 * _REACH), least, _CANDIDATES)
    reach = grid[0] * kernel.support
    span = jnp.maximum(binned.origin, binned.first - reach), stop + reach
    curve, noise = _pilot(binned, b1, b2, span, estimand, kernel)

    def error(t: Array, bandwidth: Array) -> Array:
        width = bandwidth * kernel.support
        room = jnp.clip((t - binned.origin) / width, 0, 1)
        shape = boundary_kernel(kernel, room)

        def over_window(function: Function) -> Array:
            return integrate(function, -1.0, room, t.dtype, _NODES)

        bias = over_window(lambda v: shape(v) * curve(t - width * v)) - curve(t)
        return bias**2 + over_window(lambda v: shape(v) ** 2 * noise(t - width * v)) / width

    errors = jax.vmap(jax.vmap(error, (None, 0)), (0, None))(at, grid)
    best = grid[jax.vmap(first_minimum)(errors)]
    window = kernel((at[:, None] - at[None]) / b2)
    return Varying(at, jnp.exp(dot(window, jnp.log(best)) / jnp.sum(window, axis=1)))


def _pilot(
    binned: BinnedSample,
    b1: Array,
    b2: Array,
    span: tuple[Array, Array],
    estimand: Estimand,
    kernel: Kernel,
) -> tuple[Function, Function]:
    """Two functions of time: the pilot density or hazard, and its variance per unit of time."""
    sample = smooth_events(binned.fine.as_sample(), b1, kernel)
    sample = dataclasses.replace(sample, entry=jnp.full_like(sample.time, binned.origin))
    at = jnp.linspace(*span, _PILOT_POINTS)
    curve = smooth_masses(sample, estimand.jumps(sample), at, b2, kernel, "left")
    edges = jnp.append(at, 2 * at[-1] - at[-2]) - (at[1] - at[0]) / 2
    noise = curve / (binned.size * fraction_at_risk(binned, edges))
    slack = 16 * epsilon(at) * (at[-1] + binned.shift)  # a point at a jump of S falls after it
    noise *= 1 if estimand.is_hazard else survival(sample, at + slack)
    return lambda t: interpolate(t, at, curve), lambda t: interpolate(t, at, noise)
