"""The log-rank test of equal hazards in several groups, classical and presmoothed."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._methods._fitted import fit
from jaxpresmooth._numerics._arguments import as_array, public_jit
from jaxpresmooth._numerics._arithmetic import (
    as_probability,
    divide,
    dot,
    excess_over,
    real_power,
    root,
)
from jaxpresmooth._numerics._arrays import (
    Array,
    PyTree,
    namespace,
    scatter,
    segment_sum,
    special,
    stop_gradient,
)
from jaxpresmooth._numerics._loops import each
from jaxpresmooth._numerics._minimise import singular_power
from jaxpresmooth._numerics._running import cummax
from jaxpresmooth._numerics._sorting import argsort
from jaxpresmooth._options import check_count
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._classical import event_counts, since_last_entry, squared_weights
from jaxpresmooth._variance._influence import martingale_residuals
from jaxpresmooth._variance._jackknife import jackknife_covariance, weight_derivatives
from jaxpresmooth.core._curves import hazard_increments, product_limit
from jaxpresmooth.core._estimator import Estimator, as_method, presmoother_of
from jaxpresmooth.core._kernel_sums import kernel_profile, window_sums
from jaxpresmooth.core._kernels import Kernel, KernelLike, Varying, as_kernel
from jaxpresmooth.core._make_sample import SLACK, sample_from_columns
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._presmoother_kinds import NADARAYA_WATSON
from jaxpresmooth.core._presmoothers import event_sums, is_point_mass, usual_tie_limit
from jaxpresmooth.core._risk_sets import survival_in_strata, within_strata
from jaxpresmooth.core._sample import (
    Sample,
    counts_subjects,
    just_before,
    merged_rows_and_entries,
    pool_ties,
    sorted_rows,
    squared_weight,
    subject_weight,
    tie_totals,
    total_at_risk,
    with_fixed_subjects,
    with_weight,
)


class GroupTable(NamedTuple):
    """The input of a log-rank test: one sample of all groups, with memberships and time weights."""

    sample: Sample
    members: Array  # each group's share of each row, in shape (groups, rows)
    time_weight: Array  # Fleming and Harrington's weight at each row's time
    stratum: Array | None = None  # each row's stratum, by which the sample is then ordered


def risk_shares(table: GroupTable) -> Array:
    """Each group's share of the risk set at each row."""
    sample = table.sample
    return each(
        lambda member: divide(total_at_risk(sample, sample.weight * member), sample.at_risk),
        table.members,
    )


def _observed_and_expected(table: GroupTable, events: Array | None = None) -> tuple[Array, Array]:
    """Each group's observed and expected events. `events`, by group and row, replace the data's."""
    xp, sample = namespace(table.members), table.sample
    events = table.members * (sample.weight * sample.event)[None] if events is None else events
    events = events * table.time_weight[None]
    return xp.sum(events, axis=1), dot(risk_shares(table), xp.sum(events, axis=0))


def _hypergeometric_covariance(table: GroupTable) -> Array:
    """The log-rank scores' covariance if each time's events fell at random among those at risk."""
    xp, shares = namespace(table.members), risk_shares(table)
    weighted = shares * (table.time_weight**2 * tie_corrected_events(table.sample))[None]
    return xp.diag(xp.sum(weighted, axis=1)) - dot(weighted, shares.T)


def tie_corrected_events(sample: Sample) -> Array:
    """Each row's share of the hypergeometric d·(r − d)/(r − 1), for d events among r at risk."""
    xp, events, at_risk = namespace(sample.time), sample.weight * sample.event, sample.at_risk
    survivors = excess_over(at_risk, tie_totals(sample, events))
    # (r − d)/(r − 1) is at most 2 for r ≥ 2. It is capped there for fractional r near or below 1.
    return events * divide(
        survivors, xp.where(at_risk - 1 < survivors / 2, survivors / 2, at_risk - 1)
    )


