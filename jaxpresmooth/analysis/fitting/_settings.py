"""The user's options as `Settings` and a `Bandwidth`, and the `core.Estimator` that they make."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence, Sized
from typing import Literal, cast, get_args

import jax
import numpy as np

from jaxpresmooth import core
from jaxpresmooth._display._text import Column, SupportsArray, listed
from jaxpresmooth._methods._default._estimator import DefaultEstimator
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis.input._reading import MissingRule
from jaxpresmooth.analysis.input._values import numbers_in
from jaxpresmooth.bandwidths._selection import Pilots, Selection, Surface
from jaxpresmooth.bandwidths._subdensity import SubdensitySelector
from jaxpresmooth.core._estimands import MEAN_COUNT, Estimand, EstimandName, as_estimand
from jaxpresmooth.core._estimator import as_plain, estimand_of, presmoother_of, smoothing_of
from jaxpresmooth.core._kernel_sums import Boundary
from jaxpresmooth.core._kernels import Kernel, KernelLike, Varying, as_kernel
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._missing import Subdensities
from jaxpresmooth.core._presmoother_kinds import (
    CLASSICAL,
    GIVEN,
    NADARAYA_WATSON,
    PRESMOOTHERS,
    KeepingRule,
    Presmoother,
    PresmootherName,
    PresmoothingName,
    as_presmoother,
)
from jaxpresmooth.core._sample import Lattice
from jaxpresmooth.core._status import Status

# A name, or true or false; or probabilities of an event, as a column or a function of the times.
PresmoothingOption = (
    PresmoothingName | bool | SupportsArray | Sequence[float] | Callable[[np.ndarray], Column]
)
OnOrOff = Literal["kernel", "none"] | bool

NO_PRESMOOTHED_COUNT = (
    "Presmoothing and unknown events are not supported for the mean number of events. Leave out "
    "presmoothing=, bandwidth= and missing=."
)


@dataclasses.dataclass(frozen=True)
class Settings(Stored):
    """The checked options that say which estimator the user asked for, apart from bandwidths."""

    estimand: Estimand
    presmoother: Presmoother
    kernel: Kernel
    boundary: Boundary
    rounding: Rounding
    has_causes: bool = False  # whether the curve is that of one competing cause
    given: core.Estimator | None = None  # the argument `estimator=`, if it was passed

    @property
    def is_step(self) -> bool:
        """Whether the curve is a step function, and so has no smoothing bandwidth."""
        return self.estimand.is_step

    @property
    def kernel_rounding(self) -> Rounding:
        """The rounding for a kernel estimator: "none" unless a density or hazard was given one."""
        return "none" if self.is_step or self.rounding == "auto" else self.rounding

    @property
    def quantity(self) -> str:
        """The estimand, as an axis label."""
        for_cause = self.estimand.cause_label if self.has_causes else None
        return for_cause or self.estimand.label

    @property
    def classical_name(self) -> str:
        """The name of the classical estimator that presmoothing starts from."""
        is_incidence = self.has_causes and self.estimand.is_distribution
        return "Aalen-Johansen" if is_incidence else self.estimand.classical_name


def read_settings(
    estimand: EstimandName,
    presmoothing: PresmoothingOption,
    kernel: KernelLike,
    boundary: Boundary,
    missing: MissingRule,
    rounding: Rounding = "auto",
    given: core.Estimator | Selection | None = None,
) -> Settings:
    """Check the arguments that choose an estimator, and gather them as `Settings`."""
    curve, presmoother = as_estimand(estimand), _read_presmoother(presmoothing)
    presmoother.check_estimand(curve)
    check_option("missing", missing, get_args(MissingRule))
    for rule in get_args(KeepingRule):
        if rule == missing:
            presmoother = _with_unknown_events(presmoother, rule)
    if curve is MEAN_COUNT:
        if presmoother not in (NADARAYA_WATSON, CLASSICAL):
            raise ValueError(NO_PRESMOOTHED_COUNT)
        presmoother = CLASSICAL
    check_option("boundary", boundary, get_args(Boundary))
    if check_option("rounding", rounding, get_args(Rounding)) != "auto":
        presmoother.check_rounding(rounding)
    return Settings(
        curve,
        presmoother,
        as_kernel(kernel),
        boundary,
        rounding,
        given=cast(core.Estimator | None, given),
    )


def _read_presmoother(presmoothing: PresmoothingOption | Presmoother) -> Presmoother:
    if isinstance(presmoothing, Presmoother):  # from `estimator=`
        return presmoothing
    if isinstance(presmoothing, core.Estimator):
        raise ValueError("presmoothing takes no core.Estimator. Pass it as estimator=.")
    if isinstance(presmoothing, bool):
        return NADARAYA_WATSON if presmoothing else CLASSICAL
    is_column = isinstance(presmoothing, Sized) and not isinstance(presmoothing, str)
    if is_column or callable(presmoothing):
        return GIVEN
    return as_presmoother(check_option("presmoothing", presmoothing, get_args(PresmoothingName)))


def _with_unknown_events(presmoother: Presmoother, rule: KeepingRule) -> Presmoother:
    if rule not in presmoother.with_missing:
        others = listed([one.name for one in PRESMOOTHERS if rule in one.with_missing])
        raise ValueError(
            f"missing={rule!r} is not supported with {presmoother.name!r} presmoothing. "
            f"It works with {others}."
        )
    name = presmoother.with_missing[rule]
    return presmoother if name == presmoother.name else as_presmoother(name)


def check_lattice(rounding: Rounding, lattice: Lattice | None, prefix: str = "") -> None:
    """Raise if an explicit `rounding` was asked for, but the times are not whole periods apart."""
    if rounding != "auto" and lattice is not None and lattice.period == 0 and rounding != "none":
        raise ValueError(
            f"{prefix}rounding={rounding!r} needs times that are whole periods apart, such as "
            "days or months, and these are not. Round them, or leave rounding out."
        )


SelectorName = Literal["auto", "plugin", "bootstrap", "varying", SubdensitySelector]
# A selector's name; or the presmoothing bandwidth, or three for subdensities, then any smoothing.
BandwidthOption = (
    SelectorName | float | tuple[float | Sequence[float], ...] | list[float] | np.ndarray
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bandwidth(Stored):
    """A fit's bandwidths, in the unit of its times, and how they were chosen.

    Attributes:
        presmoothing: For p̂; 0 if no kernel acts on the events. With `subdensities` it is the
            bandwidth of the numerator. With `varying`, it and `smoothing` are the best constants.
            The default method's curve does not use it: it is a rule of thumb, which serves
            `event_probability` and resampling.
        smoothing: For a density or hazard; None for step curves. A model average has no kernel, and
            this is the bandwidth of a kernel with as many degrees of freedom.
        selector: What chose the bandwidths: "model_average", a name like "plugin", or "fixed".
        pilots: The selector's pilot bandwidths.
        status: How the selection went.
        surface: The selector's estimate of the MISE over a grid; None if it has none.
        subdensities: The three bandwidths of `missing="dikta"` and `"ipw"`.
        subdensity_selector: What chose `subdensities`, if anything did.
        varying: The times and values of b(t), for `bandwidth="varying"`: the presmoothing bandwidth
            of a step curve, or the smoothing bandwidth of a density or hazard.
        covariate: The covariate bandwidth of `conditional`, in the unit of the covariate.
        cause: For sharing out the events whose cause is unknown.

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.presmooth([1, 2, 3], bandwidth=0).bandwidth.selector
        'fixed'
    """

    presmoothing: float
    smoothing: float | None
    selector: str = "fixed"
    pilots: Pilots = dataclasses.field(default_factory=Pilots)
    status: Status = Status.OK
    surface: Surface | None = dataclasses.field(default=None, repr=False)
    subdensities: Subdensities | None = None
    subdensity_selector: str | None = None
    varying: Varying | None = dataclasses.field(default=None, repr=False)
    covariate: float | None = None
    cause: float | None = None
    _note: str = dataclasses.field(default="", repr=False)  # text appended to the repr

    def __repr__(self) -> str:
        shown = (field.name for field in dataclasses.fields(self) if field.repr)
        return f"Bandwidth({', '.join(f'{x}={getattr(self, x)!r}' for x in shown)}){self._note}"


NOT_USED_BY_DEFAULT = (
    "\nThe default method's curve uses no bandwidth. Here presmoothing serves event_probability, "
    "unknown events\nand resampling, and smoothing is that of an equally flexible kernel."
)


def default_bandwidth(estimator: core.Estimator | None = None) -> Bandwidth:
    """The default method's placeholder `Bandwidth`, with any subdensity ones of `estimator`."""
    found = Bandwidth(0.0, None, "model_average", _note=NOT_USED_BY_DEFAULT)
    if estimator is None or not presmoother_of(estimator).has_subdensities:
        return found
    return dataclasses.replace(given_bandwidth(estimator), selector=found.selector, smoothing=None)


