"""The Aalen-Johansen probabilities from one state, and their errors, on NumPy."""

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
from jaxpresmooth.core._states import in_state, product_integral, without_rounding


@dataclasses.dataclass(eq=False)
class AalenJohansen:
    """The classical curves from one state. One pass over the rows serves all their errors."""

    sample: Sample
    generators: Array
    origin: int
    smoothed: Array  # the chances that these errors go with
    _recent: dict[Hashable, tuple[Array, Array]] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def chances(self) -> Array:
        """The chance of each state after each row."""
        return without_rounding(product_integral(self.generators)[:, self.origin])

    def influences(self, at: Array, *, of_area: bool) -> Iterator[Array]:
        """At each ascending time, each row's influence on each state's chance, or mean time."""
        time, states = self.sample.time, self.generators.shape[-1]
        ends = search_sorted(time, at, side="right")
        chances = np.insert(self.chances, 0, np.eye(states)[self.origin], axis=0)
        found = _influences(self.sample, self.generators, chances, ends, with_areas=of_area)
        for columns, point, end in zip(found, at, ends, strict=True):
            own = columns[:, :states]
            yield columns[:, states:] + own * (point - time[end - 1]) if of_area else own

    def errors(self, at: Array, *, of_area: bool) -> tuple[Array, Array]:
        """For each ascending time and state: the variance, and the correlation with the last time.

        Times at which a state's variance is 0 are passed over, and have a correlation of NaN.
        """
        job = of_area, at.tobytes()
        if job not in self._recent:
            found, last = np.zeros((2, len(at), self.generators.shape[-1])), np.array(np.nan)
            for i, derivatives in enumerate(self.influences(at, of_area=of_area)):
                totals = cluster_totals(self.sample, derivatives.T)
                length = np.linalg.norm(totals, axis=1, keepdims=True)
                found[:, i] = length[:, 0] ** 2, np.sum(last * totals / length, axis=1)
                last = np.where(length > 0, totals / length, last)
            # A table asks each curve in turn for its quantile, its values and its mean time.
            self._recent = dict(list(self._recent.items())[-2:]) | {job: (found[0], found[1])}
        return self._recent[job]


def _influences(
    sample: Sample, generators: Array, chances: Array, ends: Array, *, with_areas: bool
) -> Iterator[Array]:
    """After each of these ascending numbers of rows: a column for each state, and for its area.

    `chances` has those of the states before the first row and after each. An event moves them at
    its time, and later transitions carry that on. So the derivatives at one end are those at the
    last, carried on, and those of the rows in between. An area is one more state, into which a
    state's probability flows without leaving.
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
