"""The matrix of transition probabilities between any states, by any method."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._methods._states import generators
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._options import check_count
from jaxpresmooth.core._estimator import Estimator, as_method
from jaxpresmooth.core._lattice import guess_lattice
from jaxpresmooth.core._sample import Sample, in_dtype, sorted_column
from jaxpresmooth.core._states import product_integral


def transition_probabilities(
    estimator: Estimator,
    sample: Sample,
    source: ArrayLike,
    target: ArrayLike,
    at: ArrayLike,
    *,
    states: int,
    start: ArrayLike | None = None,
    transitions: Sequence[tuple[int, int]] | None = None,
) -> Array:
    """The Aalen-Johansen matrix P(s, t): the chance of each state at t, given each state at s.

    The stays in a state are a sample of competing risks with late entry, and the estimator smooths
    each transition's cumulative hazard. The product assumes a Markov process. For the landmark
    estimator, which does not, first `core.reweight` to the subjects who are in one state at s.

    Args:
        estimator: A `core.Estimator` of any method, whose estimand does not matter.
        sample: One row for each stay, with its `entry`, and an event if it ends in a transition.
            For the bootstrap or the jackknife, give each row's subject as `cluster`.
        source: The state of each stay, from 0, in the order that `make_sample` was given.
        target: The state that each stay leads to, in that order. It is ignored for censored stays.
        at: The times t, in any shape.
        states: How many states there are.
        start: The time s. Transitions at s itself are left out. By default all count.
        transitions: The pairs of states that can occur. Naming them saves the work on the others.

    Returns:
        The shape of `at`, and then (states, states). Each row adds up to 1. All are NaN if the
        sample has a state or a transition that was not named.

    References:
        Aalen and Johansen (1978).

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 4, 6], [1, 1, 1, 0], entry=[0, 2, 0, 0])
        >>> source, target = jnp.array([0, 1, 0, 0]), jnp.array([1, 2, 2, 0])
        >>> found = inference.transition_probabilities(
        ...     core.Estimator(presmoothing=3.0), sample, source, target, 4.5, states=3
        ... )
        >>> print(found.sum(axis=1).round(5))
        [1. 1. 1.]
    """
    check_count("states", states, least=2)
    possible = list(itertools.permutations(range(states), 2))
    pairs = possible if transitions is None else [(int(a), int(b)) for a, b in transitions]
    if not pairs or len(set(pairs) & set(possible)) < len(pairs):
        raise ValueError(
            f"transitions must be distinct pairs of two different states below {states}; got "
            f"{transitions!r}."
        )
    columns = sorted_column(sample, "source", source), sorted_column(sample, "target", target)
    start = in_dtype(sample, -np.inf if start is None else start)
    estimator = as_method("estimator", estimator)
    return _matrices(estimator, sample, *columns, in_dtype(sample, at), start, tuple(pairs), states)


@functools.partial(jax.jit, static_argnames=("pairs", "states"))
def _matrices(
    estimator: Estimator,
    sample: Sample,
    source: Array,
    target: Array,
    at: Array,
    start: Array,
    pairs: tuple[tuple[int, int], ...],
    states: int,
) -> Array:
    moves = jnp.stack([source, jnp.where(sample.event == 0, source, target)], axis=1)
    named = jnp.asarray([*pairs, *zip(range(states), range(states), strict=True)], moves.dtype)
    is_named = jnp.any(jnp.all(moves[:, None] == named[None], axis=2), axis=1)
    rows = dataclasses.replace(
        sample, _states=moves.astype(np.int32), _lattice=guess_lattice(sample, "auto")
    )
    found = generators(estimator, rows, np.array(pairs), states)
    found = product_integral(jnp.where((sample.time > start)[:, None, None], found, 0))
    found = jnp.concatenate([jnp.eye(states, dtype=found.dtype)[None], found])
    is_invalid = jnp.any(~is_named & (sample.weight != 0)) | jnp.isnan(at + 0 * jnp.sign(start))
    passed = search_sorted(sample.time, at, side="right")
    return jnp.where(is_invalid[..., None, None], jnp.nan, found[passed])
