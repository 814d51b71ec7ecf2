"""`Control`, the selectors' rarely used options, and guards against jobs too large for memory."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, cast, get_args

import numpy as np

from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth._options import check_count, check_option, check_resamples
from jaxpresmooth._storage import stored
from jaxpresmooth.analysis.input._values import numbers_in, positive_numbers
from jaxpresmooth.bandwidths._pilots import Reference
from jaxpresmooth.bandwidths._selection import GridName, Pilots, grid_size
from jaxpresmooth.core._binning import as_quantiles
from jaxpresmooth.core._table_resampling import split_resamples

Grid = Sequence[float] | np.ndarray


@stored
@dataclasses.dataclass(frozen=True, kw_only=True)
class Control:
    """Settings of the bandwidth selectors. Bandwidths are in the unit of the times.

    Each selector uses the settings that concern it. The model average of "auto" uses only
    `weight_quantiles`.

    Attributes:
        presmoothing_grid: The bootstrap's candidate presmoothing bandwidths; or "auto"; or
            "survPresmooth", for that package's 21 values from 0.1 to 1 times the range of times.
        smoothing_grid: The bootstrap's candidates for the smoothing bandwidth of a density or
            hazard; or "auto" or "survPresmooth".
        pilot_grid: Candidates for the cross-validation pilot.
        resamples: By default 5,000 for step curves, 1,000 for the density and hazard, and 500 for
            subdensities.
        weight_quantiles: The error is integrated between these quantiles of the times.
        upper_limit: The largest bandwidth, as a multiple of the range of the times.
        integration_points: By default 400 for the plug-in and 100 for the bootstrap.
        pilots: Pilot bandwidths that should not be chosen from the data: a `Pilots`, or a dict.
        mixture_start: Where the Weibull mixture's fit starts: three (shape, scale) pairs, then the
            first two mixing weights.
        reference: The density behind the step curves' plug-in pilots: "weibull" or "lognormal".
        subdensity_grid: Candidates for the three bandwidths with missing events.
        subdensity_steps: How often the subdensity selector runs. Each choice is the next pilot.
        bins: Selectors bin a sample that has more distinct times than this. "auto" is 1,024 for the
            plug-in and 256 for the bootstrap; None never bins. Standard errors use as many, but at
            least 1,024.
        tie_tolerance: Times that differ by less than this fraction of their size are tied.
        progress: Whether long work shows a bar, on a terminal or in a notebook.

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.Control(resamples=10_000, weight_quantiles=(0.1, 0.9)).resamples
        10000
    """

    presmoothing_grid: Grid | GridName = "auto"
    smoothing_grid: Grid | GridName = "auto"
    pilot_grid: Grid | None = None
    resamples: int | None = None
    weight_quantiles: tuple[float, float] = (0.2, 0.8)
    upper_limit: float = 1.0
    integration_points: int | None = None
    pilots: Pilots | Mapping[str, float] | None = None
    mixture_start: Grid | None = None
    reference: Reference = "weibull"
    subdensity_grid: Grid | None = None
    subdensity_steps: int = 2
    bins: int | Literal["auto"] | None = "auto"
    tie_tolerance: float = 1e-10
    progress: bool = True

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or name not in _OPTIONAL:
                object.__setattr__(self, name, check(name, value))


def read_control(control: Control | None) -> Control:
    """The argument `control=`, checked; the default `Control` if it is None."""
    if control is not None and not isinstance(control, Control):
        raise ValueError(f"control must be a jaxpresmooth.Control(...); got {control!r}.")
    return control or Control()


def _grid(name: str, value: object) -> tuple[float, ...] | str:
    if isinstance(value, str):
        return check_option(name, value, get_args(GridName))
    return numbers_in(name, value) if name == "presmoothing_grid" else positive_numbers(name, value)


def _count(name: str, value: object) -> int:
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    check_count(name, whole, least=1 if name in ("resamples", "subdensity_steps") else 2)
    return int(cast(int, whole))


def _quantiles(name: str, value: object) -> tuple[float, ...]:
    return as_quantiles(numbers_in(name, value, 2))


def _pilots(name: str, value: object) -> Pilots:
    given = value._asdict() if isinstance(value, Pilots) else value
    if not isinstance(given, Mapping):
        raise ValueError(f"{name} must be a Pilots or a dict with keys from {Pilots._fields}.")
    for key in given:
        check_option("A pilot's name", key, Pilots._fields)
    return Pilots(
        **{k: positive_numbers(f"{name}.{k}", v, 1)[0] for k, v in given.items() if v is not None}
    )


def _mixture(name: str, value: object) -> tuple[float, ...]:
    values = positive_numbers(name, value, 8)
    if sum(values[6:]) >= 1:
        raise ValueError(f"{name} ends with two mixing weights, whose sum must be below 1.")
    return values


def _tolerance(name: str, value: object) -> float:
    (tolerance,) = numbers_in(name, value, 1)
    if tolerance > 0.01:
        raise ValueError(f"{name} is relative, and must be at most 0.01; got {value!r}.")
    return tolerance


_OPTIONAL = (
    "pilot_grid",
    "subdensity_grid",
    "resamples",
    "integration_points",
    "pilots",
    "mixture_start",
    "bins",
)
_CHECKS: dict[str, Callable[[str, object], object]] = {
    "presmoothing_grid": _grid,
    "smoothing_grid": _grid,
    "pilot_grid": positive_numbers,
    "resamples": _count,
    "weight_quantiles": _quantiles,
    "upper_limit": lambda name, value: positive_numbers(name, value, 1)[0],
    "integration_points": _count,
    "pilots": _pilots,
    "mixture_start": _mixture,
    "bins": lambda name, value: value if value == "auto" else _count(name, value),
    "reference": lambda name, value: check_option(name, value, get_args(Reference)),
    "subdensity_grid": positive_numbers,
    "subdensity_steps": _count,
    "tie_tolerance": _tolerance,
}


MAX_RESAMPLES = 10**7


def check_numbers(numbers: int, what: str) -> None:
    """Refuse a job if its `numbers` float64 values exceed memory. `what` says what to reduce.

    `benchmarks/speed/memory_guards.py` compares each caller's count with a measured peak.
    """
    check_memory(8 * numbers, what)


def check_bootstrap(control: Control, rows: int, resamples: int, *, is_step: bool) -> None:
    """Refuse a bootstrap selector that needs too much memory. `rows` is counted after binning."""
    check_resamples(resamples, 1, MAX_RESAMPLES)
    b1 = grid_size(control.presmoothing_grid, "presmoothing")
    b2 = grid_size(control.smoothing_grid, "smoothing")
    if is_step:
        numbers = b1 * (2 * split_resamples(resamples, rows, "cpu")[1] + rows)
    else:
        numbers = b1 * (3 * rows**2 // 2 + b2) + rows * (control.integration_points or 0)
    check_numbers(2 * numbers, "a smaller grid, fewer bins or fewer integration points")
