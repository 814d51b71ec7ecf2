"""The states of the Kalman filter and smoother by a parallel scan, for an accelerator.

A stretch of nodes is summed up by how it moves the state and by what its data say, and two such
summaries join into one (Särkkä and García-Fernández, 2021). The state is the log hazard and its
slope, of which only the first is observed.
"""

from __future__ import annotations

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._loops import parallel_scan

# Those of a 2 × 2 matrix, row by row.
Entries = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]


class _Stretch(NamedTuple):
    """Given the state x at its start, that after it is normal about move·x + mean."""

    move: Array
    mean: Array
    variance: Array
    score: Array  # of its data in x, at x = 0
    information: Array


def predictions(
    move: Entries, noise: Array, pull: Array, precision: Array, level: Array, slope: Array
) -> tuple[Array, ...]:
    """Each state's mean and covariance given the earlier nodes, from the first's two variances."""
    nodes = _nodes(move, noise, pull, precision)
    first = _Stretch(0, 0, _matrix((level, 0, 0, slope), pull[0])[None], 0, 0)
    found = parallel_scan(_join, _moved(nodes, 1, first))
    return _unpacked(found.mean, found.variance)


def later_scores(move: Entries, score: Array, information: Array) -> tuple[Array, ...]:
    """The score and information of the later nodes' innovations, in each next state."""
    nodes = _nodes(move, 0, score, information)
    found = parallel_scan(_join, _moved(nodes, -1, _Stretch(0, 0, 0, 0, 0)), reverse=True)
    return _unpacked(found.score, found.information)


def _nodes(move: Entries, noise: ArrayLike, score: Array, information: Array) -> _Stretch:
    scores = _matrix((score, 0, 0, 0), score)[..., :1]
    variance, informed = (_matrix(x, score) for x in ((0, 0, 0, noise), (information, 0, 0, 0)))
    return _Stretch(_matrix(move, score), jnp.zeros_like(scores), variance, scores, informed)


def _join(first: _Stretch, second: _Stretch) -> _Stretch:
    (a, b), (c, d) = jnp.moveaxis(_times(first.variance, second.information), (-2, -1), (0, 1))
    kept = _matrix((1 + d, -b, -c, 1 + a), a) / ((1 + a) * (1 + d) - b * c)[..., None, None]
    ahead, behind = _times(second.move, kept), _times(kept, first.move).mT
    return _Stretch(
        _times(ahead, first.move),
        _times(ahead, first.mean + _times(first.variance, second.score)) + second.mean,
        _times(_times(ahead, first.variance), second.move.mT) + second.variance,
        _times(behind, second.score - _times(second.information, first.mean)) + first.score,
        _times(_times(behind, second.information), first.move) + first.information,
    )


def _times(left: Array, right: Array) -> Array:
    """Products of tiny matrices, elementwise so that they fuse into one kernel."""
    return left[..., :1] * right[..., :1, :] + left[..., 1:] * right[..., 1:, :]


def _matrix(entries: Entries, like: Array) -> Array:
    """As a sum, since constants and data cannot be stacked under `vmap` over explicit axes."""
    units = np.eye(4, dtype=like.dtype).reshape(4, *[1] * like.ndim, 2, 2)
    terms = (
        (jnp.zeros_like(like) + x)[..., None, None] * e for x, e in zip(entries, units, strict=True)
    )
    return functools.reduce(operator.add, terms)


def _moved(nodes: _Stretch, step: int, vacant: _Stretch) -> _Stretch:
    """Each node one place later or earlier, with a stand-in at the end that it leaves."""
    is_vacant = np.arange(len(nodes.move)) == (0 if step > 0 else len(nodes.move) - 1)

    def move(x: Array, stand_in: Array) -> Array:
        return jnp.where(is_vacant.reshape(-1, *[1] * (x.ndim - 1)), stand_in, jnp.roll(x, step, 0))

    return jax.tree.map(move, nodes, vacant)


def _unpacked(vector: Array, matrix: Array) -> tuple[Array, ...]:
    upper = matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 1]
    return vector[..., 0, 0], vector[..., 1, 0], *upper
