"""The log-rank test of equal hazards in several groups, classical and presmoothed."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import divide, dot, epsilon
from jaxpresmooth._options import check_count
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Estimator, Kernel, Sample
from jaxpresmooth.core._internal import (
    KernelLike,
    as_kernel,
    counts_subjects,
    in_row_order,
    just_before,
    of_cause,
    product_limit,
    squared_weight,
    tie_totals,
    usual_tie_limit,
    with_weight,
)
from jaxpresmooth.inference._jackknife import jackknife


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

    Args:
        sample: All groups' rows, not presmoothed.
        group: 0 to groups − 1 for each row, in the order that `make_sample` was given.
        groups: How many there are.
        presmoothing: The bandwidth with which each group's events are smoothed on their own: one
            for all, or one for each. None gives the classical test.
        rho: Times count as S(t−)^rho·(1 − S(t−))^gamma, with S the pooled Kaplan-Meier curve.
        gamma: See `rho`. These are Fleming and Harrington's weights.
        kernel: For presmoothing.

    >>> from jaxpresmooth import core
    >>> logrank(core.make_sample([1, 2], [1, 1]), jnp.array([0, 1])).expected.tolist()
    [0.5, 1.5]
    """
    check_count("groups", groups, least=2)
    dtype = sample.time.dtype
    sample, group = of_cause(sample), in_row_order(sample, "group", group)
    members = (group[None] == jnp.arange(groups, dtype=dtype)[:, None]).astype(dtype)
    # A row of no group would be at risk without counting anywhere. Make it spoil the scores.
    members = jnp.where(jnp.all(jnp.any(members > 0, axis=0)), members, jnp.nan)
    before = just_before(sample, product_limit(sample), 1.0)
    fleming_harrington = before ** jnp.asarray(rho, dtype) * (1 - before) ** jnp.asarray(
        gamma, dtype
    )
    tally = functools.partial(_tally, members, fleming_harrington, as_kernel(kernel))

    def spread(bandwidths: Array | None) -> Array:
        return jackknife(lambda rows: jnp.subtract(*tally(bandwidths, rows)), sample)

    # Where groups cannot be compared, a covariance is all rounding error, which must count as 0.
    scale = jnp.sum(squared_weight(sample) * sample.event * fleming_harrington**2)
    covariance = (
        _hypergeometric(sample, members, fleming_harrington)
        if counts_subjects(sample)
        else spread(None)
    )
    covariance = _power(covariance, 1.0, scale)[0]
    if presmoothing is None:
        return Scores(*tally(None, sample), covariance)
    bandwidths = jnp.broadcast_to(jnp.asarray(presmoothing, dtype), (groups,))
    # The jackknife is too small where few are at risk, but by as much with presmoothing as
    # without. So it only says by how much presmoothing shrinks the classical covariance.
    shrink = dot(_power(spread(bandwidths), 0.5, scale)[0], _power(spread(None), -0.5, scale)[0])
    return Scores(*tally(bandwidths, sample), dot(dot(shrink, covariance), shrink.T))


def _tally(
    members: Array,
    fleming_harrington: Array,
    kernel: Kernel,
    bandwidths: Array | None,
    sample: Sample,
) -> tuple[Array, Array]:
    def of_group(member: Array, bandwidth: Array | None) -> tuple[Array, Array]:
        own = with_weight(sample, sample.weight * member)
        if bandwidth is not None:
            limit = jax.lax.stop_gradient(usual_tie_limit(own))
            own = Estimator(presmoothing=bandwidth, tie_limit=limit, kernel=kernel).presmooth(own)
        return fleming_harrington * own.weight * own.event, divide(own.at_risk, sample.at_risk)

    events, shares = jax.vmap(of_group)(members, bandwidths)
    return jnp.sum(events, axis=1), dot(shares, jnp.sum(events, axis=0))


def _hypergeometric(sample: Sample, members: Array, fleming_harrington: Array) -> Array:
    """The covariance if each time's events fell at random among those at risk."""
    events, at_risk = sample.weight * sample.event, sample.at_risk
    shares = jax.vmap(lambda m: divide(with_weight(sample, sample.weight * m).at_risk, at_risk))(
        members
    )
    for_ties = divide(at_risk - tie_totals(sample, events), jnp.maximum(at_risk - 1, 0))
    weighted = shares * (fleming_harrington**2 * events * for_ties)[None]
    return jnp.diag(jnp.sum(weighted, axis=1)) - dot(weighted, shares.T)


def _power(covariance: Array, exponent: float, scale: Array) -> tuple[Array, Array]:
    """A power of a singular covariance within its range, and its rank."""
    variances, directions = jnp.linalg.eigh(covariance)
    counts = variances > epsilon(variances) ** 0.7 * scale
    powers = jnp.where(counts, jnp.where(counts, variances, 1) ** exponent, 0)
    return dot(directions * powers[None], directions.T), jnp.sum(counts, dtype=jnp.int32)


@jax.jit
def chi_square(scores: Scores) -> ChiSquare:
    """The test that observed − expected has mean 0."""
    inverse, df = _power(scores.covariance, -1.0, jnp.trace(scores.covariance))
    excess = scores.observed - scores.expected
    statistic = dot(excess, dot(inverse, excess))
    tail = jax.scipy.special.gammaincc(jnp.maximum(df, 1).astype(excess.dtype) / 2, statistic / 2)
    return ChiSquare(statistic, df, tail)
