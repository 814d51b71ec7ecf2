"""The infinitesimal jackknife: a variance from derivatives in the weights, summed in clusters."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable

import jax
import numpy as np

from jaxpresmooth._numerics._arithmetic import as_probability, divide, dot
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace, segment_sum
from jaxpresmooth._numerics._calculus import Function
from jaxpresmooth._numerics._loops import cumsum_by_cell, each, in_batches, map_rows
from jaxpresmooth._numerics._running import cumsum, cumsum_from_end
from jaxpresmooth._numerics._sorting import order_by, search_sorted
from jaxpresmooth._variance._influence import (
    Residuals,
    curve_influence,
    event_terms,
    independent_steps,
    martingale_residuals,
)
from jaxpresmooth.core._curves import cumulative_hazard_steps, look_up
from jaxpresmooth.core._estimands import CUMULATIVE_HAZARD, Estimand
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._row_order import check_statistic, statistic_arguments
from jaxpresmooth.core._sample import (
    Sample,
    squared_weight,
    subject_weight,
    with_fixed_subjects,
    with_weight,
)

# `rate_influence` splits time into `_CELLS` cells with equal numbers of events, and smooths across
# them with a Gaussian kernel whose standard deviation is `_SMOOTHING` cells.
_CELLS, _SMOOTHING = 8, 1.5


def without_clusters(sample: Sample) -> Sample:
    """`sample` without its clusters, so that its rows count as independent."""
    return dataclasses.replace(sample, _cluster=None)


def sum_by_cluster(cluster: Array, values: Array) -> Array:
    """Each cluster's total, over the rows on the last axis. Clusters are numbered from 0."""
    size = int(cluster.max()) + 1 if namespace(cluster) is np else len(cluster)
    totals = each(lambda row: segment_sum(row, cluster, size), values.reshape(-1, len(cluster)))
    return totals.reshape(*values.shape[:-1], size)


def cluster_totals(sample: Sample, derivatives: Array) -> Array:
    """Weight × derivative, summed in each cluster. The rows are on the last axis."""
    xp = namespace(sample.time)
    assert sample._cluster is not None
    weight = xp.broadcast_to(sample.weight, derivatives.shape)
    return sum_by_cluster(sample._cluster, xp.where(weight == 0, 0, weight * derivatives))


def jackknife_covariance(sample: Sample, derivatives: Array) -> Array:
    """A statistic's variance, or a vector's covariance, from influences in shape (..., rows)."""
    if sample._cluster is not None:
        totals = cluster_totals(sample, derivatives)
        return dot(totals, totals.T)
    xp = namespace(sample.time)
    weight, subject = (
        xp.broadcast_to(x, derivatives.shape) for x in (sample.weight, subject_weight(sample))
    )
    # A row of weight 0 is no subject, whatever its derivative.
    derivatives = xp.where(weight == 0, 0, derivatives)
    return dot(derivatives * weight, (derivatives * subject).T)


def jackknife_steps(sample: Sample, estimand: Estimand) -> Array:
    """A step curve's infinitesimal-jackknife variance after each row, with its events fixed."""
    terms = [
        (factor, martingale_residuals(sample, effect))
        for factor, effect in event_terms(sample, estimand)
    ]
    variance = (independent_steps if sample._cluster is None else _clustered_steps)(sample, terms)
    return namespace(sample.time).maximum(variance, 0)


def _clustered_steps(sample: Sample, terms: list[tuple[Array, Residuals]]) -> Array:
    """A step curve's variance after each row, as the sum of its clusters' squared influences.

    A cluster's influence is Σ factor·G − Y·Σ factor·expected, over the terms. Y is its weight at
    risk. G is the weighted total of `final` over its rows that have left, and of `entered` over
    those at risk. G and Y change only when a row enters or leaves. So their products, summed over
    the clusters, take one pass over those changes, however many clusters and times there are.
    """
    xp, size = namespace(sample.time), len(sample.time)
    row, cluster, changes = _changes(sample, [one for _, one in terms])
    gathered = cumsum_by_cell(lambda x: x, (changes[:, :-1], cluster))
    at_risk = changes[:, -1:] - cumsum_by_cell(
        lambda x: x, (changes[:, -1:], cluster), reverse=True
    )
    after = [*gathered.T, at_risk[:, 0]]
    factors = [factor for factor, _ in terms]
    factors.append(-sum(factor * one.expected for factor, one in terms))
    variance = xp.zeros_like(sample.time)
    for a, b in itertools.combinations_with_replacement(range(len(after)), 2):
        rise = after[a] * changes[:, b] + changes[:, a] * (after[b] - changes[:, b])
        rise = segment_sum(rise, row, size)
        # Y ends at 0, so sums with it are most accurate from the end.
        total = rise - cumsum_from_end(rise) if b == len(terms) else cumsum(rise)
        variance += (1 if a == b else 2) * factors[a] * factors[b] * total
    return variance


