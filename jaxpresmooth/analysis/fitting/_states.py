"""The curves of the states that follow one state."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._methods._fitted import Wording, fit
from jaxpresmooth._methods._states import StateEstimator
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._curve import Curve, compiled_state
from jaxpresmooth.analysis.fitting._settings import Bandwidth, Settings
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.core._estimands import DISTRIBUTION, SURVIVAL


@dataclasses.dataclass(frozen=True, eq=False)
class StateCurve(Curve):
    """A transition probability. Its rows are stays, whose one cause is an entry into its state."""

    @property
    def quantity(self) -> str:
        return "Probability"

    @property
    def area_name(self) -> str:
        return "Mean time in state"

    @property
    def wording(self) -> Wording:
        return self.fitted.wording(
            self.method.presmoother, "Aalen-Johansen", "Aalen and Johansen 1978"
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
    rows: Observations, start: StateEstimator, method: Settings, chosen: Sequence[Bandwidth]
) -> list[StateCurve]:
    """One for each state. `chosen` has the bandwidth of each transition."""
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
        curves.append(
            StateCurve(
                dataclasses.replace(rows, cause=1.0 * (rows.states[:, 1] == state)),
                dataclasses.replace(method, estimand=estimand, has_causes=True),
                widest,
                dataclasses.replace(start, estimand=estimand.name, target=state),
                chances,
            )
        )
    return curves
