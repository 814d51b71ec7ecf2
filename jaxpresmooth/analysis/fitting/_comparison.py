"""Groups of rows that are to be tested for a difference."""

from __future__ import annotations

import dataclasses
import functools
from typing import cast

import jax
import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._numerics import PyTree
from jaxpresmooth._progress import progress
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._device import on_numpy, pad
from jaxpresmooth.analysis.fitting._memory import check_numbers
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import (
    as_kernel,
    rule_of_thumb_presmoothing,
    uncut,
    without_clusters,
)
from jaxpresmooth.inference._internal import (
    Scores,
    gray_scores,
    group_table,
    score_derivatives,
    without_rounding,
)


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison(Stored):
    """All that determines a log-rank test; or, for rows with a cause, Gray's test."""

    observations: Observations
    group: np.ndarray  # each row's, from 0
    stratum: np.ndarray | None
    rho: float
    gamma: float = 0.0
    presmoothing: float | None = 0.0  # None for the rule of thumb
    kernel: Kernel | None = None

    @property
    def groups(self) -> int:
        """How many there are."""
        return int(self.group.max()) + 1

    @functools.cached_property
    def bandwidth(self) -> float:
        """That of the presmoothing; 0 for none."""
        if self.presmoothing is not None:
            return self.presmoothing
        with on_numpy():
            return float(rule_of_thumb_presmoothing(uncut(self.observations.sample), self._kernel))

    @property
    def is_robust(self) -> bool:
        """Whether the covariance is the jackknife's over subjects or clusters."""
        rows = self.observations
        # The presmoothed test already allows for a lifetime in several rows.
        return rows.independent_units is not None and (rows.is_dependent or not self.bandwidth)

    @property
    def _kernel(self) -> Kernel:
        return self.kernel or as_kernel("biweight")

    def between(self, first: int, second: int) -> Comparison:
        """The same test on two groups' rows alone."""
        kept = (self.group == first) | (self.group == second)
        return dataclasses.replace(
            self,
            observations=self.observations.take(kept),
            group=(self.group[kept] == second).astype(int),
            stratum=None if self.stratum is None else self.stratum[kept],
        )

    def test(self) -> tuple[Scores, float, int, float]:
        """The scores over all strata, and their statistic, degrees of freedom and p-value."""
        parts, totals, strata = [], [], self._strata()
        copies = 6 if self.observations.cause is None else 19
        check_numbers(
            copies * self.groups * (max(map(len, strata)) + self.groups**2 // 4), "fewer groups"
        )
        with on_numpy():
            for members in progress(strata, "Strata"):
                rows = self.observations.take(members)
                group = pad(self.group[members], 0, len(rows.sample.time))
                parts.append(self._scores(rows, group))
                totals += [self._unit_scores(rows, group)] if self.is_robust else []
            scores = jax.tree.map(lambda *fields: sum(fields), *parts)
            if self.is_robust:  # a cluster may span strata, so their covariances do not add up
                scores = scores._replace(covariance=self._robust_covariance(totals))
            return scores, *(x.item() for x in inference.chi_square(scores))

    def _strata(self) -> list[np.ndarray]:
        if self.stratum is None:
            return [np.arange(len(self.group))]
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1)

    def _scores(self, rows: Observations, group: PyTree) -> Scores:
        if rows.cause is not None:
            return gray_scores(rows.sample, group, self.groups, self.rho)
        observed, expected, covariance = inference.logrank(
            without_clusters(rows.sample), group, self.groups, presmoothing=self.bandwidth or None,
            rho=self.rho, gamma=self.gamma, kernel=self._kernel,
        )  # fmt: skip
        # Each stratum's sampling weights were rescaled on their own. Undo that before adding.
        scale = _weight_scale(rows)
        return Scores(scale * observed, scale * expected, scale**2 * covariance)

    def _unit_scores(self, rows: Observations, group: PyTree) -> tuple[np.ndarray, ...]:
        """Each row's cluster, its share of each group's score, and its event's squared size."""
        table = group_table(rows.sample, group, self.groups, self.rho, self.gamma)
        weight = _weight_scale(rows) * rows.sample.weight
        found = (
            weight * score_derivatives(table),
            (weight * rows.sample.event * table.time_weight) ** 2,
        )
        return cast(np.ndarray, rows.independent_units), *(
            np.asarray(x)[..., : len(rows.time)] for x in found
        )

    def _robust_covariance(self, parts: list[tuple[np.ndarray, ...]]) -> PyTree:
        units, shares, sizes = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        totals: PyTree = np.array([np.bincount(units, row) for row in shares])
        return without_rounding(totals @ totals.T, np.sum(sizes))

    def counts(self) -> np.ndarray:
        """Each group's subjects, its events as they were observed, and its censorings."""
        return np.array(
            [self.observations.take(self.group == g).counts() for g in range(self.groups)]
        ).T


def _weight_scale(rows: Observations) -> float:
    if rows.weight is None or rows.weight_kind == "frequency":
        return 1.0
    return float(np.sum(rows.weight**2) / np.sum(rows.weight))
