"""Gray's test that several groups have the same cumulative incidence of one cause.

Under that hypothesis the groups share a subdistribution hazard dF/(1 − F). Group k's risk set for
it is h·(1 − F_k), where h = r/S is how many would be under observation had nobody had an event.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import divide, dot, previous, real_power
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import each
from jaxpresmooth._numerics._running import cumsum, cumsum_from_end
from jaxpresmooth.core._curves import distribution_steps, product_limit
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import Sample, just_before, pool_ties, with_weight
from jaxpresmooth.inference._logrank import Scores, group_table, without_rounding_error


class _Group(NamedTuple):
    """One group's counts and curves at each row. A time's events all stand in its first row."""

    at_risk: Array
    events: Array  # the weight of the events of the one cause
    others: Array  # the weight of the events of competing causes
    before: Array  # the all-cause survival S just before the time
    after: Array  # S just after the time
    incidence: Array  # the cause's cumulative incidence just before the time


class _Pooled(NamedTuple):
    """The counts and the cumulative incidence F of all groups together, at each row."""

    observable: Array  # the sum over the groups of r/S, the weight at risk over the survival
    events: Array  # the weight of the events of the one cause
    rise: Array  # the jump of F
    free: Array  # 1 − F just after the time
    time_weight: Array  # (1 − F)^rho just before the time


def gray_scores(sample: Sample, group: Array, groups: int, rho: ArrayLike) -> Scores:
    """Gray's scores for `chi_square`. Times are weighted by (1 − F)^rho, for the pooled F."""
    xp, members = namespace(sample.time), group_table(sample, group, groups, 0.0, 0.0).members
    one = each(lambda member: _group(with_weight(sample, sample.weight * member)), members)
    observable = divide(one.at_risk, one.before)
    events, risk_sets = xp.sum(one.events, axis=0), observable * (1 - one.incidence)
    rise = divide(events, xp.sum(observable, axis=0))
    time_weight = real_power(1 - previous(cumsum(rise), 0), rho)
    shares = divide(risk_sets, xp.sum(risk_sets, axis=0, keepdims=True))
    total = xp.sum(observable, axis=0)
    pooled = _Pooled(total, events, rise, 1 - cumsum(rise), time_weight)
    covariance = each(
        functools.partial(_own_covariance, divide(observable, total[None]), pooled),
        one,
        xp.eye(groups, dtype=rise.dtype),
    ).sum(axis=0)
    covariance = without_rounding_error(covariance, xp.sum(events * time_weight**2))
    return Scores(dot(one.events, time_weight), dot(shares, events * time_weight), covariance)


def _group(sample: Sample) -> _Group:
    events, survival = (
        pool_ties(sample, sample.weight * of_cause(sample).event),
        product_limit(sample),
    )
    others = pool_ties(sample, sample.weight * sample.event) - events
    incidence = just_before(sample, distribution_steps(sample), 0.0)
    return _Group(
        sample.at_risk, events, others, just_before(sample, survival, 1.0), survival, incidence
    )


def _own_covariance(shares: Array, pooled: _Pooled, own: _Group, unit: Array) -> Array:
    """What the events of the group `own`, of any cause, add to the covariance of Gray's scores.

    An event of the cause moves the scores at once. One of any cause also moves the group's S and F,
    and through its risk set all later scores. `shares` are the groups' shares of
    `pooled.observable`, and `unit` is the group's one-hot vector.
    """
    if namespace(shares) is np:  # NumPy's shapes may vary, so drop the times that add nothing
        rows = np.flatnonzero((pooled.events != 0) | (own.others != 0))
        shares, pooled, own = jax.tree.map(lambda x: x[..., rows], (shares, pooled, own))
    total, events, rise, free, time_weight = pooled
    size = divide(own.at_risk, own.before)
    direct = (unit[:, None] - shares) * (time_weight * size)[None]
    each_time = direct * divide(rise, free + rise)[None]
    later = each(cumsum_from_end, each_time) - each_time
    ratio = divide(free, own.after)
    of_event, of_other = direct + (1 - ratio)[None] * later, ratio[None] * later
    # Each variance is binomial, with the correction for ties of sampling without replacement.
    event_variance = _for_ties(events, total * own.before) * divide(rise, size)
    other_variance = _for_ties(own.others, own.at_risk) * divide(own.others, size**2)
    return dot(of_event * event_variance[None], of_event.T) + dot(
        of_other * other_variance[None], of_other.T
    )


def _for_ties(events: Array, at_risk: Array) -> Array:
    """The factor (r − d)/(r − 1) that corrects a variance for d tied `events` among r `at_risk`."""
    return 1 - divide(namespace(events).maximum(events - 1, 0), at_risk - 1)
