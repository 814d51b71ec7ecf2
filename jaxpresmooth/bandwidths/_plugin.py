"""The plug-in selector: estimate the asymptotic MISE, and minimise it."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._options import check_count, check_option
from jaxpresmooth.bandwidths._amise import smooth_curve_bandwidths, step_bandwidth
from jaxpresmooth.bandwidths._arguments import as_quantiles, as_vector, bin_count, standardise
from jaxpresmooth.bandwidths._cross_validation import cross_validation_pilot
from jaxpresmooth.bandwidths._density_pilots import lifetime_density_pilot, time_density_pilot
from jaxpresmooth.bandwidths._digest import FINE_BINS, Digest, make_digest, worst_status
from jaxpresmooth.bandwidths._finish import finish
from jaxpresmooth.bandwidths._ingredients import smooth_curve_ingredients, step_bias, step_variance
from jaxpresmooth.bandwidths._result import Pilots, Selection, Status
from jaxpresmooth.bandwidths._step_pilots import REFERENCES, step_pilots
from jaxpresmooth.core._curves import STEP_ESTIMANDS, as_estimand
from jaxpresmooth.core._kernels import Kernel, as_kernel, twice_differentiable
from jaxpresmooth.core._sample import Sample


def plugin(
    sample: Sample,
    estimand: str = "survival",
    *,
    kernel: Kernel | str = "biweight",
    classical: bool = False,
    pilots: Pilots | None = None,
    pilot_grid: ArrayLike | None = None,
    mixture_start: ArrayLike | None = None,
    reference: str = "weibull",
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    upper_limit: ArrayLike = 1.0,
    integration_points: int = 400,
    bins: int | None = FINE_BINS,
) -> Selection:
    """Choose bandwidths by minimising an estimate of the asymptotic MISE.

    Args:
        sample: The data, not presmoothed.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        kernel: The kernel that the estimate will use.
        classical: Choose for the estimator without presmoothing, so that bandwidth is 0.
        pilots: Any pilot bandwidths that should not be chosen from the data.
        pilot_grid: Candidates for the cross-validation pilot.
        mixture_start: Where the Weibull mixture's fit starts: three (shape, scale) pairs, then
            the first two mixing weights.
        reference: The density of the times behind the step curves' pilots: "weibull" or
            "lognormal".
        weight_quantiles: The error is integrated between these quantiles of the times.
        upper_limit: The largest bandwidth, as a multiple of the range of the times.
        integration_points: Points of the midpoint rule between the weight quantiles.
        bins: A sample with more distinct times than this is binned. None never bins.

    Reference: López-de-Ullibarri and Jácome (2013), sections 3.1 and 3.3.

    >>> from jaxpresmooth import core, datasets
    >>> data = datasets.alloauto()
    >>> sample = core.make_sample(data["time"], data["delta"], weight=data["type"] == 2)
    >>> round(float(plugin(sample, "survival").presmoothing), 1)
    18.2
    """
    estimand, kernel = as_estimand(estimand), as_kernel(kernel)
    check_option("reference", reference, REFERENCES)
    check_count("integration_points", integration_points, least=2)
    digest, _ = make_digest(sample, as_quantiles(weight_quantiles), bin_count(sample, bins))
    given = standardise(pilots, digest)
    pilot_kernel = twice_differentiable(kernel)
    if estimand in STEP_ESTIMANDS:
        chosen = _step_pilots(digest, given, pilot_kernel, integration_points, reference)
        return _select_step(digest, chosen, upper_limit, kernel, classical, integration_points)
    grid = as_vector("pilot_grid", pilot_grid, sample.time)
    start = as_vector("mixture_start", mixture_start, sample.time, length=8)
    chosen = _smooth_curve_pilots(digest, given, grid, start, estimand, pilot_kernel)
    return _select_smooth(
        digest, chosen, upper_limit, estimand, kernel, classical, integration_points
    )


def _step_pilots(
    digest: Digest, given: Pilots, kernel: Kernel, points: int, reference: str
) -> Pilots:
    curvature, variance = given.curvature, given.variance
    if curvature is None or variance is None:
        fitted = step_pilots(digest, kernel, points, reference)
        curvature = fitted[0] if curvature is None else curvature
        variance = fitted[1] if variance is None else variance
    return Pilots(curvature=curvature, variance=variance)


def _smooth_curve_pilots(
    digest: Digest,
    given: Pilots,
    grid: Array | None,
    start: Array | None,
    estimand: str,
    kernel: Kernel,
) -> Pilots:
    for_p, for_h, for_f = given.event_probability, given.time_density, given.lifetime_density
    if for_p is None:
        for_p = cross_validation_pilot(digest, grid, kernel)
    if for_h is None:
        for_h = time_density_pilot(digest, start, kernel)
    if estimand == "hazard":
        return Pilots(for_p, for_h)
    if for_f is None:
        for_f = lifetime_density_pilot(digest, start, kernel, for_curvature=True)
    return Pilots(for_p, for_h, for_f)


@functools.partial(jax.jit, static_argnames=("kernel", "classical", "points"))
def _select_step(
    digest: Digest,
    pilots: Pilots,
    upper_limit: ArrayLike,
    kernel: Kernel,
    classical: bool,
    points: int,
) -> Selection:
    pilot_kernel = twice_differentiable(kernel)
    limit = digest.limit(upper_limit)
    bias = step_bias(digest, pilots.curvature, pilot_kernel, points)
    variance = step_variance(digest, pilots.variance, pilot_kernel) * float(not classical)
    bandwidth, surface = step_bandwidth(bias, variance, digest.size, limit, kernel)
    status = worst_status((bandwidth >= limit, Status.UPPER_LIMIT))
    return finish(digest, Selection(bandwidth, None, pilots, status, surface), limit)


@functools.partial(jax.jit, static_argnames=("estimand", "kernel", "classical", "points"))
def _select_smooth(
    digest: Digest,
    pilots: Pilots,
    upper_limit: ArrayLike,
    estimand: str,
    kernel: Kernel,
    classical: bool,
    points: int,
) -> Selection:
    limit = digest.limit(upper_limit)
    parts = smooth_curve_ingredients(digest, pilots, estimand, twice_differentiable(kernel), points)
    has_events = parts.time_variance + parts.event_variance > 0
    # Harmless stand-ins keep the search, and its gradient, finite where its answer is unused.
    parts = jax.tree.map(lambda part: jnp.where(has_events, part, 1), parts)
    b1, b2, converged, surface = smooth_curve_bandwidths(
        parts, digest.size, limit, kernel, classical=classical
    )
    b2 = jnp.maximum(b2, jnp.minimum(digest.narrowest(kernel), limit))
    status = worst_status(
        (jnp.maximum(b1, b2) >= limit, Status.UPPER_LIMIT),
        (~converged, Status.NOT_CONVERGED),
        (~has_events, Status.NO_EVENTS_IN_WINDOW),
    )
    return finish(digest, Selection(b1, b2, pilots, status, surface), limit)
