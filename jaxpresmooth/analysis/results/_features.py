"""From a SiZer map's colours to a list of rises and falls, each named once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpresmooth._storage import stored


@stored
class Feature(NamedTuple):
    """A stretch of time over which the curve rises (`sign` 1) or falls (−1).

    `start` and `stop` are those at the bandwidth that places it best. It is significant at some
    bandwidths from `narrowest` to `widest`.
    """

    sign: int
    start: float
    stop: float
    narrowest: float
    widest: float


class _Run(NamedTuple):
    """Neighbouring pixels of one colour in one row."""

    sign: int
    start: float
    stop: float
    bandwidth: float

    def overlaps(self, other: _Run) -> bool:
        return self.start <= other.stop and other.start <= self.stop


def find_features(
    times: np.ndarray, bandwidths: np.ndarray, sign: np.ndarray
) -> list[tuple[Feature, float]]:
    """Each feature, in order of time, with the bandwidth that places it best.

    Runs are followed from the narrowest bandwidth up. One that reaches over a narrower feature of
    the other sign is only the overall trend, so it neither extends features nor joins them.
    """
    groups: list[list[_Run]] = []
    for run in _runs(times, bandwidths, sign):
        touched = [g for g in groups if g[0].sign == run.sign and any(map(run.overlaps, g))]
        opposed = (_best(group) for group in groups if group[0].sign != run.sign)
        if not touched:
            groups.append([run])
        elif not any(run.start <= (other.start + other.stop) / 2 <= run.stop for other in opposed):
            groups = [group for group in groups if group not in touched]
            groups.append([*itertools.chain(*touched), run])
    found = []
    for group in groups:
        best, widths = _best(group), [run.bandwidth for run in group]
        found.append((Feature(*best[:3], min(widths), max(widths)), best.bandwidth))
    return sorted(found, key=lambda pair: pair[0].start)


def _best(runs: list[_Run]) -> _Run:
    """The longest, less the two bandwidths at each end that smoothing alone would add."""
    return max(runs, key=lambda run: run.stop - run.start - 4 * run.bandwidth)


def _runs(times: np.ndarray, bandwidths: np.ndarray, sign: np.ndarray) -> Iterator[_Run]:
    for row, colour in itertools.product(np.argsort(bandwidths), (1, -1)):
        edges = np.flatnonzero(np.diff(sign[row] == colour, prepend=False, append=False))
        for first, after in edges.reshape(-1, 2):
            yield _Run(colour, float(times[first]), float(times[after - 1]), float(bandwidths[row]))