def _over_groups(table: GroupTable, function: Callable[..., PyTree], *arrays: Array) -> PyTree:
    """The results of `function(sample, effects, *items)` for each group, stacked.

    `sample` has weight only in the group's rows, and `items` are the group's entries of `arrays`.
    `effects(rows)` gives what an event of the group at each of `rows` adds to every group's score.
    """
    xp, sample, shares = namespace(table.members), table.sample, risk_shares(table)

    def of_group(member: Array, unit: Array, *rest: Array) -> PyTree:
        def effects(rows: Array | slice) -> Array:
            return ((unit[:, None] - shares[:, rows]) * table.time_weight[None, rows]).T

        own = with_weight(with_fixed_subjects(sample), sample.weight * member)
        return function(own, effects, *rest)

    return each(of_group, table.members, xp.eye(len(shares), dtype=shares.dtype), *arrays)


def _own_rows(group: Sample) -> tuple[Sample, Array | slice]:
    """A group's sample less its rows of weight 0, and the kept positions. JAX keeps all rows."""
    if namespace(group.time) is not np or not np.any(group.weight):
        return group, slice(None)
    rows: PyTree = np.flatnonzero(group.weight)
    time, event, weight = group.time[rows], group.event[rows], group.weight[rows]
    entry = None if group.entry is None else group.entry[rows]
    own = sample_from_columns(
        time, event, weight, entry, None, weight_kind="frequency", assume_sorted=True
    )
    return dataclasses.replace(own, _subject_weight=subject_weight(group)[rows]), rows


def _covariance_from_counts(table: GroupTable) -> Array:
    """The log-rank scores' jackknife covariance, computed from each time's counts alone.

    Rows count as cut at each late entry in their group, so cutting them elsewhere changes nothing.
    """
    xp, sample = namespace(table.members), table.sample
    increments = pool_ties(sample, hazard_increments(sample))[:, None]

    def of_group(own: Sample, effects_at: Callable[..., Array]) -> Array:
        counts, effects = event_counts(own), effects_at(slice(None))
        squares, at_risk = (x[:, None] for x in squared_weights(counts)[::2])
        excess = effects * (squares - at_risk * increments)
        so_far = each(functools.partial(since_last_entry, counts), (effects * increments).T).T
        cross = dot(so_far.T, excess)
        return dot((effects * (squares - at_risk * increments**2)).T, effects) - cross - cross.T

    return xp.sum(_over_groups(table, of_group), axis=0)


# Presmooths one group for the log-rank test. It takes the group's sample, the `effects` (rows,
# groups) of each row's event on the scores, and a bandwidth. It returns each row's p̂, and each
# row's influence on the presmoothed scores, in the shape of `effects`.
_Smoother = Callable[[Sample, Array, Array], tuple[Array, Array]]


def _by_kernel(
    kernel: Kernel, net: Sample, effects: Array, bandwidth: Array
) -> tuple[Array, Array]:
    """A `_Smoother` by Nadaraya-Watson, with the influences in closed form.

    A row contributes its p̂ at its own time, and its residual event − p̂ at its neighbours' times.
    """
    xp = namespace(effects)
    is_smoothed = ~is_point_mass(net, stop_gradient(usual_tie_limit(net))) & (bandwidth != 0)
    rest = dataclasses.replace(net, weight=xp.where(is_smoothed, net.weight, 0))
    events, total = event_sums(rest, net.time, bandwidth, kernel)
    p = xp.where(is_smoothed, as_probability(divide(events, total, net.event)), net.event)
    portions = effects * divide(rest.weight, total)[:, None]
    spread = window_sums(rest, portions, net.time, bandwidth, kernel_profile(kernel))
    return p, effects * p[:, None] + spread * (net.event - p)[:, None]


