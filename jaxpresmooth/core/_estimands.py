"""The curves that can be estimated, each described by one `Estimand` record."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Literal

from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Reduced, stored_as
from jaxpresmooth.core._curves import (
    cumulative_hazard,
    cumulative_hazard_steps,
    density,
    distribution,
    distribution_jumps,
    distribution_steps,
    hazard,
    hazard_jumps,
    mean_count,
    mean_count_jumps,
    mean_count_steps,
    product_limit,
    survival,
)
from jaxpresmooth.core._sample import Sample

# The letters are those of R's survPresmooth.
StepName = Literal["survival", "distribution", "cumulative_hazard", "S", "H"]
SmoothName = Literal["density", "hazard", "f", "h"]
EstimandName = Literal[StepName, SmoothName, "mean_count"]
ScaleName = Literal["log-log", "logit", "log", "cube-root", "linear"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimand:
    """A curve of the lifetime's distribution.

    Attributes:
        name: What users call it.
        label: Its name on an axis.
        cause_label: Its name on an axis for a competing cause; None if it is not offered for one.
        classical_name: The name of its estimator without presmoothing.
        curve: The function that estimates it from a sample, at given times.
        is_step: Whether the estimate is a step function, or else a kernel smooth of jumps.
        is_hazard: Whether it is a rate of events or an integral of one, and so has no upper bound.
        falls: Whether it falls from 1, or else starts from 0.
        steps: Its value after each row of a sample; for a density or hazard, its integral's.
        jumps: The size of the jump of `steps` at each row.
        scales: The scales on which its confidence limits can be symmetric, the usual one first.
    """

    name: EstimandName
    label: str
    cause_label: str | None
    classical_name: str
    curve: Callable[..., Array]
    is_step: bool
    is_hazard: bool
    falls: bool
    steps: Callable[[Sample], Array]
    jumps: Callable[[Sample], Array]
    scales: tuple[ScaleName, ...]

    @property
    def is_probability(self) -> bool:
        """Whether the curve is the survival S or the distribution function F."""
        return self.is_step and not self.is_hazard

    @property
    def is_distribution(self) -> bool:
        """Whether the curve is F, which for a competing cause is the cumulative incidence."""
        return self.is_probability and not self.falls

    @property
    def initial(self) -> float:
        """The curve's value before the first time: 1 for survival, and otherwise 0."""
        return 1.0 if self.falls else 0.0

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> Reduced:
        return _store(name=self.name)


SURVIVAL = Estimand(
    name="survival",
    label="Survival",
    cause_label=None,
    classical_name="Kaplan-Meier",
    curve=survival,
    is_step=True,
    is_hazard=False,
    falls=True,
    steps=product_limit,
    jumps=distribution_jumps,
    scales=("log-log", "logit", "log", "linear"),
)
DISTRIBUTION = dataclasses.replace(
    SURVIVAL,
    name="distribution",
    label="Distribution",
    cause_label="Cumulative incidence",
    curve=distribution,
    falls=False,
    steps=distribution_steps,
)
CUMULATIVE_HAZARD = Estimand(
    name="cumulative_hazard",
    label="Cumulative hazard",
    cause_label="Cause-specific cumulative hazard",
    classical_name="Nelson-Aalen",
    curve=cumulative_hazard,
    is_step=True,
    is_hazard=True,
    falls=False,
    steps=cumulative_hazard_steps,
    jumps=hazard_jumps,
    scales=("log", "cube-root", "linear"),
)
MEAN_COUNT = dataclasses.replace(
    CUMULATIVE_HAZARD,
    name="mean_count",
    label="Mean number of events",
    cause_label="Mean number of events",
    classical_name="Ghosh-Lin",
    curve=mean_count,
    steps=mean_count_steps,
    jumps=mean_count_jumps,
)
# A rate is like a count of a few events, which the cube root makes symmetric.
_RATE_SCALES: tuple[ScaleName, ...] = ("cube-root", "log", "linear")
DENSITY = dataclasses.replace(
    DISTRIBUTION,
    name="density",
    label="Density",
    cause_label=None,
    classical_name="Földes-Rejtö-Winter",
    curve=density,
    is_step=False,
    scales=_RATE_SCALES,
)
HAZARD = dataclasses.replace(
    CUMULATIVE_HAZARD,
    name="hazard",
    label="Hazard",
    cause_label="Cause-specific hazard",
    classical_name="Tanner-Wong",
    curve=hazard,
    is_step=False,
    scales=_RATE_SCALES,
)

_BY_NAME: dict[EstimandName, Estimand] = {
    **{one.name: one for one in (SURVIVAL, DISTRIBUTION, CUMULATIVE_HAZARD, DENSITY, HAZARD)},
    "S": SURVIVAL,
    "H": CUMULATIVE_HAZARD,
    "f": DENSITY,
    "h": HAZARD,
    "mean_count": MEAN_COUNT,
}


def as_estimand(name: object, *, is_step: bool | None = None) -> Estimand:
    """The `Estimand` called `name`. If given, `is_step` allows only step or only smooth curves."""
    allowed = [
        key
        for key, one in _BY_NAME.items()
        if is_step is None or (is_step == one.is_step and one is not MEAN_COUNT)
    ]
    return _BY_NAME[check_option("estimand", name, allowed)]


_store = stored_as("Estimand", as_estimand)
