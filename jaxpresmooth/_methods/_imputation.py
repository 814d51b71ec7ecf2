"""Imputation of unknown events and causes by their probabilities, and the variance that it adds."""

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

# The share of nearby rows that are known is floored here, so that its inverse stays bounded.
_LEAST_KNOWN = 0.05


def has_unknowns(estimator: Estimator) -> bool:
    """Whether `estimator` imputes unknown events or causes."""
    return presmoother_of(estimator).imputes or estimator.cause_bandwidth is not None


def imputed(estimator: Estimator, sample: Sample) -> tuple[Sample, tuple[Array, Array] | None]:
    """The sample with its unknowns imputed, and the variance that adds, as `Counts.imputation`."""
    if not has_unknowns(estimator):
        return sample, None
    event, cause, variances = _run_on_jax(_impute, estimator, sample)
    return dataclasses.replace(sample, event=event, cause=cause), variances


@jax.jit
def _impute(
    estimator: Estimator, sample: Sample
) -> tuple[Array, Array | None, tuple[Array, Array]]:
    """The imputed events, the imputed causes, and the pair of variances for `Counts.imputation`."""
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
    """p(1 − p)/π for each unknown row, with p its `chance` and π the share known nearby."""
    known = dataclasses.replace(sample, event=(~is_unknown).astype(chance.dtype), cause=None)
    bandwidth = rule_of_thumb_presmoothing(sample, as_kernel("biweight"))
    share = jnp.maximum(smooth_events(known, bandwidth).event, _LEAST_KNOWN)
    return jnp.where(is_unknown, chance * (1 - chance) / share, 0)


def known_outcomes(estimator: Estimator, sample: Sample) -> Sample:
    """The sample with its unknown events and causes imputed, or under IPW all events replaced."""
    is_weighted = (
        presmoother_of(estimator).has_subdensities and not presmoother_of(estimator).imputes
    )
    if is_weighted:  # IPW's weighted indicators replace the known events too
        return _run_on_jax(_presmooth, estimator, sample)
    return imputed(estimator, sample)[0]


@jax.jit
def _presmooth(estimator: Estimator, sample: Sample) -> Sample:
    return estimator.presmooth(sample)


def _run_on_jax(function: Callable[..., PyTree], estimator: Estimator, sample: Sample) -> PyTree:
    """Call a jitted `function` on JAX, and return its result in the array library of `sample`."""
    # The host disables jit to run on NumPy, but these kernel sums need JAX, so enable it again.
    with jax.disable_jit(False):
        found = function(as_plain(of_distribution(estimator)), sample)
    return jax.tree.map(namespace(sample.time).asarray, found)