def _by_method(method: Estimator, net: Sample, effects: Array, _: Array) -> tuple[Array, Array]:
    """A `_Smoother` by any method's presmoother, with the influences by autodiff in the weights."""

    def events(rows: Sample) -> Array:
        apart = dataclasses.replace(method, tie_limit=stop_gradient(usual_tie_limit(net)))
        return fit(apart, rows).presmoothed.event

    added = weight_derivatives(lambda rows: dot(rows.weight * events(rows), effects), net)
    return events(net), added.T


def _presmoothed_scores(
    table: GroupTable, bandwidths: Array, smoother: _Smoother
) -> tuple[Array, Array, Array]:
    """Smoothed events by group, and the score influences' cross-products: smoothed, then raw."""
    xp = namespace(table.members)

    def of_group(group: Sample, effects_at: Callable[..., Array], bandwidth: Array) -> PyTree:
        own, rows = _own_rows(group)
        net, effects = merged_rows_and_entries(own)[0], effects_at(rows)
        p, smoothed = smoother(net, effects, bandwidth)
        squares, plain, events = (
            squared_weight(net)[:, None],
            effects * net.event[:, None],
            net.weight * p,
        )
        return (
            events if isinstance(rows, slice) else segment_sum(events, rows, len(group.time)),
            dot((smoothed * squares).T, smoothed),
            dot((plain * squares).T, plain),
        )

    events, smoothed, plain = _over_groups(table, of_group, bandwidths)
    return events, xp.sum(smoothed, axis=0), xp.sum(plain, axis=0)


def score_derivatives(table: GroupTable) -> Array:
    """The log-rank scores' derivatives in the rows' weights, with the time weights held fixed."""
    sample, effect = table.sample, table.sample.event * table.time_weight
    expected = each(
        lambda share: martingale_residuals(sample, effect * share).final, risk_shares(table)
    )
    return table.members * martingale_residuals(sample, effect).final[None] - expected


@stored
class Scores(NamedTuple):
    """Each group's weighted events, and those expected if all hazards were equal.

    The scores of independent strata add up, field by field.

    Attributes:
        observed: Each group's weighted events.
        expected: Each group's expected events, weighted alike.
        covariance: The covariance matrix of observed − expected, if the hazards are equal.
    """

    observed: Array
    expected: Array
    covariance: Array


@stored
class ChiSquare(NamedTuple):
    """A test's statistic, degrees of freedom and p-value. Without information they are 0, 0, 1."""

    statistic: Array
    df: Array
    p_value: Array


def _as_bandwidth(name: str, value: PyTree) -> Array:
    if callable(value):
        raise TypeError(
            f"{name} is a bandwidth. For a presmoother of your own, pass "
            "estimator=core.Estimator(presmoother=function)."
        )
    return as_array(name, value)


