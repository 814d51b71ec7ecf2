"""The default method's curves, which run on NumPy and so compile nothing."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import cast

import jax
import numpy as np
from jax import Array

from jaxpresmooth import core
from jaxpresmooth._default import (
    Default,
    SmoothFit,
    StepFit,
    fit_default,
    remembering,
    with_rules_of_thumb,
)
from jaxpresmooth._numerics import PyTree
from jaxpresmooth.analysis._batches import for_each_group
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.core._internal import Lattice, Status, of_distribution, uncut, without_clusters


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class DefaultCurve(Curve):
    """It stores its fit, so that a later release's default cannot change its estimates."""

    fitted: PyTree  # a step curve's F or Λ after each padded row; otherwise the `Posterior`
    quantiles: tuple[float, float] = (0.2, 0.8)

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The padded rows. The method's own errors already allow for a lifetime in several rows."""
        rows = self.observations
        return rows.sample if rows.is_dependent else without_clusters(rows.sample)

    @functools.cached_property
    def estimator(self) -> core.Estimator:
        """The pure estimator, which would fit the sample again."""
        method, bandwidth = self.method, self.bandwidth
        return core.Estimator(
            method.estimand.name,
            bandwidth.subdensities or bandwidth.presmoothing,
            bandwidth.smoothing,
            cause_bandwidth=bandwidth.cause,
            tie_limit=self.tie_limit,
            presmoother=method.presmoother.name,
            kernel=method.kernel,
            rounding="none" if method.is_step else method.rounding,
            _model=Default(self.quantiles),
        )

    @functools.cached_property
    def host_estimator(self) -> core.Estimator:
        """The one that keeps to the stored fit."""
        return remembering(self.estimator, self.sample, self.fitted)

    @property
    def stored_fit(self) -> PyTree:
        """See `fitted`."""
        return self.fitted

    @functools.cached_property
    def presmoothed(self) -> core.Sample:
        """The padded rows whose classical F is the default's."""
        with on_numpy():
            return of_distribution(self.host_estimator).presmooth(self.sample)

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
            return np.asarray(self.host_estimator(self.sample, at))

    def _exits(self) -> tuple[np.ndarray, np.ndarray]:
        with on_numpy():
            weight = np.asarray(uncut(self.sample).weight)
        return np.asarray(self.sample.time)[weight > 0], weight[weight > 0]

    def is_closed_form(self, argument: str = "at") -> bool:
        """All of the default's limits are."""
        return True

    def overall_survival(self, causes: Sequence[Curve]) -> Curve:
        """S for an event of any cause, which adds up to 1 with these incidences."""
        overall = cast(DefaultCurve, super().overall_survival(causes))
        if not self.method.estimand.is_distribution:
            return fit_default_curves([overall])[0]
        total = sum(cast(DefaultCurve, curve).fitted for curve in causes)
        return dataclasses.replace(overall, fitted=np.minimum(total, 1))


def fit_default_curves(curves: Sequence[DefaultCurve]) -> list[DefaultCurve]:
    """Fit the model to each. Of their bandwidths, those for unknown events and causes count."""
    jobs = [(without_clusters(curve.sample), curve.estimator) for curve in curves]
    found = for_each_group(_fit, jobs, "Fitting groups")
    return [_with_fit(curve, *fit) for curve, fit in zip(curves, found, strict=True)]


def _fit(sample: core.Sample, start: core.Estimator) -> tuple[PyTree, Array, PyTree]:
    """What a curve stores, its status, and its rules of thumb."""
    estimator = with_rules_of_thumb(start, sample)
    fit = cast(StepFit | SmoothFit, fit_default(estimator, sample))
    if isinstance(fit, StepFit):
        return fit.rising, fit.status, (estimator.presmoothing, None, estimator.tie_limit)
    settings = estimator.presmoothing, fit.equivalent_bandwidth, estimator.tie_limit
    return fit.posterior, fit.status, settings


def _with_fit(curve: DefaultCurve, fitted: PyTree, code: Array, settings: PyTree) -> DefaultCurve:
    given, status = curve.bandwidth, Status(int(code))
    presmoothing, smoothing, tie_limit = jax.tree.map(float, settings)
    bandwidth = dataclasses.replace(
        given,
        presmoothing=given.presmoothing if given.subdensities else presmoothing,
        smoothing=smoothing,
        selector="model_average",
        status=status if given.status < Status.GRID_EDGE else max(status, given.status),
    )
    return dataclasses.replace(curve, bandwidth=bandwidth, tie_limit=tie_limit, fitted=fitted)
