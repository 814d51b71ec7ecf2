"""The curves: each is the classical estimator, applied to events that lie in [0, 1]."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import (
    PyTree,
    as_probability,
    divide,
    monotone,
    namespace,
    previous,
    search_sorted,
    stop_gradient,
)
from jaxpresmooth.core._causes import of_cause
from jaxpresmooth.core._kernels import (
    Boundary,
    KernelLike,
    Varying,
    as_kernel,
    at_bandwidth,
    smooth_masses,
    smooth_periods,
)
from jaxpresmooth.core._lattice import Rounding, as_periods, period_hazard_jumps, table_ends
from jaxpresmooth.core._sample import Sample, just_before, pool_ties, tie_totals, with_event


def hazard_increments(sample: Sample) -> Array:
    """Each row's share of the cumulative hazard: weight × event / weight at risk."""
    return divide(sample.weight * sample.event, sample.at_risk)


def product_limit(sample: Sample) -> Array:
    """S after each row: the product over distinct times of 1 − their increments."""
    xp = namespace(sample.time)
    increments = pool_ties(sample, hazard_increments(sample))
    if increments.dtype == xp.float64:
        return xp.cumprod(xp.where(increments > 1, 0, 1 - increments))
    # In float32, 1 − a keeps few of a's digits once n is large, so add logarithms.
    # The factor that exhausts the risk set has none, and stays a factor.
    exhausts = increments >= 1
    survivors = xp.exp(xp.cumsum(xp.log1p(-xp.where(exhausts, 0, increments))))
    first = xp.argmax(exhausts)
    ended = exhausts[first] & (xp.arange(len(increments), dtype=first.dtype) >= first)
    remainder = stop_gradient(increments[first]) - increments[first]
    return xp.where(ended, survivors * remainder, survivors)


def hazard_jumps(sample: Sample) -> Array:
    """The jump of Λ at each row; with competing risks, of the one cause's."""
    return hazard_increments(of_cause(sample))


def distribution_jumps(sample: Sample) -> Array:
    """The jump of F at each row; with competing risks, of the one cause's incidence."""
    return just_before(sample, product_limit(sample), 1.0) * hazard_jumps(sample)


def cumulative_hazard_steps(sample: Sample) -> Array:
    """Λ after each row. The last row of a tie holds the curve's value there."""
    xp = namespace(sample.time)
    return xp.cumsum(hazard_jumps(sample))


def distribution_steps(sample: Sample) -> Array:
    """F after each row; with competing risks, the one cause's incidence."""
    xp = namespace(sample.time)
    if sample.cause is None:
        return 1 - product_limit(sample)
    return xp.cumsum(distribution_jumps(sample))


def with_cumulative_hazard(sample: Sample, values: Array) -> Sample:
    """The sample whose events give Λ these values after each row, kept from falling."""
    rising = jax.lax.cummax(values)
    increments = as_probability(tie_totals(sample, rising - previous(rising, 0)))
    event = divide(increments * sample.at_risk, tie_totals(sample, sample.weight))
    return with_event(sample, event)


def look_up(sample: Sample, steps: PyTree, at: ArrayLike, initial: PyTree = 0.0) -> PyTree:
    """A step function at any times, from its value after each row; or a tuple of them."""
    xp = namespace(sample.time)
    at = xp.asarray(at, sample.time.dtype)
    rows_passed = search_sorted(sample.time, at, side="right")

    def curve(values: Array, first: ArrayLike) -> Array:
        found = xp.where(rows_passed == 0, first, values[rows_passed - 1])
        return xp.where(xp.isnan(at), xp.nan, found)

    return jax.tree.map(curve, steps, initial)


