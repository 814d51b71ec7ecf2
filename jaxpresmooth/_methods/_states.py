"""A transition probability as a fitted curve. Any method may smooth the transitions' hazards."""

from __future__ import annotations

import dataclasses
import functools
import weakref

import jax
import numpy as np

from jaxpresmooth._methods._fitted import (
    RESTRICTED_MEAN,
    VALUE,
    Fitted,
    Options,
    SummaryKind,
    WithLimits,
    Wording,
    fit,
)
from jaxpresmooth._numerics._arithmetic import divide, previous, reachability, root
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import each
from jaxpresmooth._numerics._running import cummax
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._classical import Classical
from jaxpresmooth._variance._jackknife import for_few_clusters
from jaxpresmooth._variance._limits import (
    normal_critical,
    probability_limits,
    step_critical,
    symmetric_limits,
)
from jaxpresmooth._variance._states import AalenJohansen
from jaxpresmooth.core._curves import look_up, with_increments
from jaxpresmooth.core._estimands import SURVIVAL
from jaxpresmooth.core._estimator import Estimator, presmoother_of
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._presmoother_kinds import Presmoother
from jaxpresmooth.core._sample import (
    Sample,
    pool_ties,
    squared_weight,
    time_origin,
    total_at_risk,
    weighted_range,
)
from jaxpresmooth.core._states import as_generators, of_transition, product_integral, snap_to_0_or_1
from jaxpresmooth.core._summaries import area_under, quantile_with_limits

# An exact standard error costs a pass over the rows for each time. Past `_MOST_DERIVATIVES` rows ×
# times the errors are interpolated, among at least `_LEAST_TIMES` exact ones.
_MOST_DERIVATIVES, _LEAST_TIMES = 2**23, 32
_STATIC = {"static": True}
# The curves from one origin state share one `AalenJohansen`, and so its passes over the rows. They
# all store the same array of state probabilities, whose `id` is the key.
_CLASSICAL: weakref.WeakValueDictionary[int, AalenJohansen] = weakref.WeakValueDictionary()


def generators(
    method: Estimator, sample: Sample, pairs: Array, states: int, bandwidths: Array | None = None
) -> Array:
    """The matrix dA of hazard increments at each row, for the (from, to) transitions `pairs`."""

    def increments(pair: Array, bandwidth: Array | None) -> Array:
        rows = of_transition(sample, pair)
        estimator = fit(method, rows).estimator
        rows = rows if presmoother_of(estimator).takes_causes else of_cause(rows)
        width = estimator.presmoothing
        # Each transition may have a presmoothing bandwidth of its own.
        if bandwidth is not None and presmoother_of(estimator).has_bandwidth:
            width = bandwidth
        estimator = dataclasses.replace(estimator, estimand="H", presmoothing=width, smoothing=None)
        steps = fit(estimator, rows).steps
        return pool_ties(rows, steps - previous(steps, 0))

    pairs = namespace(sample.time).asarray(pairs, np.int32)
    return as_generators(each(increments, pairs, bandwidths), pairs, states)


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class StateEstimator(Estimator):
    """The probability of being in state `target`, given state `origin` at the first entry.

    `method` estimates the cumulative hazard of each (from, to) transition in `pairs`, and
    `presmoothing` holds a bandwidth for each.
    """

    method: Estimator
    pairs: tuple[tuple[int, int], ...] = dataclasses.field(metadata=_STATIC)
    states: int = dataclasses.field(metadata=_STATIC)
    origin: int = dataclasses.field(metadata=_STATIC)
    target: int = dataclasses.field(metadata=_STATIC)
    is_landmark: bool = dataclasses.field(metadata=_STATIC)
    # The time from which mean times in a state are counted; by default the sample's first entry.
    start: float | None = dataclasses.field(default=None, metadata=_STATIC)
    # False if all subjects are in one cluster, which says nothing of the variance between clusters.
    has_errors: bool = dataclasses.field(default=True, metadata=_STATIC)


