"""The default method as an estimator."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
from jax.typing import ArrayLike

from jaxpresmooth._methods._default._exposure import Quantiles
from jaxpresmooth._methods._default._fit import DefaultFit
from jaxpresmooth._methods._default._rates import RateFit
from jaxpresmooth._methods._default._steps import StepFit
from jaxpresmooth._methods._fitted import fit
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._storage import stored
from jaxpresmooth.core._binning import as_quantiles
from jaxpresmooth.core._estimands import EstimandName
from jaxpresmooth.core._estimator import Estimator, estimand_of, presmoother_of
from jaxpresmooth.core._kernels import KernelLike, as_kernel
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._missing import Subdensities, require_one_cause
from jaxpresmooth.core._presmoothers import rule_of_thumb_presmoothing, usual_tie_limit
from jaxpresmooth.core._sample import Sample, in_dtype, merged_rows


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class DefaultEstimator(Estimator):
    """The default method as a `core.Estimator`. It holds no fit, so it suits any sample.

    Its curve depends on no bandwidth. `presmoothing` is for a kernel estimate of p̂, which imputes
    unknown events and draws resamples. `smoothing` only reports the equivalent bandwidth of a fit.
    """

    weight_quantiles: Quantiles = dataclasses.field(default=(0.2, 0.8), kw_only=True)

    _adapts = _merges_rows = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not presmoother_of(self).has_default:
            raise ValueError(
                f"The default method takes no presmoother={self.presmoother!r}. For that, "
                f"use core.Estimator(presmoother={self.presmoother!r})."
            )

    def presmooth(self, sample: Sample) -> Sample:
        return _presmooth(self, sample)

    def __call__(self, sample: Sample, at: ArrayLike) -> Array:
        return _estimate(self, sample, in_dtype(sample, at))

    def __repr__(self) -> str:
        names = ["estimand", "weight_quantiles", "rounding"]
        names += ["presmoother", "presmoothing"] * presmoother_of(self).imputes
        return f"DefaultEstimator({', '.join(f'{x}={getattr(self, x)!r}' for x in names)})"


@fit.register(DefaultEstimator)
def fit_default(estimator: Estimator, sample: Sample) -> DefaultFit:
    """The default method's `StepFit` or `RateFit`. Nothing is computed until it is used."""
    estimand = estimand_of(estimator)
    if estimand.is_step:
        return StepFit(sample, estimator)
    if not estimand.is_hazard:
        require_one_cause(sample, "the automatic density's")
    return RateFit(sample, estimator)


@jax.jit
def _presmooth(estimator: Estimator, sample: Sample) -> Sample:
    return fit(estimator, sample).presmoothed


@jax.jit
def _estimate(estimator: Estimator, sample: Sample, at: Array) -> Array:
    return fit(estimator, sample)(at)


@stored
class Automatic(NamedTuple):
    """The result of `auto`: the default estimator, and the `Status` code of its fit."""

    estimator: Estimator
    status: Array


def auto(
    sample: Sample,
    estimand: EstimandName = "survival",
    *,
    kernel: KernelLike = "biweight",
    subdensities: Subdensities | ArrayLike | None = None,
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    rounding: Rounding = "auto",
) -> Automatic:
    """The default method for a sample, with its status.

    The density and hazard are those of a Gaussian-process model of the log hazard. Step curves are
    the classical ones, moved towards the model's by at most 0.75 of a standard error. The method is
    this library's own.

    Args:
        sample: The data, not presmoothed.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        kernel: Used only to impute unknown events, and for the estimator's `smoothing`.
        subdensities: If some events are unknown, the bandwidths for `core.dikta_events`.
        weight_quantiles: The model's scale of time is set by these quantiles of the times.
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.

    Returns:
        A named tuple. Its `estimator` fits the model to whatever sample it is called with. Its
        `status` describes the fit to this sample. So does the estimator's `smoothing`, which is the
        bandwidth of a kernel estimate with as many degrees of freedom.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import bandwidths, core
        >>> sample = core.make_sample(-jnp.log(jnp.arange(1, 64) / 64) / 2, jnp.ones(63))
        >>> bandwidths.Status(int(bandwidths.auto(sample).status)).name
        'OK'
    """
    start = DefaultEstimator(
        estimand,
        0.0 if subdensities is None else subdensities,
        presmoother="kernel" if subdensities is None else "dikta",
        kernel=kernel,
        rounding=rounding,
        weight_quantiles=as_quantiles(weight_quantiles),
    )
    return _automatic(sample, start)


def default_estimator(
    estimand: EstimandName = "survival",
    *,
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    rounding: Rounding = "auto",
) -> Estimator:
    """The default method as an estimator, which fits itself to whatever sample it is given.

    For a status, or for unknown events, use `auto`.

    Args:
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        weight_quantiles: The quantiles of the times between which the curve should be most
            accurate.
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.

    Returns:
        A `core.Estimator`.

    Examples:
        >>> from jaxpresmooth import bandwidths, core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(bandwidths.default_estimator("survival")(sample, 1))
        1.0
    """
    return DefaultEstimator(
        estimand, rounding=rounding, weight_quantiles=as_quantiles(weight_quantiles)
    )


@jax.jit
def _automatic(sample: Sample, start: Estimator) -> Automatic:
    return fit_and_describe(sample, start)[0]


def fit_and_describe(sample: Sample, start: Estimator) -> tuple[Automatic, PyTree]:
    """Fit `start` to `sample`. Returns what `auto` does, and the `state` of the fit."""
    merged = merged_rows(sample)
    estimator = dataclasses.replace(start, tie_limit=usual_tie_limit(merged))
    if not presmoother_of(estimator).has_subdensities:
        bandwidth = rule_of_thumb_presmoothing(merged, as_kernel(estimator.kernel))
        estimator = dataclasses.replace(estimator, presmoothing=bandwidth)
    fitted = fit_default(estimator, sample)
    described = dataclasses.replace(estimator, smoothing=fitted.equivalent_bandwidth)
    return Automatic(described, fitted.status), fitted.state
