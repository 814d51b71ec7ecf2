"""Checked rows of survival data, as NumPy arrays, and the `core.Sample` made from them."""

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
    """The numbers of subjects, events and censorings, as printed results give them."""

    subjects: float
    events: float
    censored: float


@dataclasses.dataclass(frozen=True, eq=False)
class Observations(Stored):
    """Usable rows, sorted by time. Times within the relative `tie_tolerance` are made equal."""

    time: np.ndarray
    event: np.ndarray  # NaN where unknown
    weight: np.ndarray | None
    entry: np.ndarray | None
    probability: np.ndarray | None  # of an event, from the user's own model
    row: np.ndarray  # each row's position in the input
    weight_kind: WeightKind
    unit: str | None  # "days" if the times came as durations
    tie_tolerance: float
    start: float | None = None  # the curves are conditional on survival to this time
    cause: np.ndarray | None = None  # 1 for the cause studied, 0 for others, NaN if unknown
    kernel_weight: np.ndarray | None = None  # for `conditional`, from the covariate's window
    subject: np.ndarray | None = None  # each row's `id=`, as a number
    cluster: np.ndarray | None = None  # each row's `cluster=`, as a number
    has_repeats: bool = False  # whether any subject, of any group, is followed after an event
    is_kind_assumed: bool = False  # whether `weight_kind` was inferred from the weights
    terminal: np.ndarray | None = None  # for a mean count, 1 where a row ends in a terminal event
    lattice: Lattice | None = None  # the rounding of times, inferred once for all subsets of rows
    states: np.ndarray | None = None  # (rows, 2): each multi-state stay's state, and the next
    is_float32: bool = False  # whether any column of times came as float32
    is_padded: bool = True  # whether `sample` is padded, so that many sizes share a compilation
    propensity: Propensity | None = None  # for `adjust=`: fitted to all groups, it weights the rows

    @property
    def origin(self) -> float:
        """Where the curves start: 0, or the first entry."""
        return 0.0 if self.entry is None else max(float(self.entry.min()), 0.0)

    @functools.cached_property
    def sample(self) -> core.Sample:
        """The rows as a `core.Sample` of NumPy arrays, with any padding rows last, at weight 0."""
        weight = np.broadcast_to(1.0, self.time.shape) if self.weight is None else self.weight
        # A row of length 0 enters the risk set after its own time, so a padding row must follow.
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
                    sample, pad(self.propensity.weights_of(self.row), 0, size)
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
        """A mask of rows of length 0: extra events, tied with the end of their subject's row."""
        return np.zeros(1, bool) if self.entry is None else self.entry >= self.time

    def with_lattice(self, rounding: Rounding) -> Observations:
        """The rows with their rounding inferred as `lattice`, which all subsets then share."""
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
        """Each row's cluster number, or else its subject's; None if rows are independent."""
        return self.subject if self.cluster is None else self.cluster

    @property
    def is_dependent(self) -> bool:
        """Whether events are correlated, within clusters or as one subject's repeated events.

        Errors must then come from the jackknife over `independent_units`. A lifetime that is merely
        split into rows has at most one event, so formulas that use only counts still hold for it.
        """
        return self.cluster is not None or self.has_repeats

    @property
    def units(self) -> np.ndarray:
        """Each row's cluster number, or else its subject's, or else its position in the input."""
        return self.row if self.independent_units is None else self.independent_units

    @property
    def padded_units(self) -> np.ndarray:
        """`units`, padded with zeros to the length of `sample`. The numbers hold across groups."""
        return np.pad(self.units, (0, len(self.sample.time) - len(self.time)))

    def _renumbered_units(self, size: int) -> PyTree:
        """`independent_units` padded to `size`, and renumbered if need be to lie below `size`."""
        units = self.independent_units
        if units is None:
            return None
        numbers = units if units.max() < size else np.unique(units, return_inverse=True)[1]
        return np.pad(numbers.astype(np.int32), (0, size - len(units)))

    def successive_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions (earlier, later) of each pair of consecutive rows of one subject."""
        subject = np.arange(len(self.time)) if self.subject is None else self.subject
        place = np.arange(len(subject))
        if np.any(self.is_instant):  # rows of length 0 go after the others that end at their time
            place = 2 * np.searchsorted(self.time, self.time) + self.is_instant
        order = np.asarray(order_by(subject, place))
        is_same = subject[order[1:]] == subject[order[:-1]]
        return order[:-1][is_same], order[1:][is_same]

    @property
    def is_censored(self) -> np.ndarray:
        """A mask of rows that end without an event, unless the subject's next row starts then."""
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
        """Whether there are sampling or propensity weights, which do not count subjects."""
        is_sampled = self.weight is not None and self.weight_kind == "sampling"
        return is_sampled or self.propensity is not None

    @property
    def full_weight(self) -> np.ndarray:
        """Each row's weight as it was given, or 1; times any weight from the propensity."""
        weight = np.ones(len(self.time)) if self.weight is None else self.weight
        return weight if self.propensity is None else weight * self.propensity.weights_of(self.row)

    @property
    def effective_size(self) -> float:
        """How many equally weighted subjects would be as informative, by Kish's formula."""
        if self.propensity is None or self.subject is None:
            return float(self.sample.weight.sum())
        weight = np.delete(self.full_weight, self.successive_rows()[1])
        return float(weight.sum() ** 2 / np.sum(weight**2))

    def subjects_at_risk(self, at: np.ndarray) -> np.ndarray | None:
        """The number of subjects at risk at the times `at`; None if that equals `at_risk`."""
        if not self.is_weighted:
            return None
        return dataclasses.replace(self, weight=self.frequencies, propensity=None).at_risk(at)

    def counts(self) -> Tallies:
        """The numbers of subjects, events and censorings. Only frequency weights are applied."""
        each = self.frequencies
        subjects = np.sum(each) if self.subject is None else count_distinct(self.subject)
        events, censored = (np.sum(each, where=x) for x in (self.outcome == 1, self.is_censored))
        return Tallies(float(subjects), float(events), float(censored))

    @property
    def unit_name(self) -> str:
        """The heading for `counts().subjects`: "rows" if subjects may repeat with no `id=`."""
        may_repeat = self.subject is None and self.entry is not None and self.cluster is not None
        return "rows" if may_repeat else "subjects"

    def weight_ended_by(self, is_counted: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The total `full_weight` of the rows in the mask `is_counted` that end by each of `at`."""
        rows = np.searchsorted(self.time, at * (1 + self.tie_tolerance), "right")
        return np.append(0.0, np.cumsum(is_counted * self.full_weight))[rows]

    def kth_event_times(self, count: int) -> tuple[float, float]:
        """The times of the `count`th event and the `count`th last; (inf, −inf) if too few."""
        is_event = self.outcome == 1
        passed = np.cumsum(self.frequencies[is_event])
        if not len(passed) or passed[-1] < count:
            return np.inf, -np.inf
        first, last = self.time[is_event][np.searchsorted(passed, [count, passed[-1] - count + 1])]
        return first, last

    def in_input_order(self, sample: core.Sample) -> core.Sample:
        """`sample`, made from these rows, with its `order` set to the input's, and padding last."""
        is_used = np.zeros(self.row.max() + 1, bool)
        is_used[self.row] = True
        rank = self.row if is_used.all() else np.cumsum(is_used)[self.row] - 1
        if self.states is not None:  # several stays can come from one row
            rank = np.argsort(np.argsort(self.row))
        order = np.append(rank, np.arange(len(rank), len(sample.time))).astype(np.int32)
        return dataclasses.replace(sample, order=order)

    def at_risk(self, at: np.ndarray) -> np.ndarray:
        """The total `full_weight` at risk just before each of the times `at`."""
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
        """Each row's event: 1, 0 or NaN if unknown. With competing risks, only `cause` counts."""
        return self.event if self.cause is None else self.event * self.cause

    def since(self, start: float) -> Observations:
        """The rows that reach `start`, left-truncated there. As in R, events at `start` count."""
        before = np.nextafter(start * (1 - 2 * self.tie_tolerance), -1)
        rows = self.take(self.time >= start * (1 - self.tie_tolerance))
        if not len(rows.time):
            raise ValueError(f"start={start:g} is after the last time, {self.time[-1]:g}.")
        if before < 0:
            return rows
        entry = np.full(len(rows.time), before) if rows.entry is None else rows.entry.clip(before)
        return dataclasses.replace(rows, entry=entry, start=start)

    def take(self, index: np.ndarray) -> Observations:
        """The rows that `index` picks, as a mask or as positions."""
        columns = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, **columns)

    def snapped_to_times(self, at: np.ndarray) -> np.ndarray:
        """The times `at`, with any that is within `tie_tolerance` of an observed time set to it."""
        below = self.time[np.searchsorted(self.time, at * (1 + self.tie_tolerance), "right") - 1]
        return np.where(np.isclose(below, at, rtol=self.tie_tolerance, atol=0), below, at)

    def as_times(self, argument: str, points: Times) -> np.ndarray:
        """A user's `points`, numbers or durations in any shape, as floats on the rows' time axis.

        If the points or the rows came as float32, a point ties with any time equal to it in
        float32.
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
    """The total `weight` of the ascending `times` that are at or after each of `points`."""
    return np.append(np.cumsum(weight[::-1])[::-1], 0)[np.searchsorted(times, points)]


def count_distinct(numbers: np.ndarray) -> int:
    """How many distinct values the non-negative subject or cluster `numbers` hold."""
    return int(np.count_nonzero(np.bincount(numbers)))
