"""What every curve-fitting entry point does with its checked arguments."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._display._text import Column, Label, Times, group_prefix
from jaxpresmooth._progress import progress, showing_progress
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._cautions import cautions, refuse_repeats
from jaxpresmooth.analysis.fitting._control import Control, read_control
from jaxpresmooth.analysis.fitting._curve import Curve, fit_curves, published_curve
from jaxpresmooth.analysis.fitting._selection import Selector
from jaxpresmooth.analysis.fitting._settings import (
    Bandwidth,
    BandwidthOption,
    PresmoothingOption,
    SelectorName,
    Settings,
    check_lattice,
    estimator_for,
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
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._presmoother_kinds import GIVEN, OWN
from jaxpresmooth.core._sample import merged_rows


class Part(NamedTuple):
    """The rows of one curve: a group, or one of its causes or covariate values."""

    label: tuple[Label, ...]  # the group's values, and then any cause or covariate value
    rows: Observations
    source: Source
    prefix: str  # what its warnings start with
    notes: tuple[str, ...] = ()  # warnings still to be given, without the prefix
    bandwidth: Bandwidth | None = None  # if it has been chosen already
    cause_bandwidth: float | None = None  # for imputing unknown causes
    covariate_bandwidth: float | None = None


@dataclasses.dataclass(frozen=True)
class Request:
    """An entry point's checked options, which can fit curves to any rows."""

    settings: Settings
    bandwidth: Bandwidth | SelectorName
    control: Control
    seed: int
    at: Times | None
    model: Callable[[np.ndarray], Column] | None  # the user's function for P(event | time)

    @classmethod
    def read(
        cls,
        settings: Settings,
        bandwidth: BandwidthOption,
        control: Control | None,
        seed: int,
        at: Times | None,
        presmoothing: PresmoothingOption,
    ) -> Request:
        """A request from an entry point's arguments. It checks the bandwidth, control and seed."""
        model = presmoothing if callable(presmoothing) else None
        checked = read_bandwidth(bandwidth, settings), read_control(control), read_seed(seed)
        return cls(settings, *checked, at, model)

    def probability_column(self, presmoothing: PresmoothingOption) -> Column | None:
        """`presmoothing` if it is a column of event probabilities, and otherwise None."""
        return (
            presmoothing
            if self.settings.presmoother is GIVEN and not callable(presmoothing)
            else None
        )

    def groups(self, dataset: Dataset) -> Iterator[Part]:
        """A `Part` for each group of `by=`; without `by=`, one part with an empty label."""
        if "by" not in dataset.groupings:
            yield Part((), dataset.observations, dataset.source, "")
            return
        for label, rows, source in progress(list(dataset.groups()), "Preparing groups"):
            parts = (label,) if len(dataset.by) == 1 else label
            yield Part(parts, rows, source, group_prefix(label))

    @functools.cached_property
    def estimator(self) -> core.Estimator:
        """The method as an `Estimator`, with placeholders for any bandwidths still to be chosen."""
        given = self.bandwidth
        if not isinstance(given, Bandwidth):
            given = Bandwidth(float(self.settings.presmoother.has_bandwidth), None)
        return estimator_for(self.settings, given, self.control.weight_quantiles)

    @property
    def rounding(self) -> Rounding:
        """The rounding to read times with. For step curves, only an adaptive method infers any."""
        if self.settings.is_step:
            return "auto" if self.estimator._adapts else "none"
        return self.settings.rounding

    def fit(
        self, parts: Iterable[Part], dataset: Dataset
    ) -> tuple[dict[Label, Fit], tuple[str, ...]]:
        """Fit `parts` and give their warnings. Returns the fits by label, and every warning."""
        if not self.settings.estimand.is_hazard:
            refuse_repeats(dataset.observations, self.settings.quantity)
        with showing_progress(self.control.progress):
            parts, fits, found = list(parts), {}, []
            curves = fit_curves(
                [self._unfitted(part) for part in progress(parts, "Fitting groups")]
            )
            for part, curve in zip(parts, curves, strict=True):
                own = (*cautions(curve, part.prefix), *part.notes)
                found += [(part.prefix, concern) for concern in own]
                label = part.label[0] if len(part.label) == 1 else part.label
                fits[label] = self._result(curve, part, own)
        # If `by` seems to be an id, its one warning stands for those of all the tiny groups.
        new = () if dataset.by_looks_like_id else merged(found)
        warn(*new)
        return fits, dataset.source.notes + new

    def _unfitted(self, part: Part) -> Curve:
        """The `Curve` of `part`, with its bandwidths chosen but not yet fitted."""
        rows = self.for_method(part.rows)
        bandwidth = dataclasses.replace(
            part.bandwidth or self._bandwidth(rows),
            cause=part.cause_bandwidth,
            covariate=part.covariate_bandwidth,
        )
        estimator = estimator_for(self.settings, bandwidth, self.control.weight_quantiles)
        return Curve(rows, self.settings, bandwidth, estimator, None, self._bins, self.seed)

    def for_method(self, rows: Observations) -> Observations:
        """`rows` with probabilities from the user's `model`, or unpadded for their presmoother."""
        if self.model is not None:
            return _with_model(rows, self.model)
        return (
            dataclasses.replace(rows, is_padded=False) if self.settings.presmoother is OWN else rows
        )

    def _bandwidth(self, rows: Observations) -> Bandwidth:
        """The bandwidths for `rows`. An adaptive method needs some only for unknown events."""
        found = self.select(self._sample_for_selector(rows))
        if found.subdensities is not None or not self.settings.presmoother.has_subdensities:
            return found
        with on_numpy():
            any_cause = dataclasses.replace(merged_rows(rows.sample), cause=None)
        chosen = Selector("auto", self.settings, self.control, self.seed).for_unknown_events(
            any_cause
        )
        return dataclasses.replace(chosen, selector=found.selector)

    def _sample_for_selector(self, rows: Observations) -> core.Sample:
        """The sample for a selector, which cannot take unknown events.

        If there are any, and the presmoother has no bandwidth to select, the sample is presmoothed.
        """
        selects_smoothing_only = (
            isinstance(self.bandwidth, str) and not self.settings.presmoother.has_bandwidth
        )
        if not (selects_smoothing_only and np.isnan(rows.event).any()):
            return rows.sample
        step = dataclasses.replace(self.settings, estimand=DISTRIBUTION)
        return published_curve(rows, step, Bandwidth(0.0, None)).presmoothed

    def select(self, sample: core.Sample) -> Bandwidth:
        """The bandwidths that were given, or else the selector's."""
        if isinstance(self.bandwidth, Bandwidth):
            return self.bandwidth
        return Selector(self.bandwidth, self.settings, self.control, self.seed)(sample)

    @property
    def _bins(self) -> int | None:
        # The curve gets at least `FINE_BINS`: fewer may suit a selector, but spoil standard errors.
        bins = self.control.bins
        return FINE_BINS if isinstance(bins, str) else bins and max(bins, FINE_BINS)

    def _result(self, curve: Curve, part: Part, own: tuple[str, ...]) -> Fit:
        if self.settings.presmoother is OWN and not np.all(np.isfinite(curve.event_probability)):
            raise ValueError(
                f"{part.prefix}The presmoother gave NaN or infinite events, or changed the times. "
                "Check it for a division by 0, and that it fills in any unknown events."
            )
        check_lattice(self.settings.rounding, curve.lattice, part.prefix)
        curve = dataclasses.replace(curve, control=self.control)
        points = None if self.at is None else part.rows.as_times("at", self.at).flatten()
        warnings = part.source.notes + tuple(part.prefix + concern for concern in own)
        return Fit(*curve.tabulate(points), warnings, curve, part.source)


def _with_model(observations: Observations, model: Callable[[np.ndarray], Column]) -> Observations:
    """`observations` with the checked event probabilities that a user's `model` gives its times."""
    times = observations.time.copy()
    try:
        values = as_column("presmoothing", model(times))
    except AttributeError as error:
        if error.obj is not times or error.name not in core.Sample.__annotations__:
            raise
        raise ValueError(
            "presmoothing= takes a function of the times. For one from a sample to a sample, pass "
            "estimator=core.Estimator(presmoother=function)."
        ) from error
    if len(values) != len(observations.time):
        raise ValueError("A presmoothing function must return one probability for each time.")
    probability = np.array(as_numbers("presmoothing", values)[0])
    check_probabilities(probability, observations.row)
    return dataclasses.replace(observations, probability=probability)
