"""The log-rank test of equal hazards in several groups, classical and presmoothed."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import (
    divide,
    dot,
    namespace,
    real_power,
    root,
    singular_power,
    special,
    stop_gradient,
)
from jaxpresmooth._options import check_count
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import (
    SLACK,
    KernelLike,
    as_kernel,
    counts_subjects,
    jackknife_covariance,
    just_before,
    of_cause,
    product_limit,
    sorted_rows,
    squared_weight,
)
from jaxpresmooth.inference._scores import (
    GroupTable,
    counted_covariance,
    hypergeometric_covariance,
    presmoothed_scores,
    score_derivatives,
    tally,
)


@stored
class Scores(NamedTuple):
    """Each group's weighted events, and those expected if all hazards were equal.

    The scores of independent strata add up, field by field.

    Attributes:
        observed: One for each group.
        expected: One for each group.
        covariance: Of observed − expected, if the hazards are equal.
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


@functools.partial(jax.jit, static_argnames=("groups", "kernel"))
def logrank(
    sample: Sample,
    group: ArrayLike,
    groups: int = 2,
    *,
    presmoothing: ArrayLike | None = None,
    rho: ArrayLike = 0.0,
    gamma: ArrayLike = 0.0,
    kernel: KernelLike = "biweight",
) -> Scores:
    """The log-rank scores, for `chi_square`.

    With shares, each row counts as that fraction of a subject in each group, and the scores have
    gradients in the shares. The p-value is then conservative.

    Args:
        sample: All groups' rows, not presmoothed.
        group: In the order that `make_sample` was given: 0 to groups − 1 for each row; or an (n,
            groups) matrix of shares whose rows add up to 1. With two groups, a fraction is the
            share in group 1. Anything else gives NaN.
        groups: How many there are. A matrix says so itself.
        presmoothing: The bandwidth with which each group's events are smoothed on their own: one
            for all, or one for each. Cutting rows then changes nothing. None is the classical test.
        rho: Times count as S(t−)^rho·(1 − S(t−))^gamma, with S the pooled Kaplan-Meier curve.
        gamma: See `rho`. These are Fleming and Harrington's weights.
        kernel: For presmoothing.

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
    xp, table = namespace(sample.time), group_table(sample, group, groups, rho, gamma)
    sample, is_clustered = table.sample, sample._cluster is not None
    # Where groups cannot be compared, a covariance is all rounding error, which must count as 0.
    scale = stop_gradient(xp.sum(squared_weight(sample) * sample.event * table.time_weight**2))
    if counts_subjects(sample) and not is_clustered:
        covariance = hypergeometric_covariance(table)
    elif presmoothing is None or is_clustered:
        covariance = jackknife_covariance(sample, score_derivatives(table))
    else:
        covariance = counted_covariance(table)
    covariance = without_rounding(covariance, scale)
    if presmoothing is None:
        return Scores(*tally(table), covariance)
    bandwidths = xp.broadcast_to(xp.asarray(presmoothing, scale.dtype), table.members.shape[:1])
    events, smoothed, plain = presmoothed_scores(table, bandwidths, as_kernel(kernel))
    if not is_clustered:  # presmoothing removes none of the variance between clusters
        # Sums of squares are too small where few are at risk, but by as much with presmoothing as
        # without. So they only say by how much presmoothing shrinks the classical covariance.
        shrink = dot(_power(smoothed, 0.5, scale)[0], _power(plain, -0.5, scale)[0])
        covariance = dot(dot(shrink, covariance), shrink.T)
    return Scores(*tally(table, events), covariance)


def group_table(
    sample: Sample, group: ArrayLike, groups: int, rho: ArrayLike, gamma: ArrayLike
) -> GroupTable:
    """The rows of `logrank`, with their groups and time weights."""
    sample = of_cause(sample)
    members = _members(sample, namespace(sample.time).asarray(group, sample.time.dtype), groups)
    return GroupTable(sample, members, _fleming_harrington(sample, rho, gamma))


def without_rounding(covariance: Array, scale: Array) -> Array:
    """The covariance, less the directions in which it is only rounding error beside the scale."""
    return scale * _power(covariance, 1.0, scale)[0]


def _members(sample: Sample, group: Array, groups: int) -> Array:
    """Each group's share of each sorted row."""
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
    # A row of no group would be at risk without counting anywhere. Make it spoil the scores.
    spoilt = xp.where(xp.all(is_valid | (sample.weight == 0)), 0, xp.nan).astype(group.dtype)
    return xp.where(is_valid[None], members, 0) + spoilt


def _fleming_harrington(sample: Sample, rho: ArrayLike, gamma: ArrayLike) -> Array:
    xp = namespace(sample.time)
    if all(isinstance(exponent, float) and exponent == 0 for exponent in (rho, gamma)):
        return xp.ones_like(sample.time)
    before = just_before(sample, product_limit(sample), 1.0)
    return real_power(before, xp.asarray(rho, before.dtype)) * real_power(
        1 - before, xp.asarray(gamma, before.dtype)
    )


def _power(covariance: Array, exponent: float, scale: Array) -> tuple[Array, Array]:
    """A power of a singular covariance in units of the scale, and its rank."""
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
    inverse, df = _power(scores.covariance, -1.0, scale)
    excess = divide(scores.observed - scores.expected, root(scale))
    statistic = dot(excess, dot(inverse, excess))
    # At 0 the tail's slope is infinite.
    is_zero, half_df = statistic <= 0, xp.maximum(df, 1).astype(excess.dtype) / 2
    tail = special(excess).gammaincc(half_df, xp.where(is_zero, 1, statistic) / 2)
    return ChiSquare(statistic, df, xp.where(is_zero, 1, tail))
