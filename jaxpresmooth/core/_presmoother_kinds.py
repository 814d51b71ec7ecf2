"""A record of what each presmoother supports.

A built-in one has a function, a record and a name. All users' functions share the record `OWN`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Literal, get_args

from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Reduced, stored_as
from jaxpresmooth.core._estimands import HAZARD, Estimand
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._missing import SubdensityName, dikta_events, ipw_events
from jaxpresmooth.core._own_presmoother import own_events
from jaxpresmooth.core._presmoothers import (
    local_linear_events,
    logistic_events,
    product_hazard,
    smooth_events,
)
from jaxpresmooth.core._sample import Sample

# The names that `presmoothing=` takes. `PresmootherName` adds those that other arguments select.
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
        smooth: The function (sample, bandwidth, kernel) -> sample; None keeps the events.
        has_bandwidth: Whether `smooth` uses its bandwidth. Then 0 gives the classical estimator.
        ratio: The subdensities whose ratio it is, if it has a bandwidth for each.
        estimates_p: Whether it estimates P(event | time) from the events at other times.
        is_classical: Whether its events are the observed ones, so that textbook variances hold.
        imputes: Whether its p̂ stands in for events that are unknown.
        takes_causes: Whether it can smooth the events of competing causes.
        takes_varying: Whether its bandwidth may be `Varying`.
        has_default: Whether `bandwidth="auto"` means the default method, and not a selector.
        at_infinity: The estimator's name at an infinite bandwidth, if it has one.
        hazard: Its own estimator of the hazard, which is then its only estimand.
        with_missing: For each `missing=` rule that keeps unknown events, the presmoother to use.
    """

    name: Literal[PresmootherName, "own"]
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
    with_missing: Mapping[KeepingRule, str] = dataclasses.field(default_factory=dict)

    @property
    def has_subdensities(self) -> bool:
        """Whether the presmoother takes `Subdensities`: a bandwidth for each of three."""
        return self.ratio is not None

    def check_estimand(self, estimand: Estimand) -> None:
        """Raise a ValueError if a presmoother of the hazard alone is given another curve."""
        if self.hazard is not None and estimand is not HAZARD:
            raise ValueError(
                f"presmoothing={self.name!r} is not supported for the {estimand.name}, "
                "only for the hazard."
            )

    def check_rounding(self, rounding: Rounding) -> None:
        """Refuse an unknown `rounding`, or any but "none" if the presmoother has a `hazard`."""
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


def as_presmoother(given: object) -> Presmoother:
    """The `Presmoother` record for a built-in name, or `OWN` for a user's function."""
    return OWN if callable(given) else _BY_NAME[check_option("presmoother", given, _BY_NAME)]


# The record for a user's function in `core.Estimator`. The function gets unknown events as NaN.
OWN = Presmoother(
    name="own",
    label="presmoothed {}",
    smooth=lambda sample, function, _: own_events(function, sample),
    has_bandwidth=False,
    imputes=True,
    takes_causes=True,
    with_missing={"dikta": "own"},
)
_store = stored_as("Presmoother", lambda name: OWN if name == OWN.name else _BY_NAME[name])
