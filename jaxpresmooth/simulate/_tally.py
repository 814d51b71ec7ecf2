"""Running means and variances of a study's outputs, on the host and in float64."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Tally(NamedTuple):
    """What is known after `done` replicates. The lists have an array for each leaf of an output."""

    done: int
    failed: int
    means: list[np.ndarray]
    squares: list[np.ndarray]  # of the deviations from the means

    def add(self, leaves: list[np.ndarray], succeeded: np.ndarray) -> Tally:
        """Merge in a chunk's successful replicates (Chan, Golub and LeVeque's update)."""
        before, new = self.done - self.failed, int(succeeded.sum())
        counts = self.done + len(succeeded), self.failed + len(succeeded) - new
        if not new:
            return Tally(*counts, self.means, self.squares)
        means, squares = [], []
        for leaf, mean, square in zip(leaves, self.means, self.squares, strict=True):
            values = (leaf if new == len(leaf) else leaf[succeeded]).astype(float)
            centre = values.mean(axis=0)
            share, gap = new / (before + new), centre - mean
            means.append(mean + share * gap)
            squares.append(
                square + np.sum((values - centre) ** 2, axis=0) + before * share * gap**2
            )
        return Tally(*counts, means, squares)


def empty_tally(leaves: list[np.ndarray]) -> Tally:
    """The tally before any replicate, for outputs like this chunk's."""
    zeros = [np.zeros(leaf.shape[1:]) for leaf in leaves]
    return Tally(0, 0, zeros, zeros)