def given_bandwidth(estimator: core.Estimator) -> Bandwidth:
    """The bandwidths that `estimator` holds, checked. A `Varying` one is reported by its median."""
    presmoother, widths = presmoother_of(estimator), [estimator.presmoothing, None]
    if not (estimand_of(estimator).is_step or estimator._adapts):
        widths[1] = smoothing_of(estimator)
    varying = next((x for x in widths[::-1] if isinstance(x, Varying)), None)
    first, second = (float(np.median(x.values)) if isinstance(x, Varying) else x for x in widths)
    checked = numbers_in("The estimator's bandwidth", jax.tree.leaves(first))
    found = Bandwidth(
        checked[0] if presmoother.has_bandwidth else 0.0,
        cast(float | None, second),
        varying=varying,
    )
    if second is not None and not 0 < cast(float, second) < np.inf:
        raise ValueError(f"The smoothing bandwidth must be positive and finite; got {second}.")
    if not presmoother.has_subdensities:
        return found
    return with_subdensities(found, Subdensities(*np.resize(checked, 3).tolist()), presmoother)


def estimator_for(
    settings: Settings, bandwidth: Bandwidth, quantiles: tuple[float, float]
) -> core.Estimator:
    """The estimator, default or published, for these settings and bandwidths."""
    if bandwidth.selector == "model_average":
        return default_estimator_for(settings, bandwidth, quantiles)
    return published_estimator(settings, bandwidth)


