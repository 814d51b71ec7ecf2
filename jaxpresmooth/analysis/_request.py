"""What every curve-fitting entry point does with its checked arguments."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._progress import progress, showing_progress
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis._text import Column, Label, Times, group_prefix
from jaxpresmooth.analysis.fitting._cautions import cautions, refuse_repeats
from jaxpresmooth.analysis.fitting._control import Control, read_control
from jaxpresmooth.analysis.fitting._curve import Curve, fit_default_curves, published_curve
from jaxpresmooth.analysis.fitting._selection import Selector
from jaxpresmooth.analysis.fitting._settings import (
    Bandwidth,
    BandwidthOption,
    PresmoothingOption,
    SelectorName,
    Settings,
    automatic_estimator,
    check_lattice,
    read_bandwidth,
)
from jaxpresmooth.analysis.input._columns import as_column
from jaxpresmooth.analysis.input._dataset import Dataset, Source
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import check_probabilities
from jaxpresmooth.analysis.input._values import as_numbers, read_seed
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.core._binning import FINE_BINS
from jaxpresmooth.core._estimands import DISTRIBUTION
from jaxpresmooth.core._estimator import GIVEN
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._sample import merged_rows

_NOTHING_CHOSEN = Bandwidth(0.0, None)


class Part(NamedTuple):
    """The rows of one curve: a group, or one of its causes or covariate values."""

    label: tuple[Label, ...]
    rows: Observations
    source: Source
    prefix: str  # what its warnings start with
    notes: tuple[str, ...] = ()
    bandwidth: Bandwidth | None = None  # if it has been chosen already
    cause_bandwidth: float | None = None
    covariate_bandwidth: float | None = None


@dataclasses.dataclass(frozen=True)
class Request:
    """An estimator and its settings, ready for any rows."""

    method: Settings
    bandwidth: Bandwidth | SelectorName
    control: Control
    seed: int
    at: Times | None
    model: Callable[[np.ndarray], Column] | None  # the user's own, of P(event | time)

    @classmethod
    def read(
        cls,
        method: Settings,
        bandwidth: BandwidthOption,
        control: Control | None,
        seed: int,
        at: Times | None,
        presmoothing: PresmoothingOption,
    ) -> Request:
        """Check the arguments."""
        model = presmoothing if callable(presmoothing) else None
        checked = read_bandwidth(bandwidth, method), read_control(control), read_seed(seed)
        return cls(method, *checked, at, model)

    def probability_column(self, presmoothing: PresmoothingOption) -> Column | None:
        """The argument, if it is a column of probabilities."""
        return (
            presmoothing
            if self.method.presmoother is GIVEN and not callable(presmoothing)
            else None
        )

    def groups(self, dataset: Dataset) -> Iterator[Part]:
        """Each group, with its label as a tuple; without `by=`, one with an empty label."""
        if "by" not in dataset.groupings:
            yield Part((), dataset.observations, dataset.source, "")
            return
        for label, rows, source in progress(list(dataset.groups()), "Preparing groups"):
            parts = (label,) if len(dataset.by) == 1 else label
            yield Part(parts, rows, source, group_prefix(label))

    @property
    def is_default(self) -> bool:
        """Whether it asks for the default method, and not for a published one."""
        return self.bandwidth == "auto" and self.method.presmoother.has_default

    @property
    def rounding(self) -> Rounding:
        """How the column of times is to be read. The default's step curves rest on a hazard too."""
        if self.method.is_step:
            return "auto" if self.is_default else "none"
        return self.method.rounding

    def fit(
        self, parts: Iterable[Part], dataset: Dataset
    ) -> tuple[dict[Label, Fit], tuple[str, ...]]:
        """The fits by label, and all the warnings, of which those that are new are given."""
        if not self.method.estimand.is_hazard:
            refuse_repeats(dataset.observations, self.method.quantity)
        with showing_progress(self.control.progress):
            parts, fits, found = list(parts), {}, []
            for part, curve in zip(parts, self._curves(parts), strict=True):
                own = (*cautions(curve, part.prefix), *part.notes)
                found += [(part.prefix, concern) for concern in own]
                label = part.label[0] if len(part.label) == 1 else part.label
                fits[label] = self._result(curve, part, own)
        # Groups of a row or two have had their one warning.
        new = () if dataset.is_by_subject else merged(found)
        for message in new:
            warn(message)
        return fits, dataset.source.notes + new

    def _curves(self, parts: Sequence[Part]) -> Sequence[Curve]:
        each = progress(parts, "Fitting groups")
        if self.is_default:
            return fit_default_curves([self._unfitted_default(part) for part in each])
        return [self._published(part) for part in each]

    def _published(self, part: Part) -> Curve:
        rows = part.rows if self.model is None else _with_model(part.rows, self.model)
        bandwidth = part.bandwidth or self.select(self._with_known_events(rows))
        return published_curve(
            rows, self.method, _completed(bandwidth, part), self._bins, self.seed
        )

    def _with_known_events(self, rows: Observations) -> core.Sample:
        """Probabilities from outside stand in for unknown events, which a selector cannot take."""
        selects_smoothing_only = (
            isinstance(self.bandwidth, str) and not self.method.presmoother.has_bandwidth
        )
        if not (selects_smoothing_only and np.isnan(rows.event).any()):
            return rows.sample
        step = dataclasses.replace(self.method, estimand=DISTRIBUTION)
        return published_curve(rows, step, _NOTHING_CHOSEN).presmoothed

    def _unfitted_default(self, part: Part) -> Curve:
        given = _NOTHING_CHOSEN
        if self.method.presmoother.has_subdensities:
            with on_numpy():
                any_cause = dataclasses.replace(merged_rows(part.rows.sample), cause=None)
            selector = Selector("auto", self.method, self.control, self.seed)
            given = selector.for_unknown_events(any_cause)
        given = _completed(given, part)
        estimator = automatic_estimator(self.method, given, self.control.weight_quantiles)
        return Curve(part.rows, self.method, given, estimator, None, self._bins, self.seed)

    def select(self, sample: core.Sample) -> Bandwidth:
        """The bandwidths that were given, or else the selector's."""
        if isinstance(self.bandwidth, Bandwidth):
            return self.bandwidth
        return Selector(self.bandwidth, self.method, self.control, self.seed)(sample)

    @property
    def _bins(self) -> int | None:
        # Few bins may do for a selector, but would spoil standard errors.
        bins = self.control.bins
        return FINE_BINS if isinstance(bins, str) else bins and max(bins, FINE_BINS)

    def _result(self, curve: Curve, part: Part, own: tuple[str, ...]) -> Fit:
        check_lattice(self.method.rounding, curve.lattice, part.prefix)
        curve = dataclasses.replace(curve, control=self.control)
        points = None if self.at is None else part.rows.as_times("at", self.at).flatten()
        warnings = part.source.notes + tuple(part.prefix + concern for concern in own)
        return Fit(*curve.tabulate(points), warnings, curve, part.source)


def _completed(bandwidth: Bandwidth, part: Part) -> Bandwidth:
    return dataclasses.replace(
        bandwidth, cause=part.cause_bandwidth, covariate=part.covariate_bandwidth
    )


def _with_model(observations: Observations, model: Callable[[np.ndarray], Column]) -> Observations:
    values = as_column("presmoothing", model(observations.time.copy()))
    if len(values) != len(observations.time):
        raise ValueError("A presmoothing function must return one probability for each time.")
    probability = np.array(as_numbers("presmoothing", values)[0])
    check_probabilities(probability, observations.row)
    return dataclasses.replace(observations, probability=probability)
