"""The plug-in selector: estimate the asymptotic MISE, and minimise it.

Reference: López-de-Ullibarri and Jácome (2013), equations 7 and 8.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import get_args

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._methods._fitted import fit
from jaxpresmooth._numerics._arithmetic import capped_root, log_spaced
from jaxpresmooth._numerics._arrays import Array, as_vector, namespace
from jaxpresmooth._numerics._devices import always_compiled
from jaxpresmooth._numerics._minimise import Minimum, minimise
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.bandwidths._amise_integrals import (
    AmiseIntegrals,
    amise_integrals,
    step_bias,
    step_variance,
)
from jaxpresmooth.bandwidths._pilots import (
    Reference,
    cross_validation_pilot,
    lifetime_density_pilot,
    step_pilots,
    time_density_pilot,
)
from jaxpresmooth.bandwidths._selection import (
    Pilots,
    Selection,
    Surface,
    bin_count,
    for_purpose,
    in_sample_units,
    in_use,
    standardise,
)
from jaxpresmooth.core._binning import FINE_BINS, BinnedSample, as_quantiles, bin_sample
from jaxpresmooth.core._estimands import Estimand, EstimandName, as_estimand
from jaxpresmooth.core._estimator import Estimator, as_plain, presmoother_of
from jaxpresmooth.core._kernel_sums import Boundary
from jaxpresmooth.core._kernels import (
    Kernel,
    KernelLike,
    as_kernel,
    combined_roughness,
    roughness,
    second_moment,
    twice_differentiable,
    variance_gain,
)
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._status import Status, worst_status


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

    The bandwidths have gradients in the times, events and weights. A gradient is 0 if the bandwidth
    is a fallback, or if it would overflow.

    Args:
        sample: The data, not presmoothed.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        kernel: The kernel that the estimate will use.
        classical: Choose for the estimator without presmoothing, whose `presmoothing` is 0.
        pilots: Any pilot bandwidths that should not be chosen from the data.
        pilot_grid: Candidates for the cross-validation pilot.
        mixture_start: Where the Weibull mixture's fit starts: three (shape, scale) pairs, then the
            first two mixing weights.
        reference: The density of the times behind the step curves' pilots: "weibull" or
            "lognormal".
        weight_quantiles: The error is integrated between these quantiles of the times.
        upper_limit: The largest bandwidth, as a multiple of the range of the times.
        integration_points: Points of the midpoint rule between the weight quantiles. With 400 or
            more, points are added if they are too sparse for the pilot bandwidth.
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
        found = _select_step(binned, chosen, upper_limit, kernel, classical, integration_points)
        return for_purpose(found, (curve.name, kernel))
    grid = as_vector("pilot_grid", pilot_grid, sample.time)
    start = as_vector("mixture_start", mixture_start, sample.time, length=8)
    chosen = _smooth_curve_pilots(binned, given, grid, start, curve, pilot_kernel)
    found = _select_smooth(
        binned, chosen, upper_limit, curve, kernel, classical, integration_points
    )
    return for_purpose(found, (curve.name, kernel))


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class PluginEstimator(Estimator):
    """The published estimator at the plug-in's bandwidths for whatever sample it is given."""

    weight_quantiles: tuple[ArrayLike, ArrayLike] = dataclasses.field(
        default=(0.2, 0.8), kw_only=True
    )

    def _for(self, sample: Sample) -> Estimator:
        """The plain `Estimator` with the bandwidths that `plugin` chooses for `sample`."""
        chosen = plugin(
            sample,
            self.estimand,
            kernel=self.kernel,
            classical=not presmoother_of(self).has_bandwidth,
            weight_quantiles=self.weight_quantiles,
        )
        return dataclasses.replace(
            as_plain(self), presmoothing=chosen.presmoothing, smoothing=chosen.smoothing
        )

    def presmooth(self, sample: Sample) -> Sample:
        return self._for(sample).presmooth(sample)

    def __call__(self, sample: Sample, at: ArrayLike) -> Array:
        return self._for(sample)(sample, at)

    def __repr__(self) -> str:
        names = "estimand", "presmoother", "kernel", "boundary", "rounding", "weight_quantiles"
        return f"PluginEstimator({', '.join(f'{x}={getattr(self, x)!r}' for x in names)})"


fit.register(PluginEstimator, lambda estimator, sample: fit(estimator._for(sample), sample))


def plugin_estimator(
    estimand: EstimandName = "survival",
    *,
    kernel: KernelLike = "biweight",
    boundary: Boundary = "none",
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
) -> Estimator:
    """The published estimator, which chooses its bandwidths by `plugin` on each sample it is given.

    Its errors and limits in `inference` take those bandwidths as fixed. For the selector's status
    or its other options, call `plugin`, whose result `inference` takes too.

    Args:
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: The ends at which a density or hazard is corrected: "none", "left", "right" or
            "both".
        weight_quantiles: The error is integrated between these quantiles of the times.

    Returns:
        A `core.Estimator`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import bandwidths, core
        >>> data = jps.datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"], weight=data["type"] == 2)
        >>> print(f"{bandwidths.plugin_estimator('survival')(sample, 12):.2f}")
        0.68
    """
    quantiles = as_quantiles(weight_quantiles)
    return PluginEstimator(estimand, kernel=kernel, boundary=boundary, weight_quantiles=quantiles)


