"""The most accurate automatic estimator."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth.bandwidths._arguments import as_quantiles
from jaxpresmooth.bandwidths._digest import Digest, make_digest, worst_status
from jaxpresmooth.bandwidths._model_average import PRIORS, average_models
from jaxpresmooth.bandwidths._result import Status
from jaxpresmooth.bandwidths._safe import safe_presmoothing
from jaxpresmooth.core._estimator import Estimator, is_step, own_events
from jaxpresmooth.core._hazard_model import HazardModel
from jaxpresmooth.core._kernels import Kernel, as_kernel
from jaxpresmooth.core._missing import Subdensities
from jaxpresmooth.core._numerics import divide
from jaxpresmooth.core._occurrences import occurrences
from jaxpresmooth.core._point_masses import usual_tie_limit
from jaxpresmooth.core._sample import Sample


class Automatic(NamedTuple):
    """An estimator for the sample that it was chosen on, and a `Status` code."""

    estimator: Estimator
    status: Array


def auto(
    sample: Sample,
    estimand: str = "survival",
    *,
    kernel: Kernel | str = "biweight",
    subdensities: Subdensities | ArrayLike | None = None,
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
) -> Automatic:
    """The estimator of `bandwidth="auto"`, which rests on an average of smooth hazard models.

    The density and hazard are that average's, and the estimator's `smoothing` is the bandwidth of
    a kernel that is as flexible. Step curves are lightly presmoothed, and then moved towards it by
    at most half a standard error. Apply the estimator to this sample only.

    Args:
        sample: The data, not presmoothed.
        estimand: As in `plugin`.
        kernel: For the presmoothing.
        subdensities: If some events are unknown, the bandwidths for `core.dikta_events`.
        weight_quantiles: The models' scales of time are set by these quantiles of the times.

    >>> from jaxpresmooth import core
    >>> sample = core.make_sample(-jnp.log(jnp.arange(1, 64) / 64) / 2, jnp.ones(63))
    >>> round(float(auto(sample, "hazard").estimator(sample, 0.3)))
    2
    """
    presmoother = "kernel" if subdensities is None else "dikta"
    start = Estimator(estimand, subdensities, presmoother=presmoother, kernel=kernel)
    if sample.cause is not None and start.estimand != "hazard":
        raise ValueError(f"The {start.estimand} of a competing cause is not supported. Use plugin.")
    return _complete(sample, start, as_quantiles(weight_quantiles))


@jax.jit
def _complete(
    sample: Sample, start: Estimator, quantiles: tuple[ArrayLike, ArrayLike]
) -> Automatic:
    """Give an estimator its model, and its presmoothing bandwidth unless it has one."""
    kernel = as_kernel(start.kernel)
    if start.presmoothing is None:
        start = dataclasses.replace(start, presmoothing=safe_presmoothing(sample, kernel))
    start = dataclasses.replace(start, tie_limit=usual_tie_limit(sample))
    known = own_events(start, sample)
    digest = make_digest(known, quantiles)[0]
    model = average_models(known, digest, PRIORS)
    smoothing = None if is_step(start) else _equivalent_bandwidth(model, known, digest, kernel)
    # A fit that has converged expects about as many events as there are.
    slack = 2 + 0.05 * jnp.sum(known.weight * known.event)
    broken = ~(jnp.abs(jnp.sum(model.residuals)) < slack)
    status = jnp.maximum(digest.status, worst_status((broken, Status.NOT_CONVERGED)))
    return Automatic(dataclasses.replace(start, smoothing=smoothing, _model=model), status)


def _equivalent_bandwidth(
    model: HazardModel, sample: Sample, digest: Digest, kernel: Kernel
) -> Array:
    """That of the kernel estimate with as many degrees of freedom in the weight window."""
    exposure = occurrences(sample, model.edges)[1]
    leverage = jnp.diag(model.covariance) * exposure * jnp.exp(model.log_hazard)
    window = (jnp.stack([digest.lower, digest.upper]) + digest.shift) * digest.unit
    freedom = jnp.diff(jnp.interp(window, model.edges[1:], jnp.cumsum(leverage)))[0]
    width = divide(kernel(jnp.zeros_like(freedom)), freedom, jnp.inf)
    return jnp.minimum(width, digest.span) * digest.unit
