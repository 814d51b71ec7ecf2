"""The default method as an estimator."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, cast

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._default._exposure import Quantiles
from jaxpresmooth._default._fitted import Fitted
from jaxpresmooth._default._smooth_fit import SmoothFit
from jaxpresmooth._default._step_fit import StepFit
from jaxpresmooth._numerics import PyTree, namespace
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Estimator, Sample, Subdensities
from jaxpresmooth.core._internal import (
    DISTRIBUTION,
    Estimand,
    EstimandName,
    KernelLike,
    Rounding,
    as_kernel,
    as_quantiles,
    estimand_of,
    of_distribution,
    presmoother_of,
    require_one_cause,
    rule_of_thumb_presmoothing,
    uncut,
    usual_tie_limit,
)


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Default:
    """What makes an estimator the default one. It holds no fit, so it suits any sample."""

    quantiles: Quantiles

    def fit(self, estimator: Estimator, sample: Sample) -> StepFit | SmoothFit:
        """The fit, of which nothing is computed yet."""
        estimand = estimand_of(estimator)
        if estimand.is_step:
            return StepFit(estimator, sample, self.quantiles)
        if not estimand.is_hazard:
            require_one_cause(sample, "the automatic density's")
        return SmoothFit(estimator, sample, self.quantiles)

    def presmooth(self, estimator: Estimator, sample: Sample) -> Sample:
        """The sample whose classical step curve is the default's."""
        return _presmooth(estimator, sample)

    def estimate(self, estimator: Estimator, sample: Sample, at: ArrayLike) -> Array:
        """The default's curve."""
        return _estimate(estimator, sample, namespace(sample.time).asarray(at, sample.time.dtype))


@dataclasses.dataclass(frozen=True)
class Remembered(Default):
    """For the host, which asks many things of one sample: its curve's fit, and that of its F."""

    fits: Mapping[Estimand, StepFit | SmoothFit]

    def fit(self, estimator: Estimator, sample: Sample) -> StepFit | SmoothFit:
        """The fit that was made before."""
        return self.fits[estimand_of(estimator)]


def remembering(estimator: Estimator, sample: Sample, stored: PyTree) -> Estimator:
    """The default estimator for this one sample, with what was stored of its fit."""
    estimand, method = estimand_of(estimator), cast(Default, estimator._model)
    own = dataclasses.replace(method.fit(estimator, sample), stored=stored)
    of_f = method.fit(of_distribution(estimator), sample)
    if estimand.is_probability:
        of_f = dataclasses.replace(of_f, stored=stored)
    fits = {DISTRIBUTION: of_f, estimand: own}
    return dataclasses.replace(estimator, _model=Remembered(method.quantiles, fits))


def fit_default(estimator: Estimator, sample: Sample) -> StepFit | SmoothFit | None:
    """The estimator's fit, if it is the default one."""
    method = estimator._model
    return method.fit(estimator, sample) if isinstance(method, Default) else None


def fit_default_steps(estimator: Estimator, sample: Sample) -> StepFit | None:
    """The same for a step curve: the estimator's own, or else its F."""
    is_step = estimand_of(estimator).is_step
    fit = fit_default(estimator if is_step else of_distribution(estimator), sample)
    return fit if isinstance(fit, StepFit) else None


@jax.jit
def _presmooth(estimator: Estimator, sample: Sample) -> Sample:
    return cast(StepFit, fit_default_steps(estimator, sample)).presmoothed()


@jax.jit
def _estimate(estimator: Estimator, sample: Sample, at: Array) -> Array:
    return cast(Fitted, fit_default(estimator, sample))(at)


@stored
class Automatic(NamedTuple):
    """The default estimator, and a `Status` code for the sample that it was asked for."""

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
        estimand: As in `plugin`.
        kernel: For unknown events, and for `smoothing`.
        subdensities: If some events are unknown, the bandwidths for `core.dikta_events`.
        weight_quantiles: The model's scale of time is set by these quantiles of the times.
        rounding: As in `core.density`.

    Returns:
        A named tuple. Its `estimator` fits the model to whatever sample it is called with. Its
        `status`, and the estimator's `smoothing`, which is the bandwidth of a kernel that is as
        flexible, are for this sample.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import bandwidths, core
        >>> sample = core.make_sample(-jnp.log(jnp.arange(1, 64) / 64) / 2, jnp.ones(63))
        >>> bandwidths.Status(int(bandwidths.auto(sample).status)).name
        'OK'
    """
    start = Estimator(
        estimand,
        0.0 if subdensities is None else subdensities,
        presmoother="kernel" if subdensities is None else "dikta",
        kernel=kernel,
        rounding=rounding,
        _model=Default(as_quantiles(weight_quantiles)),
    )
    return _complete(start, sample)


def default_estimator(
    estimand: EstimandName = "survival",
    *,
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    rounding: Rounding = "auto",
) -> Estimator:
    """The default method as an estimator, which fits itself to whatever sample it is given.

    For a status, or for unknown events, use `auto`.

    Args:
        estimand: As in `plugin`.
        weight_quantiles: As in `auto`.
        rounding: As in `auto`.

    Returns:
        A `core.Estimator`.

    Examples:
        >>> from jaxpresmooth import bandwidths, core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(bandwidths.default_estimator("survival")(sample, 1))
        1.0
    """
    return Estimator(estimand, rounding=rounding, _model=Default(as_quantiles(weight_quantiles)))


@jax.jit
def _complete(start: Estimator, sample: Sample) -> Automatic:
    estimator = with_rules_of_thumb(start, sample)
    fit = cast(Fitted, fit_default(estimator, sample))
    smoothing = fit.equivalent_bandwidth if isinstance(fit, SmoothFit) else None
    return Automatic(dataclasses.replace(estimator, smoothing=smoothing), fit.status)


def with_rules_of_thumb(estimator: Estimator, sample: Sample) -> Estimator:
    """Add the settings of the p̂ that imputes unknown events, draws resamples and is plotted."""
    net = uncut(sample)
    estimator = dataclasses.replace(estimator, tie_limit=usual_tie_limit(net))
    if presmoother_of(estimator).has_subdensities:
        return estimator
    bandwidth = rule_of_thumb_presmoothing(net, as_kernel(estimator.kernel))
    return dataclasses.replace(estimator, presmoothing=bandwidth)


def without_model(estimator: Estimator) -> Estimator:
    """The kernel estimator that has the default one's settings."""
    return dataclasses.replace(estimator, _model=None, rounding="none")
