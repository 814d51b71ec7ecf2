"""The censoring curve, with the weights and scores that rest on it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from jaxpresmooth import core, inference
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis._text import Codes, Column, Floats, Table, Times, number
from jaxpresmooth.analysis.fitting._control import Control, read_control
from jaxpresmooth.analysis.input._columns import as_array, check_predictions_aligned
from jaxpresmooth.analysis.input._dataset import Source, read_dataset, without_unknown_events
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import DroppingRule
from jaxpresmooth.analysis.input._values import as_numbers
from jaxpresmooth.analysis.results._describe import about_codes
from jaxpresmooth.analysis.results._report import Report, Reported
from jaxpresmooth.analysis.results._summaries import reached
from jaxpresmooth.core._censoring import Checked
from jaxpresmooth.core._status import Status


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Censoring(Stored, Reported):
    """The reverse Kaplan-Meier curve G(t): the chance of not being censored by time t.

    Where an event and a censoring are tied, the event comes first.

    Attributes:
        warnings: The warnings that were given when it was made.

    Examples:
        >>> import jaxpresmooth as jps
        >>> print(jps.censoring([1, 2, 3], [1, 0, 1]))
        Censoring (reverse Kaplan-Meier)
          rows              3
          censored          1
          median follow-up  2
    """

    warnings: tuple[str, ...]
    _observations: Observations
    _index: np.ndarray | None = None  # the labels of `rows`, if the input was from pandas
    _source: Source | None = None

    @property
    def rows(self) -> np.ndarray:
        """The positions in the input of the rows that were used, in ascending order."""
        return np.sort(self._observations.row)

    def __call__(self, t: Times) -> Floats:
        """G at any times.

        Args:
            t: Times, in any shape.

        Returns:
            The values, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> print(jps.censoring([1, 2, 3], [1, 0, 1])([1, 2]))
            [1.  0.5]
        """
        with on_numpy():
            return np.asarray(core.censoring_survival(self._sample, self._times(t)))[()]

    def weights(self, t: Times) -> Floats:
        """Each row's inverse-probability-of-censoring weight, for its outcome at each time.

        See `core.censoring_weights`. A time past the point where G reaches 0 is an error.

        Args:
            t: Times, in any shape.

        Returns:
            An array with a row for each of `rows`, and then the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> print(jps.censoring([1, 2, 3], [1, 0, 1]).weights(2.5))
            [1. 0. 2.]
        """
        with on_numpy():
            found = core.censoring_weights(self._sample, self._times(t))
        return _checked(found)[: len(self._observations.time)]

    def brier_score(
        self, predicted: Table | Column, t: Times, *, censoring: Censoring | None = None
    ) -> Floats:
        """The mean squared error of predicted survival at each time.

        See `inference.brier_score`. A time past the point where G reaches 0 is an error.

        Args:
            predicted: Survival probabilities, with a row for each of `rows` and then the shape of
                `t`.
            t: Times, in any shape.
            censoring: Another sample's curve to take the weights from, such as a training set's.

        Returns:
            The scores, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> print(jps.censoring([1, 2, 3], [1, 0, 1]).brier_score([0.5, 0.5, 0.5], 2.5))
            0.25
        """
        return self._score(inference.brier_score, predicted, t, censoring)

    def integrated_brier_score(
        self, predicted: Table | Column, t: Times, *, censoring: Censoring | None = None
    ) -> Floats:
        """The mean of `brier_score` from the first time to the last, by the trapezoid rule.

        Args:
            predicted: As in `brier_score`.
            t: A vector of two times or more.
            censoring: As in `brier_score`.

        Returns:
            One number.

        Examples:
            >>> import numpy as np
            >>> import jaxpresmooth as jps
            >>> curve = jps.censoring([1, 2, 3], [1, 0, 1])
            >>> print(curve.integrated_brier_score(np.full((3, 2), 0.5), [1, 2.5]))
            0.25
        """
        return self._score(inference.integrated_brier_score, predicted, t, censoring)

    def _score(
        self,
        score: Callable[..., Checked],
        predicted: Table | Column,
        t: Times,
        other: Censoring | None,
    ) -> Floats:
        if not isinstance(other, Censoring | None):
            raise ValueError(f"censoring must come from jaxpresmooth.censoring; got {other!r}.")
        at, count = self._times(t), len(self._observations.time)
        check_predictions_aligned(predicted, self._index, at)
        values = as_numbers("predicted", as_array("predicted", predicted))[0]
        if values.shape != (count, *at.shape):
            raise ValueError(
                "predicted must have a row for each of rows and a column for each time, in shape "
                f"{(count, *at.shape)}; got {values.shape}."
            )
        if not np.all((values >= 0) & (values <= 1)):
            raise ValueError("predicted must hold survival probabilities, in [0, 1].")
        padded = np.pad(values, [(0, len(self._sample.time) - count)] + [(0, 0)] * at.ndim)
        with on_numpy():
            return _checked(score(self._sample, padded, at, censoring=other and other._sample))

    @functools.cached_property
    def _sample(self) -> core.Sample:
        return self._observations.in_input_order(self._observations.sample)

    def _times(self, t: Times) -> np.ndarray:
        """A time that is only a rounding error from an observed one is that one."""
        rows, at = self._observations, self._observations.as_times("t", t)
        below = rows.time[np.searchsorted(rows.time, at * (1 + rows.tie_tolerance), "right") - 1]
        return np.where(np.isclose(below, at, rtol=rows.tie_tolerance, atol=0), below, at)

    def _report(self) -> Report:
        rows = self._observations
        facts = [("rows", number(len(rows.time))), ("censored", number(rows.counts().censored))]
        if rows.weight is not None:
            facts.append(("weight", f"{number(rows.weight.sum())} ({rows.weight_kind})"))
        is_half_gone = self(rows.time) <= 0.5
        median = rows.time[is_half_gone.argmax()] if is_half_gone.any() else np.inf
        facts.append(("median follow-up", reached(median)))
        notes = () if self._source is None else about_codes(self._source)
        return Report("Censoring (reverse Kaplan-Meier)", (), facts, self.warnings, notes)


def _checked(found: Checked) -> Floats:
    if status := Status(int(np.max(found.status, initial=0))):
        raise ValueError(status.message)
    return np.asarray(found.value)[()]


def censoring(
    time: Column,
    event: Column,
    data: Table | None = None,
    *,
    weight: Column | None = None,
    event_value: Codes | None = None,
    missing: DroppingRule = "raise",
    control: Control | None = None,
) -> Censoring:
    """Estimate the curve of the censoring times, for censoring weights and Brier scores.

    Args:
        time: As in `presmooth`.
        event: As in `presmooth`.
        data: As in `presmooth`.
        weight: As in `presmooth`.
        event_value: As in `presmooth`.
        missing: What to do with a missing event: "raise" or "drop".
        control: As in `presmooth`.

    Returns:
        A `Censoring`.

    References:
        R's `survival::rttright`, for the weights.

    Examples:
        >>> import jaxpresmooth as jps
        >>> print(jps.censoring([1, 2, 3], [1, 0, 1])(2))
        0.5
    """
    dataset = read_dataset(
        data,
        {"time": time, "event": event, "weight": weight},
        {},
        event_value=event_value,
        missing=without_unknown_events(missing, "censoring"),
        weight_kind="auto",
        can_use_unknown=False,
        tie_tolerance=read_control(control).tie_tolerance,
    )
    index = (
        None
        if dataset.index is None
        else np.asarray(dataset.index)[np.sort(dataset.observations.row)]
    )
    return Censoring(dataset.source.notes, dataset.observations, index, dataset.source)
