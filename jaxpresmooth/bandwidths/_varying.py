"""A bandwidth for each time.

Reference: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equation 26.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth.bandwidths._amise import step_bandwidth
from jaxpresmooth.bandwidths._amise_integrals import local_estimates
from jaxpresmooth.bandwidths._arguments import bin_count, standardise
from jaxpresmooth.bandwidths._local_smoothing import local_smoothing
from jaxpresmooth.bandwidths._result import Pilots, Selection, in_use
from jaxpresmooth.core import Kernel, Sample, Varying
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
)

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
        estimand: As in `plugin`.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        weight_quantiles: As in `plugin`.
        upper_limit: As in `plugin`.
        bins: As in `plugin`.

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
    b1, b2 = jax.tree.map(lambda b: b / binned.unit, selection[:2])
    times, values = local_smoothing(binned, b1, b2, binned.limit(upper_limit), estimand, kernel)
    values = jnp.where(selection.status < Status.NO_EVENTS_IN_WINDOW.value, values, b2)
    return Varying((times + binned.shift) * binned.unit, values * binned.unit)


@functools.partial(jax.jit, static_argnames="kernel")
def _vary_presmoothing(
    binned: BinnedSample, pilots: Pilots, status: Array, upper_limit: ArrayLike, kernel: Kernel
) -> Varying:
    for_bias, for_variance = (
        local_estimates(binned, pilot, pilot, twice_differentiable(kernel), _POINTS)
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
    return Varying((for_bias.at + binned.shift) * binned.unit, values * binned.unit)
