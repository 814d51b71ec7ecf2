"""Running the log-rank, Gray's and max-combo tests on checked rows, with any strata."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._progress import progress
from jaxpresmooth._storage import Stored
from jaxpresmooth._variance._jackknife import without_clusters
from jaxpresmooth.analysis._host import host_jit, on_numpy, pad
from jaxpresmooth.analysis.fitting._control import check_numbers
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._kernels import Kernel, as_kernel
from jaxpresmooth.core._make_sample import sample_from_columns
from jaxpresmooth.core._presmoothers import rule_of_thumb_presmoothing
from jaxpresmooth.core._sample import WeightKind, merged_rows
from jaxpresmooth.inference._gray import gray_scores
from jaxpresmooth.inference._logrank import GroupTable, Scores, group_table, table_scores
from jaxpresmooth.inference._max_combo import (
    Alternative,
    Exponents,
    MaxCombo,
    most_extreme,
    weighted_scores,
)

# Strata run under `vmap`, `_BATCH` at a time, if at least `_MANY_STRATA` pad to one size of at most
# `_MOST_BATCHED_ROWS`. Fewer strata would not repay compiling.
_MANY_STRATA, _MOST_BATCHED_ROWS, _BATCH = 1000, 128, 1024


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison(Stored):
    """The rows, groups and options of a log-rank test; or of Gray's, if the rows have a cause."""

    observations: Observations
    group: np.ndarray  # each row's group, numbered from 0
    stratum: np.ndarray | None
    rho: float
    gamma: float = 0.0
    presmoothing: float | None = 0.0  # the bandwidth; None asks for the rule of thumb
    kernel: Kernel | None = None
    estimator: Estimator | None = None  # if given, its presmoother replaces the kernel's

    @property
    def groups(self) -> int:
        """The number of groups."""
        return int(self.group.max()) + 1

    @functools.cached_property
    def bandwidth(self) -> float:
        """The presmoothing bandwidth, as given or by the rule of thumb; 0 for none."""
        if self.presmoothing is not None:
            return self.presmoothing
        with on_numpy():
            return float(
                rule_of_thumb_presmoothing(merged_rows(self.observations.sample), self._kernel)
            )

    @property
    def is_presmoothed(self) -> bool:
        """Whether the events are smoothed, by the kernel or by an estimator."""
        return bool(self.bandwidth) or self.estimator is not None

    @property
    def is_robust(self) -> bool:
        """Whether the covariance is the jackknife's over subjects or clusters."""
        rows = self.observations
        # The presmoothed test already allows for a lifetime in several rows.
        return rows.independent_units is not None and (rows.is_dependent or not self.is_presmoothed)

    @property
    def _kernel(self) -> Kernel:
        return self.kernel or as_kernel("biweight")

    def between(self, first: int, second: int) -> Comparison:
        """This comparison cut down to the groups `first` and `second`, renumbered 0 and 1."""
        kept = (self.group == first) | (self.group == second)
        return dataclasses.replace(
            self,
            observations=self.observations.take(kept),
            group=(self.group[kept] == second).astype(int),
            stratum=None if self.stratum is None else self.stratum[kept],
        )

    def test(self) -> tuple[Scores, float, int, float]:
        """The scores summed over strata, the chi-square, its degrees of freedom and the p-value."""
        is_gray, rows = self.observations.cause is not None, len(self.group)
        is_classical = not (is_gray or self.is_presmoothed)
        if not (is_classical or self.is_robust or self.stratum is None):
            rows = int(np.bincount(self.stratum).max())
        check_numbers(
            (19 if is_gray else 6) * self.groups * (rows + self.groups**2 // 4), "fewer groups"
        )
        with on_numpy():
            if is_classical:
                scores = self._classical_scores()
            else:
                scores = jax.tree.map(lambda *fields: sum(fields), *self._stratum_scores())
            if self.is_robust and not is_classical:  # over all rows: clusters may span strata
                scores = scores._replace(covariance=self._classical_scores().covariance)
            statistic, df, p_value = inference.chi_square(scores)
        return scores, float(statistic), int(df), float(p_value)

    def max_combo(self, exponents: Exponents, alternative: Alternative) -> MaxCombo:
        """The max-combo test of two groups, with a Fleming-Harrington weight per exponent pair."""
        with on_numpy():
            return most_extreme(*weighted_scores(self._table(), exponents), alternative)

    def _table(self) -> GroupTable:
        """One `GroupTable` of all strata, which is enough for a test without presmoothing."""
        sample = self.observations.sample
        sample = sample if self.is_robust else without_clusters(sample)
        group, stratum = jax.tree.map(
            lambda x: pad(x, 0, len(sample.time)), (self.group, self.stratum)
        )
        return group_table(sample, group, self.groups, self.rho, self.gamma, stratum)

    def _classical_scores(self) -> Scores:
        rows = self.observations
        return _for_given_weights(table_scores(self._table()), rows.weight, rows.weight_kind)

    def _stratum_scores(self) -> Iterator[Scores]:
        """Yield presmoothed or Gray's scores for each stratum, or summed over a batch of strata."""
        rows, stratum = self.observations, 0 * self.group if self.stratum is None else self.stratum
        test = _StaticOptions(self.groups, self.rho, self.gamma, self._kernel, rows.weight_kind)
        weight = np.ones(len(stratum)) if rows.weight is None else rows.weight
        order, sizes = np.argsort(stratum, kind="stable"), np.bincount(stratum)
        # A row of length 0 enters the risk set after its own time, so it needs a later row.
        widths = 2 ** np.ceil(np.log2(np.maximum(sizes + np.any(rows.is_instant), 1))).astype(int)
        starts = np.cumsum(sizes) - sizes
        for width in np.unique(widths[sizes > 0]):
            alike = np.flatnonzero((widths == width) & (sizes > 0))
            is_batched = len(alike) >= _MANY_STRATA and width <= _MOST_BATCHED_ROWS
            batch = _BATCH if is_batched else 1
            is_compiled = is_batched or self.estimator is not None  # an estimator needs autodiff
            for first in progress(range(0, len(alike), batch), "Strata"):
                own = np.resize(alike[first : first + batch], batch)[:, None]
                place = np.arange(width if is_compiled else sizes[own.item()] + 1)
                members = order[starts[own] + np.minimum(place, sizes[own] - 1)]
                is_used = (place < sizes[own]) & (first + np.arange(batch) < len(alike))[:, None]
                time, event, entry, cause, group = jax.tree.map(
                    lambda x, members=members: x[members],
                    (rows.time, rows.event, rows.entry, rows.cause, self.group),
                )
                time = np.where(is_used, time, np.nextafter(time, np.inf))
                columns = time, event * is_used, weight[members] * is_used, entry, cause, group
                if is_compiled:
                    smoother = self.estimator or self.bandwidth
                    yield jax.tree.map(np.asarray, _batch_scores(columns, smoother, test=test))
                else:
                    yield _scores(jax.tree.map(lambda x: x[0], columns), self.bandwidth, test)

    def counts(self) -> np.ndarray:
        """In shape (3, groups): the numbers of subjects, observed events and censorings."""
        return np.array(
            [self.observations.take(self.group == g).counts() for g in range(self.groups)]
        ).T


class _StaticOptions(NamedTuple):
    """The options of a test that are static under `jit`."""

    groups: int
    rho: float
    gamma: float
    kernel: Kernel
    weight_kind: WeightKind


def _scores(columns: PyTree, presmoothing: float | Estimator, test: _StaticOptions) -> Scores:
    """One stratum's scores, from its sorted times, events, weights, entries, causes and groups."""
    *of_sample, group = columns
    sample = sample_from_columns(*of_sample, weight_kind=test.weight_kind, assume_sorted=True)
    if sample.cause is not None:
        return gray_scores(sample, group, test.groups, test.rho)
    table = group_table(sample, group, test.groups, test.rho, test.gamma)
    return _for_given_weights(
        table_scores(table, presmoothing, test.kernel), columns[2], test.weight_kind
    )


@host_jit("test", level=1)
def _batch_scores(columns: PyTree, presmoothing: float | Estimator, test: _StaticOptions) -> Scores:
    """The sum of the scores of a batch of strata. Each column has shape (strata, rows)."""
    found = jax.vmap(lambda own: _scores(own, presmoothing, test))(columns)
    return jax.tree.map(lambda field: field.sum(axis=0), found)


def _for_given_weights(scores: Scores, weight: Array | None, kind: WeightKind) -> Scores:
    """`scores` on the scale of the given `weight`, undoing a `Sample`'s scaling to Kish's size."""
    if weight is None or kind == "frequency":
        return scores
    scale = divide((weight**2).sum(), weight.sum())
    return Scores(scale * scores.observed, scale * scores.expected, scale**2 * scores.covariance)
