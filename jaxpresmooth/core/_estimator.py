"""A presmoother and a curve as one value, and a record of what each presmoother supports.

To add a presmoother, write its function, its record and its name.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Literal, get_args

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Reduced, stored, stored_as
from jaxpresmooth.core._estimands import HAZARD, Estimand, EstimandName, as_estimand
from jaxpresmooth.core._kernel_sums import Boundary
from jaxpresmooth.core._kernels import KernelLike, Varying, as_kernel
from jaxpresmooth.core._lattice import Rounding, lattice_period
from jaxpresmooth.core._missing import (
    Subdensities,
    SubdensityName,
    dikta_events,
    fill_causes,
    ipw_events,
    of_cause,
)
from jaxpresmooth.core._presmoothers import (
    is_point_mass,
    local_linear_events,
    logistic_events,
    presmooth_apart,
    product_hazard,
    smooth_events,
)
from jaxpresmooth.core._sample import Sample, merged_rows, weighted_range, with_event

# Those that `presmoothing=` names; and with them, those that other arguments lead to.
PresmoothingName = Literal["kernel", "none", "logistic", "local_linear", "product"]
PresmootherName = Literal[PresmoothingName, "given", "dikta", "ipw"]
# The rules of `missing=` that keep the rows whose event is unknown.
KeepingRule = Literal["dikta", "ipw"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Presmoother:
    """A way to replace the event indicators, and what it supports.

    Attributes:
        name: What `core.Estimator` calls it.
        label: The estimator's name, with {} for the classical one's.
        source: Whom to cite for it; None if it adds nothing to the classical estimator.
        smooth: From a sample, a bandwidth and a kernel to a sample; None keeps the events.
        has_bandwidth: Whether `smooth` uses its bandwidth. Then 0 gives the classical estimator.
        ratio: The subdensities whose ratio it is, if it has a bandwidth for each.
        estimates_p: Whether it estimates P(event | time) from the events at other times.
        is_classical: Whether its events are the observed ones, so that textbook variances hold.
        imputes: Whether its p̂ stands in for events that are unknown.
        takes_causes: Whether the curves of competing causes add up under it.
        takes_varying: Whether its bandwidth may be `Varying`.
        has_default: Whether `bandwidth="auto"` is the default method, or else a selector.
        at_infinity: The estimator's name at an infinite bandwidth, if it has one.
        hazard: Its own estimator of the hazard, which is then its only estimand.
        with_missing: What it becomes under each rule that keeps unknown events.
    """

    name: PresmootherName
    label: str
    smooth: Callable[..., Sample] | None
    source: str | None = None
    has_bandwidth: bool = True
    ratio: tuple[SubdensityName, SubdensityName] | None = None
    estimates_p: bool = True
    is_classical: bool = False
    imputes: bool = False
    takes_causes: bool = False
    takes_varying: bool = False
    has_default: bool = False
    at_infinity: str | None = None
    hazard: Callable[..., Array] | None = None
    with_missing: Mapping[KeepingRule, PresmootherName] = dataclasses.field(default_factory=dict)

    @property
    def has_subdensities(self) -> bool:
        """Whether it has three bandwidths."""
        return self.ratio is not None

    def check_estimand(self, estimand: Estimand) -> None:
        """Refuse a curve that it cannot estimate."""
        if self.hazard is not None and estimand is not HAZARD:
            raise ValueError(
                f"presmoothing={self.name!r} is not supported for the {estimand.name}, "
                "only for the hazard."
            )

    def check_rounding(self, rounding: Rounding) -> None:
        """Refuse a life table where the hazard is not the classical one of presmoothed events."""
        if check_option("rounding", rounding, get_args(Rounding)) != "none" and self.hazard:
            raise ValueError(
                f"rounding={rounding!r} is not supported with presmoothing={self.name!r}."
            )

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> Reduced:
        return _store(name=self.name)


_CAO = "Cao, López-de-Ullibarri, Janssen and Veraverbeke 2003"
NADARAYA_WATSON = Presmoother(
    name="kernel",
    label="presmoothed {}",
    source=f"{_CAO}; López-de-Ullibarri and Jácome 2013",
    smooth=smooth_events,
    takes_causes=True,
    takes_varying=True,
    has_default=True,
    at_infinity="Koziol-Green",
    with_missing={"dikta": "dikta", "ipw": "ipw"},
)
CLASSICAL = Presmoother(
    name="none",
    label="{}",
    smooth=None,
    has_bandwidth=False,
    estimates_p=False,
    is_classical=True,
    takes_causes=True,
    with_missing={"ipw": "ipw"},
)
GIVEN = Presmoother(
    name="given",
    label="{} with given event probabilities",
    smooth=None,
    has_bandwidth=False,
    estimates_p=False,
    with_missing={"dikta": "given"},
)
PRESMOOTHERS = (
    NADARAYA_WATSON,
    CLASSICAL,
    GIVEN,
    Presmoother(
        name="logistic",
        label="{} with logistic presmoothing",
        source="Dikta 1998",
        smooth=lambda sample, *_: logistic_events(sample),
        has_bandwidth=False,
        imputes=True,
        with_missing={"dikta": "logistic"},
    ),
    Presmoother(
        name="local_linear",
        label="{} with local-linear presmoothing",
        smooth=local_linear_events,
        source=f"a variant of {_CAO}",
    ),
    Presmoother(
        name="product",
        label="product-type",
        smooth=smooth_events,
        hazard=product_hazard,
        source=_CAO,
    ),
    Presmoother(
        name="dikta",
        label="Dikta-type {}",
        smooth=dikta_events,
        source="Subramanian and Bean",
        ratio=("events", "known"),
        imputes=True,
        takes_causes=True,
        has_default=True,
    ),
    Presmoother(
        name="ipw",
        label="inverse-probability-weighted {}",
        smooth=ipw_events,
        source="Subramanian and Bean",
        ratio=("known", "times"),
        estimates_p=False,
        takes_causes=True,
    ),
)
_BY_NAME = {one.name: one for one in PRESMOOTHERS}


def as_presmoother(name: object) -> Presmoother:
    """The presmoother of that name."""
    return _BY_NAME[check_option("presmoother", name, _BY_NAME)]


_store = stored_as("Presmoother", as_presmoother)


_STATIC = {"static": True}


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Estimator:
    """A presmoother and a curve, with their bandwidths. A pytree whose leaves are those.

    Two subclasses adapt to whatever sample they are given. `bandwidths.plugin_estimator` chooses
    the bandwidths anew, and `bandwidths.default_estimator` fits the default method.

    Attributes:
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        presmoothing: The presmoother's bandwidth: a number, `Subdensities` or `Varying`.
        smoothing: The bandwidth of a density or hazard: a number or `Varying`.
        cause_bandwidth: For filling in the unknown causes of events, if there are any.
        tie_limit: Ties of more subjects than this are left out of the presmoothing.
        presmoother: "kernel", "local_linear", "logistic", "product", "dikta" or "ipw"; "none" for
            the classical estimator; or "given" if the sample's events are known probabilities.
        kernel: For both bandwidths.
        boundary: The ends at which a density or hazard is corrected: "left", "right", "both" or
            "none".
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.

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
        return self._smooth_apart(self._fill_causes(sample))

    def _fill_causes(self, sample: Sample) -> Sample:
        if self.cause_bandwidth is None:
            return sample
        width = jnp.asarray(self.cause_bandwidth, sample.time.dtype)
        return fill_causes(sample, width, as_kernel(self.kernel))

    def _smooth_apart(self, sample: Sample) -> Sample:
        apart = self._rows_apart(sample)
        if apart is None:
            return self._smooth(sample)
        has_unknown = presmoother_of(self).imputes
        unsmoothed = dikta_events(sample, 0.0, self.kernel) if has_unknown else sample
        return presmooth_apart(self._smooth, sample, unsmoothed, apart)

    def _rows_apart(self, sample: Sample) -> Array | None:
        """Which rows are left out of the presmoothing, if any can be."""
        has_ties_apart = self.tie_limit is not None or self.rounding != "none"
        if not (has_ties_apart and presmoother_of(self).estimates_p):
            return None
        apart = is_point_mass(sample, math.inf if self.tie_limit is None else self.tie_limit)
        if self.rounding != "none":  # a life table ends by censoring all who are left
            is_rounded = lattice_period(merged_rows(sample), self.rounding) > 0
            apart |= is_rounded & (sample.time == weighted_range(sample, sample.time)[1])
        return apart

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


def as_plain(estimator: Estimator) -> Estimator:
    """The kernel estimator that has a subclass's settings."""
    fields = dataclasses.fields(Estimator)
    return Estimator(**{field.name: getattr(estimator, field.name) for field in fields})