def published_estimator(settings: Settings, bandwidth: Bandwidth) -> core.Estimator:
    """The classical, kernel or user's own estimator for these settings and bandwidths."""
    presmoothing: float | Subdensities | Varying = bandwidth.subdensities or bandwidth.presmoothing
    smoothing: float | Varying | None = bandwidth.smoothing
    if bandwidth.varying is not None and settings.is_step:
        presmoothing = bandwidth.varying
    elif bandwidth.varying is not None:
        smoothing = bandwidth.varying
    is_classical = presmoothing == 0 and settings.presmoother.has_bandwidth
    if settings.given is not None and settings.presmoother is not CLASSICAL and not is_classical:
        given = as_plain(settings.given)
        return dataclasses.replace(
            given,
            estimand=settings.estimand.name,
            presmoothing=given.presmoothing
            if isinstance(given.presmoothing, Varying)
            else presmoothing,
            smoothing=smoothing,
            cause_bandwidth=bandwidth.cause,
        )
    return core.Estimator(
        settings.estimand.name,
        presmoothing,
        smoothing,
        cause_bandwidth=bandwidth.cause,
        presmoother="none" if is_classical else cast(PresmootherName, settings.presmoother.name),
        kernel=settings.kernel,
        boundary="none" if settings.is_step else settings.boundary,
        rounding=settings.kernel_rounding,
    )


def default_estimator_for(
    settings: Settings, bandwidth: Bandwidth, quantiles: tuple[float, float]
) -> core.Estimator:
    """The `DefaultEstimator` for these settings, with `quantiles` as its weight quantiles."""
    return DefaultEstimator(
        settings.estimand.name,
        bandwidth.subdensities or bandwidth.presmoothing,
        bandwidth.smoothing,
        cause_bandwidth=bandwidth.cause,
        presmoother=cast(PresmootherName, settings.presmoother.name),
        kernel=settings.kernel,
        rounding="none" if settings.is_step else settings.rounding,
        weight_quantiles=quantiles,
    )


