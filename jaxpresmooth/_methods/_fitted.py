"""The one interface of all methods: `fit(method, sample)` gives a `Fitted` curve.

A method is a `core.Estimator`, a subclass of it, or a selector's result. Each registers with `fit`
in its own module, and nothing else asks which it is.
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
# A value, its lower and upper limits, and the standard error that goes with them.
WithLimits = tuple[Array, Array, Array, Array]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Options:
    """How errors and limits are computed. `inference.interval` describes each."""

    scale: Scale = "auto"
    undersmooth: bool = True
    resamples: int = RESAMPLES
    bins: int | None = FINE_BINS

    def __post_init__(self) -> None:
        check_resamples(self.resamples)
        if self.bins is not None:
            check_count("bins", self.bins, least=2)


class Wording(NamedTuple):
    """What a method says of itself.

    Attributes:
        title: Its name in a printed result.
        citation: Its name and source in a sentence for a paper.
        limits: The kind of its limits, with {} for the name of their variance.
        bandwidths: What to call the "presmoothing" and "smoothing" ones; None if it has no such.
        has_kernel: Whether its estimate depends on the kernel and on how bandwidths were chosen.
    """

    title: str
    citation: str
    limits: str
    bandwidths: Mapping[str, str | None]
    has_kernel: bool


@functools.singledispatch
def fit(method: Estimator, sample: Sample) -> Fitted:
    """A method's curve for one sample."""
    raise TypeError(
        f"The estimator must be a core.Estimator or a selector's result; got a "
        f"{type(method).__name__}. It comes before the sample."
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted(abc.ABC):
    """A curve, which knows its values, errors, limits and influences. A pytree.

    Each part is computed when first needed, in the sample's own array library.

    Attributes:
        sample: The data, not presmoothed.
        estimator: The method, with any bandwidths chosen.
        stored: The `state` of an earlier fit to this sample, which then stands.
    """

    sample: Sample
    estimator: Estimator
    stored: PyTree = None

    # Whether it can stray from the data further than chance explains, and so should be checked.
    can_misfit: ClassVar[bool] = True
    # Whether its bands need no resamples.
    has_closed_band: ClassVar[bool] = False
    # Whether its `standard_error` and `interval` take a key.
    has_own_resamples: ClassVar[bool] = True
    # Whether its limits hold even before the first event.
    allows_for_few_events: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(cls, ["sample", "estimator", "stored"], [])

    @functools.cached_property
    def estimand(self) -> Estimand:
        """The record of the curve."""
        return estimand_of(self.estimator)

    @functools.cached_property
    def known(self) -> Sample:
        """The sample with stand-ins for unknown events and causes, and the rest as observed."""
        return known_outcomes(self.estimator, self.sample)

    @functools.cached_property
    def of_distribution(self) -> Fitted:
        """The same method's F, on which quantiles and restricted means rest."""
        found = fit(of_distribution(self.estimator), self.sample)
        return dataclasses.replace(
            found, stored=self.stored if self.estimand.is_probability else None
        )

    @property
    def of_events(self) -> Fitted:
        """The fit whose presmoothed events estimate P(event | time)."""
        return self

    def of_any_cause(self, causes: Sequence[Fitted]) -> PyTree:
        """What S must store to add up to 1 with these causes' curves; None if it does anyway."""
        return None

    @property
    @abc.abstractmethod
    def state(self) -> PyTree:
        """What it has learnt from the sample, and need not compute again."""

    @property
    @abc.abstractmethod
    def runs_on_numpy(self) -> bool:
        """Whether its values, errors and limits need no JAX, resampling apart."""

    @property
    @abc.abstractmethod
    def presmoothed(self) -> Sample:
        """The sample whose classical step curve is this method's."""

    @property
    @abc.abstractmethod
    def lattice(self) -> Lattice | None:
        """The periods that a density or hazard takes the times to stand for, if any."""

    @property
    @abc.abstractmethod
    def has_textbook_variance(self) -> bool:
        """Whether its limits rest on Greenwood's or Aalen's formula."""

    @property
    def steps(self) -> Array:
        """A step curve's value after each row."""
        return self.estimand.steps(self.presmoothed)

    @abc.abstractmethod
    def __call__(self, at: Array) -> Array:
        """The estimate."""

    @abc.abstractmethod
    def standard_error(self, at: Array, key: Array | None, options: Options) -> Array:
        """The estimate's; with a key, by the bootstrap."""

    @abc.abstractmethod
    def interval(self, at: Array, level: Array, key: Array | None, options: Options) -> WithLimits:
        """The estimate with limits for each time on its own."""

    @abc.abstractmethod
    def band(self, at: Array, level: Array, key: Array, options: Options) -> WithLimits:
        """The estimate with limits that hold at all of the times at once."""

    def quantile(self, probability: Array, level: Array, options: Options) -> WithLimits:
        """Where F and its limits reach each probability."""
        return self.of_distribution.quantile(probability, level, options)

    def area(self, horizon: Array) -> Array:
        """The restricted mean, without its limits."""
        return restricted_mean(self.presmoothed, horizon)

    def restricted_mean(self, horizon: Array, level: Array, options: Options) -> WithLimits:
        """The area under S, or under an incidence."""
        return self.of_distribution.restricted_mean(horizon, level, options)

    def limits_for_contrast(self, at: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """A density's or hazard's limits, as a ratio or difference should take them."""
        return lower, upper

    @property
    @abc.abstractmethod
    def has_closed_influence(self) -> bool:
        """Whether `influence` needs no autodiff."""

    def influence(self, kind: SummaryKind, at: Array, rows: Array) -> Array:
        """For each time, the derivatives of a value or area in these sorted rows' weights."""
        if self.has_closed_influence:
            return kind.classical_influence(self.sample, self.estimand, at, rows)

        def derivatives(point: Array) -> Array:
            def statistic(rows: Sample) -> Array:
                return kind.value(self._refitted_for_influence(rows), point)

            return weight_derivatives(statistic, self.sample)

        return map_rows(derivatives, at)[:, rows]

    def classical_influence(self, kind: SummaryKind, at: Array) -> Array:
        """The same for all rows, without presmoothing."""
        return kind.classical_influence(self.known, self.estimand, at, slice(None))

    def _refitted_for_influence(self, sample: Sample) -> Fitted:
        return dataclasses.replace(self, sample=sample, stored=None)

    @abc.abstractmethod
    def wording(self, presmoother: Presmoother, classical: str, source: str) -> Wording:
        """From the presmoother that was asked for, and the classical estimator with its source."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SummaryKind:
    """A number that sums up a curve, for each of some points.

    Attributes:
        argument: What those points are called.
        is_of_curve: Whether it is the fitted curve's own value, or else a function of F.
        is_a_time: Whether it is a time that the curve may never reach.
        value: From a fit and the points, to the estimates.
        with_limits: From a fit, the points, a level, a key and options, to them with their limits.
        classical_influence: From a sample, an estimand, the times that the points stand for and
            some rows, to the classical estimate's derivatives in their weights at each time.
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
    if not estimand.is_step:  # of its logarithm, and smoothed widely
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
    # Up to a factor, a quantile moves as F does at it.
    classical_influence=lambda sample, _, *rest: _value_influence(sample, DISTRIBUTION, *rest),
)
RESTRICTED_MEAN = SummaryKind(
    argument="horizon",
    value=lambda fitted, at: fitted.area(at),
    with_limits=lambda fitted, at, level, _, options: fitted.restricted_mean(at, level, options),
    classical_influence=_area_influence,
)


def summary_kind(argument: str) -> SummaryKind:
    """The kind whose points have that name."""
    return next(kind for kind in (VALUE, QUANTILE, RESTRICTED_MEAN) if kind.argument == argument)


_store = stored_as("SummaryKind", summary_kind)
