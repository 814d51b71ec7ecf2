"""Signed log-rank statistics for two groups, and the largest of several: the max-combo test."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_codes, public_jit
from jaxpresmooth._numerics._arithmetic import divide, dot, root
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import each
from jaxpresmooth._numerics._minimise import singular_power
from jaxpresmooth._numerics._sharding import pick
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._jackknife import jackknife_covariance
from jaxpresmooth.core._sample import Sample, counts_subjects, in_dtype
from jaxpresmooth.inference._likelihoods import sorted_strata
from jaxpresmooth.inference._logrank import (
    GroupTable,
    Scores,
    fleming_harrington,
    group_table,
    risk_shares,
    score_derivatives,
    tie_corrected_events,
)

Alternative = Literal["two-sided", "less", "greater"]
Exponents = tuple[tuple[float, float], ...]
# Fleming and Harrington's (rho, gamma) for even weights, and for late, early and middle times.
USUAL_EXPONENTS: Exponents = ((0, 0), (0, 1), (1, 0), (1, 1))
_DIRECTIONS, _MOST_WEIGHTS = 4096, 8


@stored
class MaxCombo(NamedTuple):
    """A max-combo test: each weight's z, their correlation, the most extreme z and its p-value."""

    z: Array
    correlation: Array
    statistic: Array
    p_value: Array


@jax.jit
def z_score(scores: Scores) -> Array:
    """The signed log-rank statistic of two groups, (observed − expected)/√variance for group 1.

    It is negative if group 1 has fewer events than expected, and its square is `chi_square`'s.

    Args:
        scores: From `logrank`, with any weights.

    Returns:
        z, which is standard normal if the hazards are equal. Without information it is 0.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> scores = inference.logrank(core.make_sample([1, 2], [1, 1]), jnp.array([0, 1]))
        >>> print(f"{inference.z_score(scores):.3f}")
        -1.000
    """
    if scores.observed.shape != (2,):
        raise ValueError(
            f"A signed z needs two groups; got {len(scores.observed)}. Use chi_square."
        )
    return divide(scores.observed[1] - scores.expected[1], root(scores.covariance[1, 1]))


def max_combo(
    sample: Sample,
    group: ArrayLike,
    exponents: Sequence[tuple[float, float]] = USUAL_EXPONENTS,
    alternative: Alternative = "two-sided",
    *,
    strata: ArrayLike | None = None,
) -> MaxCombo:
    """The most extreme of several weighted log-rank tests of two groups, and its p-value.

    It keeps its power whether the hazards differ early, late or in proportion. The p-value is from
    the statistics' joint normal distribution, to within about 0.5% of itself.

    Args:
        sample: Both groups' rows, not presmoothed.
        group: 0 or 1 for each row, in the order that `make_sample` was given.
        exponents: Up to eight pairs (rho, gamma), for Fleming and Harrington's weights
            S^rho·(1 − S)^gamma.
        alternative: "two-sided"; or that group 1's hazard is "less" or "greater".
        strata: A label for each row, in that order too. The groups are compared within each
            stratum, whose own S gives the weights.

    Returns:
        A named tuple of each weight's `z`, their `correlation`, the most extreme z as the
        `statistic`, and the `p_value`.

    References:
        Lin and others (2020).

    Examples:
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import core, inference
        >>> data = jps.datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"])
        >>> print(f"{inference.max_combo(sample, data['type'] - 1).p_value:.2f}")
        0.07
    """
    check_option("alternative", alternative, get_args(Alternative))
    return _max_combo(sample, group, read_exponents(exponents), alternative, strata)


def read_exponents(exponents: Sequence[tuple[float, float]]) -> Exponents:
    """The (rho, gamma) pairs of a max-combo test, checked, as a hashable tuple."""
    pairs = np.asarray(exponents, float)
    is_valid = pairs.ndim == 2 and pairs.shape[1] == 2 and 0 < len(pairs) <= _MOST_WEIGHTS
    if not (is_valid and np.all((pairs >= 0) & (pairs < np.inf))):
        raise ValueError(
            f"exponents must be up to {_MOST_WEIGHTS} pairs (rho, gamma), none negative; "
            f"got {exponents!r}."
        )
    return tuple((rho, gamma) for rho, gamma in pairs.tolist())