def read_bandwidth(
    bandwidth: BandwidthOption | Bandwidth, settings: Settings
) -> Bandwidth | SelectorName:
    """The checked `bandwidth=`: a selector's name, or a `Bandwidth` if none is to be chosen."""
    if settings.estimand is MEAN_COUNT:
        width = bandwidth.presmoothing if isinstance(bandwidth, Bandwidth) else bandwidth
        if str(width) not in ("auto", "0", "0.0"):
            raise ValueError(NO_PRESMOOTHED_COUNT)
        return Bandwidth(0.0, None)
    if isinstance(bandwidth, Bandwidth):  # from `estimator=`
        if bandwidth.varying is not None and not _can_vary(settings):
            raise ValueError("An estimator with a Varying bandwidth is not supported here.")
        return bandwidth
    if not isinstance(bandwidth, str):
        return _read_numbers(bandwidth, settings)
    selector = check_option("bandwidth", bandwidth, get_args(SelectorName))
    if selector in get_args(SubdensitySelector) and not settings.presmoother.has_subdensities:
        raise ValueError(
            f"bandwidth={selector!r} is not supported without missing='dikta' or 'ipw' "
            "and a kernel for the events."
        )
    if selector == "auto" and settings.presmoother.has_default:
        return default_bandwidth()
    if selector == "varying" and not _can_vary(settings):
        raise ValueError(
            "bandwidth='varying' is not supported here. Step curves need presmoothing='kernel' "
            "and a single cause, and no curve takes it with 'product', 'dikta' or 'ipw'."
        )
    return (
        selector
        if settings.presmoother.has_bandwidth or not settings.is_step
        else Bandwidth(0.0, None)
    )


def _can_vary(settings: Settings) -> bool:
    if settings.is_step:
        return settings.presmoother.takes_varying and not settings.has_causes
    return not settings.presmoother.has_subdensities and settings.presmoother.hazard is None


def _read_numbers(bandwidth: object, settings: Settings) -> Bandwidth:
    given = numbers_in("bandwidth", _flattened(bandwidth))
    smoothing = None if settings.is_step else given[-1]
    rest = given if settings.is_step else given[:-1]
    if not rest and not settings.presmoother.has_bandwidth:
        rest = (0.0,)
    if len(rest) != 1 and not (len(rest) == 3 and settings.presmoother.has_subdensities):
        wanted = "one number" if settings.is_step else "a pair (presmoothing, smoothing)"
        if settings.presmoother.has_subdensities:
            wanted += ", where presmoothing may be (events, known, times)"
        raise ValueError(
            f"bandwidth for the {settings.estimand.name} must be {wanted}; got {bandwidth!r}."
        )
    if rest[0] > 0 and not settings.presmoother.has_bandwidth:
        raise ValueError(
            f"{settings.presmoother.name!r} presmoothing has no presmoothing bandwidth, so "
            f"bandwidth={bandwidth!r} is not supported."
        )
    if smoothing is not None and not 0 < smoothing < float("inf"):
        raise ValueError(f"The smoothing bandwidth must be positive and finite; got {smoothing}.")
    if settings.presmoother.hazard is not None and rest[0] == 0:
        raise ValueError(
            f"presmoothing={settings.presmoother.name!r} needs a positive presmoothing bandwidth."
        )
    if not settings.presmoother.has_subdensities:
        return Bandwidth(rest[0], smoothing)
    if len(set(rest)) > 1 and not 0 < min(rest) <= max(rest) < float("inf"):
        raise ValueError(
            f"Subdensity bandwidths that differ must be positive and finite; got {rest}."
        )
    three = Subdensities(*rest) if len(rest) == 3 else Subdensities(rest[0], rest[0], rest[0])
    return with_subdensities(Bandwidth(0.0, smoothing), three, settings.presmoother)


def _flattened(bandwidth: object) -> object:
    """((events, known, times), smoothing) as four numbers; any other `bandwidth` unchanged."""
    if isinstance(bandwidth, tuple | list) and bandwidth and isinstance(bandwidth[0], tuple | list):
        return [*bandwidth[0], *bandwidth[1:]]
    return bandwidth


def with_subdensities(
    bandwidth: Bandwidth, three: Subdensities, presmoother: Presmoother
) -> Bandwidth:
    """`bandwidth` with `three` as `subdensities`, and the numerator's as `presmoothing`."""
    assert presmoother.ratio is not None
    numerator = getattr(three, presmoother.ratio[0])
    return dataclasses.replace(bandwidth, presmoothing=numerator, subdensities=three)
