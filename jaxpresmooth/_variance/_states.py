"""The Aalen-Johansen state probabilities from one starting state, and their errors, on NumPy."""

import dataclasses
import functools
from collections.abc import Hashable, Iterator

import numpy as np

from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._loops import cumulative_product
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._variance._jackknife import cluster_totals
from jaxpresmooth.core._sample import Sample, time_origin
from jaxpresmooth.core._states import in_state, product_integral, snap_to_0_or_1


@dataclasses.dataclass(eq=False)
class AalenJohansen:
    """The classical curves of all states from `origin`. One pass serves all their errors."""

    sample: Sample
    generators: Array  # each row's matrix dA of transition hazard increments
    origin: int  # the starting state
    smoothed: Array  # the fit's smoothed probabilities, whose `id` is this object's cache key
    _recent: dict[Hashable, tuple[Array, Array]] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def chances(self) -> Array:
        """The probability of each state after each row, in shape (rows, states)."""
        return snap_to_0_or_1(product_integral(self.generators)[:, self.origin])

    def influences(self, at: Array, *, of_area: bool) -> Iterator[Array]:
        """Yield the (rows, states) influences on the probabilities, at each ascending time.

        With `of_area`, they are the influences on the restricted mean time in each state.
        """
        time, states = self.sample.time, self.generators.shape[-1]
        ends = search_sorted(time, at, side="right")
        chances = np.insert(self.chances, 0, np.eye(states)[self.origin], axis=0)
        found = _influences(self.sample, self.generators, chances, ends, with_areas=of_area)
        for columns, point, end in zip(found, at, ends, strict=True):
            own = columns[:, :states]
            yield columns[:, states:] + own * (point - time[end - 1]) if of_area else own

    def errors(self, at: Array, *, of_area: bool) -> tuple[Array, Array]:
        """The variances, and the correlations with the previous time, in shape (times, states).

        `at` ascends. A time at which a state's variance is 0 has a correlation of NaN, and does not
        count as a previous time. `of_area` is as in `influences`.
        """
        job = of_area, at.tobytes()
        if job not in self._recent:
            found, last = np.zeros((2, len(at), self.generators.shape[-1])), np.array(np.nan)
            for i, derivatives in enumerate(self.influences(at, of_area=of_area)):
                totals = cluster_totals(self.sample, derivatives.T)
                length = np.linalg.norm(totals, axis=1, keepdims=True)
                found[:, i] = length[:, 0] ** 2, np.sum(last * totals / length, axis=1)
                last = np.where(length > 0, totals / length, last)
            # Keep three: a table asks each curve in turn for its quantile, values and mean time.
            self._recent = dict(list(self._recent.items())[-2:]) | {job: (found[0], found[1])}
        return self._recent[job]


def _influences(
    sample: Sample, generators: Array, chances: Array, ends: Array, *, with_areas: bool
) -> Iterator[Array]:
    """Yield every row's influence on the state probabilities after each of `ends` rows.

    `ends` ascends. There is a column for each state, and `with_areas` then one for each state's
    area. `chances` holds the probabilities before the first row and after each.

    An event moves the probabilities at its time, and later transition matrices carry that change
    on. So the influences at one end are those at the previous end, carried on, plus those of the
    rows in between. An area is one more state, into which a state's probability flows without
    leaving.
    """
    assert sample._states is not None
    assert sample._entry_row is not None
    (source, entered), states = np.asarray(sample._states).T, generators.shape[-1]
    size, rows = states * (1 + with_areas), np.arange(len(source))
    steps = np.pad(generators, ((0, 0), (0, size - states), (0, size - states))) + np.eye(size)
    if with_areas:
        lengths = np.diff(sample.time, prepend=time_origin(sample)).clip(0)
        steps[:, :states, states:] = lengths[:, None, None] * np.eye(states)
    at_risk = np.transpose([in_state(sample, state).at_risk for state in range(states)])
    one_event, found, start = (
        divide(chances[sample._tie_start], at_risk),
        np.zeros((len(rows), size)),
        0,
    )
    for end in ends:
        if end > start:
            span, own = slice(start, end), rows[: end - start]
            backwards = np.append(steps[span], np.eye(size)[None], axis=0)[::-1]
            # The product of the steps from each row on.
            onwards = cumulative_product(backwards.swapaxes(1, 2)).swapaxes(1, 2)[::-1]
            after = onwards[1:, :states]
            expected = np.cumsum(one_event[span, :, None] * (generators[span] @ after), axis=0)
            expected = np.insert(expected, 0, 0, axis=0).reshape(-1, size)
            first, last = (
                (x[start:] - start).clip(0, end - start) * states + source[start:]
                for x in (sample._entry_row, rows + 1)
            )
            found = found @ np.ascontiguousarray(onwards[0])
            found[start:] += expected.take(first, axis=0) - expected.take(last, axis=0)
            moved = after[own, entered[span]] - after[own, source[span]]
            found[span] += (sample.event[span] * one_event[span][own, source[span]])[
                :, None
            ] * moved
            start = end
        yield found
