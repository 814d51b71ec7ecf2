"""What a selector returns."""

import enum
from typing import Any, NamedTuple

from jax import Array

from jaxpresmooth._storage import stored


@stored
class Status(enum.IntEnum):
    """How a selection went. Selectors return the integer; `Status(int(code))` names it.

    With codes from `NOT_CONVERGED` up, treat the bandwidths as a fallback: they are finite, but
    not optimal.
    """

    OK = 0
    UPPER_LIMIT = 1
    GRID_EDGE = 2
    NOT_CONVERGED = 3
    NO_EVENTS_IN_WINDOW = 4
    NO_EVENTS = 5
    TOO_FEW_TIMES = 6
    INVALID_SAMPLE = 7

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The bandwidth was selected.",
    Status.UPPER_LIMIT: (
        "A bandwidth is at its upper limit, as is right for a nearly flat event probability or "
        "curve. Raise upper_limit to allow more smoothing."
    ),
    Status.GRID_EDGE: (
        "A bandwidth is at the edge of its grid, so the best one may lie outside it. "
        "Pass a wider grid."
    ),
    Status.NOT_CONVERGED: (
        "The search for the bandwidths did not converge. Try the bootstrap, or give bandwidths."
    ),
    Status.NO_EVENTS_IN_WINDOW: (
        "No event lies between the weight quantiles, so a rule of thumb stands in for the "
        "selected bandwidth. Widen weight_quantiles, or give a bandwidth."
    ),
    Status.NO_EVENTS: (
        "There are no events, so no bandwidth can be chosen and the estimate is flat. "
        "Check how events are coded."
    ),
    Status.TOO_FEW_TIMES: (
        "No bandwidth can be chosen from fewer than two subjects or two distinct times, so the "
        "events are not presmoothed. Give a bandwidth. With weights, check weight_kind: "
        "frequencies count as their sum, and sampling weights as (Σw)²/Σw², "
        "which one huge weight makes 1."
    ),
    Status.INVALID_SAMPLE: (
        "The sample has a negative or non-finite time or weight, or a non-finite event. "
        "Correct those rows, or give them weight 0."
    ),
}


@stored
class Pilots(NamedTuple):
    """Pilot bandwidths. As an argument, None means "choose it"; in a result, "not used".

    Attributes:
        event_probability: For p̂ and its derivatives; chosen by cross-validation.
        time_density: For the density of the observed times and its derivatives.
        lifetime_density: For the lifetime density or hazard.
        curvature: For the bias constant A of the step curves' plug-in.
        variance: For the variance constant Q of the step curves' plug-in.
    """

    event_probability: Any = None
    time_density: Any = None
    lifetime_density: Any = None
    curvature: Any = None
    variance: Any = None


@stored
class Surface(NamedTuple):
    """An estimate of the MISE over a grid of bandwidths.

    Attributes:
        presmoothing: The grid of presmoothing bandwidths.
        smoothing: The grid of smoothing bandwidths; None for step curves.
        mise: Of shape (presmoothing,) for step curves, otherwise (presmoothing, smoothing).
            The plug-in's is asymptotic; for step curves it is relative to no presmoothing.
    """

    presmoothing: Array
    smoothing: Array | None
    mise: Array


@stored
class Selection(NamedTuple):
    """The bandwidths that a selector chose, in the sample's unit of time.

    Attributes:
        presmoothing: For `smooth_events`.
        smoothing: For `density` or `hazard`; None for step curves.
        pilots: The pilot bandwidths that were used.
        status: A `Status` code.
        surface: The criterion that was minimised.
    """

    presmoothing: Array
    smoothing: Array | None
    pilots: Pilots
    status: Array
    surface: Surface
