"""A presmoothing bandwidth for each time, for step curves.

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
from jaxpresmooth.bandwidths._ingredients import local_estimates
from jaxpresmooth.bandwidths._plugin import plugin
from jaxpresmooth.bandwidths._result import Pilots, Selection, Status
from jaxpresmooth.bandwidths._summary import FINE_BINS, Summary, summarise
from jaxpresmooth.core._kernels import Kernel, as_kernel, twice_differentiable
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._varying import Varying

# α(t)² is raised by this share of its mean over the window. Where α crosses 0, b(t) is then about
# twice what a typical α gives, instead of infinite.
_FLOOR = 0.1
_POINTS = 400


def pointwise(sample: Sample, **options: Any) -> tuple[Varying, Selection]:
    """b(t) = (e_K·q(t) / (2n·d_K²·α(t)²))^(1/3), at 400 points between the weight quantiles.

    Pass `b(sample.time)` to `core.smooth_events_pointwise`. The options are those of `plugin`,
    whose global selection is returned too, with the pilots and the status.
    """
    overall = plugin(sample, "survival", **options)
    bins = options.get("bins", FINE_BINS) or len(sample.time)
    summary, _ = summarise(sample, tuple(options.get("weight_quantiles", (0.2, 0.8))), bins)
    kernel = as_kernel(options.get("kernel", "biweight"))
    pilots = standardise(overall.pilots, summary)
    return _vary(summary, pilots, overall.status, options.get("upper_limit", 1.0), kernel), overall


@functools.partial(jax.jit, static_argnames="kernel")
def _vary(
    summary: Summary, pilots: Pilots, status: Array, upper_limit: ArrayLike, kernel: Kernel
) -> Varying:
    for_bias, for_variance = (
        local_estimates(summary, pilot, pilot, twice_differentiable(kernel), _POINTS)
        for pilot in (pilots.curvature, pilots.variance)
    )
    bias = for_bias.alpha**2 + _FLOOR * jnp.mean(for_bias.alpha**2)
    p = for_variance.p[0]
    variance = p * (1 - p) * for_variance.h[0] / for_variance.tail**2
    limit = summary.limit(upper_limit)
    values = jax.vmap(lambda a, q: step_bandwidth(a, q, summary.size, limit, kernel)[0])(
        bias, variance
    )
    values = jnp.where(status < Status.NOT_CONVERGED.value, values, 0)
    return Varying((for_bias.at + summary.shift) * summary.unit, values * summary.unit)
