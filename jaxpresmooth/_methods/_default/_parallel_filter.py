"""The states of the Kalman filter and smoother by a parallel scan, for an accelerator.

A run of nodes is summarised by its transition and by the likelihood of its data, and adjacent
summaries join associatively (Särkkä and García-Fernández, 2021). The state is the log hazard and
its slope, of which only the log hazard is observed. `_laplace.py` has the sequential form.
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

# The entries of a 2 × 2 matrix, row by row.
Entries = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]


class _Stretch(NamedTuple):
    """A run of nodes. Given its data and first state x, the next is N(move·x + mean, variance)."""

    move: Array
    mean: Array
    variance: Array
    score: Array  # the gradient in x of the log-likelihood of the run's data, at x = 0
    information: Array  # the information about x in the run's data


def predictions(
    move: Entries, noise: Array, pull: Array, precision: Array, level: Array, slope: Array
) -> tuple[Array, ...]:
    """Each state's predicted mean and covariance, from the initial variances `level`, `slope`."""
    nodes = _single_nodes(move, noise, pull, precision)
    first = _Stretch(0, 0, _matrix((level, 0, 0, slope), pull[0])[None], 0, 0)
    found = parallel_scan(_join, _shifted(nodes, 1, first))
    return _unpacked(found.mean, found.variance)


def later_scores(move: Entries, score: Array, information: Array) -> tuple[Array, ...]:
    """The score and information that the later nodes give about the state after each node."""
    nodes = _single_nodes(move, 0, score, information)
    found = parallel_scan(_join, _shifted(nodes, -1, _Stretch(0, 0, 0, 0, 0)), reverse=True)
    return _unpacked(found.score, found.information)


def _single_nodes(move: Entries, noise: ArrayLike, score: Array, information: Array) -> _Stretch:
    """Each node as a `_Stretch` of length one."""
    scores = _matrix((score, 0, 0, 0), score)[..., :1]
    variance, informed = (_matrix(x, score) for x in ((0, 0, 0, noise), (information, 0, 0, 0)))
    return _Stretch(_matrix(move, score), jnp.zeros_like(scores), variance, scores, informed)


def _join(first: _Stretch, second: _Stretch) -> _Stretch:
    """The `_Stretch` of `first` followed by `second`."""
    (a, b), (c, d) = jnp.moveaxis(_matmul(first.variance, second.information), (-2, -1), (0, 1))
    kept = _matrix((1 + d, -b, -c, 1 + a), a) / ((1 + a) * (1 + d) - b * c)[..., None, None]
    ahead, behind = _matmul(second.move, kept), _matmul(kept, first.move).mT
    return _Stretch(
        _matmul(ahead, first.move),
        _matmul(ahead, first.mean + _matmul(first.variance, second.score)) + second.mean,
        _matmul(_matmul(ahead, first.variance), second.move.mT) + second.variance,
        _matmul(behind, second.score - _matmul(second.information, first.mean)) + first.score,
        _matmul(_matmul(behind, second.information), first.move) + first.information,
    )


def _matmul(left: Array, right: Array) -> Array:
    """Products of 2 × 2 matrices, written elementwise so that XLA fuses them into one kernel."""
    return left[..., :1] * right[..., :1, :] + left[..., 1:] * right[..., 1:, :]


def _matrix(entries: Entries, like: Array) -> Array:
    """A 2 × 2 matrix of `entries` for each element of `like`."""
    # Build it as a sum, since constants and data cannot be stacked under `vmap` over explicit axes.
    units = np.eye(4, dtype=like.dtype).reshape(4, *[1] * like.ndim, 2, 2)
    terms = (
        (jnp.zeros_like(like) + x)[..., None, None] * e for x, e in zip(entries, units, strict=True)
    )
    return functools.reduce(operator.add, terms)


def _shifted(nodes: _Stretch, step: int, vacant: _Stretch) -> _Stretch:
    """`nodes` moved one place later (`step` 1) or earlier (−1), with `vacant` in the gap."""
    is_vacant = np.arange(len(nodes.move)) == (0 if step > 0 else len(nodes.move) - 1)

    def move(x: Array, stand_in: Array) -> Array:
        return jnp.where(is_vacant.reshape(-1, *[1] * (x.ndim - 1)), stand_in, jnp.roll(x, step, 0))

    return jax.tree.map(move, nodes, vacant)


def _unpacked(vector: Array, matrix: Array) -> tuple[Array, ...]:
    """The two entries of each `vector`, then entries 00, 01 and 11 of each symmetric `matrix`."""
    upper = matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 1]
    return vector[..., 0, 0], vector[..., 1, 0], *upper