def _step_pilots(
    binned: BinnedSample, given: Pilots, kernel: Kernel, points: int, reference: Reference
) -> Pilots:
    """The pilots for a step curve: those `given`, and the rest chosen from the data."""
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
    """The pilots for a density or hazard: those `given`, and the rest chosen from the data."""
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
    variance = namespace(binned.span).zeros_like(variance) if classical else variance
    bandwidth, surface = step_bandwidth(bias, variance, binned.size, limit, kernel)
    status = worst_status((bandwidth >= limit, Status.UPPER_LIMIT))
    return in_sample_units(binned, Selection(bandwidth, None, pilots, status, surface), limit)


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
    xp = namespace(binned.span)
    limit = binned.limit(upper_limit)
    integrals = amise_integrals(binned, pilots, estimand, twice_differentiable(kernel), points)
    has_events = integrals.time_variance + integrals.event_variance > 0
    # Without events the result is unused, so use 1s to keep the search and its gradient finite.
    integrals = jax.tree.map(lambda part: xp.where(has_events, part, 1), integrals)
    b1, b2, converged, surface = smooth_curve_bandwidths(
        integrals, binned.size, limit, kernel, classical=classical
    )
    b2 = xp.maximum(b2, xp.minimum(binned.narrowest(kernel), limit))
    status = worst_status(
        (xp.maximum(b1, b2) >= limit, Status.UPPER_LIMIT),
        (~converged, Status.NOT_CONVERGED),
        (~has_events, Status.NO_EVENTS_IN_WINDOW),
    )
    return in_sample_units(binned, Selection(b1, b2, pilots, status, surface), limit)


_GRID_SIZE = 24
# The search is over logit(b/limit), which is like log b for small b and keeps b below the limit. It
# cannot reach either end, so a bandwidth that is relatively this close to one is put there.
_CLOSE = 1e-3


def step_bandwidth(
    bias: Array, variance: Array, size: Array, limit: Array, kernel: Kernel
) -> tuple[Array, Surface]:
    """The AMISE-optimal b₁ for S, F and Λ, and the AMISE on a grid. `bias` is A, `variance` Q."""
    xp = namespace(size)
    gain = 2 * variance_gain(kernel) * variance / size
    loss = second_moment(kernel) ** 2 * bias
    bandwidth = capped_root(gain, 4 * loss, 3, limit)
    reach = xp.minimum(xp.where(bandwidth > 0, 2 * bandwidth, limit), limit)
    grid = reach * xp.linspace(0, 1, _GRID_SIZE, dtype=size.dtype)
    return bandwidth, Surface(grid, None, loss * grid**4 - gain * grid)


def amise(b1: Array, b2: Array, integrals: AmiseIntegrals, size: Array, kernel: Kernel) -> Array:
    """The AMISE of a density or hazard with presmoothing bandwidth b₁ and smoothing b₂."""
    squared_bias = (
        b2**4 * integrals.smoothing_bias
        + 2 * (b1 * b2) ** 2 * integrals.cross_bias
        + b1**4 * integrals.presmoothing_bias
    )
    variance = (
        roughness(kernel) * integrals.time_variance
        + combined_roughness(kernel, b1 / b2) * integrals.event_variance
    )
    return second_moment(kernel) ** 2 / 4 * squared_bias + variance / (size * b2)


def _log_amise(kernel: Kernel, free: Array, data: tuple[AmiseIntegrals, Array, Array]) -> Array:
    integrals, size, limit = data
    b1, b2 = limit * jax.lax.logistic(free)
    return jnp.log(amise(b1, b2, integrals, size, kernel))


@always_compiled("kernel")
def _search(
    start: Array, integrals: AmiseIntegrals, size: Array, limit: Array, kernel: Kernel
) -> Minimum:
    """Minimise the AMISE over (b₁, b₂) by Newton's method, from the bandwidths `start`."""
    free = jax.scipy.special.logit(jnp.minimum(start / limit, 0.98))
    found = minimise(functools.partial(_log_amise, kernel), free, (integrals, size, limit))
    return found._replace(parameters=limit * jax.lax.logistic(found.parameters))


def smooth_curve_bandwidths(
    integrals: AmiseIntegrals, size: Array, limit: Array, kernel: Kernel, *, classical: bool
) -> tuple[Array, Array, Array, Surface]:
    """Minimise a density's or hazard's AMISE. Returns b₁, b₂, convergence, and the start grid."""
    xp = namespace(size)
    variance = roughness(kernel) * (integrals.time_variance + integrals.event_variance) / size
    bias = second_moment(kernel) ** 2 * integrals.smoothing_bias
    plain = capped_root(variance, bias, 5, limit)
    grid = log_spaced(plain / 8, xp.minimum(32 * plain, limit), _GRID_SIZE)
    b1_grid = xp.append(xp.zeros_like(limit), grid[:0] if classical else grid)
    values = amise(b1_grid[:, None], grid[None], integrals, size, kernel)
    surface = Surface(b1_grid, grid, values)
    if classical:
        return b1_grid[0], plain, xp.asarray(True), surface

    best = xp.stack(xp.unravel_index(xp.argmin(values[1:]), values[1:].shape))
    found, last_step, _ = _search(grid[best], integrals, size, limit, kernel)
    at_limit = found > (1 - _CLOSE) * limit
    b1, b2 = xp.where(at_limit, limit, found)
    # Without event variance in the window there is nothing for presmoothing to gain.
    is_zero = (b1 < 10 * _CLOSE * b2) | (integrals.event_variance <= 0)
    converged = (last_step < _CLOSE) | is_zero | xp.any(at_limit)
    return xp.where(is_zero, 0, b1), xp.where(is_zero, plain, b2), converged, surface
