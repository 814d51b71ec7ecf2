"""The standard error of a whole curve, in time and memory linear in n."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._default import fit_default, known_outcomes, without_model
from jaxpresmooth._numerics import divide, interpolate, namespace, root, search_sorted
from jaxpresmooth._options import check_count
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    CLASSICAL,
    FINE_BINS,
    estimand_of,
    is_unsmoothed,
    jackknife_steps,
    look_up,
    presmoother_of,
    rate_excess,
    without_clusters,
)
from jaxpresmooth.inference._condense import condense, on_condensed
from jaxpresmooth.inference._direct_variance import (
    approximate_variance,
    has_textbook_variance,
    textbook_variance,
)
from jaxpresmooth.inference._jackknife import jackknife_each
from jaxpresmooth.inference._resampling import resampled_curves

RESAMPLES = 1000


@functools.partial(jax.jit, static_argnames=("resamples", "bins"))
def standard_error(
    estimator: Estimator,
    sample: Sample,
    at: ArrayLike,
    *,
    key: Array | None = None,
    resamples: int = RESAMPLES,
    bins: int | None = FINE_BINS,
) -> Array:
    """The standard error of `estimator(sample, at)`, at its bandwidths.

    It is the infinitesimal jackknife's. Classical step curves with frequency weights have
    Greenwood's and Aalen's instead, as in R's survival. The default method has the error that its
    limits rest on: the classical one for step curves, and the posterior's for a density or hazard.

    Args:
        estimator: The curve and its presmoother.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        key: With a random key, the error is that of the presmoothed bootstrap.
        resamples: For the bootstrap.
        bins: A sample with more rows than this is binned, unless a closed form applies. None never
            bins, and costs a pass over the sample for each point.

    Returns:
        The errors, in the shape of `at`.

    Examples:
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{inference.standard_error(core.Estimator(presmoother='none'), sample, 5):.4f}")
        0.2500
    """
    xp = namespace(sample.time)
    check_count("resamples", resamples, least=2)
    at = xp.asarray(at, sample.time.dtype)
    if (fit := fit_default(estimator, sample)) is not None:
        if key is None:
            return fit.standard_error(at)
        return _default_bootstrap(key, estimator, sample, at, resamples, bins)

    def exact(estimator: Estimator, sample: Sample, at: Array) -> Array:
        if key is None:
            return jackknife_each(estimator, sample, at)
        curves = resampled_curves(key, estimator, sample, at, resamples, bins)
        return xp.var(curves - curves[:1], axis=0, ddof=1)

    steps = None if key is not None else _closed_form(estimator, sample)
    if steps is not None:
        variance = look_up(sample, steps, at)
    elif needs_binning(sample, bins) and (key is None or sample._cluster is None):
        variance = _by_bins(exact, estimator, without_clusters(sample), at.ravel(), bins)
        variance = _with_clusters(variance, estimator, sample, at.ravel())
    elif estimand_of(estimator).is_step and at.size > len(sample.time):
        variance = look_up(sample, exact(estimator, sample, sample.time), at)
    else:
        variance = exact(estimator, sample, at.ravel())
    return root(variance).reshape(at.shape)


def _with_clusters(variance: Array, estimator: Estimator, sample: Sample, at: Array) -> Array:
    """Binning loses the clusters, so their effect is taken from the classical curve."""
    if sample._cluster is None:
        return variance
    known, estimand = known_outcomes(estimator, sample), estimand_of(estimator)
    if not estimand.is_step:
        return variance + rate_excess(known, estimand)(at) * estimator(sample, at) ** 2
    together, apart = (jackknife_steps(rows, estimand) for rows in (known, without_clusters(known)))
    return variance * look_up(sample, divide(together, apart, 1.0), at, 1.0)


def _default_bootstrap(
    key: Array, estimator: Estimator, sample: Sample, at: Array, resamples: int, bins: int | None
) -> Array:
    if estimand_of(estimator).is_step:
        presmoother = estimator.presmoother if presmoother_of(estimator).imputes else CLASSICAL.name
        reference = dataclasses.replace(without_model(estimator), presmoother=presmoother)
        return standard_error(reference, sample, at, key=key, resamples=resamples, bins=bins)
    if bins and needs_binning(sample, bins) and sample._cluster is None:
        sample = condense(sample, bins)[0]
        estimator = on_condensed(estimator, sample)
    curves = resampled_curves(key, estimator, sample, at.ravel(), resamples, bins)
    return root(jnp.var(curves, axis=0, ddof=1)).reshape(at.shape)


def _closed_form(estimator: Estimator, sample: Sample) -> Array | None:
    """The variance after each row, for a step curve that takes the events as they are."""
    if has_textbook_variance(estimator, sample):
        return textbook_variance(sample, estimand_of(estimator))
    return jackknife_steps(sample, estimand_of(estimator)) if is_unsmoothed(estimator) else None


def needs_binning(sample: Sample, bins: int | None) -> bool:
    """Whether the sample is too large for work that is quadratic in its rows."""
    if bins is not None:
        check_count("bins", bins, least=2)
    return bins is not None and len(sample.time) > bins


def _by_bins(
    exact: Callable[[Estimator, Sample, Array], Array],
    estimator: Estimator,
    sample: Sample,
    at: Array,
    bins: int | None,
) -> Array:
    """An approximate variance from every row, corrected by what the binned sample shows it to lack.

    The errors of binning, which are large in the tails, cancel in that ratio.
    """
    assert bins is not None
    small, times = condense(sample, bins)
    knots = (
        times
        if len(at) > bins
        else jnp.maximum(at, times[0])
        if estimand_of(estimator).is_step
        else at
    )
    condensed = on_condensed(estimator, small), small, knots
    ratio = divide(exact(*condensed), approximate_variance(*condensed), 1.0)
    if len(at) > bins:
        last_passed = jnp.maximum(search_sorted(times, at, side="right") - 1, 0)
        ratio = (
            ratio[last_passed] if estimand_of(estimator).is_step else interpolate(at, times, ratio)
        )
    return ratio * approximate_variance(estimator, sample, at)
