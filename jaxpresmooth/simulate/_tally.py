"""Running means and variances of a study's outputs, on the host and in float64."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Tally(NamedTuple):
    """What is known after `done` replicates. The lists have an array for each leaf of an output.

    Each number that a replicate returns is tallied on its own, over the replicates where it is
    finite. Leaving a whole replicate out would select the others by it, and bias them.
    """

    done: int
    failed: int  # in any of their numbers
    counts: list[np.ndarray]
    means: list[np.ndarray]
    squares: list[np.ndarray]  # of the deviations from the means

    def add(self, leaves: list[np.ndarray]) -> Tally:
        """Merge in a chunk of replicates (Chan, Golub and LeVeque's update)."""
        size, has_failed, merged = len(leaves[0]), False, []
        for leaf, before, mean, square in zip(leaves, *self[2:], strict=True):
            is_finite = np.isfinite(leaf)
            has_failed |= ~is_finite.reshape(size, -1).all(axis=1)
            new, values = is_finite.sum(axis=0), np.where(is_finite, leaf, 0).astype(float)
            centre = values.sum(axis=0) / np.maximum(new, 1)
            share, gap = new / np.maximum(before + new, 1), centre - mean
            within = np.sum(is_finite * (values - centre) ** 2, axis=0)
            merged.append(
                (before + new, mean + share * gap, square + within + before * share * gap**2)
            )
        counts, means, squares = map(list, zip(*merged, strict=True))
        return Tally(
            self.done + size, self.failed + int(np.sum(has_failed)), counts, means, squares
        )


def empty_tally(leaves: list[np.ndarray]) -> Tally:
    """The tally before any replicate, for outputs like this chunk's."""
    zeros = [np.zeros(leaf.shape[1:]) for leaf in leaves]
    return Tally(0, 0, [x.astype(int) for x in zeros], zeros, zeros)
