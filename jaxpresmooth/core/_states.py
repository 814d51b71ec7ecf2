"""Stays in states, and the Aalen-Johansen product of their hazard increments."""

import dataclasses

from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import as_probability, dot, epsilon, small_dot
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import cumulative_product
from jaxpresmooth.core._sample import Sample, with_weight


def in_state(sample: Sample, state: ArrayLike) -> Sample:
    """The sample of the stays in one state. The other rows stay, with weight 0."""
    assert sample._states is not None
    return with_weight(
        sample, namespace(sample.time).where(sample._states[:, 0] == state, sample.weight, 0)
    )


def of_transition(sample: Sample, pair: Array) -> Sample:
    """The stays in the first state, as competing risks whose one cause is the second."""
    assert sample._states is not None
    rows, is_own = in_state(sample, pair[0]), sample._states[:, 1] == pair[1]
    return dataclasses.replace(
        rows, cause=is_own.astype(rows.time.dtype), _states=None, _cluster=None
    )


def as_generators(increments: Array, pairs: Array, states: int) -> Array:
    """dA for each row, from a row of increments for each pair of states. Its rows add up to 0.

    Transitions that are smoothed one by one could together take more than all of a state.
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
    """P after each row: the product of I + dA so far."""
    xp = namespace(generators)
    steps = generators + xp.eye(generators.shape[-1], dtype=generators.dtype)[None]
    return as_probability(cumulative_product(steps))


def without_rounding(chances: Array) -> Array:
    """Chances of states, in which a state that has emptied holds exactly nothing."""
    xp, slack = namespace(chances), 1024 * epsilon(chances)
    return xp.where(chances < slack, 0, xp.where(chances > 1 - slack, 1, chances))
