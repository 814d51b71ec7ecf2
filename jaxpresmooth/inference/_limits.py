"""Errors, limits, bands and pseudo-values of a curve, by any method."""

from __future__ import annotations

from typing import Literal, get_args

from jax.typing import ArrayLike

from jaxpresmooth._methods._fitted import (
    RESAMPLES,
    RESTRICTED_MEAN,
    VALUE,
    Fitted,
    Options,
    SummaryKind,
    fit,
)
from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import dot
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth._options import check_option
from jaxpresmooth._variance._jackknife import sum_by_cluster
from jaxpresmooth._variance._limits import Scale
from jaxpresmooth.core._binning import FINE_BINS
from jaxpresmooth.core._estimator import Estimator, as_method
from jaxpresmooth.core._sample import Sample, in_dtype, sorted_position

_STATIC = ("scale", "undersmooth", "resamples", "bins")


@public_jit("resamples", "bins", estimator=as_method)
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
        estimator: A `core.Estimator` of any method, or the result of a selector for this sample.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        key: With a random key, the error is that of the presmoothed bootstrap.
        resamples: How many the bootstrap draws.
        bins: A sample with more rows than this is binned, unless a closed form applies. None never
            bins, and costs a pass over the sample for each point.

    Returns:
        The errors, in the shape of `at`.

    Examples:
        >>> from jaxpresmooth import core, datasets, inference
        >>> data = datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"])
        >>> method = core.Estimator("survival", presmoothing=7.0)
        >>> print(f"{inference.standard_error(method, sample, 12):.3f}")
        0.049
    """
    options = Options(resamples=resamples, bins=bins)
    return fit(estimator, sample).standard_error(in_dtype(sample, at), key, options)


@public_jit(*_STATIC, estimator=as_method)
def interval(
    estimator: Estimator,
    sample: Sample,
    at: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    scale: Scale = "auto",
    undersmooth: bool = True,
    key: Array | None = None,
    resamples: int = RESAMPLES,
    bins: int | None = FINE_BINS,
) -> tuple[Array, Array]:
    """Confidence limits for each time on its own. They always hold the estimate.

    Args:
        estimator: A `core.Estimator` of any method, or the result of a selector for this sample.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        level: The chance that the limits at one time hold the true curve.
        scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or "linear".
            "auto" is "log-log" for S and F, "log" for Λ, and Poisson's score limits for a density
            or hazard. The default method has limits of its own.
        undersmooth: Allow for smoothing bias, which is measured at narrower bandwidths. The
            default's step curves then have limits about the classical estimate.
        key: A JAX random key.
        resamples: How many the bootstrap draws.
        bins: A sample with more rows than this is binned, for speed. None never bins.

    Returns:
        The lower and the upper limits, each in the shape of `at`.

    Examples:
        >>> from jaxpresmooth import core, datasets, inference
        >>> data = datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"])
        >>> method = core.Estimator("survival", presmoothing=7.0)
        >>> lower, upper = inference.interval(method, sample, 12)
        >>> print(f"{lower:.2f} to {upper:.2f}")
        0.52 to 0.72
    """
    fitted, options = fit(estimator, sample), Options(scale, undersmooth, resamples, bins)
    return fitted.interval(in_dtype(sample, at), in_dtype(sample, level), key, options)[1:3]


@public_jit(*_STATIC, estimator=as_method)
def band(
    key: Array,
    estimator: Estimator,
    sample: Sample,
    at: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    scale: Scale = "auto",
    undersmooth: bool = True,
    resamples: int = RESAMPLES,
    bins: int | None = FINE_BINS,
) -> tuple[Array, Array]:
    """Limits that hold the true curve at all of these times at once, with chance `level`.

    They are those of `interval`, with a larger multiple of the standard error: the quantile of a
    presmoothed resample's largest standardised deviation. The default method has that multiple in
    closed form, and draws no resamples.

    Args:
        key: A JAX random key.
        estimator: A `core.Estimator` of any method, or the result of a selector for this sample.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        level: The chance that the limits hold the true curve at all of the times.
        scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or "linear".
            "auto" takes the usual limits of the curve and method.
        undersmooth: Whether the limits allow for smoothing bias.
        resamples: How many the bootstrap draws.
        bins: A sample with more rows than this is binned, for speed. None never bins.

    Returns:
        The lower and the upper limits, each in the shape of `at`.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> classical, at = core.Estimator(presmoother="none"), jnp.array([2, 5])
        >>> lower, _ = inference.band(jax.random.key(0), classical, sample, at)
        >>> bool(lower[1] < 0.058)
        True
    """
    fitted, options = fit(estimator, sample), Options(scale, undersmooth, resamples, bins)
    return fitted.band(in_dtype(sample, at), in_dtype(sample, level), key, options)[1:3]


PseudoTarget = Literal["curve", "restricted_mean"]
# Pseudo-values hold this many arrays of rows × times in memory at once.
_COPIES = 3


@public_jit("of", estimator=as_method)
def pseudo_values(
    estimator: Estimator, sample: Sample, at: ArrayLike, *, of: PseudoTarget = "curve"
) -> Array:
    """Each row's pseudo-value, θ̂ + n·∂θ̂/∂wᵢ, by the infinitesimal jackknife.

    θ̂ is the estimate, wᵢ the row's weight and n the total weight. The default method takes the
    derivatives of the classical curve. Each time costs one pass over the sample.

    Args:
        estimator: A `core.Estimator` of any method, or the result of a selector for this sample.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        of: "curve", for the estimator's step curve; or "restricted_mean", up to `at`.

    Returns:
        An array with a row for each row that `make_sample` was given, in that order, and then the
        shape of `at`.

    References:
        R's `survival::pseudo`.

    Examples:
        >>> from jaxpresmooth import core, datasets, inference
        >>> data = datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"])
        >>> method = core.Estimator("survival", presmoothing=7.0)
        >>> inference.pseudo_values(method, sample, 12).shape
        (101,)
    """
    return fitted_pseudo_values(fit(estimator, sample), in_dtype(sample, at), pseudo_kind(of))


def pseudo_kind(of: PseudoTarget) -> SummaryKind:
    """The `SummaryKind` that the argument `of` of `pseudo_values` names."""
    return VALUE if check_option("of", of, get_args(PseudoTarget)) == "curve" else RESTRICTED_MEAN


def fitted_pseudo_values(fitted: Fitted, at: Array, kind: SummaryKind) -> Array:
    """`pseudo_values` of a curve that has been fitted."""
    sample, fitted = fitted.sample, fitted if kind.is_of_curve else fitted.of_distribution
    if not fitted.estimand.is_step:
        raise ValueError(
            f"Pseudo-values of the {fitted.estimand.name} are not supported. Use the survival, the "
            "distribution, the cumulative hazard or of='restricted_mean'."
        )
    check_memory(_COPIES * len(sample.time) * at.size * at.dtype.itemsize, "fewer times at once")
    slopes = fitted.influence(kind, at.ravel(), sorted_position(sample)).T
    found = kind.value(fitted, at.ravel())[None] + sample.weight.sum() * slopes
    return found.reshape(len(found), *at.shape)


def subject_pseudo_values(of_rows: Array, weight: Array, subject: Array) -> Array:
    """Each subject's pseudo-values, from `of_rows`, the pseudo-values of its rows of follow-up.

    A subject's derivative is the sum of its rows' derivatives. `subject` counts from 0.
    """
    xp, columns = namespace(weight), of_rows.reshape(len(weight), -1).T
    # The weighted mean of pseudo-values is the estimate.
    estimates = dot(columns, weight)[:, None] / xp.sum(weight)
    share = xp.sum(weight / sum_by_cluster(subject, xp.ones_like(weight))[subject]) / xp.sum(weight)
    found = estimates + share * sum_by_cluster(subject, columns - estimates)
    return found.T.reshape(-1, *of_rows.shape[1:])
