"""Groups of rows that are to be tested for a difference."""

from __future__ import annotations

import dataclasses
import functools

import jax
import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._progress import progress
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._host import on_numpy, pad
from jaxpresmooth.analysis.fitting._control import check_numbers
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.core._kernels import Kernel, as_kernel
from jaxpresmooth.core._presmoothers import rule_of_thumb_presmoothing
from jaxpresmooth.core._sample import merged_rows
from jaxpresmooth.inference._gray import gray_scores
from jaxpresmooth.inference._logrank import Scores, Stratum, stratified_logrank
from jaxpresmooth.inference._max_combo import (
    Alternative,
    Exponents,
    MaxCombo,
    most_extreme,
    weighted_scores,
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
            return float(
                rule_of_thumb_presmoothing(merged_rows(self.observations.sample), self._kernel)
            )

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
        members, is_gray = self._strata(), self.observations.cause is not None
        largest = max(map(len, members)) + self.groups**2 // 4
        check_numbers((19 if is_gray else 6) * self.groups * largest, "fewer groups")
        strata = map(self._stratum, progress(members, "Strata"))
        with on_numpy():
            if is_gray:
                parts = [
                    gray_scores(rows, group, self.groups, self.rho) for rows, group, _ in strata
                ]
                scores = jax.tree.map(lambda *fields: sum(fields), *parts)
            else:
                options = self.bandwidth or None, self.rho, self.gamma, self._kernel
                scores = stratified_logrank(strata, self.groups, *options)
            return scores, *(x.item() for x in inference.chi_square(scores))

    def max_combo(self, exponents: Exponents, alternative: Alternative) -> MaxCombo:
        """The test of two groups under several weights, over all strata."""
        with on_numpy():
            parts = [
                (scale * scores, scale**2 * covariance)
                for rows, group, scale in map(self._stratum, self._strata())
                for scores, covariance in [weighted_scores(rows, group, exponents)]
            ]
            scores, covariance = map(sum, zip(*parts, strict=True))
            return most_extreme(scores, covariance, alternative)

    def _stratum(self, members: np.ndarray) -> Stratum:
        rows = self.observations.take(members)
        sample = dataclasses.replace(
            rows.sample, _cluster=rows.padded_units if self.is_robust else None
        )
        return Stratum(sample, pad(self.group[members], 0, len(sample.time)), _weight_scale(rows))

    def _strata(self) -> list[np.ndarray]:
        if self.stratum is None:
            return [np.arange(len(self.group))]
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1)

    def counts(self) -> np.ndarray:
        """Each group's subjects, its events as they were observed, and its censorings."""
        return np.array(
            [self.observations.take(self.group == g).counts() for g in range(self.groups)]
        ).T


def _weight_scale(rows: Observations) -> float:
    if rows.weight is None or rows.weight_kind == "frequency":
        return 1.0
    return float(np.sum(rows.weight**2) / np.sum(rows.weight))
