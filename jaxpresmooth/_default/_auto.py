"""The most accurate automatic estimator."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._default._exposure import events_and_exposure
from jaxpresmooth._default._hazard_model import HazardModel
from jaxpresmooth._default._model_average import PRIORS, average_models
from jaxpresmooth._numerics import divide
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Estimator, Kernel, Sample, Subdensities
from jaxpresmooth.core._internal import (
    HAZARD,
    BinnedSample,
    EstimandName,
    KernelLike,
    PresmootherName,
    Status,
    as_kernel,
    as_quantiles,
    bin_sample,
    estimand_of,
    imputed_events,
    presmoother_of,
    rule_of_thumb_presmoothing,
    usual_tie_limit,
    worst_status,
)


@stored
class Automatic(NamedTuple):
    """An estimator for the sample that it was chosen on, and a `Status` code."""

    estimator: Estimator
    status: Array


def auto(
    sample: Sample,
    estimand: EstimandName = "survival",
    *,
    kernel: KernelLike = "biweight",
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
    presmoother: PresmootherName = "kernel" if subdensities is None else "dikta"
    bandwidth = 0.0 if subdensities is None else subdensities
    start = Estimator(estimand, bandwidth, presmoother=presmoother, kernel=kernel)
    if sample.cause is not None and estimand_of(start) is not HAZARD:
        raise ValueError(f"The {start.estimand} of a competing cause is not supported. Use plugin.")
    return _complete(sample, start, as_quantiles(weight_quantiles))


@jax.jit
def _complete(
    sample: Sample, start: Estimator, quantiles: tuple[ArrayLike, ArrayLike]
) -> Automatic:
    """Give an estimator its model, and its presmoothing bandwidth unless it has one."""
    kernel = as_kernel(start.kernel)
    if not presmoother_of(start).has_subdensities:
        start = dataclasses.replace(start, presmoothing=rule_of_thumb_presmoothing(sample, kernel))
    start = dataclasses.replace(start, tie_limit=usual_tie_limit(sample))
    known = imputed_events(start, sample)
    binned = bin_sample(known, quantiles)[0]
    model = average_models(known, binned, PRIORS)
    smoothing = (
        None if estimand_of(start).is_step else _equivalent_bandwidth(model, known, binned, kernel)
    )
    # A fit that has converged expects about as many events as there are.
    slack = 2 + 0.05 * jnp.sum(known.weight * known.event)
    broken = ~(jnp.abs(jnp.sum(model.residuals)) < slack)
    status = jnp.maximum(binned.status, worst_status((broken, Status.NOT_CONVERGED)))
    return Automatic(dataclasses.replace(start, smoothing=smoothing, _model=model), status)


def _equivalent_bandwidth(
    model: HazardModel, sample: Sample, binned: BinnedSample, kernel: Kernel
) -> Array:
    """That of the kernel estimate with as many degrees of freedom in the weight window."""
    exposure = events_and_exposure(sample, model.edges)[1]
    leverage = jnp.diag(model.covariance) * exposure * jnp.exp(model.log_hazard)
    window = (jnp.stack([binned.lower, binned.upper]) + binned.shift) * binned.unit
    freedom = jnp.diff(jnp.interp(window, model.edges[1:], jnp.cumsum(leverage)))[0]
    width = divide(kernel(jnp.zeros_like(freedom)), freedom, jnp.inf)
    return jnp.minimum(width, binned.span) * binned.unit
