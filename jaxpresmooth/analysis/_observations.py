"""Checked rows of survival data, on the host."""

import dataclasses
from typing import Any

import numpy as np

from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._columns import as_array
from jaxpresmooth.analysis._values import as_numbers


@dataclasses.dataclass(frozen=True, eq=False)
class Observations(Stored):
    """Usable rows, sorted by time, with near-ties settled."""

    time: np.ndarray
    event: np.ndarray  # NaN where unknown
    weight: np.ndarray | None
    entry: np.ndarray | None
    probability: np.ndarray | None  # of an event, from the user's own model
    row: np.ndarray  # each one's position in the input
    weight_kind: str
    unit: str | None
    tie_tolerance: float

    @property
    def origin(self) -> float:
        """Where the curves start: 0, or the first entry."""
        return 0.0 if self.entry is None else float(self.entry.min())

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

    def has_cutoff(self) -> bool:
        """Whether follow-up ends on one day for many: a large, lone tie of censored rows."""
        start = int(np.searchsorted(self.time, self.time[-1]))
        censored = np.sum(self.event[start:] == 0)
        if start == 0 or censored < max(10, len(self.time) / 10):
            return False
        return bool(censored > 3 * np.unique_counts(self.time[:start]).counts.max())

    def gap_warnings(self) -> tuple[str, ...]:
        """A message, if at some time nobody is at risk although others enter later."""
        if self.entry is None:
            return ()
        entered = np.searchsorted(np.sort(self.entry), self.time[:-1], side="right")
        gaps = np.flatnonzero(entered == np.arange(1, len(self.time)))
        return tuple(
            f"Nobody is at risk just after time {self.time[row]:g}, though others enter later, so "
            "survival past it cannot be estimated. Start later: keep the rows that are still "
            "observed then, and raise their entries to that start."
            for row in gaps[-1:]
        )

    def take(self, index: np.ndarray) -> "Observations":
        """Some of the rows."""
        columns = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, **columns)

    def as_times(self, argument: str, points: Any) -> np.ndarray:
        """Points on this time axis, in any shape, from numbers or durations."""
        times, unit = as_numbers(argument, as_array(argument, points))
        if unit not in (None, self.unit):
            raise ValueError(f"{argument} holds durations, but the times were plain numbers.")
        if np.isnan(times).any():
            raise ValueError(f"{argument} has a missing value.")
        return times


def _weight_from(times: np.ndarray, weight: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(weight[::-1])[::-1], 0)[np.searchsorted(times, points)]
