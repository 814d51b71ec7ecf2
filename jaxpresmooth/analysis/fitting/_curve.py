"""An estimator applied to observations: the bridge from a fit to the pure layer."""

from __future__ import annotations

import dataclasses
import functools

import jax
import numpy as np
from jax import Array

from jaxpresmooth import core
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._device import at_points, host_jit, pad
from jaxpresmooth.analysis.fitting._bandwidth import Bandwidth
from jaxpresmooth.analysis.fitting._method import Method
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.core._internal import (
    CLASSICAL,
    FINE_BINS,
    GIVEN,
    SURVIVAL,
    Estimand,
    FittedModel,
    keeps_events,
    of_distribution,
)

_DEFAULT_POINTS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Stored):
    """All that determines an estimate. What follows from that is computed when first needed."""

    observations: Observations
    method: Method
    bandwidth: Bandwidth
    bins: int | None = FINE_BINS  # for its errors
    seed: int = 0
    # The rest of the default method's `core.Estimator`.
    tie_limit: float | None = None
    model: FittedModel | None = None

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The padded rows that the estimator takes."""
        if self.observations.probability is None or self.method.presmoother is not GIVEN:
            return self.observations.sample
        with jax.enable_x64(True):
            return core.with_event(self.observations.sample, pad(self.observations.probability, 0))

    @functools.cached_property
    def estimator(self) -> core.Estimator:
        """The pure estimator."""
        method, bandwidth = self.method, self.bandwidth
        presmoothing: float | core.Subdensities | core.Varying = (
            bandwidth.subdensities or bandwidth.presmoothing
        )
        smoothing: float | core.Varying | None = bandwidth.smoothing
        if bandwidth.varying is not None and method.is_step:
            presmoothing = bandwidth.varying
        elif bandwidth.varying is not None:
            smoothing = bandwidth.varying
        is_classical = presmoothing == 0 and method.presmoother.has_bandwidth
        return core.Estimator(
            method.estimand.name,
            presmoothing,
            smoothing,
            cause_bandwidth=bandwidth.cause,
            tie_limit=self.tie_limit,
            _model=self.model,
            presmoother=(CLASSICAL if is_classical else method.presmoother).name,
            kernel=method.kernel,
            boundary="none" if method.is_step else method.boundary,
        )

    @property
    def distribution(self) -> core.Estimator:
        """The estimator of F that has the same presmoother."""
        return of_distribution(self.estimator)

    @property
    def effective_size(self) -> float:
        """How many equally weighted subjects would be as informative."""
        return float(np.asarray(self.observations.sample.weight).sum())

    @functools.cached_property
    def presmoothed(self) -> core.Sample:
        """The padded rows with p̂ for their events."""
        if keeps_events(self.estimator):
            return self.sample
        event, cause = _presmooth(self.sample, self.distribution)
        return dataclasses.replace(self.sample, event=event, cause=cause)

    @functools.cached_property
    def event_probability(self) -> np.ndarray:
        """p̂ for each observation; with competing risks, of the one cause."""
        if self.model is not None:
            return dataclasses.replace(self, model=None).event_probability
        event, cause = self.presmoothed.event, self.presmoothed.cause
        product = np.asarray(event) * (1 if cause is None else np.asarray(cause))
        return product[: len(self.observations.time)]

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
            can_reuse_p = self.method.presmoother.hazard is None and self.model is None
            if can_reuse_p:
                sample = self.presmoothed
                estimator = dataclasses.replace(
                    estimator, presmoother="given", cause_bandwidth=None
                )
            return at_points(lambda t: _estimate(sample, estimator, t), at)
        times, values = self.steps
        passed = np.searchsorted(times, self.past_rounding(at), "right")
        return np.where(passed == 0, self.method.estimand.initial, values[passed - 1])

    def past_rounding(self, at: np.ndarray) -> np.ndarray:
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

    def classical(self) -> Curve:
        """The same curve without presmoothing, from the rows whose event is known."""
        method = dataclasses.replace(self.method, presmoother=CLASSICAL)
        known = self.observations.take(~np.isnan(self.observations.outcome))
        varying = None if method.is_step else self.bandwidth.varying
        return Curve(known, method, Bandwidth(0.0, self.bandwidth.smoothing, varying=varying))

    def overall_survival(self) -> Curve:
        """S for an event of any cause, with the same presmoothing."""
        return dataclasses.replace(
            self,
            observations=dataclasses.replace(self.observations, cause=None),
            method=dataclasses.replace(self.method, estimand=SURVIVAL, has_causes=False),
            bandwidth=dataclasses.replace(self.bandwidth, cause=None),
        )


@host_jit()
def _presmooth(sample: core.Sample, estimator: core.Estimator) -> tuple[Array, Array | None]:
    """All that presmoothing changes. A program that returned the rest would copy it."""
    smooth = estimator.presmooth(sample)
    return smooth.event, smooth.cause


@host_jit("estimand")
def _step_values(sample: core.Sample, estimand: Estimand) -> Array:
    return estimand.steps(sample)


@host_jit()
def _estimate(sample: core.Sample, estimator: core.Estimator, at: Array) -> Array:
    return estimator(sample, at)


_quantile = host_jit()(core.quantile)
