"""Multi-state samples, whose rows are stays in a state, and the Aalen-Johansen product."""

import dataclasses

from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import as_probability, dot, epsilon, small_dot
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import cumulative_product
from jaxpresmooth.core._sample import Sample, with_weight


def in_state(sample: Sample, state: ArrayLike) -> Sample:
    """The sample of the stays in `state`. Rows in other states remain, with weight 0."""
    assert sample._states is not None
    return with_weight(
        sample, namespace(sample.time).where(sample._states[:, 0] == state, sample.weight, 0)
    )


def of_transition(sample: Sample, pair: Array) -> Sample:
    """The stays in state `pair[0]`, as competing risks whose cause is a move to `pair[1]`."""
    assert sample._states is not None
    rows, is_own = in_state(sample, pair[0]), sample._states[:, 1] == pair[1]
    return dataclasses.replace(
        rows, cause=is_own.astype(rows.time.dtype), _states=None, _cluster=None
    )


def as_generators(increments: Array, pairs: Array, states: int) -> Array:
    """The Aalen-Johansen increments dA, in shape (rows, states, states); matrix rows sum to 0.

    `increments[k]` holds the hazard increments of the transition `pairs[k]` at each sample row.
    Transitions that were smoothed separately can add up to over 1, and are then scaled down to 1.
    """
    xp = namespace(increments)
    source, target = (xp.eye(states, dtype=increments.dtype)[pairs[:, i]] for i in range(2))
    increments = xp.where(increments < 0, 0, increments).T
    leaving = small_dot(increments, dot(source, source.T))
    moves = source[:, :, None] * (target - source)[:, None, :]
    shares = increments / xp.where(leaving > 1, leaving, 1)
    found = small_dot(shares, moves.reshape(len(pairs), -1))
    return found.reshape(-1, states, states)


def product_integral(generators: Array) -> Array:
    """The transition matrix after each row: the running product of I + dA, for `generators` dA."""
    xp = namespace(generators)
    steps = generators + xp.eye(generators.shape[-1], dtype=generators.dtype)[None]
    return as_probability(cumulative_product(steps))


def snap_to_0_or_1(chances: Array) -> Array:
    """State probabilities, with any that is within rounding error of 0 or 1 made exactly so."""
    xp, slack = namespace(chances), 1024 * epsilon(chances)
    return xp.where(chances < slack, 0, xp.where(chances > 1 - slack, 1, chances))
