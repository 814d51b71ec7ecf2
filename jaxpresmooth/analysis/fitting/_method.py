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
    NADARAYA_WATSON,
    PRESMOOTHERS,
    Boundary,
    Estimand,
    EstimandName,
    KeepingRule,
    KernelLike,
    Presmoother,
    PresmoothingName,
    as_estimand,
    as_kernel,
    as_presmoother,
)

# A name, or true or false; or probabilities of an event, as a column or a function of the times.
PresmoothingOption = (
    PresmoothingName | bool | SupportsArray | Sequence[float] | Callable[[np.ndarray], Column]
)
OnOrOff = Literal["kernel", "none"] | bool


@dataclasses.dataclass(frozen=True)
class Method(Stored):
    """The static part of an estimator. Each distinct one is compiled once."""

    estimand: Estimand
    presmoother: Presmoother
    kernel: Kernel
    boundary: Boundary
    has_causes: bool = False  # whether the curve is that of one competing cause

    @property
    def is_step(self) -> bool:
        """Whether the curve is a step function, and so has no smoothing bandwidth."""
        return self.estimand.is_step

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
) -> Method:
    """Check the arguments that name an estimator."""
    curve, presmoother = as_estimand(estimand), _read_presmoother(presmoothing)
    presmoother.check_estimand(curve)
    check_option("missing", missing, get_args(MissingRule))
    for rule in get_args(KeepingRule):
        if rule == missing:
            presmoother = _with_unknown_events(presmoother, rule)
    check_option("boundary", boundary, get_args(Boundary))
    return Method(curve, presmoother, as_kernel(kernel), boundary)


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