@public_jit("groups", "kernel", presmoothing=_as_bandwidth, estimator=as_method)
def logrank(
    sample: Sample,
    group: ArrayLike,
    groups: int = 2,
    *,
    presmoothing: ArrayLike | None = None,
    rho: ArrayLike = 0.0,
    gamma: ArrayLike = 0.0,
    kernel: KernelLike = "biweight",
    estimator: Estimator | None = None,
) -> Scores:
    """The log-rank scores, for `chi_square`.

    With shares, each row counts as that fraction of a subject in each group, and the scores have
    gradients in the shares. The p-value is then conservative.

    Args:
        sample: All groups' rows, not presmoothed.
        group: In the order that `make_sample` was given: 0 to groups − 1 for each row; or an (n,
            groups) matrix of shares whose rows add up to 1. With two groups, a fraction is the
            share in group 1. Anything else gives NaN.
        groups: The number of groups. A matrix of shares gives it by its shape.
        presmoothing: The bandwidth with which each group's events are smoothed on their own: one
            for all, or one for each. Cutting rows then changes nothing. None is the classical test.
        rho: Times count as S(t−)^rho·(1 − S(t−))^gamma, with S the pooled Kaplan-Meier curve.
        gamma: See `rho`. These are Fleming and Harrington's weights.
        kernel: For presmoothing.
        estimator: In place of `presmoothing`, a `core.Estimator` whose presmoother is applied to
            each group, such as your own. Its bias can spoil the test's level.

    Returns:
        A named tuple of `observed` and `expected`, in shape (groups,), and the `covariance` of
        their difference. Those of independent strata add up, field by field.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> print(inference.logrank(core.make_sample([1, 2], [1, 1]), jnp.array([0, 1])).expected)
        [0.5 1.5]
    """
    check_count("groups", groups, least=2)
    table = group_table(sample, group, groups, rho, gamma)
    if estimator is None:
        return table_scores(table, presmoothing, kernel)
    if presmoothing is not None:
        raise ValueError("presmoothing= contradicts estimator=. Leave one of them out.")
    if type(estimator) is not Estimator:
        raise ValueError(
            "A method that selects its smoothness for a curve would bias the test. Pass a "
            "core.Estimator with a bandwidth or a presmoother of its own."
        )
    if presmoother_of(estimator) is NADARAYA_WATSON and not isinstance(
        estimator.presmoothing, Varying
    ):
        return table_scores(table, cast(Array, estimator.presmoothing), estimator.kernel)
    return table_scores(table, None if presmoother_of(estimator).is_classical else estimator)


def table_scores(
    table: GroupTable,
    presmoothing: ArrayLike | Estimator | None = None,
    kernel: KernelLike = "biweight",
) -> Scores:
    """The log-rank scores of a `GroupTable`. A table with strata cannot be presmoothed."""
    sample, xp = table.sample, namespace(table.sample.time)
    is_clustered = sample._cluster is not None
    # Where groups cannot be compared, a covariance is all rounding error, which must count as 0.
    scale = stop_gradient(xp.sum(squared_weight(sample) * sample.event * table.time_weight**2))
    if counts_subjects(sample) and not is_clustered:
        covariance = _hypergeometric_covariance(table)
    elif presmoothing is None or is_clustered:
        covariance = jackknife_covariance(sample, score_derivatives(table))
    else:
        covariance = _covariance_from_counts(table)
    covariance = without_rounding_error(covariance, scale)
    if presmoothing is None:
        return Scores(*_observed_and_expected(table), covariance)
    smoother: _Smoother = functools.partial(_by_kernel, as_kernel(kernel))
    if isinstance(presmoothing, Estimator):
        smoother, presmoothing = functools.partial(_by_method, presmoothing), 0.0
    bandwidths = xp.broadcast_to(xp.asarray(presmoothing, scale.dtype), table.members.shape[:1])
    events, smoothed, plain = _presmoothed_scores(table, bandwidths, smoother)
    if not is_clustered:  # presmoothing removes none of the variance between clusters
        # Sums of squares understate the variance where few are at risk, but equally with and
        # without presmoothing. So only their ratio is used, to shrink the classical covariance.
        shrink = dot(_scaled_power(smoothed, 0.5, scale)[0], _scaled_power(plain, -0.5, scale)[0])
        covariance = dot(dot(shrink, covariance), shrink.T)
    return Scores(*_observed_and_expected(table, events), covariance)


def group_table(
    sample: Sample,
    group: ArrayLike,
    groups: int,
    rho: ArrayLike,
    gamma: ArrayLike,
    strata: Array | None = None,
) -> GroupTable:
    """The `GroupTable` for the arguments of `logrank`. `strata` is in the sample's sorted order."""
    sample = of_cause(sample)
    members = _members(sample, namespace(sample.time).asarray(group, sample.time.dtype), groups)
    if strata is not None:
        sample, (by_row, strata) = within_strata(sample, strata, members.T, strata)
        members = by_row.T
    return GroupTable(sample, members, fleming_harrington(sample, rho, gamma, strata), strata)


