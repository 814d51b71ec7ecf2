"""What every curve-fitting entry point does with its checked arguments."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._progress import progress
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis._text import label_text
from jaxpresmooth.analysis._types import Column, Label, Times
from jaxpresmooth.analysis._warnings import warn
from jaxpresmooth.analysis.fitting import (
    Bandwidth,
    BandwidthOption,
    Control,
    Curve,
    Method,
    PresmoothingOption,
    Selector,
    SelectorName,
    check_lattice,
    concerns,
    fit_default_curve,
    read_bandwidth,
    read_control,
)
from jaxpresmooth.analysis.input import (
    Dataset,
    Observations,
    Source,
    as_column,
    as_numbers,
    check_probabilities,
    read_seed,
)
from jaxpresmooth.analysis.results import Fit
from jaxpresmooth.core._internal import DISTRIBUTION, FINE_BINS, GIVEN, uncut


@dataclasses.dataclass(frozen=True)
class Request:
    """An estimator and its settings, ready for any rows."""

    method: Method
    bandwidth: Bandwidth | SelectorName
    control: Control
    seed: int
    at: Times | None
    model: Callable[[np.ndarray], Column] | None  # the user's own, of P(event | time)

    @classmethod
    def read(
        cls,
        method: Method,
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

    def groups(self, dataset: Dataset) -> Iterator[tuple[tuple[Label, ...], Observations, Source]]:
        """Each group's label as a tuple, and its rows; without `by=`, one with an empty label."""
        if "by" not in dataset.groupings:
            yield (), dataset.observations, dataset.source
            return
        is_single = len(dataset.by) == 1
        groups = progress(list(dataset.groups()), "Fitting groups", show=self.control.progress)
        for label, rows, source in groups:
            yield (label,) if is_single else label, rows, source

    @property
    def is_default(self) -> bool:
        """Whether it asks for the default method, and not for a published one."""
        return self.bandwidth == "auto" and self.method.presmoother.has_default

    def curve(self, observations: Observations) -> Curve:
        """The estimator on these rows, with its bandwidths chosen."""
        if self.is_default:
            return self.default_curve(observations)
        if self.model is not None:
            observations = _with_model(observations, self.model)
        known = observations.sample
        # Probabilities from outside stand in for unknown events, which a selector cannot take.
        selects_smoothing_only = (
            isinstance(self.bandwidth, str) and not self.method.presmoother.has_bandwidth
        )
        if selects_smoothing_only and np.isnan(observations.event).any():
            step = dataclasses.replace(self.method, estimand=DISTRIBUTION)
            known = Curve(observations, step, Bandwidth(0.0, None)).presmoothed
        return self.curve_with(observations, self.select(known))

    def default_curve(self, rows: Observations, for_causes: float | None = None) -> Curve:
        """The default method on these rows, with this bandwidth for unknown causes."""
        given = Bandwidth(0.0, None)
        if self.method.presmoother.has_subdensities:
            with on_numpy():
                any_cause = dataclasses.replace(uncut(rows.sample), cause=None)
            given = Selector("auto", self.method, self.control, self.seed).for_unknown_events(
                any_cause
            )
        given, quantiles = (
            dataclasses.replace(given, cause=for_causes),
            self.control.weight_quantiles,
        )
        return fit_default_curve(rows, self.method, given, quantiles, self._bins, self.seed)

    def select(self, sample: core.Sample) -> Bandwidth:
        """The bandwidths that were given, or else the selector's."""
        if isinstance(self.bandwidth, Bandwidth):
            return self.bandwidth
        return Selector(self.bandwidth, self.method, self.control, self.seed)(sample)

    def curve_with(self, rows: Observations, bandwidth: Bandwidth) -> Curve:
        """A published estimator with these bandwidths."""
        return Curve(rows, self.method, bandwidth, self._bins, self.seed)

    @property
    def _bins(self) -> int | None:
        # Few bins may do for a selector, but would spoil standard errors.
        bins = self.control.bins
        return FINE_BINS if isinstance(bins, str) else bins and max(bins, FINE_BINS)

    def fit(self, curve: Curve, source: Source, prefix: str, notes: tuple[str, ...] = ()) -> Fit:
        """The curve as a result. Its warnings are recorded, but not yet given."""
        rows = curve.observations
        check_lattice(self.method.rounding, curve.lattice, prefix)
        points = None if self.at is None else rows.as_times("at", self.at).flatten()
        found = tuple(prefix + concern for concern in (*concerns(curve), *notes))
        return Fit(*curve.tabulate(points), source.notes + found, curve, source)


def group_prefix(label: tuple[Label, ...]) -> str:
    """What a group's warnings start with."""
    return f"Group {label_text(label)}: " if label else ""


def unwrapped(fits: Mapping[tuple[Label, ...], Fit]) -> dict[Label, Fit]:
    """The fits, with labels of one part out of their tuples."""
    return {label[0] if len(label) == 1 else label: fit for label, fit in fits.items()}


def give_warnings(fits: Mapping[Label, Fit], source: Source) -> tuple[str, ...]:
    """Warn once of each concern, and return them after those that reading the data gave."""
    warnings = dict.fromkeys(source.notes + tuple(w for fit in fits.values() for w in fit.warnings))
    for message in warnings:
        if message not in source.notes:
            warn(message)
    return tuple(warnings)


def _with_model(observations: Observations, model: Callable[[np.ndarray], Column]) -> Observations:
    values = as_column("presmoothing", model(observations.time.copy()))
    if len(values) != len(observations.time):
        raise ValueError("A presmoothing function must return one probability for each time.")
    probability = np.array(as_numbers("presmoothing", values)[0])
    check_probabilities(probability, observations.row)
    return dataclasses.replace(observations, probability=probability)
