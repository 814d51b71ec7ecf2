"""What every curve-fitting entry point does with its checked arguments."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._progress import progress
from jaxpresmooth.analysis._arguments import read_seed
from jaxpresmooth.analysis._bandwidth import Bandwidth, read_bandwidth
from jaxpresmooth.analysis._columns import as_column
from jaxpresmooth.analysis._concerns import concerns
from jaxpresmooth.analysis._control import Control, read_control
from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._dataset import Dataset, Source
from jaxpresmooth.analysis._device import to_sample
from jaxpresmooth.analysis._fit import Fit
from jaxpresmooth.analysis._method import Method
from jaxpresmooth.analysis._observations import Observations
from jaxpresmooth.analysis._reading import check_probabilities
from jaxpresmooth.analysis._report import label_text
from jaxpresmooth.analysis._selection import Selector
from jaxpresmooth.analysis._values import as_numbers
from jaxpresmooth.analysis._warnings import warn
from jaxpresmooth.bandwidths._digest import FINE_BINS


@dataclasses.dataclass(frozen=True)
class Request:
    """An estimator and its settings, ready for any rows."""

    method: Method
    bandwidth: Bandwidth | str  # or the name of a selector
    control: Control
    seed: int
    at: Any
    model: Callable[[np.ndarray], Any] | None  # the user's own, of P(event | time)

    @classmethod
    def read(
        cls, method: Method, bandwidth: Any, control: Any, seed: Any, at: Any, presmoothing: Any
    ) -> "Request":
        """Check the arguments."""
        model = presmoothing if callable(presmoothing) else None
        checked = read_bandwidth(bandwidth, method), read_control(control), read_seed(seed)
        return cls(method, *checked, at, model)

    def probability_column(self, presmoothing: Any) -> Any:
        """The argument, if it is a column of probabilities."""
        return presmoothing if self.method.presmoother == "given" and not self.model else None

    def groups(self, dataset: Dataset) -> Iterator[tuple[tuple[Any, ...], Observations, Source]]:
        """Each group's label as a tuple, and its rows; without `by=`, one with an empty label."""
        if "by" not in dataset.groupings:
            yield (), dataset.observations, dataset.source
            return
        is_single = len(dataset.by) == 1
        groups = progress(list(dataset.groups()), "Fitting groups", show=self.control.progress)
        for label, rows, source in groups:
            yield (label,) if is_single else label, rows, source

    def curve(self, observations: Observations) -> Curve:
        """The estimator on these rows, with its bandwidths chosen."""
        if self.model is not None:
            observations = _with_model(observations, self.model)
        sample = known = to_sample(observations)
        # Probabilities from outside stand in for unknown events, which a selector cannot take.
        selects_smoothing_only = (
            isinstance(self.bandwidth, str) and not self.method.has_presmoothing_bandwidth
        )
        if selects_smoothing_only and np.isnan(observations.event).any():
            known = self.curve_on(sample, observations, Bandwidth(0.0, None)).presmoothed
        return self.curve_on(sample, observations, self.select(known))

    def select(self, sample: core.Sample) -> Bandwidth:
        """The bandwidths that were given, or else the selector's."""
        if isinstance(self.bandwidth, Bandwidth):
            return self.bandwidth
        return Selector(self.bandwidth, self.method, self.control, self.seed)(sample)

    def curve_on(self, sample: core.Sample, rows: Observations, bandwidth: Bandwidth) -> Curve:
        """The estimator with these bandwidths."""
        # Few bins may do for a selector, but would spoil standard errors.
        bins = self.control.bins
        bins = FINE_BINS if isinstance(bins, str) else bins and max(bins, FINE_BINS)
        return Curve(rows, self.method, bandwidth, bins, self.seed).knowing(_raw=sample)

    def fit(self, curve: Curve, source: Source, prefix: str, notes: tuple[str, ...] = ()) -> Fit:
        """The curve as a result. Its warnings are recorded, but not yet given."""
        rows = curve.observations
        points = None if self.at is None else rows.as_times("at", self.at).flatten()
        found = tuple(prefix + concern for concern in (*concerns(curve), *notes))
        return Fit(*curve.tabulate(points), source.notes + found, curve, source)


def group_prefix(label: tuple[Any, ...]) -> str:
    """What a group's warnings start with."""
    return f"Group {label_text(label)}: " if label else ""


def unwrapped(fits: Mapping[tuple[Any, ...], Fit]) -> dict[Any, Fit]:
    """The fits, with labels of one part out of their tuples."""
    return {label[0] if len(label) == 1 else label: fit for label, fit in fits.items()}


def give_warnings(fits: Mapping[Any, Fit], source: Source) -> tuple[str, ...]:
    """Warn once of each concern, and return them after those that reading the data gave."""
    warnings = dict.fromkeys(source.notes + tuple(w for fit in fits.values() for w in fit.warnings))
    for message in warnings:
        if message not in source.notes:
            warn(message)
    return tuple(warnings)


def _with_model(observations: Observations, model: Callable[[np.ndarray], Any]) -> Observations:
    values = as_column("presmoothing", model(observations.time.copy()))
    if len(values) != len(observations.time):
        raise ValueError("A presmoothing function must return one probability for each time.")
    probability = np.array(as_numbers("presmoothing", values)[0])
    check_probabilities(probability, observations.row)
    return dataclasses.replace(observations, probability=probability)
