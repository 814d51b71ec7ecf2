"""Multi-state curves: the probability of being in each state, given one state at the start."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._display._text import Label
from jaxpresmooth._methods._fitted import VALUE, Wording, fit
from jaxpresmooth._methods._states import StateEstimator
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._curve import Curve, compiled_state
from jaxpresmooth.analysis.fitting._limits import with_limits
from jaxpresmooth.analysis.fitting._settings import Bandwidth, Settings
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.core._estimands import DISTRIBUTION, SURVIVAL
from jaxpresmooth.core._estimator import is_unsmoothed

# `state_misfit` checks 32 times, against limits at the level of three standard errors.
_CHECKED_TIMES, _CHECK_LEVEL = 32, 0.9973


@dataclasses.dataclass(frozen=True, eq=False)
class StateCurve(Curve):
    """The probability of being in one state, given the state of origin.

    Each row is a stay. The curve's events enter its state, or leave it if that is the origin.
    """

    @property
    def quantity(self) -> str:
        return "Probability"

    @property
    def area_name(self) -> str:
        return "Mean time in state"

    @property
    def wording(self) -> Wording:
        return self.fitted.wording(
            self.settings.presmoother, "Aalen-Johansen", "Aalen and Johansen 1978"
        )

    @property
    def outlives(self) -> bool:
        assert self.observations.states is not None
        time, (source, target) = self.observations.time, self.observations.states.T
        return bool(np.isin(target[time == time[-1]], source).any())

    def classical(self) -> Curve:
        estimator = dataclasses.replace(self.estimator, method=core.Estimator(presmoother="none"))  # type: ignore[call-arg]
        return dataclasses.replace(self, estimator=estimator, stored=None)


def state_curves(
    rows: Observations, start: StateEstimator, settings: Settings, chosen: Sequence[Bandwidth]
) -> list[StateCurve]:
    """A curve for each state, from `start.origin`. `chosen` holds each transition's bandwidth."""
    assert rows.states is not None
    widths = np.array([one.presmoothing for one in chosen])
    start = dataclasses.replace(start, presmoothing=widths)
    fitted = fit(start, rows.sample)
    if fit(start.method, rows.sample).runs_on_numpy:
        with on_numpy():
            chances = np.array(fitted.state)
    else:
        chances = np.array(compiled_state(fitted))
    # A curve rests on all the transitions, so it reports the widest of their bandwidths.
    widest, curves = chosen[int(widths.argmax())], []
    for state in range(start.states):
        estimand = SURVIVAL if state == start.origin else DISTRIBUTION
        is_own = rows.states[:, 0 if state == start.origin else 1] == state
        curves.append(
            StateCurve(
                dataclasses.replace(rows, cause=1.0 * is_own),
                dataclasses.replace(settings, estimand=estimand, has_causes=True),
                widest,
                dataclasses.replace(start, estimand=estimand.name, target=state),
                chances,
            )
        )
    return curves


def state_misfit(curves: Sequence[StateCurve], names: Sequence[Label]) -> tuple[str, ...]:
    """A warning, if presmoothing has put a state's curve outside wide Aalen-Johansen limits."""
    start, time = curves[0].estimator, curves[0].steps[0]
    assert isinstance(start, StateEstimator)
    if not fit(start.method, curves[0].sample).can_misfit or is_unsmoothed(start.method):
        return ()
    at, gaps = time[np.linspace(0, len(time) - 1, _CHECKED_TIMES).round().astype(int)], []
    for curve, name in zip(curves, names, strict=True):
        value, (classical, lower, upper, _) = (
            curve(at),
            with_limits(curve.classical(), VALUE, at, _CHECK_LEVEL),
        )
        gap = np.where((value < lower - 1e-8) | (value > upper + 1e-8), abs(value - classical), 0)
        gaps.append((gap.max(), name, *(x[gap.argmax()] for x in (at, value, classical))))
    size, name, when, ours, theirs = max(gaps, key=lambda found: found[0])
    return (
        f"At time {when:g} the curve from {names[start.origin]!r} to {name!r} is {ours:.3g}, but "
        f"Aalen-Johansen gives {theirs:.3g}, which chance does not explain. Use the default "
        "bandwidth and presmoothing, or presmoothing='none'.",
    ) * bool(size)
