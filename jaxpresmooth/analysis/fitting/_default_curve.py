"""The default method's curves, which run on NumPy and so compile nothing."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import cast

import jax
import numpy as np

from jaxpresmooth import core
from jaxpresmooth._default import Default, Remembered, StepFit, with_rules_of_thumb
from jaxpresmooth._numerics import PyTree
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis.fitting._bandwidth import Bandwidth
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._method import Method
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.core._internal import DISTRIBUTION, Lattice, Status, of_distribution, uncut


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class DefaultCurve(Curve):
    """It stores its fit, so that a later release's default cannot change its estimates."""

    fitted: PyTree  # a step curve's F or Λ after each padded row; otherwise the `Posterior`
    quantiles: tuple[float, float] = (0.2, 0.8)

    @functools.cached_property
    def estimator(self) -> core.Estimator:
        """The pure estimator, which would fit the sample again."""
        return _estimator(self.method, self.bandwidth, self.tie_limit, self.quantiles)

    @functools.cached_property
    def _remembered(self) -> core.Estimator:
        """The same with the stored fit."""
        estimand, method = self.method.estimand, Default(self.quantiles)
        own = dataclasses.replace(method.fit(self.estimator, self.sample), stored=self.fitted)
        of_f = method.fit(self.distribution, self.sample)
        if estimand.is_probability:
            of_f = dataclasses.replace(of_f, stored=self.fitted)
        fits = {DISTRIBUTION: of_f, estimand: own}
        return dataclasses.replace(self.estimator, _model=Remembered(self.quantiles, fits))

    @functools.cached_property
    def presmoothed(self) -> core.Sample:
        """The padded rows whose classical F is the default's."""
        with on_numpy():
            return of_distribution(self._remembered).presmooth(self.sample)

    @functools.cached_property
    def event_probability(self) -> np.ndarray:
        """The kernel estimate of p̂, which describes the data but is no part of the curve."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Curve)}
        return Curve(**fields).event_probability

    @property
    def lattice(self) -> Lattice | None:
        """The periods that a density or hazard takes the times to stand for, if any."""
        return None if self.method.is_step else self.fitted.lattice

    def _after_each_row(self) -> np.ndarray:
        return 1 - self.fitted if self.method.estimand.falls else self.fitted

    def _smooth(self, at: np.ndarray) -> np.ndarray:
        with on_numpy():
            return np.asarray(self._remembered(self.sample, at))

    def _exits(self) -> tuple[np.ndarray, np.ndarray]:
        with on_numpy():
            weight = np.asarray(uncut(self.sample).weight)
        return np.asarray(self.sample.time)[weight > 0], weight[weight > 0]

    def infer(
        self, function: Callable[..., PyTree], name: str, points: np.ndarray, **options: object
    ) -> PyTree:
        """A function of `inference`. Only a bootstrap is compiled."""
        if options.get("key") is not None:
            return super().infer(function, name, points, **options)
        with on_numpy():
            found = function(
                estimator=self._remembered, sample=self.sample, **{name: points}, **options
            )
        return jax.tree.map(np.asarray, found)

    def overall_survival(self, causes: Sequence[Curve]) -> Curve:
        """S for an event of any cause, which adds up to 1 with these incidences."""
        overall = cast(DefaultCurve, super().overall_survival(causes))
        if not self.method.estimand.is_distribution:
            parts = overall.observations, overall.method, overall.bandwidth
            return fit_default_curve(*parts, self.quantiles, self.bins, self.seed)
        total = sum(cast(DefaultCurve, curve).fitted for curve in causes)
        return dataclasses.replace(overall, fitted=np.minimum(total, 1))


def _estimator(
    method: Method, bandwidth: Bandwidth, tie_limit: float | None, quantiles: tuple[float, float]
) -> core.Estimator:
    return core.Estimator(
        method.estimand.name,
        bandwidth.subdensities or bandwidth.presmoothing,
        bandwidth.smoothing,
        cause_bandwidth=bandwidth.cause,
        tie_limit=tie_limit,
        presmoother=method.presmoother.name,
        kernel=method.kernel,
        rounding="none" if method.is_step else method.rounding,
        _model=Default(quantiles),
    )


def fit_default_curve(
    rows: Observations,
    method: Method,
    given: Bandwidth,
    quantiles: tuple[float, float],
    bins: int | None,
    seed: int,
) -> DefaultCurve:
    """Fit the model. `given` has the bandwidths for unknown events and causes, if there are any."""
    with on_numpy():
        estimator = with_rules_of_thumb(_estimator(method, given, None, quantiles), rows.sample)
        fit = Default(quantiles).fit(estimator, rows.sample)
        fitted, smoothing = (
            (fit.rising, None)
            if isinstance(fit, StepFit)
            else (fit.posterior, fit.equivalent_bandwidth)
        )
        status = Status(int(fit.status))
    presmoothing, smoothing, tie_limit = jax.tree.map(
        float, (estimator.presmoothing, smoothing, estimator.tie_limit)
    )
    bandwidth = dataclasses.replace(
        given,
        presmoothing=given.presmoothing if given.subdensities else presmoothing,
        smoothing=smoothing,
        selector="model_average",
        status=status if given.status < Status.GRID_EDGE else max(status, given.status),
    )
    return DefaultCurve(
        rows, method, bandwidth, bins, seed, tie_limit, fitted=fitted, quantiles=quantiles
    )
