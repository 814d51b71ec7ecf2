"""The plug-in selector: estimate the asymptotic MISE, and minimise it."""

from __future__ import annotations

import functools
from typing import get_args

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_vector
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth.bandwidths._amise import smooth_curve_bandwidths, step_bandwidth
from jaxpresmooth.bandwidths._amise_integrals import amise_integrals, step_bias, step_variance
from jaxpresmooth.bandwidths._arguments import bin_count, standardise
from jaxpresmooth.bandwidths._cross_validation import cross_validation_pilot
from jaxpresmooth.bandwidths._density_pilots import lifetime_density_pilot, time_density_pilot
from jaxpresmooth.bandwidths._finish import finish
from jaxpresmooth.bandwidths._result import Pilots, Selection, in_use
from jaxpresmooth.bandwidths._step_pilots import Reference, step_pilots
from jaxpresmooth.core import Kernel, Sample
from jaxpresmooth.core._internal import (
    FINE_BINS,
    BinnedSample,
    Estimand,
    EstimandName,
    KernelLike,
    Status,
    as_estimand,
    as_kernel,
    as_quantiles,
    bin_sample,
    twice_differentiable,
    worst_status,
)


def plugin(
    sample: Sample,
    estimand: EstimandName = "survival",
    *,
    kernel: KernelLike = "biweight",
    classical: bool = False,
    pilots: Pilots | None = None,
    pilot_grid: ArrayLike | None = None,
    mixture_start: ArrayLike | None = None,
    reference: Reference = "weibull",
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    upper_limit: ArrayLike = 1.0,
    integration_points: int = 400,
    bins: int | None = FINE_BINS,
) -> Selection:
    """Choose bandwidths by minimising an estimate of the asymptotic MISE.

    The bandwidths have gradients in the times, events and weights. Those of a fallback, and any
    that overflow, are 0.

    Args:
        sample: The data, not presmoothed.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        kernel: The kernel that the estimate will use.
        classical: Choose for the estimator without presmoothing, so that bandwidth is 0.
        pilots: Any pilot bandwidths that should not be chosen from the data.
        pilot_grid: Candidates for the cross-validation pilot.
        mixture_start: Where the Weibull mixture's fit starts: three (shape, scale) pairs, then the
            first two mixing weights.
        reference: The density of the times behind the step curves' pilots: "weibull" or
            "lognormal".
        weight_quantiles: The error is integrated between these quantiles of the times.
        upper_limit: The largest bandwidth, as a multiple of the range of the times.
        integration_points: Points of the midpoint rule between the weight quantiles. From 400 up,
            there are more where the pilot is too narrow for so many.
        bins: A sample with more distinct times than this is binned. None never bins.

    Returns:
        A `Selection`.

    References:
        López-de-Ullibarri and Jácome (2013), sections 3.1 and 3.3.

    Examples:
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import bandwidths, core
        >>> data = jps.datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"], weight=data["type"] == 2)
        >>> print(f"{bandwidths.plugin(sample, 'survival').presmoothing:.1f}")
        18.2
    """
    curve, kernel = as_estimand(estimand), as_kernel(kernel)
    check_option("reference", reference, get_args(Reference))
    check_count("integration_points", integration_points, least=2)
    binned, _ = bin_sample(sample, as_quantiles(weight_quantiles), bin_count(sample, bins))
    given = standardise(pilots, binned)
    pilot_kernel = twice_differentiable(kernel)
    if curve.is_step:
        chosen = _step_pilots(binned, given, pilot_kernel, integration_points, reference)
        return _select_step(binned, chosen, upper_limit, kernel, classical, integration_points)
    grid = as_vector("pilot_grid", pilot_grid, sample.time)
    start = as_vector("mixture_start", mixture_start, sample.time, length=8)
    chosen = _smooth_curve_pilots(binned, given, grid, start, curve, pilot_kernel)
    return _select_smooth(binned, chosen, upper_limit, curve, kernel, classical, integration_points)


def _step_pilots(
    binned: BinnedSample, given: Pilots, kernel: Kernel, points: int, reference: Reference
) -> Pilots:
    curvature, variance = given.curvature, given.variance
    if curvature is None or variance is None:
        fitted = step_pilots(binned, kernel, points, reference)
        curvature = fitted[0] if curvature is None else curvature
        variance = fitted[1] if variance is None else variance
    return Pilots(curvature=curvature, variance=variance)


def _smooth_curve_pilots(
    binned: BinnedSample,
    given: Pilots,
    grid: Array | None,
    start: Array | None,
    estimand: Estimand,
    kernel: Kernel,
) -> Pilots:
    for_p, for_h, for_f = given.event_probability, given.time_density, given.lifetime_density
    if for_p is None:
        for_p = cross_validation_pilot(binned, grid, kernel)
    if for_h is None:
        for_h = time_density_pilot(binned, start, kernel)
    if estimand.is_hazard:
        return Pilots(for_p, for_h)
    if for_f is None:
        for_f = lifetime_density_pilot(binned, start, kernel, for_curvature=True)
    return Pilots(for_p, for_h, for_f)


@functools.partial(jax.jit, static_argnames=("kernel", "classical", "points"))
def _select_step(
    binned: BinnedSample,
    pilots: Pilots,
    upper_limit: ArrayLike,
    kernel: Kernel,
    classical: bool,
    points: int,
) -> Selection:
    pilot_kernel = twice_differentiable(kernel)
    limit = binned.limit(upper_limit)
    bias = step_bias(binned, in_use(pilots.curvature), pilot_kernel, points)
    variance = step_variance(binned, in_use(pilots.variance), pilot_kernel)
    variance = jnp.zeros_like(variance) if classical else variance
    bandwidth, surface = step_bandwidth(bias, variance, binned.size, limit, kernel)
    status = worst_status((bandwidth >= limit, Status.UPPER_LIMIT))
    return finish(binned, Selection(bandwidth, None, pilots, status, surface), limit)


@functools.partial(jax.jit, static_argnames=("estimand", "kernel", "classical", "points"))
def _select_smooth(
    binned: BinnedSample,
    pilots: Pilots,
    upper_limit: ArrayLike,
    estimand: Estimand,
    kernel: Kernel,
    classical: bool,
    points: int,
) -> Selection:
    limit = binned.limit(upper_limit)
    integrals = amise_integrals(binned, pilots, estimand, twice_differentiable(kernel), points)
    has_events = integrals.time_variance + integrals.event_variance > 0
    # Harmless stand-ins keep the search, and its gradient, finite where its answer is unused.
    integrals = jax.tree.map(lambda part: jnp.where(has_events, part, 1), integrals)
    b1, b2, converged, surface = smooth_curve_bandwidths(
        integrals, binned.size, limit, kernel, classical=classical
    )
    b2 = jnp.maximum(b2, jnp.minimum(binned.narrowest(kernel), limit))
    status = worst_status(
        (jnp.maximum(b1, b2) >= limit, Status.UPPER_LIMIT),
        (~converged, Status.NOT_CONVERGED),
        (~has_events, Status.NO_EVENTS_IN_WINDOW),
    )
    return finish(binned, Selection(b1, b2, pilots, status, surface), limit)
