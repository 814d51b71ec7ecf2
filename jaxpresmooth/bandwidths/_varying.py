"""A bandwidth for each time.

Reference: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equation 26.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth.bandwidths._amise import step_bandwidth
from jaxpresmooth.bandwidths._arguments import as_quantiles, bin_count, standardise
from jaxpresmooth.bandwidths._digest import FINE_BINS, Digest, make_digest
from jaxpresmooth.bandwidths._ingredients import local_estimates
from jaxpresmooth.bandwidths._local_smoothing import local_smoothing
from jaxpresmooth.bandwidths._result import Pilots, Selection, Status
from jaxpresmooth.core._curves import STEP_ESTIMANDS, as_estimand
from jaxpresmooth.core._kernels import Kernel, as_kernel, twice_differentiable
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._varying import Varying

# α(t)² is raised by this share of its mean over the window. Where α crosses 0, b(t) is then about
# twice what a typical α gives, instead of infinite.
_FLOOR = 0.1
_POINTS = 400


def varying(
    sample: Sample,
    selection: Selection,
    estimand: str = "survival",
    *,
    kernel: Kernel | str = "biweight",
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    upper_limit: ArrayLike = 1.0,
    bins: int | None = FINE_BINS,
) -> Varying:
    """A bandwidth b(t), from the `selection` that `plugin` made with the same arguments.

    For step curves it is for `core.smooth_events`: (e_K·q(t) / (2n·d_K²·α(t)²))^(1/3) between the
    weight quantiles. For `core.density` and `core.hazard` it is Müller and Wang's smoothing
    bandwidth.
    """
    estimand, kernel = as_estimand(estimand), as_kernel(kernel)
    is_step = estimand in STEP_ESTIMANDS
    if not isinstance(selection, Selection) or is_step != (selection.pilots.curvature is not None):
        raise ValueError(f"selection must be what plugin chose for the {estimand}.")
    digest, _ = make_digest(sample, as_quantiles(weight_quantiles), bin_count(sample, bins))
    if not is_step:
        return _vary_smoothing(digest, selection, upper_limit, estimand, kernel)
    pilots = standardise(selection.pilots, digest)
    return _vary_presmoothing(digest, pilots, selection.status, upper_limit, kernel)


@functools.partial(jax.jit, static_argnames=("estimand", "kernel"))
def _vary_smoothing(
    digest: Digest, selection: Selection, upper_limit: ArrayLike, estimand: str, kernel: Kernel
) -> Varying:
    b1, b2 = jax.tree.map(lambda b: b / digest.unit, selection[:2])
    times, values = local_smoothing(digest, b1, b2, digest.limit(upper_limit), estimand, kernel)
    values = jnp.where(selection.status < Status.NO_EVENTS_IN_WINDOW.value, values, b2)
    return Varying((times + digest.shift) * digest.unit, values * digest.unit)


@functools.partial(jax.jit, static_argnames="kernel")
def _vary_presmoothing(
    digest: Digest, pilots: Pilots, status: Array, upper_limit: ArrayLike, kernel: Kernel
) -> Varying:
    for_bias, for_variance = (
        local_estimates(digest, pilot, pilot, twice_differentiable(kernel), _POINTS)
        for pilot in (pilots.curvature, pilots.variance)
    )
    bias = for_bias.alpha**2 + _FLOOR * jnp.mean(for_bias.alpha**2)
    p = for_variance.p[0]
    variance = p * (1 - p) * for_variance.h[0] / for_variance.tail**2
    limit = digest.limit(upper_limit)
    values = jax.vmap(lambda a, q: step_bandwidth(a, q, digest.size, limit, kernel)[0])(
        bias, variance
    )
    values = jnp.where(status < Status.NOT_CONVERGED.value, values, 0)
    return Varying((for_bias.at + digest.shift) * digest.unit, values * digest.unit)
