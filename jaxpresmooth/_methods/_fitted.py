"""The one interface of all methods: `fit(method, sample)` gives a `Fitted` curve.

A method is a `core.Estimator`, a subclass of it, or a selector's result. Each type registers with
`fit` in its own module, so code that computes with a method need not test its type.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import jax

from jaxpresmooth._methods._imputation import known_outcomes
from jaxpresmooth._numerics._arithmetic import dot
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._numerics._loops import map_rows
from jaxpresmooth._options import check_count, check_resamples
from jaxpresmooth._storage import Reduced, stored_as
from jaxpresmooth._variance._influence import area_influence, curve_influence
from jaxpresmooth._variance._jackknife import rate_influence, weight_derivatives
from jaxpresmooth._variance._limits import Scale
from jaxpresmooth.core._binning import FINE_BINS
from jaxpresmooth.core._estimands import DISTRIBUTION, Estimand
from jaxpresmooth.core._estimator import Estimator, estimand_of, of_distribution
from jaxpresmooth.core._presmoother_kinds import Presmoother
from jaxpresmooth.core._sample import Lattice, Sample
from jaxpresmooth.core._summaries import quantile, restricted_mean

RESAMPLES = 1000
# An estimate, its lower limit, its upper limit, and the standard error behind those limits.
WithLimits = tuple[Array, Array, Array, Array]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Options:
    """How errors and limits are computed. `inference.interval` documents each field."""

    scale: Scale = "auto"
    undersmooth: bool = True
    resamples: int = RESAMPLES
    bins: int | None = FINE_BINS

    def __post_init__(self) -> None:
        check_resamples(self.resamples)
        if self.bins is not None:
            check_count("bins", self.bins, least=2)


class Wording(NamedTuple):
    """The phrases that describe a method in printed results and reports.

    Attributes:
        title: The method's name in a printed result.
        citation: The method's name and source, as part of a sentence for a paper.
        limits: The kind of its confidence limits, with {} for the name of their variance.
        bandwidths: The labels of the "presmoothing" and "smoothing" bandwidths; None if unused.
        has_kernel: Whether its estimate depends on the kernel and on how bandwidths were chosen.
    """

    title: str
    citation: str
    limits: str
    bandwidths: Mapping[str, str | None]
    has_kernel: bool


@functools.singledispatch
def fit(method: Estimator, sample: Sample) -> Fitted:
    """The `Fitted` curve of `method` on `sample`. Dispatches on the type of `method`."""
    raise TypeError(
        f"The estimator must be a core.Estimator or a selector's result; got a "
        f"{type(method).__name__}. It comes before the sample."
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted(abc.ABC):
    """A method fitted to a sample: a pytree that gives values, errors, limits and influences.

    Each is computed when first needed, with NumPy or JAX according to the sample's arrays.

    Attributes:
        sample: The data, not presmoothed.
        estimator: The method, with any bandwidths chosen.
        stored: The `state` of an earlier fit to this sample, which is used instead of refitting.
    """

    sample: Sample
    estimator: Estimator
    stored: PyTree = None

    # Whether the curve can stray from the data beyond chance, and so needs a check of fit.
    can_misfit: ClassVar[bool] = True
    # Whether `band` has a closed form, and so needs no resamples.
    has_closed_band: ClassVar[bool] = False
    # Whether `standard_error` and `interval` run a bootstrap of their own when given a key.
    has_own_resamples: ClassVar[bool] = True
    # Whether the confidence limits are valid even before the first event.
    allows_for_few_events: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(cls, ["sample", "estimator", "stored"], [])

    @functools.cached_property
    def estimand(self) -> Estimand:
        """The `Estimand` that describes which curve is estimated."""
        return estimand_of(self.estimator)

    @functools.cached_property
    def known(self) -> Sample:
        """The sample with unknown events and causes filled in, as by `known_outcomes`."""
        return known_outcomes(self.estimator, self.sample)

    @functools.cached_property
    def of_distribution(self) -> Fitted:
        """The fit of F by this method, from which quantiles and restricted means come."""
        found = fit(of_distribution(self.estimator), self.sample)
        return dataclasses.replace(
            found, stored=self.stored if self.estimand.is_probability else None
        )

    @property
    def of_events(self) -> Fitted:
        """The fit whose presmoothed events estimate P(event | time)."""
        return self

    def state_of_any_cause(self, causes: Sequence[Fitted]) -> PyTree:
        """The `state` that makes S and the incidences `causes` sum to 1; None if they do anyway."""
        return None

    @property
    @abc.abstractmethod
    def state(self) -> PyTree:
        """What the fit has learnt from the sample. Pass it as `stored` to avoid refitting."""

    @property
    @abc.abstractmethod
    def runs_on_numpy(self) -> bool:
        """Whether values, errors and limits can be computed without JAX, resampling apart."""

    @property
    @abc.abstractmethod
    def presmoothed(self) -> Sample:
        """A sample with fractional events, whose classical step curve is this method's."""

    @property
    @abc.abstractmethod
    def lattice(self) -> Lattice | None:
        """The whole periods that a density or hazard reads rounded times as, if any."""

    @property
    @abc.abstractmethod
    def has_textbook_variance(self) -> bool:
        """Whether the limits use Greenwood's or Aalen's variance."""

    @property
    def steps(self) -> Array:
        """The step curve's value just after each row of the sample."""
        return self.estimand.steps(self.presmoothed)

    @abc.abstractmethod
    def __call__(self, at: Array) -> Array:
        """The estimate at the times `at`."""

    @abc.abstractmethod
    def standard_error(self, at: Array, key: Array | None, options: Options) -> Array:
        """The standard error of the estimate at `at`; by the bootstrap if `key` is given."""

    @abc.abstractmethod
    def interval(self, at: Array, level: Array, key: Array | None, options: Options) -> WithLimits:
        """The estimate at `at`, with pointwise confidence limits."""

    @abc.abstractmethod
    def band(self, at: Array, level: Array, key: Array, options: Options) -> WithLimits:
        """The estimate at `at`, with a confidence band that holds at all those times at once."""

    def quantile(self, probability: Array, level: Array, options: Options) -> WithLimits:
        """The quantiles, with limits: the times at which F and its limits reach `probability`."""
        return self.of_distribution.quantile(probability, level, options)

    def area(self, horizon: Array) -> Array:
        """The restricted mean up to `horizon`, without limits."""
        return restricted_mean(self.presmoothed, horizon)

    def restricted_mean(self, horizon: Array, level: Array, options: Options) -> WithLimits:
        """The area up to `horizon` under S, or under a cumulative incidence, with limits."""
        return self.of_distribution.restricted_mean(horizon, level, options)

    def limits_for_contrast(self, at: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Adjust the limits of a density or hazard for use in a ratio or difference."""
        return lower, upper

    @property
    @abc.abstractmethod
    def has_closed_influence(self) -> bool:
        """Whether `influence` needs no autodiff."""

    def influence(self, kind: SummaryKind, at: Array, rows: Array) -> Array:
        """The derivatives of a summary in the weights of the sorted `rows`; shape (at, rows)."""
        if self.has_closed_influence:
            return kind.classical_influence(self.sample, self.estimand, at, rows)

        def derivatives(point: Array) -> Array:
            def statistic(rows: Sample) -> Array:
                return kind.value(self._refitted_for_influence(rows), point)

            return weight_derivatives(statistic, self.sample)

        return map_rows(derivatives, at)[:, rows]

    def classical_influence(self, kind: SummaryKind, at: Array) -> Array:
        """The derivatives of the classical summary in every row's weight; shape (at, rows)."""
        return kind.classical_influence(self.known, self.estimand, at, slice(None))

    def _refitted_for_influence(self, sample: Sample) -> Fitted:
        """The fit to a reweighted `sample` that `influence` differentiates."""
        return dataclasses.replace(self, sample=sample, stored=None)

    @abc.abstractmethod
    def wording(self, presmoother: Presmoother, classical: str, source: str) -> Wording:
        """The method's phrases. `classical` names the classical estimator; `source` cites it."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SummaryKind:
    """A kind of number that is read from a curve: a value, a quantile or a restricted mean.

    Attributes:
        argument: The name of the points at which it is read, such as "time" or "probability".
        is_of_curve: Whether it is the fitted curve's own value, or else a function of F.
        is_a_time: Whether it is a time that the curve may never reach.
        value: Maps (fit, points) to the estimates.
        with_limits: Maps (fit, points, level, key, options) to the estimates with their limits.
        classical_influence: Maps (sample, estimand, times, rows) to the classical estimate's
            derivatives in the rows' weights, of shape (times, rows). Quantiles are given as times.
    """

    argument: str
    is_of_curve: bool = False
    is_a_time: bool = False
    value: Callable[[Fitted, Array], Array]
    with_limits: Callable[[Fitted, Array, Array, Array | None, Options], WithLimits]
    classical_influence: Callable[[Sample, Estimand, Array, Array | slice], Array]

    def __reduce__(self) -> Reduced:
        return _store(argument=self.argument)


def _value_influence(sample: Sample, estimand: Estimand, at: Array, rows: Array | slice) -> Array:
    if not estimand.is_step:  # a rate's influence is that of its widely smoothed logarithm
        loadings, of_cells = rate_influence(sample, estimand)
        return dot(loadings(at), of_cells[:, rows])
    return curve_influence(sample, estimand, at, rows).T


def _area_influence(sample: Sample, _: Estimand, at: Array, rows: Array | slice) -> Array:
    return map_rows(functools.partial(area_influence, sample), at)[:, rows]


VALUE = SummaryKind(
    argument="time",
    is_of_curve=True,
    value=lambda fitted, at: fitted(at),
    with_limits=lambda fitted, *arguments: fitted.interval(*arguments),
    classical_influence=_value_influence,
)
QUANTILE = SummaryKind(
    argument="probability",
    is_a_time=True,
    value=lambda fitted, at: quantile(fitted.presmoothed, at),
    with_limits=lambda fitted, at, level, _, options: fitted.quantile(at, level, options),
    # A quantile's influence is proportional to that of F at the quantile.
    classical_influence=lambda sample, _, *rest: _value_influence(sample, DISTRIBUTION, *rest),
)
RESTRICTED_MEAN = SummaryKind(
    argument="horizon",
    value=lambda fitted, at: fitted.area(at),
    with_limits=lambda fitted, at, level, _, options: fitted.restricted_mean(at, level, options),
    classical_influence=_area_influence,
)


def summary_kind(argument: str) -> SummaryKind:
    """The `SummaryKind` whose points are called `argument`, such as "horizon"."""
    return next(kind for kind in (VALUE, QUANTILE, RESTRICTED_MEAN) if kind.argument == argument)


_store = stored_as("SummaryKind", summary_kind)