@public_jit("exponents", "alternative", strata=as_codes)
def _max_combo(
    sample: Sample,
    group: ArrayLike,
    exponents: Exponents,
    alternative: Alternative,
    strata: ArrayLike | None,
) -> MaxCombo:
    if strata is not None:
        strata = sorted_strata(sample, strata)
        group = in_dtype(sample, group) + in_dtype(sample, 0 * strata).sum()  # propagates a NaN
    table = group_table(sample, group, 2, 0.0, 0.0, strata)
    return most_extreme(*weighted_scores(table, exponents), alternative)


def weighted_scores(table: GroupTable, exponents: Exponents) -> tuple[Array, Array]:
    """Group 1's observed − expected under each pair of `exponents`, and their covariance."""
    xp, sample, share = namespace(table.members), table.sample, risk_shares(table)[1]
    weights = xp.stack([fleming_harrington(sample, *pair, table.stratum) for pair in exponents])
    scores = dot(weights, sample.weight * sample.event * (table.members[1] - share))
    if counts_subjects(sample) and sample._cluster is None:
        variances = share * (1 - share) * tie_corrected_events(sample)
        return scores, dot(weights * variances[None], weights.T)
    slopes = each(lambda weight: score_derivatives(table._replace(time_weight=weight))[1], weights)
    return scores, jackknife_covariance(sample, slopes)


def most_extreme(scores: Array, covariance: Array, alternative: Alternative) -> MaxCombo:
    """The max-combo test, from the log-rank score under each weight and their `covariance`."""
    xp, deviation = namespace(scores), root(namespace(scores).diag(covariance))
    z, correlation = divide(scores, deviation), divide(covariance, xp.outer(deviation, deviation))
    turned = {"two-sided": xp.abs(z), "less": -z, "greater": z}[alternative]
    chance = _tail_of_maximum(xp.max(turned), correlation, is_two_sided=alternative == "two-sided")
    return MaxCombo(z, correlation, pick(z, xp.argmax(turned)), chance)


def _tail_of_maximum(bound: Array, correlation: Array, *, is_two_sided: bool) -> Array:
    """The chance that the largest of several correlated standard normal variables passes `bound`.

    The chance along each direction from the origin is a chi-square tail, so only directions need a
    quadrature. That stays accurate far in the tail, and `correlation` may be singular.
    """
    xp, size = namespace(correlation), len(correlation)
    directions = _directions(size + size % 2)  # an even dimension has a tail in closed form
    reach = dot(singular_power(correlation, 0.5)[0], xp.asarray(directions[:size], bound.dtype))
    furthest = xp.max(xp.abs(reach) if is_two_sided else reach, axis=0)
    half = divide(bound**2, 2 * furthest**2, 1e4).clip(max=1e4)
    tail = xp.exp(-half) * sum(half**k / math.factorial(k) for k in range(len(directions) // 2))
    # The origin already passes a negative bound. So a direction passes it throughout, unless all
    # variables fall along it, in which case it passes only until they reach the bound.
    passes = xp.where(
        bound > 0, xp.where(furthest > 0, tail, 0), xp.where(furthest < 0, 1 - tail, 1)
    )
    return xp.where(xp.isnan(bound), xp.nan, xp.mean(passes))


@functools.cache
def _directions(dimension: int) -> np.ndarray:
    """Unit vectors that are spread evenly over the sphere, as columns."""
    from scipy.stats import qmc

    points = qmc.MultivariateNormalQMC(np.zeros(dimension), seed=0).random(_DIRECTIONS).T
    return np.hstack([points, -points]) / np.tile(np.linalg.norm(points, axis=0), 2)
