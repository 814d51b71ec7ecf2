"""Which estimator was asked for."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence, Sized
from typing import Literal, get_args

import numpy as np

from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._text import listed
from jaxpresmooth.analysis._types import Column, SupportsArray
from jaxpresmooth.analysis.input import MissingRule
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import (
    CLASSICAL,
    GIVEN,
    MEAN_COUNT,
    NADARAYA_WATSON,
    PRESMOOTHERS,
    Boundary,
    Estimand,
    EstimandName,
    KeepingRule,
    KernelLike,
    Lattice,
    Presmoother,
    PresmoothingName,
    Rounding,
    as_estimand,
    as_kernel,
    as_presmoother,
)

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
class Method(Stored):
    """The static part of an estimator. Each distinct one is compiled once."""

    estimand: Estimand
    presmoother: Presmoother
    kernel: Kernel
    boundary: Boundary
    rounding: Rounding
    has_causes: bool = False  # whether the curve is that of one competing cause

    @property
    def is_step(self) -> bool:
        """Whether the curve is a step function, and so has no smoothing bandwidth."""
        return self.estimand.is_step

    @property
    def kernel_rounding(self) -> Rounding:
        """A published estimator keeps its formula unless a rounding is asked for."""
        return "none" if self.is_step or self.rounding == "auto" else self.rounding

    @property
    def quantity(self) -> str:
        """The estimand, as an axis label."""
        for_cause = self.estimand.cause_label if self.has_causes else None
        return for_cause or self.estimand.label

    @property
    def classical_name(self) -> str:
        """The estimator that presmoothing starts from."""
        is_incidence = self.has_causes and self.estimand.is_distribution
        return "Aalen-Johansen" if is_incidence else self.estimand.classical_name


def read_method(
    estimand: EstimandName,
    presmoothing: PresmoothingOption,
    kernel: KernelLike,
    boundary: Boundary,
    missing: MissingRule,
    rounding: Rounding = "auto",
) -> Method:
    """Check the arguments that name an estimator."""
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
    return Method(curve, presmoother, as_kernel(kernel), boundary, rounding)


def _read_presmoother(presmoothing: PresmoothingOption) -> Presmoother:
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
    return as_presmoother(presmoother.with_missing[rule])


def check_lattice(rounding: Rounding, lattice: Lattice | None, prefix: str = "") -> None:
    """Refuse a rounding that was asked for, if the times show none."""
    if rounding != "auto" and lattice is not None and lattice.period == 0 and rounding != "none":
        raise ValueError(
            f"{prefix}rounding={rounding!r} needs times that are whole periods apart, such as "
            "days or months, and these are not. Round them, or leave rounding out."
        )
