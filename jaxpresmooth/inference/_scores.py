"""The log-rank scores and their covariances, from who is at risk in each group."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxpresmooth._default import count, since_last_entry, squared_weights
from jaxpresmooth._numerics import (
    PyTree,
    as_probability,
    divide,
    dot,
    each,
    excess_over,
    namespace,
    segment_sum,
    stop_gradient,
)
from jaxpresmooth.core import Kernel, Sample, with_weight
from jaxpresmooth.core._internal import (
    accrual,
    event_sums,
    hazard_increments,
    is_point_mass,
    kernel_profile,
    pool_ties,
    sample_from_columns,
    squared_weight,
    subject_weight,
    tie_totals,
    total_at_risk,
    usual_tie_limit,
    window_sums,
    with_fixed_subjects,
    without_cuts,
)


class GroupTable(NamedTuple):
    """All groups' rows together."""

    sample: Sample
    members: Array  # (groups, rows)
    time_weight: Array  # Fleming and Harrington's, at each row


def _shares(table: GroupTable) -> Array:
    """Each group's share of the risk set at each row."""
    sample = table.sample
    return each(
        lambda member: divide(total_at_risk(sample, sample.weight * member), sample.at_risk),
        table.members,
    )


def tally(table: GroupTable, events: Array | None = None) -> tuple[Array, Array]:
    """Each group's observed and expected events; or the same for these weights of events."""
    xp, sample = namespace(table.members), table.sample
    events = table.members * (sample.weight * sample.event)[None] if events is None else events
    events = events * table.time_weight[None]
    return xp.sum(events, axis=1), dot(_shares(table), xp.sum(events, axis=0))


def hypergeometric_covariance(table: GroupTable) -> Array:
    """The covariance if each time's events fell at random among those at risk."""
    xp, sample, shares = namespace(table.members), table.sample, _shares(table)
    events, at_risk = sample.weight * sample.event, sample.at_risk
    survivors = excess_over(at_risk, tie_totals(sample, events))
    # (r − d)/(r − 1) is at most 2 for two subjects or more. Fractions of one must not pass that.
    for_ties = divide(survivors, xp.where(at_risk - 1 < survivors / 2, survivors / 2, at_risk - 1))
    weighted = shares * (table.time_weight**2 * events * for_ties)[None]
    return xp.diag(xp.sum(weighted, axis=1)) - dot(weighted, shares.T)


def _over_groups(table: GroupTable, function: Callable[..., PyTree], *arrays: Array) -> PyTree:
    """Call it with each group's sample, and what that group's events add to all the scores."""
    xp, sample, shares = namespace(table.members), table.sample, _shares(table)

    def of_group(member: Array, unit: Array, *rest: Array) -> PyTree:
        def effects(rows: Array | slice) -> Array:
            return ((unit[:, None] - shares[:, rows]) * table.time_weight[None, rows]).T

        own = with_weight(with_fixed_subjects(sample), sample.weight * member)
        return function(own, effects, *rest)

    return each(of_group, table.members, xp.eye(len(shares), dtype=shares.dtype), *arrays)


def _own_rows(group: Sample) -> tuple[Sample, Array | slice]:
    """A group without the others' rows, and their positions. Only NumPy's shapes may so vary."""
    if namespace(group.time) is not np or not np.any(group.weight):
        return group, slice(None)
    rows: PyTree = np.flatnonzero(group.weight)
    time, event, weight = group.time[rows], group.event[rows], group.weight[rows]
    entry = None if group.entry is None else group.entry[rows]
    own = sample_from_columns(
        time, event, weight, entry, None, weight_kind="frequency", assume_sorted=True
    )
    return dataclasses.replace(own, _subject_weight=subject_weight(group)[rows]), rows


def counted_covariance(table: GroupTable) -> Array:
    """The jackknife's covariance, as if all rows were cut at each late entry of their group.

    So cutting rows anywhere else does not change it.
    """
    xp, sample = namespace(table.members), table.sample
    increments = pool_ties(sample, hazard_increments(sample))[:, None]

    def of_group(own: Sample, effects_at: Callable[..., Array]) -> Array:
        counts, effects = count(own), effects_at(slice(None))
        squares, at_risk = (x[:, None] for x in squared_weights(counts)[::2])
        excess = effects * (squares - at_risk * increments)
        so_far = each(functools.partial(since_last_entry, counts), (effects * increments).T).T
        cross = dot(so_far.T, excess)
        return dot((effects * (squares - at_risk * increments**2)).T, effects) - cross - cross.T

    return xp.sum(_over_groups(table, of_group), axis=0)


def presmoothed_scores(
    table: GroupTable, bandwidths: Array, kernel: Kernel
) -> tuple[Array, Array, Array]:
    """Each group's smoothed events, and the scores' sums of squares with smoothing and without.

    A row adds its p̂ at its own time. Its event, less that p̂, is spread over its neighbours' times.
    """
    xp = namespace(table.members)

    def of_group(group: Sample, effects_at: Callable[..., Array], bandwidth: Array) -> PyTree:
        own, rows = _own_rows(group)
        net, profile, effects = without_cuts(own)[0], kernel_profile(kernel), effects_at(rows)
        is_smoothed = ~is_point_mass(net, stop_gradient(usual_tie_limit(net))) & (bandwidth != 0)
        rest = dataclasses.replace(net, weight=xp.where(is_smoothed, net.weight, 0))
        events, total = event_sums(rest, net.time, bandwidth, kernel)
        p = xp.where(is_smoothed, as_probability(divide(events, total, net.event)), net.event)
        portions = effects * divide(rest.weight, total)[:, None]
        spread = window_sums(rest, portions, net.time, bandwidth, profile)
        squares = squared_weight(net)[:, None]
        smoothed = effects * p[:, None] + spread * (net.event - p)[:, None]
        plain = effects * net.event[:, None]
        events = net.weight * p
        return (
            events if isinstance(rows, slice) else segment_sum(events, rows, len(group.time)),
            dot((smoothed * squares).T, smoothed),
            dot((plain * squares).T, plain),
        )

    events, smoothed, plain = _over_groups(table, of_group, bandwidths)
    return events, xp.sum(smoothed, axis=0), xp.sum(plain, axis=0)


def score_derivatives(table: GroupTable) -> Array:
    """Those of observed − expected in each row's weight, with the time weights fixed."""
    sample, effect = table.sample, table.sample.event * table.time_weight
    expected = each(lambda share: accrual(sample, effect * share).final, _shares(table))
    return table.members * accrual(sample, effect).final[None] - expected
