"""The derivatives of an Aalen-Johansen probability in the rows' weights, on NumPy."""

from collections.abc import Iterator

import numpy as np

from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._loops import cumulative_product
from jaxpresmooth.core._sample import Sample, time_origin
from jaxpresmooth.core._states import in_state, product_integral


def state_influences(
    sample: Sample, generators: Array, origin: int, target: int, ends: Array
) -> Iterator[Array]:
    """After each of these ascending numbers of rows: those of P[origin, target], and of its area.

    An event moves the probabilities at its time, and later transitions carry that on. So the
    derivatives at one end are those at the last, carried on, and those of the rows in between.
    The area is one more state, into which the target's probability flows without leaving.
    """
    assert sample._states is not None
    assert sample._entry_row is not None
    (source, entered), states = sample._states.T, generators.shape[-1]
    steps = np.pad(generators, ((0, 0), (0, 1), (0, 1))) + np.eye(states + 1)
    steps[:, target, -1] = np.diff(sample.time, prepend=time_origin(sample)).clip(0)
    before = np.insert(product_integral(generators)[:-1, origin], 0, np.eye(states)[origin], axis=0)
    at_risk = np.transpose([in_state(sample, state).at_risk for state in range(states)])
    one_event = divide(before[sample._tie_start], at_risk)
    found, rows, start = np.zeros((len(source), states + 1)), np.arange(len(source)), 0
    for end in ends:
        if end > start:
            span, own = slice(start, end), rows[: end - start]
            backwards = np.append(steps[span], np.eye(states + 1)[None], axis=0)[::-1]
            # The product of the steps from each row on.
            onwards = cumulative_product(backwards.swapaxes(1, 2)).swapaxes(1, 2)[::-1]
            after = onwards[1:, :states]
            expected = np.cumsum(one_event[span, :, None] * (generators[span] @ after), axis=0)
            expected = np.insert(expected, 0, 0, axis=0).reshape(-1, states + 1)
            first, last = (
                (x - start).clip(0, end - start) * states + source
                for x in (sample._entry_row, rows + 1)
            )
            found = found @ onwards[0] - expected.take(last, axis=0) + expected.take(first, axis=0)
            moved = after[own, entered[span]] - after[own, source[span]]
            found[span] += (sample.event[span] * one_event[span][own, source[span]])[
                :, None
            ] * moved
            start = end
        yield found[:, [target, -1]].T
