"""A fit's bandwidths, and reading those that users give."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis.fitting._method import NO_PRESMOOTHED_COUNT, Method
from jaxpresmooth.analysis.input import numbers_in
from jaxpresmooth.bandwidths import Pilots, Surface
from jaxpresmooth.bandwidths._internal import SubdensitySelector
from jaxpresmooth.core import Subdensities, Varying
from jaxpresmooth.core._internal import MEAN_COUNT, Status

SelectorName = Literal["auto", "plugin", "bootstrap", "varying", SubdensitySelector]
# A selector; or the bandwidths, of which the first may be three.
BandwidthOption = (
    SelectorName | float | tuple[float | Sequence[float], ...] | list[float] | np.ndarray
)


@dataclasses.dataclass(frozen=True, eq=False)
class Bandwidth(Stored):
    """A fit's bandwidths, in the unit of its times, and how they were chosen.

    Attributes:
        presmoothing: For p̂; 0 if no kernel acts on the events. With `subdensities` it is that of
            the ratio's numerator. With `varying`, this and the next are the best constants.
        smoothing: For a density or hazard; None for step curves. A model average has no kernel, and
            this is the bandwidth of one with as many degrees of freedom.
        selector: What chose them: "model_average", a selector such as "plugin", or "fixed".
        pilots: The selector's pilot bandwidths.
        status: How the selection went.
        surface: The selector's estimate of the MISE over a grid; None if it has none.
        subdensities: The three bandwidths of `missing="dikta"` and `"ipw"`.
        subdensity_selector: What chose those, if anything did.
        varying: The times and values of b(t), for `bandwidth="varying"`: the presmoothing bandwidth
            of a step curve, or the smoothing bandwidth of a density or hazard.
        covariate: That of `conditional`, in the unit of the covariate.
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


def read_bandwidth(bandwidth: BandwidthOption, method: Method) -> Bandwidth | SelectorName:
    """The bandwidths, if they are given or there are none to choose; otherwise the selector."""
    if method.estimand is MEAN_COUNT and str(bandwidth) not in ("auto", "0", "0.0"):
        raise ValueError(NO_PRESMOOTHED_COUNT)
    if not isinstance(bandwidth, str):
        return _given_bandwidth(bandwidth, method)
    selector = check_option("bandwidth", bandwidth, get_args(SelectorName))
    if selector in get_args(SubdensitySelector) and not method.presmoother.has_subdensities:
        raise ValueError(
            f"bandwidth={selector!r} is not supported without missing='dikta' or 'ipw' "
            "and a kernel for the events."
        )
    if selector == "varying" and not _can_vary(method):
        raise ValueError(
            "bandwidth='varying' is not supported here. Step curves need presmoothing='kernel' "
            "and a single cause, and no curve takes it with 'product', 'dikta' or 'ipw'."
        )
    return (
        selector if method.presmoother.has_bandwidth or not method.is_step else Bandwidth(0.0, None)
    )


def _can_vary(method: Method) -> bool:
    if method.is_step:
        return method.presmoother.takes_varying and not method.has_causes
    return not method.presmoother.has_subdensities and method.presmoother.hazard is None


def _given_bandwidth(bandwidth: object, method: Method) -> Bandwidth:
    given = numbers_in("bandwidth", _flattened(bandwidth))
    smoothing = None if method.is_step else given[-1]
    rest = given if method.is_step else given[:-1]
    if not rest and not method.presmoother.has_bandwidth:
        rest = (0.0,)
    if len(rest) != 1 and not (len(rest) == 3 and method.presmoother.has_subdensities):
        wanted = "one number" if method.is_step else "a pair (presmoothing, smoothing)"
        if method.presmoother.has_subdensities:
            wanted += ", where presmoothing may be (events, known, times)"
        raise ValueError(
            f"bandwidth for the {method.estimand.name} must be {wanted}; got {bandwidth!r}."
        )
    if rest[0] > 0 and not method.presmoother.has_bandwidth:
        raise ValueError(
            f"{method.presmoother.name!r} presmoothing has no presmoothing bandwidth, so "
            f"bandwidth={bandwidth!r} is not supported."
        )
    if smoothing is not None and not 0 < smoothing < float("inf"):
        raise ValueError(f"The smoothing bandwidth must be positive and finite; got {smoothing}.")
    if method.presmoother.hazard is not None and rest[0] == 0:
        raise ValueError(
            f"presmoothing={method.presmoother.name!r} needs a positive presmoothing bandwidth."
        )
    if not method.presmoother.has_subdensities:
        return Bandwidth(rest[0], smoothing)
    if len(set(rest)) > 1 and not 0 < min(rest) <= max(rest) < float("inf"):
        raise ValueError(
            f"Subdensity bandwidths that differ must be positive and finite; got {rest}."
        )
    three = Subdensities(*rest) if len(rest) == 3 else Subdensities(rest[0], rest[0], rest[0])
    return with_subdensities(Bandwidth(0.0, smoothing), three, method)


def _flattened(bandwidth: object) -> object:
    """((events, known, times), smoothing) as four numbers."""
    if isinstance(bandwidth, tuple | list) and bandwidth and isinstance(bandwidth[0], tuple | list):
        return [*bandwidth[0], *bandwidth[1:]]
    return bandwidth


def with_subdensities(bandwidth: Bandwidth, three: Subdensities, method: Method) -> Bandwidth:
    """Add the three bandwidths of an estimator for missing events."""
    assert method.presmoother.ratio is not None
    numerator = getattr(three, method.presmoother.ratio[0])
    return dataclasses.replace(bandwidth, presmoothing=numerator, subdensities=three)
