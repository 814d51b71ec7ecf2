"""Checked rows of survival data, on the host."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxpresmooth import core
from jaxpresmooth._display._text import Times
from jaxpresmooth._numerics._arrays import PyTree
from jaxpresmooth._numerics._sorting import order_by
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._host import on_numpy, pad, padded_size
from jaxpresmooth.analysis.input._columns import as_array
from jaxpresmooth.analysis.input._values import as_numbers, tied_in_float32
from jaxpresmooth.core._covariate import with_kernel_weight
from jaxpresmooth.core._lattice import Rounding, guess_lattice
from jaxpresmooth.core._make_sample import sample_from_columns
from jaxpresmooth.core._sample import Lattice, WeightKind, with_scaled_subjects
from jaxpresmooth.inference._propensity import Propensity


class Tallies(NamedTuple):
    """The counts that a report gives."""

    subjects: float
    events: float
    censored: float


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
    subject: np.ndarray | None = None  # a number for each id
    cluster: np.ndarray | None = None  # and for each cluster
    has_repeats: bool = False  # whether any subject, of any group, is followed after an event
    is_kind_assumed: bool = False  # whether `weight_kind` was inferred from the weights
    terminal: np.ndarray | None = None  # for a mean count, 1 where a row ends in a terminal event
    lattice: Lattice | None = None  # of the whole column of times, if these rows are a part of it
    states: np.ndarray | None = None  # for stays, each one's state and the state that it leads to
    is_float32: bool = False  # whether any column of times came in that precision
    is_padded: bool = True  # whether `sample` has empty rows, so that many sizes share a program
    propensity: Propensity | None = None  # the model of all groups, whose weights these rows have

    @property
    def origin(self) -> float:
        """Where the curves start: 0, or the first entry."""
        return 0.0 if self.entry is None else max(float(self.entry.min()), 0.0)

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The rows as a padded sample, of NumPy arrays."""
        weight = np.broadcast_to(1.0, self.time.shape) if self.weight is None else self.weight
        # A row of length 0 enters the risk set after its own time, so it needs a later row.
        has_instants = bool(np.any(self.is_instant))
        size = len(self.time) + has_instants
        size = padded_size(size) if self.is_padded else size
        last = np.nextafter(self.time[-1], np.inf) if has_instants else self.time[-1]
        columns: list[PyTree] = [pad(self.time, last, size)]
        for column in (
            self.event,
            weight,
            self.entry,
            self.cause,
            self.kernel_weight,
            self.terminal,
        ):
            columns.append(None if column is None else pad(column, 0, size))
        with on_numpy():
            sample = sample_from_columns(
                *columns[:5], weight_kind=self.weight_kind, assume_sorted=True
            )
            if self.kernel_weight is not None:
                sample = with_kernel_weight(sample, columns[5])
            if self.propensity is not None:
                sample = with_scaled_subjects(
                    sample, pad(self.propensity.of_rows(self.row), 0, size)
                )
                sample = dataclasses.replace(sample, weight_kind="sampling")
        return dataclasses.replace(
            sample,
            _cluster=self._renumbered_units(size),
            _terminal=columns[6],
            _lattice=self.lattice,
            _states=None
            if self.states is None
            else np.pad(self.states, ((0, size - len(self.time)), (0, 0))),
        )

    @property
    def is_instant(self) -> np.ndarray:
        """Which rows have length 0. Each holds a further event at the end of its subject's row."""
        return np.zeros(1, bool) if self.entry is None else self.entry >= self.time

    def with_lattice(self, rounding: Rounding) -> Observations:
        """The rows, with one guess at their rounding for all parts of them to share."""
        with on_numpy():
            return dataclasses.replace(self, lattice=guess_lattice(self.sample, rounding))

    def is_followed_further(self) -> np.ndarray:
        """Whether each row's subject is still followed after that row's time."""
        if self.subject is None:
            return np.zeros(len(self.time), bool)
        last = np.zeros(self.subject.max() + 1)
        np.maximum.at(last, self.subject, self.time)
        return self.time < last[self.subject]

    @property
    def independent_units(self) -> np.ndarray | None:
        """The numbers of the clusters, or else of the subjects; None if each row is one."""
        return self.subject if self.cluster is None else self.cluster

    @property
    def is_dependent(self) -> bool:
        """Whether events are correlated, within clusters or as one subject's repeated events.

        Errors must then come from the jackknife over those units. One lifetime that is merely split
        into rows has at most one event, so formulas that use only counts still hold for it.
        """
        return self.cluster is not None or self.has_repeats

    @property
    def units(self) -> np.ndarray:
        """`independent_units`, or else each row's position in the input."""
        return self.row if self.independent_units is None else self.independent_units

    @property
    def padded_units(self) -> np.ndarray:
        """`units` for the rows of `sample`, numbered as in the whole data set."""
        return np.pad(self.units, (0, len(self.sample.time) - len(self.time)))

    def _renumbered_units(self, size: int) -> PyTree:
        units = self.independent_units
        if units is None:
            return None
        numbers = units if units.max() < size else np.unique(units, return_inverse=True)[1]
        return np.pad(numbers.astype(np.int32), (0, size - len(units)))

    def successive_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of each row that its subject's next row follows, and of that next one."""
        subject = np.arange(len(self.time)) if self.subject is None else self.subject
        place = np.arange(len(subject))
        if np.any(self.is_instant):  # which follow the row that ends at their time
            place = 2 * np.searchsorted(self.time, self.time) + self.is_instant
        order = np.asarray(order_by(subject, place))
        is_same = subject[order[1:]] == subject[order[:-1]]
        return order[:-1][is_same], order[1:][is_same]

    @property
    def is_censored(self) -> np.ndarray:
        """Which rows end without an event, and do not lead straight on to their subject's next."""
        is_censored = self.event == 0
        if self.subject is not None and self.entry is not None:
            earlier, later = self.successive_rows()
            is_cut = np.isclose(self.entry[later], self.time[earlier], self.tie_tolerance, 0)
            is_censored[earlier[is_cut]] = False
        return is_censored

    @property
    def frequencies(self) -> np.ndarray:
        """The weights if they count subjects, and otherwise 1 for each row."""
        if self.weight is not None and self.weight_kind == "frequency":
            return self.weight
        return np.ones(len(self.time))

    @property
    def is_weighted(self) -> bool:
        """Whether the weight at risk is no count of subjects."""
        is_sampled = self.weight is not None and self.weight_kind == "sampling"
        return is_sampled or self.propensity is not None

    @property
    def full_weight(self) -> np.ndarray:
        """Each row's weight as it was given, or 1; times any weight from the propensity."""
        weight = np.ones(len(self.time)) if self.weight is None else self.weight
        return weight if self.propensity is None else weight * self.propensity.of_rows(self.row)

    @property
    def effective_size(self) -> float:
        """How many equally weighted subjects would be as informative, by Kish's formula."""
        if self.propensity is None or self.subject is None:
            return float(self.sample.weight.sum())
        weight = np.delete(self.full_weight, self.successive_rows()[1])
        return float(weight.sum() ** 2 / np.sum(weight**2))

    def subjects_at_risk(self, at: np.ndarray) -> np.ndarray | None:
        """How many subjects stand behind the weight at risk; None if that counts them already."""
        if not self.is_weighted:
            return None
        return dataclasses.replace(self, weight=self.frequencies, propensity=None).at_risk(at)

    def counts(self) -> Tallies:
        """How many there are of each. Frequency weights count; others do not."""
        each = self.frequencies
        subjects = np.sum(each) if self.subject is None else count_distinct(self.subject)
        events, censored = (np.sum(each, where=x) for x in (self.outcome == 1, self.is_censored))
        return Tallies(float(subjects), float(events), float(censored))

    @property
    def unit_name(self) -> str:
        """What `counts` calls subjects. With entries and clusters, one may have several rows."""
        may_repeat = self.subject is None and self.entry is not None and self.cluster is not None
        return "rows" if may_repeat else "subjects"

    def passed(self, is_counted: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The `full_weight` of those marked rows that have ended by each point."""
        rows = np.searchsorted(self.time, at * (1 + self.tie_tolerance), "right")
        return np.append(0.0, np.cumsum(is_counted * self.full_weight))[rows]

    def between_events(self, count: int) -> tuple[float, float]:
        """The times of the event of that rank from the start, and from the end."""
        is_event = self.outcome == 1
        passed = np.cumsum(self.frequencies[is_event])
        if not len(passed) or passed[-1] < count:
            return np.inf, -np.inf
        first, last = self.time[is_event][np.searchsorted(passed, [count, passed[-1] - count + 1])]
        return first, last

    def in_input_order(self, sample: core.Sample) -> core.Sample:
        """Its padded sample, as if made from the rows in the input's order, with padding last."""
        is_used = np.zeros(self.row.max() + 1, bool)
        is_used[self.row] = True
        rank = self.row if is_used.all() else np.cumsum(is_used)[self.row] - 1
        if self.states is not None:  # several stays can come from one row
            rank = np.argsort(np.argsort(self.row))
        order = np.append(rank, np.arange(len(rank), len(sample.time))).astype(np.int32)
        return dataclasses.replace(sample, order=order)

    def at_risk(self, at: np.ndarray) -> np.ndarray:
        """The `full_weight` that is at risk just before each point."""
        weight, before = self.full_weight, at * (1 - self.tie_tolerance)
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

    def onto_times(self, at: np.ndarray) -> np.ndarray:
        """Points, with each moved onto any observed time that is only a rounding error away."""
        below = self.time[np.searchsorted(self.time, at * (1 + self.tie_tolerance), "right") - 1]
        return np.where(np.isclose(below, at, rtol=self.tie_tolerance, atol=0), below, at)

    def as_times(self, argument: str, points: Times) -> np.ndarray:
        """Points on this time axis, in any shape, from numbers or durations.

        If the points or the rows came as float32, a point ties with any time equal to it in that.
        """
        given = as_array(argument, points)
        times, unit = as_numbers(argument, given)
        if unit not in (None, self.unit):
            raise ValueError(f"{argument} holds durations, but the times were plain numbers.")
        if np.isnan(times).any():
            raise ValueError(f"{argument} has a missing value.")
        if self.is_float32 or given.dtype == np.float32:
            if self.entry is not None:
                times = tied_in_float32(times, np.sort(self.entry).clip(0))
            return tied_in_float32(times, self.time)
        return times


def _weight_from(times: np.ndarray, weight: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(weight[::-1])[::-1], 0)[np.searchsorted(times, points)]


def count_distinct(numbers: np.ndarray) -> int:
    """How many different subjects or clusters these numbers stand for."""
    return int(np.count_nonzero(np.bincount(numbers)))