def _smooth_curve(
    sample: Sample,
    at: ArrayLike,
    bandwidth: ArrayLike | Varying,
    kernel: KernelLike,
    boundary: Boundary,
    rounding: Rounding,
    *,
    is_hazard: bool,
) -> Array:
    at, smoother = jnp.asarray(at, sample.time.dtype), (as_kernel(kernel), boundary)
    masses = hazard_jumps(sample) if is_hazard else distribution_jumps(sample)

    def of_exact_times() -> Array:
        return at_bandwidth(
            lambda t, b: smooth_masses(sample, masses, t, b, *smoother), at, bandwidth
        )

    if rounding == "none":
        return of_exact_times()
    periods = as_periods(of_cause(sample), rounding)

    def of_life_table() -> Array:
        start, stop, last = table_ends(sample, periods)
        spread = period_hazard_jumps(of_cause(sample), periods) if is_hazard else masses
        smooth = functools.partial(
            smooth_periods,
            sample,
            spread * periods.counted,
            period_ends=periods.exit_end,
            period=periods.lattice.period,
            ends=(start, stop),
        )
        curve = at_bandwidth(lambda t, b: smooth(t, b, *smoother), at, bandwidth)
        return jnp.where((at < start) | (at > jnp.maximum(last, sample.time[-1])), 0, curve)

    return jax.lax.cond(periods.lattice.period > 0, of_life_table, of_exact_times)


@jax.jit
def survival(sample: Sample, at: ArrayLike) -> Array:
    """S(t) = Π (1 − a) over the times up to t, where a = event weight / weight at risk.

    On raw events this is the Kaplan-Meier estimator.

    >>> from jaxpresmooth.core import make_sample
    >>> sample = make_sample(jnp.array([2, 6]), jnp.array([1, 1]))
    >>> survival(sample, jnp.array([1, 4, 6])).tolist()
    [1.0, 0.5, 0.0]
    """
    return look_up(sample, monotone(product_limit(sample), falls=True), at, 1.0)


@jax.jit
def distribution(sample: Sample, at: ArrayLike) -> Array:
    """F(t) = 1 − S(t); or, for one of competing causes, Aalen and Johansen's Σ S(t−)·a."""
    return look_up(sample, monotone(distribution_steps(sample)), at)


@jax.jit
def cumulative_hazard(sample: Sample, at: ArrayLike) -> Array:
    """Λ(t) = Σ a over the times up to t. On raw events this is the Nelson-Aalen estimator.

    >>> from jaxpresmooth.core import make_sample
    >>> float(cumulative_hazard(make_sample(jnp.array([2, 6]), jnp.array([1, 1])), 6))
    1.5
    """
    return look_up(sample, monotone(cumulative_hazard_steps(sample)), at)


@functools.partial(jax.jit, static_argnames=("kernel", "boundary", "rounding"))
def density(
    sample: Sample,
    at: ArrayLike,
    bandwidth: ArrayLike | Varying,
    kernel: KernelLike = "biweight",
    boundary: Boundary = "none",
    *,
    rounding: Rounding = "none",
) -> Array:
    """f(t) = Σ K((t − timeᵢ)/b)/b times the jumps of F.

    `boundary` is "none", "left", "right" or "both": the ends at which boundary kernels correct
    the estimate. The ends are 0, or the first entry, and the largest time. Beyond a corrected
    end the estimate is 0, as it is everywhere for bandwidths 0 and infinity. A `Varying`
    bandwidth costs a pass over the sample for each point.

    `rounding` says how times that are whole periods came about: "up", "down", "nearest", or
    "auto" to infer it. The jumps are then those of a life table, spread over their periods, and the
    kernel is rescaled at the table's ends. Times that are on no lattice count as exact.

    Reference: López-de-Ullibarri and Jácome (2013), equation 4 and section 4.
    """
    return _smooth_curve(sample, at, bandwidth, kernel, boundary, rounding, is_hazard=False)


@functools.partial(jax.jit, static_argnames=("kernel", "boundary", "rounding"))
def hazard(
    sample: Sample,
    at: ArrayLike,
    bandwidth: ArrayLike | Varying,
    kernel: KernelLike = "biweight",
    boundary: Boundary = "none",
    *,
    rounding: Rounding = "none",
) -> Array:
    """λ(t) = Σ K((t − timeᵢ)/b)/b times the jumps of Λ. See `density` for the options.

    Reference: López-de-Ullibarri and Jácome (2013), equation 5.

    >>> from jaxpresmooth.core import make_sample
    >>> sample = make_sample(jnp.array([2, 6]), jnp.array([1, 1]))
    >>> round(float(hazard(sample, 2.0, 1.0)), 5)  # K(0)/2
    0.46875
    """
    return _smooth_curve(sample, at, bandwidth, kernel, boundary, rounding, is_hazard=True)
