"""A whole estimator as one value, so that its error can be found by running it again."""

from __future__ import annotations

import dataclasses
import math
from typing import Protocol, get_args

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core._cancelling import uncut
from jaxpresmooth.core._causes import fill_causes, of_cause
from jaxpresmooth.core._estimands import Estimand, EstimandName, as_estimand
from jaxpresmooth.core._kernels import Boundary, KernelLike, Varying, as_kernel
from jaxpresmooth.core._lattice import Rounding, lattice_period
from jaxpresmooth.core._presmoothers import (
    NADARAYA_WATSON,
    Presmoother,
    PresmootherName,
    Subdensities,
    as_presmoother,
    dikta_events,
    is_point_mass,
    presmooth_apart,
)
from jaxpresmooth.core._sample import Sample, weighted_range, with_event

_STATIC = {"static": True}


class DefaultMethod(Protocol):
    """The default method, which replaces an estimator's own presmoother and curve. A pytree."""

    def presmooth(self, estimator: Estimator, sample: Sample) -> Sample:
        """The sample whose classical step curve is the default's."""

    def estimate(self, estimator: Estimator, sample: Sample, at: ArrayLike) -> Array:
        """The default's curve."""


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Estimator:
    """A presmoother and a curve, with their bandwidths. A pytree whose leaves are those.

    One from `bandwidths.auto` instead fits the default method to whatever sample it is given.

    Attributes:
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        presmoothing: The presmoother's bandwidth: a number, `Subdensities` or `Varying`.
        smoothing: The bandwidth of a density or hazard: a number or `Varying`.
        cause_bandwidth: For filling in the unknown causes of events, if there are any.
        tie_limit: Ties of more subjects than this are left out of the presmoothing.
        presmoother: "kernel", "local_linear", "logistic", "product", "dikta" or "ipw"; "none" for
            the classical estimator; or "given" if the sample's events are known probabilities.
        kernel: For both bandwidths.
        boundary: As in `density`.
        rounding: As in `density`.

    Examples:
        >>> from jaxpresmooth import core
        >>> core.Estimator("H", presmoothing=0.5).estimand
        'cumulative_hazard'
    """

    estimand: EstimandName = dataclasses.field(default="survival", metadata=_STATIC)
    presmoothing: ArrayLike | Subdensities | Varying = 0.0
    smoothing: ArrayLike | Varying | None = None
    cause_bandwidth: ArrayLike | None = dataclasses.field(default=None, kw_only=True)
    tie_limit: ArrayLike | None = dataclasses.field(default=None, kw_only=True)
    presmoother: PresmootherName = dataclasses.field(
        default="kernel", kw_only=True, metadata=_STATIC
    )
    kernel: KernelLike = dataclasses.field(default="biweight", kw_only=True, metadata=_STATIC)
    boundary: Boundary = dataclasses.field(default="none", kw_only=True, metadata=_STATIC)
    rounding: Rounding = dataclasses.field(default="none", kw_only=True, metadata=_STATIC)
    # From `bandwidths.auto`.
    _model: DefaultMethod | None = dataclasses.field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for name in ("presmoothing", "smoothing"):
            _check_bandwidth(name, getattr(self, name))
        object.__setattr__(self, "estimand", estimand_of(self).name)
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        presmoother_of(self).check_estimand(estimand_of(self))
        check_option("boundary", self.boundary, get_args(Boundary))
        presmoother_of(self).check_rounding(self.rounding)

    def presmooth(self, sample: Sample) -> Sample:
        """Apply the presmoother.

        Args:
            sample: The data, not presmoothed.

        Returns:
            The `Sample` with p̂ for its events. For the default method, they are the stand-ins
            whose classical curve is the default's.

        Examples:
            >>> import jax.numpy as jnp
            >>> from jaxpresmooth import core
            >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
            >>> print(core.Estimator(presmoothing=jnp.inf).presmooth(sample).event)
            [0.75 0.75 0.75 0.75]
        """
        if self._model is not None:
            return self._model.presmooth(self, sample)
        return self._smooth_apart(self._fill_causes(sample))

    def _fill_causes(self, sample: Sample) -> Sample:
        if self.cause_bandwidth is None:
            return sample
        width = jnp.asarray(self.cause_bandwidth, sample.time.dtype)
        return fill_causes(sample, width, as_kernel(self.kernel))

    def _smooth_apart(self, sample: Sample) -> Sample:
        has_ties_apart = self.tie_limit is not None or self.rounding != "none"
        if not (has_ties_apart and presmoother_of(self).estimates_p):
            return self._smooth(sample)
        has_unknown = presmoother_of(self).imputes
        unsmoothed = dikta_events(sample, 0.0, self.kernel) if has_unknown else sample
        apart = is_point_mass(sample, math.inf if self.tie_limit is None else self.tie_limit)
        if self.rounding != "none":  # a life table ends by censoring all who are left
            is_rounded = lattice_period(uncut(sample), self.rounding) > 0
            apart |= is_rounded & (sample.time == weighted_range(sample, sample.time)[1])
        return presmooth_apart(self._smooth, sample, unsmoothed, apart)

    def _smooth(self, sample: Sample) -> Sample:
        presmoother = presmoother_of(self)
        if isinstance(self.presmoothing, Varying) and not presmoother.takes_varying:
            raise ValueError(f"A Varying bandwidth is not supported by {self.presmoother!r}.")
        if presmoother.smooth is None:
            return sample
        return presmoother.smooth(sample, self.presmoothing, self.kernel)

    def __call__(self, sample: Sample, at: ArrayLike) -> Array:
        """Presmooth a sample, and estimate the curve.

        Args:
            sample: The data, not presmoothed.
            at: Times, in any shape.

        Returns:
            The estimate, in the shape of `at`.

        Examples:
            >>> import jax.numpy as jnp
            >>> from jaxpresmooth import core
            >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
            >>> print(f"{core.Estimator('survival', jnp.inf)(sample, 2):.4f}")  # 1 − (3/4)/4
            0.8125
        """
        if self._model is not None:
            return self._model.estimate(self, sample, at)
        estimand = estimand_of(self)
        if estimand.is_step:
            return estimand.curve(self.presmooth(sample), at)
        smoother = smoothing_of(self), self.kernel, self.boundary
        if (own_hazard := presmoother_of(self).hazard) is not None:
            return own_hazard(sample, at, self.presmoothing, *smoother)
        return estimand.curve(self.presmooth(sample), at, *smoother, rounding=self.rounding)


