"""Hazard ratios between groups by Cox's model, on NumPy. A ratio may be 0 or infinite."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxpresmooth._numerics._arithmetic import divide, reachability, root
from jaxpresmooth._numerics._arrays import Array, normal_tail
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._limits import normal_critical
from jaxpresmooth.core._make_sample import sample_from_columns
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._risk_sets import within_strata
from jaxpresmooth.core._sample import Sample, total_at_risk
from jaxpresmooth.inference._cox import fit_cox
from jaxpresmooth.inference._likelihoods import Ties, risk_sets
from jaxpresmooth.inference._summaries import Bounded


@stored
class GroupRisks(NamedTuple):
    """The groups' log hazards at the maximum of the partial likelihood, up to a constant.

    Attributes:
        log_risk: One for each group, and then the coefficients of any covariates.
        covariance: The covariance matrix of `log_risk`.
        fails_beside: At [i, j], whether group i has an event while group j is at risk, directly or
            through a chain of groups. Their ratio is finite only if this holds both ways.
    """

    log_risk: Array
    covariance: Array
    fails_beside: Array

    def log_ratio(self, first: int, second: int) -> tuple[Array, Array]:
        """The log hazard ratio of `first` to `second`, and its error (NaN if unbounded)."""
        sides = self.fails_beside[first, second], self.fails_beside[second, first]
        if not all(sides):
            with np.errstate(all="ignore"):
                return np.log(np.divide(*sides)), np.nan
        pair, signs = [first, second], np.array([1, -1])
        return signs @ self.log_risk[pair], root(
            signs @ self.covariance[np.ix_(pair, pair)] @ signs
        )

    def ratio(self, first: int, second: int, level: Array) -> tuple[Bounded, Array]:
        """The hazard ratio of group `first` to `second` with Wald's limits, and its p-value."""
        return wald_ratio(*self.log_ratio(first, second), level)


def wald_ratio(log_ratio: Array, error: Array, level: Array) -> tuple[Bounded, Array]:
    """exp(`log_ratio`) with Wald's limits, and its p-value. A NaN `error` gives limits 0 and ∞."""
    with np.errstate(all="ignore"):
        value, reach = np.exp(log_ratio), normal_critical(level) * error
        limits = (
            (0.0, np.inf) if np.isnan(error) else np.exp([log_ratio - reach, log_ratio + reach])
        )
        p_value = 2 * normal_tail(divide(np.abs(log_ratio), error))
        return Bounded(value, limits[0], limits[1], value * error), p_value


def group_risks(
    sample: Sample,
    group: Array,
    strata: Array | None,
    ties: Ties,
    covariates: Array | None = None,
    *,
    is_robust: bool,
) -> tuple[GroupRisks, Array]:
    """Cox's fit of the groups and any covariates, and a mask of its undetermined log risks.

    `group` and `strata` count from 0. They and the covariates' columns are in the sample's order.
    """
    sample, count = of_cause(sample), int(group.max()) + 1
    rows: Array = np.arange(len(group))
    if strata is not None:
        sample, (rows, group, strata) = within_strata(sample, strata, rows, group, strata)
    meets = _fails_beside(sample, group, count)
    # Groups whose ratio is infinite drop out of one another's risk sets, so they are fitted as
    # separate strata. In each set of groups with finite ratios, the first is the reference.
    first = (meets & meets.T).argmax(axis=0)
    if first.any():
        strata = first[group] + count * (0 if strata is None else strata)
        sample, (rows, group) = within_strata(sample, strata, rows, group)
    free = np.flatnonzero(first < np.arange(count))
    x, pattern, size = 1.0 * (free[:, None] == np.arange(count)), group, count
    if covariates is not None:
        size += len(covariates)
        x, pattern = np.vstack([x[:, group], covariates[:, rows]]), None
        free = np.append(free, np.arange(count, size))
    log_risk, covariance, is_unknown = np.zeros(size), np.zeros((size, size)), np.zeros(size, bool)
    if len(free):
        found = fit_cox(risk_sets(sample, ties), x, pattern, is_robust=is_robust)
        log_risk[free], covariance[np.ix_(free, free)], _, is_unknown[free] = found
    return GroupRisks(log_risk, covariance, meets), is_unknown


def _fails_beside(sample: Sample, group: Array, count: int) -> Array:
    """At [i, j], whether group i has an event while j is at risk, or other groups so link them."""
    members = (np.arange(count)[:, None] == group) & (sample.weight != 0)
    rows = np.flatnonzero(sample.weight * sample.event)
    is_at_risk = np.array([total_at_risk(sample, 1.0 * one)[rows] > 0.5 for one in members])
    return reachability(np.matmul(members[:, rows], is_at_risk.T, dtype=np.float32) > 0)


def overall_ratio(first: Sample, second: Sample) -> float:
    """Cox's hazard ratio of `first` to `second`, whose weights must be on one scale."""
    both = [of_cause(one) for one in (first, second)]
    columns = [
        (x.time, x.event, x.weight, 0 * x.time - 1 if x.entry is None else x.entry) for x in both
    ]
    time, event, weight, entry = map(np.append, *columns)
    pooled = sample_from_columns(
        time, event, weight, entry, None, weight_kind="frequency", assume_sorted=False
    )
    group = 1 * (pooled.order >= len(first.time))
    found, _ = group_risks(pooled, group, None, "efron", is_robust=False)
    return float(found.ratio(0, 1, np.asarray(0.95))[0].value)
