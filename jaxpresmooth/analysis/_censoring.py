"""The censoring curve, with the weights and scores that rest on it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from jaxpresmooth import core, inference
from jaxpresmooth._display._tables import Report, Reported
from jaxpresmooth._display._text import Codes, Column, Floats, Table, Times, number, quantile_text
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._control import Control, read_control
from jaxpresmooth.analysis.input._columns import as_array, check_predictions_aligned
from jaxpresmooth.analysis.input._dataset import Source, check_dropping_rule, read_dataset
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import DroppingRule
from jaxpresmooth.analysis.input._values import as_numbers
from jaxpresmooth.analysis.results._describe import about_codes
from jaxpresmooth.core._censoring import CensoringModel, Checked
from jaxpresmooth.core._status import Status

# A user's model of censoring: from a matrix of times to each row's chances of being uncensored.
OwnModel = Callable[[np.ndarray], Table | Column]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Censoring(Stored, Reported):
    """The reverse Kaplan-Meier curve G(t): the chance of not being censored by time t.

    Where an event and a censoring are tied, the event comes first.

    Attributes:
        warnings: The warnings that were given when the curve was estimated.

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
        """The censoring curve G at any times.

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

    def weights(self, t: Times, *, censoring: Censoring | OwnModel | None = None) -> Floats:
        """Each row's inverse-probability-of-censoring weight, for its outcome at each time.

        See `core.censoring_weights`. A time past the point where G reaches 0 is an error.

        Args:
            t: Times, in any shape.
            censoring: Another sample's curve, such as a training set's. Or your own model: a
                function from a matrix of times, with a row for each of `rows`, to that row's
                chances of being under observation just before them.

        Returns:
            An array with a row for each of `rows`, and then the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> print(jps.censoring([1, 2, 3], [1, 0, 1]).weights(2.5))
            [1. 0. 2.]
        """
        with on_numpy():
            found = core.censoring_weights(
                self._sample, self._times(t), censoring=self._model(censoring)
            )
        return _value_or_raise(found)[: len(self._observations.time)]

    def brier_score(
        self, predicted: Table | Column, t: Times, *, censoring: Censoring | OwnModel | None = None
    ) -> Floats:
        """The mean squared error of predicted survival at each time.

        See `inference.brier_score`. A time past the point where G reaches 0 is an error.

        Args:
            predicted: Survival probabilities, with a row for each of `rows` and then the shape of
                `t`. For a competing cause, 1 minus its predicted incidence.
            t: Times, in any shape.
            censoring: Another sample's curve, such as a training set's. Or your own model: a
                function from a matrix of times, with a row for each of `rows`, to that row's
                chances of being under observation just before them.

        Returns:
            The scores, in the shape of `t`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> print(jps.censoring([1, 2, 3], [1, 0, 1]).brier_score([0.5, 0.5, 0.5], 2.5))
            0.25
        """
        return self._score(inference.brier_score, predicted, t, censoring)

    def integrated_brier_score(
        self, predicted: Table | Column, t: Times, *, censoring: Censoring | OwnModel | None = None
    ) -> Floats:
        """The mean of `brier_score` from the first time to the last, by the trapezoid rule.

        Args:
            predicted: Survival probabilities, with a row for each of `rows` and a column for each
                time. For a competing cause, 1 minus its predicted incidence.
            t: A vector of two times or more.
            censoring: Another sample's curve, such as a training set's. Or your own model: a
                function from a matrix of times, with a row for each of `rows`, to that row's
                chances of being under observation just before them.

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
        other: Censoring | OwnModel | None,
    ) -> Floats:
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
            return _value_or_raise(score(self._sample, padded, at, censoring=self._model(other)))

    def _model(self, other: Censoring | OwnModel | None) -> CensoringModel | None:
        """The argument `censoring=` as `core` takes it: a sample, or a function of padded rows."""
        if isinstance(other, Censoring | None):
            return other and other._sample
        if not callable(other):
            raise ValueError(
                f"censoring must come from jaxpresmooth.censoring, or be a function; got {other!r}."
            )

        def with_padding(times: Array) -> Array:
            own = np.asarray(times)[: len(self._observations.time)]
            chances = as_numbers("censoring", as_array("censoring", other(own)))[0]
            if chances.shape != own.shape:
                raise ValueError(
                    f"censoring must return a chance for each of its times, in shape {own.shape}; "
                    f"got {chances.shape}."
                )
            return np.concatenate([chances, np.ones_like(times[len(own) :])])

        return with_padding

    @functools.cached_property
    def _sample(self) -> core.Sample:
        return self._observations.in_input_order(self._observations.sample)

    def _times(self, t: Times) -> np.ndarray:
        return self._observations.snapped_to_times(self._observations.as_times("t", t))

    def _report(self) -> Report:
        rows = self._observations
        facts = [("rows", number(len(rows.time))), ("censored", number(rows.counts().censored))]
        if rows.weight is not None:
            facts.append(("weight", f"{number(rows.weight.sum())} ({rows.weight_kind})"))
        is_half_gone = self(rows.time) <= 0.5
        median = rows.time[is_half_gone.argmax()] if is_half_gone.any() else np.inf
        facts.append(("median follow-up", quantile_text(median)))
        notes = () if self._source is None else about_codes(self._source)
        return Report("Censoring (reverse Kaplan-Meier)", (), facts, self.warnings, notes)


def _value_or_raise(found: Checked) -> Floats:
    """The value of `found`; or a ValueError with its status's message, if any part failed."""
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
    entry: Column | None = None,
    cause: Codes | None = None,
    censored: Codes | None = None,
) -> Censoring:
    """Estimate the curve of the censoring times, for censoring weights and Brier scores.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        event: 1, true or yes for an event; 0, false or no for censoring.
        data: A pandas, polars or pyarrow frame, or a dict, whose columns other arguments may name.
        weight: A column of row weights.
        event_value: The value, or list of values, that marks an event. Others are censored.
        missing: What to do with a missing event: "raise" or "drop".
        control: A `Control`, with the rarely used settings.
        entry: A column of the times at which rows came under observation, if not at time 0.
        cause: With competing risks, where `event` holds each row's cause: the cause or causes
            whose predictions the Brier score judges. Any other cause is a known non-event.
        censored: With `cause`, the value or values that mark censoring. By default 0, "censored",
            "censor" and "alive" do.

    Returns:
        A `Censoring`.

    References:
        R's `survival::rttright`, for the weights.

    Examples:
        >>> import jaxpresmooth as jps
        >>> print(jps.censoring([1, 2, 3], [1, 0, 1])(2))
        0.5
    """
    if (censored if cause is None else event_value) is not None:
        raise ValueError(
            "Pass event_value= for one kind of event, or cause= with censored= for several."
        )
    dataset = read_dataset(
        data,
        {
            "time": time,
            "event" if cause is None else "cause": event,
            "weight": weight,
            "entry": entry,
        },
        {},
        censored=censored,
        event_value=event_value,
        missing=check_dropping_rule(missing, "censoring"),
        weight_kind="auto",
        can_use_unknown=False,
        tie_tolerance=read_control(control).tie_tolerance,
    )
    index = (
        None
        if dataset.index is None
        else np.asarray(dataset.index)[np.sort(dataset.observations.row)]
    )
    rows, causes = dataset.observations, dataset.causes
    if causes is not None:
        is_own = np.isin(causes.codes[rows.row], causes.named("cause", cause))
        rows = dataclasses.replace(rows, cause=1.0 * is_own)
    return Censoring(dataset.source.notes, rows, index, dataset.source)
