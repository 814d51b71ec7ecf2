"""An estimator applied to observations: the bridge from a fit to the pure layer."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import cast

import jax
import numpy as np
from jax import Array

from jaxpresmooth import core
from jaxpresmooth._numerics import PyTree
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._device import at_points, host_jit, on_numpy, pad, sample_first
from jaxpresmooth.analysis.fitting._bandwidth import Bandwidth
from jaxpresmooth.analysis.fitting._method import Method
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.core._internal import (
    CLASSICAL,
    FINE_BINS,
    GIVEN,
    MEAN_COUNT,
    SURVIVAL,
    Lattice,
    as_periods,
    is_unsmoothed,
    keeps_events,
    known_events,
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
    tie_limit: float | None = None  # as in `core.Estimator`

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The padded rows that the estimator takes."""
        if self.observations.probability is None or self.method.presmoother is not GIVEN:
            return self.observations.sample
        return dataclasses.replace(
            self.observations.sample,
            event=cast(
                Array, pad(self.observations.probability, 0, len(self.observations.sample.time))
            ),
        )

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
            presmoother=(CLASSICAL if is_classical else method.presmoother).name,
            kernel=method.kernel,
            boundary="none" if method.is_step else method.boundary,
            rounding=method.kernel_rounding,
        )

    @property
    def quantity(self) -> str:
        """The estimand, as an axis label."""
        method = self.method
        if not self.observations.has_repeats or method.estimand is MEAN_COUNT:
            return method.quantity
        if not method.is_step:
            return "Event rate"
        # Beside other causes, some of which may end the events, the rate adds up to no count.
        return "Cumulative rate" if method.has_causes else MEAN_COUNT.label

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
        estimator = self.distribution if self.method.presmoother.hazard else self.estimator
        event, cause = _presmooth(self.sample, estimator)
        return dataclasses.replace(self.sample, event=event, cause=cause)

    @functools.cached_property
    def event_probability(self) -> np.ndarray:
        """p̂ for each observation; with competing risks, of the one cause."""
        event, cause = self.presmoothed.event, self.presmoothed.cause
        product = np.asarray(event) * (1 if cause is None else np.asarray(cause))
        return product[: len(self.observations.time)]

    @functools.cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """A step curve's distinct times, and its value from each on."""
        time, values = self.observations.time, self._after_each_row()
        ends_tie = np.append(time[1:] != time[:-1], True)
        return time[ends_tie], values[: len(time)][ends_tie]

    def __call__(self, at: np.ndarray) -> np.ndarray:
        """The estimate at points of any shape."""
        if not self.method.is_step:
            return self._smooth(at)
        times, values = self.steps
        passed = np.searchsorted(times, self.past_rounding(at), "right")
        return np.where(passed == 0, self.method.estimand.initial, values[passed - 1])

    def _after_each_row(self) -> np.ndarray:
        presmoothed = jax.tree.map(np.asarray, self.presmoothed)
        with on_numpy():
            return np.asarray(self.method.estimand.steps(presmoothed))

    def _smooth(self, at: np.ndarray) -> np.ndarray:
        sample, estimator = self.sample, self.estimator
        if self.method.presmoother.hazard is None:  # p̂ need not be computed again
            sample = self.presmoothed
            estimator = dataclasses.replace(estimator, presmoother="given", cause_bandwidth=None)
        return at_points(lambda t: _estimate(sample, estimator, t), at)

    def _exits(self) -> tuple[np.ndarray, np.ndarray | None]:
        return self.observations.time, self.observations.weight

    @property
    def lattice(self) -> Lattice | None:
        """The periods that a density or hazard takes the times to stand for, if any."""
        if self.estimator.rounding == "none":
            return None
        with on_numpy():
            known = core.with_event(self.sample, known_events(self.sample)[0])
            return as_periods(known, self.estimator.rounding).lattice

    @property
    def stored_fit(self) -> PyTree:
        """What it keeps of a fitted model, if it has one."""
        return None

    def infer(
        self, function: Callable[..., PyTree], name: str, points: np.ndarray, **options: object
    ) -> PyTree:
        """A function of `inference`, with these points as its argument of that name."""
        if options.get("key") is None and self.is_closed_form(name):
            with on_numpy():
                estimator = self.host_estimator
                found = function(
                    estimator=estimator, sample=self.sample, **{name: points}, **options
                )
            return jax.tree.map(np.asarray, found)
        estimator = self.estimator if name == "at" else self.distribution
        run = functools.partial(_compiled(function), self.sample, estimator=estimator, **options)
        if name != "horizon":
            return at_points(lambda padded: run(**{name: padded}), points, least=1)
        # Each horizon costs a pass over the sample, so they are not padded.
        found = [run(horizon=one) for one in points.ravel()]
        return jax.tree.map(lambda *values: np.reshape(values, points.shape), *found)

    def is_closed_form(self, argument: str = "at") -> bool:
        """Whether limits for such points need no autodiff, and so no compiling."""
        return is_unsmoothed(self.estimator if argument == "at" else self.distribution)

    @property
    def host_estimator(self) -> core.Estimator:
        """The estimator for NumPy arrays, which may remember what it has computed."""
        return self.estimator

    def past_rounding(self, at: np.ndarray) -> np.ndarray:
        """Points at which a step curve has taken any step that is only a rounding error later."""
        return at * (1 + self.observations.tie_tolerance) if self.method.is_step else at

    def quantile(self, probability: float) -> float:
        """A quantile, without the cost of its limits."""
        with on_numpy():
            return float(core.quantile(jax.tree.map(np.asarray, self.presmoothed), probability))

    def tabulate(self, at: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The given points, or the default ones, and the estimate there."""
        if at is None and self.method.is_step:
            return self.steps
        times = self.default_times() if at is None else at
        values = self(times)
        is_shown = ~np.isnan(values) if at is None else slice(None)
        return times[is_shown], values[is_shown]

    def default_times(self) -> np.ndarray:
        """Points for a smooth curve. They stop short of the tail, where few are at risk."""
        time, weight = self._exits()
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

    def overall_survival(self, causes: Sequence[Curve]) -> Curve:
        """S for an event of any cause, which adds up to 1 with these incidences."""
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


@host_jit()
def _estimate(sample: core.Sample, estimator: core.Estimator, at: Array) -> Array:
    return estimator(sample, at)


_STATIC = ("scale", "undersmooth", "resamples", "bins")


# These take a pass over the sample for each point, so only the smallest samples are light work.
_LIGHT_ROWS = 128


@functools.cache
def _compiled(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    return host_jit(*_STATIC, rows=_LIGHT_ROWS)(sample_first(function))
