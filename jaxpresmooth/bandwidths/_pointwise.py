"""A bandwidth for each time.

Reference: Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equation 26.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth.bandwidths._amise import step_bandwidth
from jaxpresmooth.bandwidths._arguments import standardise
from jaxpresmooth.bandwidths._digest import FINE_BINS, Digest, make_digest
from jaxpresmooth.bandwidths._ingredients import local_estimates
from jaxpresmooth.bandwidths._local_smoothing import local_smoothing
from jaxpresmooth.bandwidths._plugin import plugin
from jaxpresmooth.bandwidths._result import Pilots, Selection, Status
from jaxpresmooth.core._curves import as_estimand
from jaxpresmooth.core._kernels import Kernel, as_kernel, twice_differentiable
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._varying import Varying

# α(t)² is raised by this share of its mean over the window. Where α crosses 0, b(t) is then about
# twice what a typical α gives, instead of infinite.
_FLOOR = 0.1
_POINTS = 400


def pointwise(
    sample: Sample, estimand: str = "survival", **options: Any
) -> tuple[Varying, Selection]:
    """A bandwidth b(t), and the plug-in's constant ones. The options are those of `plugin`.

    For step curves b(t) is for presmoothing: (e_K·q(t) / (2n·d_K²·α(t)²))^(1/3) between the weight
    quantiles. Pass `b(sample.time)` to `core.smooth_events_pointwise`. For the density and hazard
    it is Müller and Wang's smoothing bandwidth, which `core.density` and `core.hazard` take as is.
    """
    overall = plugin(sample, estimand, **options)
    bins = options.get("bins", FINE_BINS) or len(sample.time)
    digest, _ = make_digest(sample, tuple(options.get("weight_quantiles", (0.2, 0.8))), bins)
    kernel, upper_limit = (
        as_kernel(options.get("kernel", "biweight")),
        options.get("upper_limit", 1.0),
    )
    if overall.smoothing is not None:
        return _vary_smoothing(digest, overall, upper_limit, as_estimand(estimand), kernel), overall
    pilots = standardise(overall.pilots, digest)
    return _vary_presmoothing(digest, pilots, overall.status, upper_limit, kernel), overall


@functools.partial(jax.jit, static_argnames=("estimand", "kernel"))
def _vary_smoothing(
    digest: Digest, overall: Selection, upper_limit: ArrayLike, estimand: str, kernel: Kernel
) -> Varying:
    b1, b2 = jax.tree.map(lambda b: b / digest.unit, overall[:2])
    times, values = local_smoothing(digest, b1, b2, digest.limit(upper_limit), estimand, kernel)
    values = jnp.where(overall.status < Status.NO_EVENTS_IN_WINDOW.value, values, b2)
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
