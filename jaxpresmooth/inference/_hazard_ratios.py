"""The hazard ratios between groups that maximise Cox's partial likelihood, on NumPy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxpresmooth._numerics._arithmetic import closure, divide, root
from jaxpresmooth._numerics._arrays import Array, normal_tail, segment_sum
from jaxpresmooth._numerics._running import from_zero
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._jackknife import jackknife_covariance
from jaxpresmooth._variance._limits import normal_critical
from jaxpresmooth.core._make_sample import sample_from_columns
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import Sample, pool_ties, tie_totals, total_at_risk
from jaxpresmooth.inference._likelihoods import Ties, tied_events, within_strata
from jaxpresmooth.inference._summaries import Bounded

_MOST_STEPS, _LONGEST_STEP = 200, 2.0


@stored
class GroupRisks(NamedTuple):
    """The groups' log hazards at the maximum of the partial likelihood, up to a constant.

    Attributes:
        log_risk: One for each group.
        covariance: Of those.
        fails_beside: Whether the row's group has an event while the column's is at risk, or is
            linked to it by such groups. Their ratio is finite only if this holds both ways.
    """

    log_risk: Array
    covariance: Array
    fails_beside: Array

    def ratio(self, first: int, second: int, level: Array) -> tuple[Bounded, Array]:
        """One group's hazard over another's, with Wald's limits and p-value."""
        sides = self.fails_beside[first, second], self.fails_beside[second, first]
        if not all(sides):
            with np.errstate(all="ignore"):
                return Bounded(np.divide(*sides), 0.0, np.inf, np.nan), np.nan
        pair, signs = [first, second], np.array([1, -1])
        log_ratio = signs @ self.log_risk[pair]
        error = root(signs @ self.covariance[np.ix_(pair, pair)] @ signs)
        value, lower, upper = np.exp(
            log_ratio + np.array([0, -1, 1]) * normal_critical(level) * error
        )
        p_value = 2 * normal_tail(divide(abs(log_ratio), error))
        return Bounded(value, lower, upper, value * error), p_value


def group_risks(
    sample: Sample, group: Array, strata: Array | None, ties: Ties, *, is_robust: bool
) -> GroupRisks:
    """By Newton's method, on NumPy. The columns are in the sample's order, and count from 0.

    A group's risk is one number, so the rows enter only through each group's weight at risk.
    """
    sample = of_cause(sample)
    if strata is not None:
        sample, (group,) = within_strata(sample, strata, group)
    members, events = (
        np.arange(int(group.max()) + 1)[:, None] == group,
        sample.weight * sample.event,
    )
    weight, gone = tied_events(sample, ties)
    rows = np.flatnonzero(weight)
    at_risk = np.array([
        np.where(
            total_at_risk(sample, 1.0 * one * (sample.weight != 0)) > 0.5,
            total_at_risk(sample, one * sample.weight) - gone * tie_totals(sample, one * events),
            0,
        )[rows]
        for one in members
    ])  # fmt: skip
    meets = closure(1.0 * members[:, rows] @ at_risk.T > 0)
    at_risk *= (meets & meets.T)[:, group[rows]]
    log_risk = np.zeros(len(members))
    for _ in range(_MOST_STEPS):
        risks = at_risk * np.exp(log_risk)[:, None]
        shares = divide(risks, risks.sum(axis=0))
        expected = shares * weight[rows]
        score = members @ events - expected.sum(axis=1)
        covariance = _inverse(np.diag(expected.sum(axis=1)) - expected @ shares.T, meets & meets.T)
        longest = np.abs(step := covariance @ score).max()
        if longest < 1e-11:
            break
        log_risk += step * min(1, _LONGEST_STEP / (1 + longest))
    if is_robust:
        hazard = divide(weight[rows], risks.sum(axis=0))
        residuals = _score_residuals(sample, members, np.exp(log_risk), rows, gone, hazard, shares)
        residuals *= (meets & meets.T)[:, group]
        covariance = jackknife_covariance(sample, covariance @ residuals)
    return GroupRisks(log_risk, covariance, meets)


def _inverse(information: Array, is_comparable: Array) -> Array:
    """The likelihood ignores a constant in each set of comparable groups, so its first is fixed."""
    free = np.flatnonzero(is_comparable.argmax(axis=0) < np.arange(len(information)))
    inverse = np.zeros_like(information)
    inverse[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
    return inverse


def _score_residuals(
    sample: Sample,
    members: Array,
    risk: Array,
    rows: Array,
    gone: Array,
    hazard: Array,
    shares: Array,
) -> Array:
    """Each row's part of each group's score, for a unit of its weight."""

    def at_events(values: Array) -> Array:
        return segment_sum(values, rows, len(sample.time))

    def while_at_risk(values: Array) -> Array:
        total = from_zero(pool_ties(sample, at_events(values)))
        entered = 0 if sample._entry_row is None else total[sample._entry_row]
        return total[1:] - entered - sample.event * tie_totals(sample, gone * at_events(values))

    count, own_risk = tie_totals(sample, at_events(np.ones(len(rows)))), risk @ members
    exposed = while_at_risk(hazard)
    return np.array([
        sample.event * (one - divide(tie_totals(sample, at_events(share)), count))
        - own_risk * (one * exposed - while_at_risk(hazard * share))
        for one, share in zip(members, shares, strict=True)
    ])  # fmt: skip


def overall_ratio(first: Sample, second: Sample) -> float:
    """The hazard ratio of two samples whose weights are on one scale, without limits."""
    both = [of_cause(one) for one in (first, second)]
    columns = [
        (x.time, x.event, x.weight, 0 * x.time - 1 if x.entry is None else x.entry) for x in both
    ]
    time, event, weight, entry = map(np.append, *columns)
    pooled = sample_from_columns(
        time, event, weight, entry, None, weight_kind="frequency", assume_sorted=False
    )
    group = 1 * (pooled.order >= len(first.time))
    found = group_risks(pooled, group, None, "efron", is_robust=False)
    return float(found.ratio(0, 1, np.asarray(0.95))[0].value)
