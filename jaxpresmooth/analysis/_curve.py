"""An estimator applied to observations: the bridge from a fit to the pure layer."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxpresmooth import core
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._device import at_points, light, pad, to_sample
from jaxpresmooth.analysis._method import Bandwidth, Method
from jaxpresmooth.analysis._observations import Observations
from jaxpresmooth.bandwidths._summary import FINE_BINS
from jaxpresmooth.core._curves import step_values
from jaxpresmooth.core._estimator import of_survival

_DEFAULT_POINTS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Stored):
    """All that determines an estimate. What follows from that is computed when first needed."""

    observations: Observations
    method: Method
    bandwidth: Bandwidth
    bins: int | None = FINE_BINS  # for its errors
    seed: int = 0

    @classmethod
    def on(cls, sample: core.Sample, *fields: Any) -> "Curve":
        """A curve whose observations are already on the device."""
        curve = cls(*fields)
        vars(curve)["_raw"] = sample
        return curve

    @functools.cached_property
    def _raw(self) -> core.Sample:
        return to_sample(self.observations)

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The padded rows that the estimator takes."""
        if self.observations.probability is None or self.method.presmoothing != "given":
            return self._raw
        with jax.enable_x64(True):
            return core.with_event(self._raw, pad(self.observations.probability, 0))

    @functools.cached_property
    def estimator(self) -> core.Estimator:
        """The pure estimator."""
        method, bandwidth = self.method, self.bandwidth
        presmoothing = bandwidth.subdensities or bandwidth.pointwise or bandwidth.presmoothing
        is_classical = presmoothing == 0 and method.presmoothing in ("kernel", "local_linear")
        return core.Estimator(
            method.estimand,
            presmoothing,
            bandwidth.smoothing,
            presmoother="none" if is_classical else method.presmoothing,
            kernel=method.kernel,
            boundary="none" if method.is_step else method.boundary,
        )

    @property
    def survival(self) -> core.Estimator:
        """The estimator of S that has the same presmoother."""
        return of_survival(self.estimator)

    @functools.cached_property
    def presmoothed(self) -> core.Sample:
        """The padded rows with p̂ for their events."""
        if self.estimator.presmoother in ("none", "given"):
            return self.sample
        event = _smoothed_events(self.sample, self.survival)
        return dataclasses.replace(self.sample, event=event)

    @functools.cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """A step curve's distinct times, and its value from each on."""
        time = self.observations.time
        values = np.asarray(_step_values(self.presmoothed, estimand=self.method.estimand))
        ends_tie = np.append(time[1:] != time[:-1], True)
        return time[ends_tie], values[: len(time)][ends_tie]

    def __call__(self, at: np.ndarray) -> np.ndarray:
        """The estimate at points of any shape."""
        if not self.method.is_step:
            sample, estimator = self.sample, self.estimator
            if estimator.presmoother != "product":  # the others can reuse p̂
                sample = self.presmoothed
                estimator = dataclasses.replace(estimator, presmoother="given")
            return at_points(lambda t: _estimate(sample, estimator, t), at)
        times, values = self.steps
        passed = np.searchsorted(times, self.past_rounding(at), "right")
        return np.where(passed == 0, float(self.method.estimand == "survival"), values[passed - 1])

    def past_rounding(self, at: Any) -> Any:
        """Points at which a step curve has taken any step that is only a rounding error later."""
        return at * (1 + self.observations.tie_tolerance) if self.method.is_step else at

    def quantile(self, probability: float) -> float:
        """A quantile, without the cost of its limits."""
        return float(_quantile(self.presmoothed, probability))

    def tabulate(self, at: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The given points, or the default ones, and the estimate there."""
        if at is None and self.method.is_step:
            return self.steps
        times = self.default_times() if at is None else at
        return times, self(times)

    def default_times(self) -> np.ndarray:
        """Points for a smooth curve. They stop short of the tail, where few are at risk."""
        time, weight = self.observations.time, self.observations.weight
        cumulative = np.arange(1, len(time) + 1) if weight is None else np.cumsum(weight)
        start, stop = time[0], time[np.searchsorted(cumulative, 0.9 * cumulative[-1])]
        if stop <= start:
            reach = self.bandwidth.smoothing or 0.0
            start, stop = max(self.observations.origin, start - reach), time[-1] + reach
        return np.linspace(start, stop, _DEFAULT_POINTS)

    def classical(self) -> "Curve":
        """The same curve without presmoothing, from the rows whose event is known."""
        method = dataclasses.replace(self.method, presmoothing="none")
        known = self.observations.take(~np.isnan(self.observations.event))
        return Curve(known, method, Bandwidth(0.0, self.bandwidth.smoothing))


@light()
def _smoothed_events(sample: core.Sample, estimator: core.Estimator) -> Array:
    return estimator.presmooth(sample).event


@light()
def _estimate(sample: core.Sample, estimator: core.Estimator, at: Array) -> Array:
    return estimator(sample, at)


_quantile = light()(core.quantile)
_step_values = light("estimand")(step_values)
