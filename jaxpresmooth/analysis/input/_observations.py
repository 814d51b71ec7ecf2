"""Checked rows of survival data, on the host."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._numerics import PyTree
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._device import on_numpy, pad
from jaxpresmooth.analysis._types import Times
from jaxpresmooth.analysis.input._columns import as_array
from jaxpresmooth.analysis.input._values import as_numbers
from jaxpresmooth.core._internal import WeightKind, sample_from_columns, with_kernel_weight


@dataclasses.dataclass(frozen=True, eq=False)
class Observations(Stored):
    """Usable rows, sorted by time, with near-ties settled."""

    time: np.ndarray
    event: np.ndarray  # NaN where unknown
    weight: np.ndarray | None
    entry: np.ndarray | None
    probability: np.ndarray | None  # of an event, from the user's own model
    row: np.ndarray  # each one's position in the input
    weight_kind: WeightKind
    unit: str | None
    tie_tolerance: float
    start: float | None = None  # the curves are given survival to this time
    cause: np.ndarray | None = None  # as in `core.make_sample`
    kernel_weight: np.ndarray | None = None  # kernel weights in a covariate

    @property
    def origin(self) -> float:
        """Where the curves start: 0, or the first entry."""
        return 0.0 if self.entry is None else float(self.entry.min())

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The rows as a padded sample, of NumPy arrays."""
        weight = np.broadcast_to(1.0, self.time.shape) if self.weight is None else self.weight
        columns: list[PyTree] = [pad(self.time, self.time[-1])]
        for column in (self.event, weight, self.entry, self.cause, self.kernel_weight):
            columns.append(None if column is None else pad(column, 0))
        with on_numpy():
            sample = sample_from_columns(
                *columns[:5], weight_kind=self.weight_kind, assume_sorted=True
            )
            return sample if self.kernel_weight is None else with_kernel_weight(sample, columns[5])

    def in_input_order(self, sample: core.Sample) -> core.Sample:
        """Its padded sample, as if made from the rows in the input's order, with padding last."""
        is_used = np.zeros(self.row.max() + 1, bool)
        is_used[self.row] = True
        rank = self.row if is_used.all() else np.cumsum(is_used)[self.row] - 1
        order: PyTree = np.append(rank, np.arange(len(rank), len(sample.time))).astype(np.int32)
        return dataclasses.replace(sample, order=order)

    def at_risk(self, at: np.ndarray) -> np.ndarray:
        """The weight, as it was given, that is at risk just before each point."""
        weight = np.ones(len(self.time)) if self.weight is None else self.weight
        before = at * (1 - self.tie_tolerance)
        count = _weight_from(self.time, weight, before)
        if self.entry is not None:
            # At the very start, show who has just entered instead of an empty study.
            before = np.where(at == self.origin, np.nextafter(at, np.inf), before)
            order = np.argsort(self.entry)
            count = count - _weight_from(self.entry[order], weight[order], before)
        return np.maximum(count, 0)

    @property
    def outcome(self) -> np.ndarray:
        """1 for an event, 0 for none and NaN for unknown; with competing risks, of the cause."""
        return self.event if self.cause is None else self.event * self.cause

    def since(self, start: float) -> Observations:
        """Those who are still there at the start. As in R, events at the start itself count."""
        before = np.nextafter(start * (1 - 2 * self.tie_tolerance), -1)
        rows = self.take(self.time >= start * (1 - self.tie_tolerance))
        if not len(rows.time):
            raise ValueError(f"start={start:g} is after the last time, {self.time[-1]:g}.")
        if before < 0:
            return rows
        entry = np.full(len(rows.time), before) if rows.entry is None else rows.entry.clip(before)
        return dataclasses.replace(rows, entry=entry, start=start)

    def take(self, index: np.ndarray) -> Observations:
        """Some of the rows."""
        columns = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, **columns)

    def as_times(self, argument: str, points: Times) -> np.ndarray:
        """Points on this time axis, in any shape, from numbers or durations."""
        times, unit = as_numbers(argument, as_array(argument, points))
        if unit not in (None, self.unit):
            raise ValueError(f"{argument} holds durations, but the times were plain numbers.")
        if np.isnan(times).any():
            raise ValueError(f"{argument} has a missing value.")
        return times


def _weight_from(times: np.ndarray, weight: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(weight[::-1])[::-1], 0)[np.searchsorted(times, points)]
