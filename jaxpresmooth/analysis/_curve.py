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
from jaxpresmooth.bandwidths import Varying
from jaxpresmooth.core._curves import step_values

_DEFAULT_POINTS = 200
_KERNEL_PRESMOOTHERS: dict[str, Any] = {
    "kernel": core.smooth_events,
    "product": core.smooth_events,
    "local_linear": core.local_linear_events,
    "dikta": core.dikta_events,
    "ipw": core.ipw_events,
}


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Stored):
    """All that determines an estimate. What follows from that is computed when first needed."""

    observations: Observations
    method: Method
    bandwidth: Bandwidth

    @classmethod
    def on(
        cls, sample: core.Sample, observations: Observations, method: Method, bandwidth: Bandwidth
    ) -> "Curve":
        """A curve whose observations are already on the device."""
        curve = cls(observations, method, bandwidth)
        vars(curve)["sample"] = sample
        return curve

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The padded rows."""
        return to_sample(self.observations)

    @functools.cached_property
    def presmoothed(self) -> core.Sample:
        """The padded rows with p̂ for their events."""
        return presmoothed(self.sample, self.observations, self.method, self.bandwidth)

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
            sample = self.sample if self.method.presmoothing == "product" else self.presmoothed
            both = self.bandwidth.presmoothing, self.bandwidth.smoothing
            return at_points(lambda t: _smooth_curve(sample, t, *both, method=self.method), at)
        times, values = self.steps
        passed = np.searchsorted(times, at * (1 + self.observations.tie_tolerance), "right")
        return np.where(passed == 0, float(self.method.estimand == "survival"), values[passed - 1])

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


def presmoothed(
    sample: core.Sample, observations: Observations, method: Method, bandwidth: Bandwidth
) -> core.Sample:
    """Apply the method's presmoother."""
    if observations.probability is not None and method.presmoothing == "given":
        with jax.enable_x64(True):
            return core.with_event(sample, pad(observations.probability, 0))
    parameters = bandwidth.subdensities or bandwidth.pointwise or bandwidth.presmoothing
    if parameters == 0 and method.presmoothing != "logistic":
        return sample
    event = _smoothed_events(sample, parameters, name=method.presmoothing, kernel=method.kernel)
    return dataclasses.replace(sample, event=event)


@light("name", "kernel")
def _smoothed_events(sample: core.Sample, parameters: Any, name: str, kernel: core.Kernel) -> Array:
    if name == "logistic":
        return core.logistic_events(sample).event
    if isinstance(parameters, Varying):
        return core.smooth_events_pointwise(sample, parameters(sample.time), kernel).event
    return _KERNEL_PRESMOOTHERS[name](sample, parameters, kernel).event


_step_values = light("estimand")(step_values)


@light("method")
def _smooth_curve(sample: core.Sample, at: Array, b1: float, b2: float, method: Method) -> Array:
    if method.presmoothing == "product":
        return core.product_hazard(sample, at, b1, b2, method.kernel, method.boundary)
    curve = core.density if method.estimand == "density" else core.hazard
    return curve(sample, at, b2, method.kernel, method.boundary)