class StateFit(Fitted):
    """A fitted transition probability. Its errors are Aalen-Johansen's, and need NumPy arrays."""

    estimator: StateEstimator
    runs_on_numpy = has_closed_influence = has_closed_band = allows_for_few_events = True
    can_misfit = has_textbook_variance = has_own_resamples = False
    lattice = None

    @functools.cached_property
    def state(self) -> Array:
        """The probability of each state after each row; shape (rows, states)."""
        if self.stored is not None:
            return self.stored
        x = self.estimator
        found = generators(x.method, self.sample, np.array(x.pairs), x.states, x.presmoothing)
        return snap_to_0_or_1(product_integral(found)[:, x.origin])

    @property
    def steps(self) -> Array:
        return self.state[:, self.estimator.target]

    @property
    def of_distribution(self) -> Fitted:
        """The fit itself, since the mean time in a state is the area under its own curve."""
        return self

    @property
    def of_events(self) -> Fitted:
        raise ValueError("A multi-state curve has no event probabilities of its own.")

    @property
    def presmoothed(self) -> Sample:
        """A sample whose Kaplan-Meier curve has the same quantiles as this curve."""
        rising = cummax(self._rising(self.steps))
        before = previous(rising, 0)
        sample = dataclasses.replace(self.sample, cause=None)
        return with_increments(sample, divide(rising - before, 1 - before))

    def _rising(self, chance: Array) -> Array:
        """`chance` as a rising curve: of having left the origin, or reached an absorbing state."""
        x = self.estimator
        source, target = np.transpose(x.pairs)
        returns = reachable(x.pairs, x.states)[x.origin, source[target == x.origin]].any()
        if returns if x.target == x.origin else x.target in source:
            raise ValueError(
                "A state that can be entered and left has no quantiles. Ask one curve that only "
                "rises or only falls, such as that of a final state."
            )
        return 1 - chance if self.estimand.falls else chance

    def __call__(self, at: Array) -> Array:
        return look_up(self.sample, self.steps, at, self.estimand.initial)

    def area(self, horizon: Array) -> Array:
        """The mean time spent in the target state between the start and `horizon`."""
        return self._area_under(self.steps, horizon)

    @property
    def _start(self) -> Array:
        start = self.estimator.start
        return time_origin(self.sample) if start is None else start

    def _area_under(self, steps: Array, horizon: Array) -> Array:
        start, initial = self._start, self.estimand.initial
        since = dataclasses.replace(self.sample, time=self.sample.time - start, cause=steps)
        length = namespace(horizon).maximum(horizon - start, 0)
        return initial * length + area_under(since, steps - initial, length)

    @functools.cached_property
    def _classical(self) -> AalenJohansen:
        """The Aalen-Johansen curves without smoothing, shared by all fits with this `state`."""
        x, found = self.estimator, _CLASSICAL.get(id(self.state))
        if found is None:
            steps = generators(
                Estimator(presmoother="none"), self.sample, np.array(x.pairs), x.states
            )
            found = AalenJohansen(self.sample, steps, x.origin, self.state)
            _CLASSICAL[id(found.smoothed)] = found
        return found

    def influence(self, kind: SummaryKind, at: Array, rows: Array | slice) -> Array:
        """The Aalen-Johansen curve's influences. For a quantile, the curve's at that time."""
        columns = self._classical.influences(np.sort(at), of_area=kind is RESTRICTED_MEAN)
        found = [one[:, self.estimator.target][rows].copy() for one in columns]
        return np.array(found)[np.argsort(np.argsort(at))]

    def classical_influence(self, kind: SummaryKind, at: Array) -> Array:
        return self.influence(kind, at, slice(None))

    def _knots(self, at: Array) -> Array:
        """The sorted times among `at` whose errors are exact; the rest are interpolated."""
        times, most = np.unique(at), max(_MOST_DERIVATIVES // len(self.sample.time), _LEAST_TIMES)
        return times[np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int)]

    def _reference(self, kind: SummaryKind, at: Array) -> Classical:
        """The Aalen-Johansen probability with its variance; for a mean time, as a share of time."""
        steps, knots = self._classical.chances[:, self.estimator.target], self._knots(at)

        def share(points: Array) -> Array:
            if kind.is_of_curve:
                return look_up(self.sample, steps, points, self.estimand.initial)
            return divide(
                self._area_under(steps, points), self._length(points), self.estimand.initial
            )

        exact = self._classical.errors(knots, of_area=not kind.is_of_curve)[0]
        exact = exact[:, self.estimator.target]
        exact = exact if kind.is_of_curve else divide(exact, self._length(knots) ** 2)
        value, at_knots = share(at), share(knots)
        # variance/(p(1 − p)) is 1/(effective sample size), which is smooth enough to interpolate.
        unit = np.interp(at, knots, divide(exact, at_knots * (1 - at_knots))) if len(knots) else at
        unit = unit if self.estimator.has_errors else unit * np.nan
        return Classical(value, unit * value * (1 - value), self._one_subject(kind, at))

    def _length(self, horizon: Array) -> Array:
        return np.maximum(horizon - self._start, 0)

    def _one_subject(self, kind: SummaryKind, at: Array) -> Array:
        """The most that one subject's exit by each time could change the value of `_reference`."""
        sample, (source, _) = self.sample, np.asarray(self.sample._states).T
        transient = np.unique(source[sample.weight > 0])
        before = previous(self._classical.chances[:, transient].sum(axis=1), 1)[sample._tie_start]
        one = before * divide(total_at_risk(sample, squared_weight(sample)), sample.at_risk**2)
        if kind.is_of_curve:
            return look_up(sample, cummax(one), at, one[0])
        # An exit changes a mean time only over what is left until the horizon.
        since = previous(sample.time, 0).clip(time_origin(sample))
        most = np.reshape([np.max(one * (end - since), initial=0) for end in at.ravel()], at.shape)
        return divide(most, self._length(at), one[0])

    def standard_error(self, at: Array, key: Array | None, options: Options) -> Array:
        return root(self._reference(VALUE, at).variance)

    def interval(self, at: Array, level: Array, key: Array | None, options: Options) -> WithLimits:
        return self._limits(self(at), self._reference(VALUE, at), normal_critical(level), options)

    def band(self, at: Array, level: Array, key: Array, options: Options) -> WithLimits:
        """A band that assumes independent increments, matched to successive times' correlations."""
        own = self._classical.errors(self._knots(at), of_area=False)[1][:, self.estimator.target]
        critical = step_critical(-2 * np.log(own[~np.isnan(own)].clip(0.01, 1)), level)
        return self._limits(self(at), self._reference(VALUE, at), critical, options)

    def restricted_mean(self, horizon: Array, level: Array, options: Options) -> WithLimits:
        length, share = self._length(horizon), self._reference(RESTRICTED_MEAN, horizon)
        value = divide(self.area(horizon), length, share.value)
        value, lower, upper, error = self._limits(value, share, normal_critical(level), options)
        return value * length, lower * length, upper * length, error * length

    def quantile(self, probability: Array, level: Array, options: Options) -> WithLimits:
        times = np.append(time_origin(self.sample), self.sample.time)
        value, *limits = map(self._rising, self.interval(times, level, None, options)[:3])
        lower, upper = map(cummax, limits[::-1] if self.estimand.falls else limits)
        last = weighted_range(self.sample, self.sample.time)[1]
        return quantile_with_limits(
            times, last, (value, lower, upper), probability, normal_critical(level)
        )

    def _limits(
        self, value: Array, share: Classical, critical: Array, options: Options
    ) -> WithLimits:
        """`value` with limits and a standard error, from its classical counterpart `share`."""
        error = root(share.variance)
        if options.scale != "auto" or not options.undersmooth:
            centre = share.value if options.undersmooth else value
            lower, upper = symmetric_limits(centre, error, critical, SURVIVAL, options.scale)
        elif self.estimand.falls:
            left = share._replace(value=1 - share.value)
            upper, lower = (1 - x for x in probability_limits(left, self._widened(critical)))
        else:
            lower, upper = probability_limits(share, self._widened(critical))
        is_impossible = not reachable(self.estimator.pairs, self.estimator.states)[
            self.estimator.origin, self.estimator.target
        ]
        if not self.estimator.has_errors:
            lower, upper = np.zeros_like(value), np.ones_like(value)
        upper = 0 * upper if is_impossible else upper
        return value, np.minimum(lower, value), np.maximum(upper, value), error

    def _widened(self, critical: Array) -> Array:
        return for_few_clusters(self.sample, critical)

    def wording(self, presmoother: Presmoother, classical: str, source: str) -> Wording:
        if self.estimator.is_landmark:
            classical, source = f"landmark {classical}", "Putter and Spitoni 2018"
        elif time_origin(self.sample) > 0:
            source += "; it assumes the Markov property"
        found = fit(self.estimator.method, self.sample).wording(presmoother, classical, source)
        citation = found.citation.replace(
            "of its standard error", "of a standard error, in each transition's cumulative hazard"
        )
        return found._replace(citation=citation, limits="Jeffreys-type beta limits from {}")


fit.register(StateEstimator, lambda estimator, sample: StateFit(sample, estimator))


def reachable(pairs: tuple[tuple[int, int], ...], states: int) -> Array:
    """A boolean matrix of which states lead to which, by any number of the transitions `pairs`."""
    is_step = np.zeros((states, states), bool)
    is_step[tuple(np.transpose(pairs))] = True
    return reachability(is_step)