def _check_bandwidth(name: str, value: object) -> None:
    """Only its type is checked, since a pytree's leaves may also be gradients or axes."""
    if isinstance(value, str):
        raise ValueError(
            f"{name} is a bandwidth, and {value!r} is text. Name a presmoother with presmoother=, "
            "as in Estimator(presmoother='none'). To choose a bandwidth, use bandwidths.plugin."
        )
    if hasattr(value, "pilots"):
        raise ValueError(f"{name} is a bandwidth. Pass the selection's .{name}, and not all of it.")


@jax.jit
def imputed_events(estimator: Estimator, sample: Sample) -> Sample:
    """The sample with its events of the one cause, and p̂ only for those that are unknown."""
    sample = estimator._fill_causes(sample)
    own = of_cause(sample)
    if not presmoother_of(estimator).imputes:
        return own
    imputed = of_cause(estimator._smooth_apart(sample)).event
    return with_event(own, jnp.where(jnp.isnan(own.event), imputed, own.event))


def estimand_of(estimator: Estimator) -> Estimand:
    """The record of its curve."""
    return as_estimand(estimator.estimand)


def presmoother_of(estimator: Estimator) -> Presmoother:
    """The record of its presmoother."""
    return as_presmoother(estimator.presmoother)


def smoothing_of(estimator: Estimator) -> ArrayLike | Varying:
    """Its smoothing bandwidth, which a density or hazard must have."""
    if estimator.smoothing is None:
        raise ValueError(f"An estimator of the {estimator.estimand} needs a smoothing bandwidth.")
    return estimator.smoothing


def keeps_events(estimator: Estimator) -> bool:
    """Whether it takes the sample's events as they are."""
    return presmoother_of(estimator).smooth is None and estimator.cause_bandwidth is None


def is_unsmoothed(estimator: Estimator) -> bool:
    """Whether it is a step curve of the sample's own events, whose variance has a closed form."""
    return keeps_events(estimator) and estimand_of(estimator).is_step


def of_distribution(estimator: Estimator) -> Estimator:
    """The estimator of F that has the same presmoother."""
    is_for_hazard_only = presmoother_of(estimator).hazard is not None
    presmoother = NADARAYA_WATSON.name if is_for_hazard_only else estimator.presmoother
    return dataclasses.replace(
        estimator,
        estimand="distribution",
        smoothing=None,
        presmoother=presmoother,
        boundary="none",
        rounding="none",
    )