def _changes(sample: Sample, accruals: list[Residuals]) -> tuple[Array, Array, Array]:
    """Each entry's and exit's row, cluster, and changes to the G's and Y of `_clustered_steps`.

    They are sorted by cluster and then by row. The changes have a column for each G, and last for
    Y.
    """
    xp, weight, cluster = namespace(sample.time), sample.weight, sample._cluster
    assert cluster is not None
    row = xp.arange(len(weight), dtype=cluster.dtype)
    columns = [*(weight * (one.final - one.entered) for one in accruals), -weight]
    if sample._entry_row is not None:
        entering = [*(weight * one.entered for one in accruals), weight]
        columns = list(map(xp.append, entering, columns))
        row, cluster = xp.append(sample._entry_row, row), xp.append(cluster, cluster)
    order = order_by(cluster, row)
    return row[order], cluster[order], xp.stack([column[order] for column in columns], axis=1)


def rate_influence(sample: Sample, estimand: Estimand) -> tuple[Function, Array]:
    """The influences on a widely smoothed log density or log hazard, as `loadings(at) @ matrix`.

    It returns `loadings`, which gives shape (times, cells), and the matrix, in shape (cells, rows).
    Dependence within clusters changes slowly with time, so this serves whatever the estimate's own
    bandwidth.
    """
    xp, own = namespace(sample.time), of_cause(sample)
    passed = cumsum(own.weight * own.event)
    middles = (xp.arange(_CELLS, dtype=passed.dtype) + 0.5) / _CELLS
    # The offset keeps the levels off whole numbers of events, where rounding would pick the row.
    rows = search_sorted(passed, passed[-1] * (middles + 0.49993 / _CELLS))
    ends = sample.time[xp.minimum(rows, len(passed) - 1)]
    rises, events = (
        xp.diff(look_up(sample, steps, ends), prepend=0 * passed[:1])[None]
        for steps in (cumulative_hazard_steps(sample), passed)
    )

    def loadings(at: Array) -> Array:
        distance = divide(look_up(sample, passed, at), passed[-1])[:, None] - middles[None]
        near = events * xp.exp(-((distance * _CELLS / _SMOOTHING) ** 2) / 2)
        shares = divide(divide(near, xp.sum(near, axis=1, keepdims=True)), rises)
        if not estimand.is_hazard:  # log f = log λ − Λ
            shares -= as_probability(distance * _CELLS + 0.5)
        return -xp.diff(shares, axis=1, append=0 * shares[:, :1])

    return loadings, curve_influence(sample, CUMULATIVE_HAZARD, ends, slice(None)).T


def rate_excess(sample: Sample, estimand: Estimand) -> Function:
    """What clusters add to the variance of a log density or log hazard, as a function of time."""
    xp, (loadings, derivatives) = namespace(sample.time), rate_influence(sample, estimand)
    excess = jackknife_covariance(sample, derivatives)
    excess -= jackknife_covariance(without_clusters(sample), derivatives)

    def at_times(at: Array) -> Array:
        rows = loadings(at.ravel())
        return xp.maximum(xp.sum(dot(rows, excess) * rows, axis=1), 0).reshape(at.shape)

    return at_times