def without_rounding_error(covariance: Array, scale: Array) -> Array:
    """`covariance` without the directions in which it is mere rounding error beside `scale`."""
    return scale * _scaled_power(covariance, 1.0, scale)[0]


def _members(sample: Sample, group: Array, groups: int) -> Array:
    """Each group's share of each sorted row, in shape (groups, rows); all NaN for a bad `group`."""
    xp = namespace(sample.time)
    if group.ndim not in (1, 2) or group.shape[1:] == (1,):
        raise ValueError(f"group must have shape (n,) or (n, groups); got {group.shape}.")
    group = sorted_rows(sample, "group", group)
    if group.ndim == 2:
        members = group.T
    elif groups == 2:
        members = xp.stack([1 - group, group])
    else:
        members = (group[None] == xp.arange(groups, dtype=group.dtype)[:, None]).astype(group.dtype)
    is_valid = (xp.abs(xp.sum(members, axis=0) - 1) < SLACK) & xp.all(members > -SLACK, axis=0)
    # A row of no group would be at risk without counting anywhere, so it makes the scores NaN.
    spoilt = xp.where(xp.all(is_valid | (sample.weight == 0)), 0, xp.nan).astype(group.dtype)
    return xp.where(is_valid[None], members, 0) + spoilt


def fleming_harrington(
    sample: Sample, rho: ArrayLike, gamma: ArrayLike, stratum: Array | None = None
) -> Array:
    """The weight S(t−)^rho·(1 − S(t−))^gamma of each row, with the S of its own stratum."""
    xp = namespace(sample.time)
    if all(isinstance(exponent, float) and exponent == 0 for exponent in (rho, gamma)):
        return xp.ones_like(sample.time)
    before = (
        just_before(sample, product_limit(sample), 1.0)
        if stratum is None
        else survival_in_strata(sample, stratum)
    )
    return real_power(before, xp.asarray(rho, before.dtype)) * real_power(
        1 - before, xp.asarray(gamma, before.dtype)
    )


def _scaled_power(covariance: Array, exponent: float, scale: Array) -> tuple[Array, Array]:
    """A matrix power of `covariance`/`scale`, which may be singular, and its rank."""
    return singular_power(divide(covariance, scale), exponent)


@jax.jit
def chi_square(scores: Scores) -> ChiSquare:
    """The test that observed − expected has mean 0.

    The statistic is uᵀV⁻u, with u that difference and V⁻ the pseudo-inverse of its covariance. A
    group without information is left out, and has a gradient of 0.

    Args:
        scores: From `logrank`.

    Returns:
        A named tuple of the `statistic`, `df` and `p_value`. Without information they are 0, 0 and
        1.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> scores = inference.logrank(core.make_sample([1, 2], [1, 1]), jnp.array([0, 1]))
        >>> print(f"{inference.chi_square(scores).statistic:.3f}")
        1.000
    """
    xp = namespace(scores.covariance)
    scale = stop_gradient(xp.trace(scores.covariance))
    inverse, df = _scaled_power(scores.covariance, -1.0, scale)
    excess = divide(scores.observed - scores.expected, root(scale))
    statistic = dot(excess, dot(inverse, excess))
    # The chi-square tail can have an infinite slope at 0, so 0 is masked for the gradient.
    is_zero, half_df = statistic <= 0, xp.maximum(df, 1).astype(excess.dtype) / 2
    tail = special(excess).gammaincc(half_df, xp.where(is_zero, 1, statistic) / 2)
    return ChiSquare(statistic, df, xp.where(is_zero, 1, tail))


def holm(p_values: Array) -> Array:
    """Holm's p-values: multiply the kth smallest of m by (m − k + 1), keep order, cap at 1."""
    xp, order = namespace(p_values), argsort(p_values)
    ascending = cummax(p_values[order] * xp.arange(len(order), 0, -1, dtype=p_values.dtype))
    return scatter(xp.minimum(ascending, 1), order)
