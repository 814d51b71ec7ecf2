"""The derivatives of an Aalen-Johansen probability in the rows' weights, on NumPy."""

from collections.abc import Iterator

import numpy as np

from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._loops import cumulative_product
from jaxpresmooth.core._sample import Sample, time_origin
from jaxpresmooth.core._states import in_state


def state_influences(
    sample: Sample, generators: Array, chances: Array, ends: Array, area_of: int | None = None
) -> Iterator[Array]:
    """After each of these ascending numbers of rows: a column for each state, and any area's.

    `chances` has those of the states before the first row and after each. An event moves them at
    its time, and later transitions carry that on. So the derivatives at one end are those at the
    last, carried on, and those of the rows in between. An area is one more state, into which a
    state's probability flows without leaving.
    """
    assert sample._states is not None
    assert sample._entry_row is not None
    (source, entered), states = np.asarray(sample._states).T, generators.shape[-1]
    size, rows = states + (area_of is not None), np.arange(len(source))
    steps = np.pad(generators, ((0, 0), (0, size - states), (0, size - states))) + np.eye(size)
    if area_of is not None:
        steps[:, area_of, -1] = np.diff(sample.time, prepend=time_origin(sample)).clip(0)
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