def for_few_clusters(sample: Sample, critical: Array) -> Array:
    """A normal critical value, raised to √(G/(G − 1)) times Student's for G clusters.

    G is Kish's effective number, and Student's quantile is by its expansion in 1/(G − 1).
    """
    if sample._cluster is None:
        return critical
    xp, z = namespace(sample.time), critical
    sizes = cluster_totals(sample, xp.ones_like(sample.time))
    step = 1 / xp.maximum(divide(xp.sum(sizes) ** 2, xp.sum(sizes**2)) - 1, 1)
    student = z + step * (z**3 + z) / 4 + step**2 * (5 * z**5 + 16 * z**3 + 3 * z) / 96
    return student * xp.sqrt(1 + step)


_DERIVATIVES_IN_MEMORY = 2**17


def jackknife(statistic: Callable[..., Array], sample: Sample, covariates: PyTree = None) -> Array:
    """The variance of any differentiable statistic, by the infinitesimal jackknife.

    It is Σ wᵢ²·(∂θ/∂wᵢ)(∂θ/∂wᵢ)ᵀ over the subjects; with clusters, wᵢ·∂θ/∂wᵢ is first summed in
    each. The statistic may select a bandwidth or fit a model, as long as it uses `sample.weight` to
    do so. Each element costs one backward pass, so for a whole curve use `standard_error`.

    Args:
        statistic: A function from a sample, and the covariates if there are any, to θ: a scalar or
            a vector.
        sample: The data, not presmoothed; best from `core.in_time_order`.
        covariates: An array or pytree of arrays, each with n rows in the order that `make_sample`
            was given. The statistic gets them sorted like its sample, and may hand them to any
            function, such as `core.reweight`. Pass all further columns here: ones that the
            statistic closes over would be paired with the wrong rows.

    Returns:
        A scalar's variance, or a vector's covariance.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> def mean_time_to_age(rows, age):
        ...     return jnp.sum(rows.weight * rows.time / age) / jnp.sum(rows.weight)
        >>> sample = core.make_sample([6, 2], [1, 1])
        >>> sample, age = core.in_time_order(sample, jnp.array([2.0, 2]))
        >>> print(inference.jackknife(mean_time_to_age, sample, age))
        0.5
    """
    rows, *columns = arguments = statistic_arguments(sample, covariates)
    check_statistic(statistic, sample, arguments, resorts=bool(columns))
    slopes = weight_derivatives(lambda reweighted: statistic(reweighted, *columns), rows)
    if slopes.ndim > 2:
        raise ValueError(f"The statistic must be a scalar or a vector; got {slopes.shape[:-1]}.")
    return jackknife_covariance(sample, slopes)


def weight_derivatives(statistic: Callable[[Sample], Array], sample: Sample) -> Array:
    """A statistic's derivative in each sorted row's weight, on a last axis."""
    rows = sample if sample.weight_kind == "frequency" else with_fixed_subjects(sample)
    try:
        return jax.jacrev(lambda weight: statistic(with_weight(rows, weight)))(sample.weight)
    except ValueError as error:
        if "differentiation" in str(error) or "JVP" in str(error):
            error.add_note("Errors by formula need this derivative. The bootstrap needs none.")
        raise


def jackknife_each(curve: Callable[[Sample, Array], Array], sample: Sample, at: Array) -> Array:
    """The jackknife variance of `curve(sample, point)` at each point of `at`, by autodiff."""

    def variance(point: Array) -> Array:
        slopes = weight_derivatives(lambda reweighted: curve(reweighted, point), sample)
        return jackknife_covariance(sample, slopes)

    return map_rows(variance, at, cpu_batch=max(_DERIVATIVES_IN_MEMORY // len(sample.time), 1))


def variance_at(influence: Function, sample: Sample, at: Array) -> Array:
    """The jackknife variance at each point of `at`, from a function that gives the influences.

    `influence` takes points with a last axis of length 1, and returns the rows on that axis.
    """
    xp, batch = namespace(at), max(_DERIVATIVES_IN_MEMORY // len(sample.time), 1)

    def variance(points: Array) -> Array:
        derivatives = influence(points[..., None])
        if sample._cluster is not None:
            return xp.sum(cluster_totals(sample, derivatives) ** 2, axis=-1)
        return dot(xp.where(sample.weight == 0, 0, derivatives) ** 2, squared_weight(sample))

    if xp is np:  # NumPy's matrix products need large batches to be quick.
        return in_batches(variance, at, 8 * batch)
    return map_rows(variance, at, cpu_batch=batch)
