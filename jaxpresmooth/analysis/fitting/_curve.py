"""A method fitted to observations: the bridge from a user's `Fit` to the pure packages."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np

from jaxpresmooth import core
from jaxpresmooth._methods._default._estimator import Automatic, fit_and_describe
from jaxpresmooth._methods._fitted import QUANTILE, Fitted, SummaryKind, Wording, fit
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._progress import progress
from jaxpresmooth._storage import Stored
from jaxpresmooth._variance._jackknife import without_clusters
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import at_points, for_each_group, host_jit, on_numpy, pad
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.analysis.fitting._settings import (
    NOT_USED_BY_DEFAULT,
    Bandwidth,
    Settings,
    published_estimator,
)
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.core._binning import FINE_BINS
from jaxpresmooth.core._estimands import MEAN_COUNT, SURVIVAL
from jaxpresmooth.core._estimator import keeps_events
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._presmoother_kinds import CLASSICAL, GIVEN, OWN
from jaxpresmooth.core._sample import Lattice, merged_rows
from jaxpresmooth.core._status import Status
from jaxpresmooth.inference._draws import Bootstrap

_DEFAULT_POINTS = 200
# `Curve.ask` compiles without optimising only up to this many rows, fewer than is usual for
# `host_jit`, since limits take a pass over the sample for each point.
_LIGHT_ROWS = 128
_NO_DERIVATIVE = (
    "The presmoother's derivative is NaN, so errors and limits are unknown. Look for a division by "
    "0, even in a branch of jnp.where that is not taken."
)
_SOURCES = {
    "Kaplan-Meier": "Kaplan and Meier 1958",
    "Nelson-Aalen": "Nelson 1972; Aalen 1978",
    "Aalen-Johansen": "Aalen and Johansen 1978",
    "Ghosh-Lin": "Ghosh and Lin 2000",
    "Tanner-Wong": "Tanner and Wong 1983",
    "Földes-Rejtö-Winter": "Földes, Rejtö and Winter 1981",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Stored):
    """A fitted curve with the user's rows and settings, in the form that is pickled.

    It stores what its method learnt from the rows, so a later release cannot change its estimates.
    """

    observations: Observations
    settings: Settings
    bandwidth: Bandwidth
    estimator: core.Estimator
    stored: PyTree = None  # the `state` of its `Fitted`
    bins: int | None = FINE_BINS  # standard errors bin a larger sample; None never bins
    seed: int = 0
    control: Control | None = None  # for choosing the bandwidths again in each resample

    @functools.cached_property
    def recent_draws(self) -> dict[Hashable, Bootstrap]:
        """The cache of `curve_draws`, which holds only the latest bootstrap."""
        return {}

    @functools.cached_property
    def fitted(self) -> Fitted:
        """The `Fitted` curve of the pure packages, on the padded rows as NumPy arrays."""
        rows, sample = self.observations, self.observations.sample
        if rows.probability is not None and self.settings.presmoother is GIVEN:
            sample = dataclasses.replace(sample, event=pad(rows.probability, 0, len(sample.time)))
        fitted = fit(self.estimator, sample)
        if self.estimator._merges_rows and not rows.is_dependent:
            sample = without_clusters(sample)
        return dataclasses.replace(fitted, sample=sample, stored=self.stored)

    @property
    def sample(self) -> core.Sample:
        """The padded rows that the estimator takes."""
        return self.fitted.sample

    def with_state(self) -> Curve:
        """This curve with its `Fitted.state` computed and kept in `stored`."""
        if self.stored is not None:
            return self
        return dataclasses.replace(self, stored=_with_stored_state(self.fitted).stored)

    @property
    def quantity(self) -> str:
        """The estimand, as an axis label."""
        settings = self.settings
        if not self.observations.has_repeats or settings.estimand is MEAN_COUNT:
            return settings.quantity
        if not settings.is_step:
            return "Event rate"
        # A competing cause may be terminal, so one cause's cumulative rate is not a mean count.
        return "Cumulative rate" if settings.has_causes else MEAN_COUNT.label

    @property
    def area_name(self) -> str:
        """The name of the curve's restricted mean in prints and tables."""
        return "Mean time lost" if self.settings.has_causes else "Restricted mean"

    @property
    def outlives(self) -> bool:
        """Whether anyone may still be free of events after the last time."""
        time = self.observations.time
        events = self.observations.event if self.settings.has_causes else self.presmoothed.event
        return not np.mean(np.asarray(events)[: len(time)][time == time[-1]]) >= 1 - 1e-9

    @property
    def wording(self) -> Wording:
        """The title, citation and other text that describe the curve's method."""
        classical = self.settings.classical_name
        found = self.fitted.wording(self.settings.presmoother, classical, _SOURCES[classical])
        is_adjusted = self.observations.propensity is not None
        return found._replace(title=found.title + ", adjusted" * is_adjusted)

    @property
    def lattice(self) -> Lattice | None:
        """The period and direction of rounding that a density or hazard assumes, if any."""
        with on_numpy():
            return self.fitted.lattice

    @property
    def presmoothed(self) -> core.Sample:
        """The padded, presmoothed sample, whose classical step curve is the method's estimate."""
        with on_numpy():
            return self.fitted.presmoothed

    @functools.cached_property
    def event_probability(self) -> np.ndarray:
        """The estimate of P(event | time) for each row; with competing risks, of the one cause."""
        smooth = _with_stored_state(self.fitted.of_events).presmoothed
        return np.asarray(of_cause(smooth).event)[: len(self.observations.time)]

    @functools.cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """A step curve's distinct times, and its value from each on."""
        time = self.observations.time
        ends_tie = np.append(time[1:] != time[:-1], True)
        with on_numpy():
            return time[ends_tie], np.asarray(self.fitted.steps)[: len(time)][ends_tie]

    def __call__(self, at: np.ndarray) -> np.ndarray:
        """The estimate at points of any shape."""
        if self.settings.is_step:
            times, values = self.steps
            passed = np.searchsorted(times, self.with_tie_tolerance(at), "right")
            return np.where(passed == 0, self.settings.estimand.initial, values[passed - 1])
        if not self.fitted.runs_on_numpy:
            return at_points(functools.partial(_estimate, self.fitted), at)
        with on_numpy():
            return np.asarray(self.fitted(at))

    def ask(
        self, question: Callable[..., PyTree], kind: SummaryKind, at: np.ndarray, *arguments: PyTree
    ) -> PyTree:
        """`question(fitted, at, *arguments)` as NumPy arrays, where `fitted` is a `Fitted`.

        For a `kind` that is a function of F, `fitted` is the fit of F. `question` runs on NumPy,
        and is compiled only if the method needs JAX or an argument is a JAX array, such as a key.
        """
        fitted = self.fitted if kind.is_of_curve else self.fitted.of_distribution
        at = self.with_tie_tolerance(at) if kind.is_of_curve else at
        if fitted.runs_on_numpy and not any(isinstance(x, jax.Array) for x in arguments):
            with on_numpy():
                return jax.tree.map(np.asarray, question(fitted, at, *arguments))

        def run(points: np.ndarray) -> PyTree:
            found = _compiled(question)(fitted, points, *arguments)
            is_checked = self.settings.presmoother is OWN and not kind.is_a_time
            if is_checked and np.any(np.isnan(jax.tree.leaves(found)[-1]) & np.isfinite(points)):
                warn(_NO_DERIVATIVE)
            return found

        if kind.is_of_curve or kind.is_a_time:
            return at_points(run, at, least=1)
        # Each horizon costs a pass over the sample, so they are not padded.
        return jax.tree.map(lambda *values: np.reshape(values, at.shape), *map(run, at.ravel()))

    def with_tie_tolerance(self, at: np.ndarray) -> np.ndarray:
        """`at`, nudged so that a point within `tie_tolerance` of an observed time reaches it."""
        rows = self.observations
        return at * (1 + rows.tie_tolerance) if self.settings.is_step else rows.snapped_to_times(at)

    def quantile(self, probability: float) -> float:
        """The time at which F reaches `probability`, without the cost of its limits."""
        with on_numpy():
            return float(QUANTILE.value(self.fitted, np.asarray(probability)))

    def tabulate(self, at: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The times `at` and the estimate there; if `at` is None, the curve's default times."""
        if at is None and self.settings.is_step:
            return self.steps
        times = self.default_times() if at is None else at
        values = self(times)
        is_shown = ~np.isnan(values) if at is None else slice(None)
        return times[is_shown], values[is_shown]

    def default_times(self) -> np.ndarray:
        """Evenly spaced times for a smooth curve, from the first time to the 90th percentile."""
        time, weight = self.observations.time, self.observations.full_weight
        if self.estimator._merges_rows:
            with on_numpy():
                weight = np.asarray(merged_rows(self.sample).weight)[: len(time)]
            time, weight = time[weight > 0], weight[weight > 0]
        cumulative = np.cumsum(weight)
        start, stop = time[0], time[np.searchsorted(cumulative, 0.9 * cumulative[-1])]
        if stop <= start:
            reach = self.bandwidth.smoothing or 0.0
            start, stop = max(self.observations.origin, start - reach), time[-1] + reach
        return np.linspace(start, stop, _DEFAULT_POINTS)

    def classical(self) -> Curve:
        """This curve without presmoothing, fitted to the rows whose event is known."""
        settings = dataclasses.replace(self.settings, presmoother=CLASSICAL)
        known = self.observations.take(~np.isnan(self.observations.outcome))
        varying = None if settings.is_step else self.bandwidth.varying
        return published_curve(
            known, settings, Bandwidth(0.0, self.bandwidth.smoothing, varying=varying)
        )

    def overall_survival(self, causes: Sequence[Curve]) -> Curve:
        """The survival from all causes, which adds up to 1 with the incidences in `causes`."""
        return dataclasses.replace(
            self,
            observations=dataclasses.replace(self.observations, cause=None),
            settings=dataclasses.replace(self.settings, estimand=SURVIVAL, has_causes=False),
            bandwidth=dataclasses.replace(self.bandwidth, cause=None),
            estimator=dataclasses.replace(
                self.estimator, estimand="survival", cause_bandwidth=None
            ),
            stored=self.fitted.state_of_any_cause([cause.fitted for cause in causes]),
        ).with_state()


def published_curve(
    rows: Observations,
    settings: Settings,
    bandwidth: Bandwidth,
    bins: int | None = FINE_BINS,
    seed: int = 0,
) -> Curve:
    """The fitted curve of a classical or kernel estimator at the given `bandwidth`."""
    estimator = published_estimator(settings, bandwidth)
    return Curve(rows, settings, bandwidth, estimator, None, bins, seed).with_state()


def fit_curves(curves: Sequence[Curve]) -> list[Curve]:
    """The curves with their states stored. The default method also sets their `bandwidth`."""
    if not all(curve.estimator._adapts for curve in curves):
        return [curve.with_state() for curve in progress(curves, "Fitting groups")]
    jobs = [(without_clusters(curve.sample), curve.estimator) for curve in curves]
    found = for_each_group(fit_and_describe, jobs, "Fitting groups")
    return [_with_default_fit(curve, *one) for curve, one in zip(curves, found, strict=True)]


def _with_default_fit(curve: Curve, automatic: Automatic, state: PyTree) -> Curve:
    """`curve` with the estimator, bandwidths, status and state from `fit_and_describe`."""
    estimator, status = jax.tree.map(float, automatic.estimator), Status(int(automatic.status))
    given = curve.bandwidth
    bandwidth = dataclasses.replace(
        given,
        presmoothing=given.presmoothing if given.subdensities else estimator.presmoothing,
        smoothing=estimator.smoothing,
        selector="model_average",
        status=status if given.status < Status.GRID_EDGE else max(status, given.status),
        _note=NOT_USED_BY_DEFAULT,
    )
    return dataclasses.replace(curve, bandwidth=bandwidth, estimator=estimator, stored=state)


def _with_stored_state(fitted: Fitted) -> Fitted:
    """`fitted` with its `state` kept in `stored` as NumPy arrays, if it has any to compute."""
    if fitted.stored is not None or keeps_events(fitted.estimator):
        return fitted
    if not fitted.runs_on_numpy:
        return dataclasses.replace(fitted, stored=jax.tree.map(np.asarray, compiled_state(fitted)))
    with on_numpy():
        return dataclasses.replace(fitted, stored=fitted.state)


@host_jit()
def compiled_state(fitted: Fitted) -> PyTree:
    """`fitted.state`, computed under `jit`, for a method that cannot run on NumPy."""
    return fitted.state


@host_jit()
def _estimate(fitted: Fitted, at: Array) -> Array:
    return fitted(at)


@functools.cache
def _compiled(question: Callable[..., PyTree]) -> Callable[..., PyTree]:
    return host_jit(rows=_LIGHT_ROWS)(question)
