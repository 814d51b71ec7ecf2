"""Unknown events and causes, each counted as its probability, with the variance that this adds."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth.core._estimator import Estimator, as_plain, of_distribution, presmoother_of
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._presmoothers import rule_of_thumb_presmoothing, smooth_events
from jaxpresmooth.core._sample import Sample, merged_rows, pool_ties, squared_weight

# No row stands in for more than the inverse of this many.
_LEAST_KNOWN = 0.05


def has_unknowns(estimator: Estimator) -> bool:
    """Whether it fills in unknown events or causes."""
    return presmoother_of(estimator).imputes or estimator.cause_bandwidth is not None


def imputed(estimator: Estimator, sample: Sample) -> tuple[Sample, tuple[Array, Array] | None]:
    """The sample with nothing unknown, and the `imputation` of its `Counts`."""
    if not has_unknowns(estimator):
        return sample, None
    event, cause, variances = _on_any_arrays(_impute, estimator, sample)
    return dataclasses.replace(sample, event=event, cause=cause), variances


@jax.jit
def _impute(
    estimator: Estimator, sample: Sample
) -> tuple[Array, Array | None, tuple[Array, Array]]:
    net, is_unknown = merged_rows(sample), jnp.isnan(sample.event)
    filled = dataclasses.replace(estimator, presmoother="none").presmooth(net)
    event, cause = filled.event, filled.cause
    whether = which = jnp.zeros_like(event)
    if presmoother_of(estimator).imputes:
        smooth = estimator.presmooth(net)
        event, cause = jax.tree.map(
            functools.partial(jnp.where, is_unknown), (smooth.event, smooth.cause), (event, cause)
        )
        whether = _added_variance(net, event, is_unknown)
    if sample.cause is not None and cause is not None:
        events = dataclasses.replace(net, weight=net.weight * event)
        is_shared = is_unknown | jnp.isnan(sample.cause)
        which = event * _added_variance(events, cause, is_shared)
    squares = squared_weight(sample)
    return event, cause, (pool_ties(sample, squares * whether), pool_ties(sample, squares * which))


def _added_variance(sample: Sample, chance: Array, is_unknown: Array) -> Array:
    """p(1 − p)/π for each unknown row, where π is the share of the rows nearby that are known."""
    known = dataclasses.replace(sample, event=(~is_unknown).astype(chance.dtype), cause=None)
    bandwidth = rule_of_thumb_presmoothing(sample, as_kernel("biweight"))
    share = jnp.maximum(smooth_events(known, bandwidth).event, _LEAST_KNOWN)
    return jnp.where(is_unknown, chance * (1 - chance) / share, 0)


def known_outcomes(estimator: Estimator, sample: Sample) -> Sample:
    """The sample with the estimator's stand-ins for what is unknown, and the rest as observed."""
    is_weighted = (
        presmoother_of(estimator).has_subdensities and not presmoother_of(estimator).imputes
    )
    if is_weighted:  # IPW's stand-ins replace the known events too
        return _on_any_arrays(_presmooth, estimator, sample)
    return imputed(estimator, sample)[0]


@jax.jit
def _presmooth(estimator: Estimator, sample: Sample) -> Sample:
    return estimator.presmooth(sample)


def _on_any_arrays(function: Callable[..., PyTree], estimator: Estimator, sample: Sample) -> PyTree:
    """The kernel sums need JAX, even for a sample of NumPy arrays."""
    with jax.disable_jit(False):
        found = function(as_plain(of_distribution(estimator)), sample)
    return jax.tree.map(namespace(sample.time).asarray, found)
