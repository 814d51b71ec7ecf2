"""The curves: each is the classical estimator, applied to events that need not be 0 or 1.

S is survival, F = 1 − S, and Λ is the cumulative hazard. A curve "after each row" has a value for
each sorted row, and the last row of a tie holds the curve's value at that time.
"""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import as_probability, divide, dot, previous
from jaxpresmooth._numerics._arrays import (
    Array,
    PyTree,
    loses_digits,
    namespace,
    stop_gradient,
    with_gradient_of,
)
from jaxpresmooth._numerics._loops import in_batches, when
from jaxpresmooth._numerics._running import cummax, cumprod, cumsum, monotone
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth.core._kernel_sums import Boundary, smooth_masses, smooth_periods
from jaxpresmooth.core._kernels import KernelLike, Varying, as_kernel, at_bandwidth, kernel_integral
from jaxpresmooth.core._lattice import Rounding, as_periods, period_hazard_jumps, table_ends
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    in_dtype,
    just_before,
    pool_ties,
    tie_totals,
    time_origin,
    unless_empty,
    with_event,
)


def hazard_increments(sample: Sample) -> Array:
    """Each row's share of the cumulative hazard: weight × event / weight at risk."""
    return divide(sample.weight * sample.event, sample.at_risk)


def product_limit(sample: Sample) -> Array:
    """Survival after each row: the product over distinct times of 1 − the hazard increment."""
    xp = namespace(sample.time)
    if not loses_digits(sample.at_risk):
        return cumprod(_surviving_shares(sample))
    # In float32, 1 − a keeps few digits of a small increment a, so add logarithms. An increment of
    # 1 has no log(1 − a): it stays a factor, `remainder`, which is 0 but has the right gradient.
    increments = pool_ties(sample, hazard_increments(sample))
    exhausts = increments >= 1
    survivors = xp.exp(cumsum(xp.log1p(-xp.where(exhausts, 0, increments))))
    first = xp.argmax(exhausts)
    ended = exhausts[first] & (xp.arange(len(increments), dtype=first.dtype) >= first)
    remainder = stop_gradient(increments[first]) - increments[first]
    return xp.where(ended, survivors * remainder, survivors)


def _surviving_shares(sample: Sample) -> Array:
    """The factor 1 − events/at risk on the first row of each tie, and 1 on its other rows."""
    survivors = sample.at_risk - pool_ties(sample, sample.weight * sample.event)
    survivors = with_gradient_of(namespace(survivors).maximum(survivors, 0), survivors)
    return divide(survivors, sample.at_risk, 1.0)


def hazard_jumps(sample: Sample) -> Array:
    """The cumulative hazard's jump at each row; with competing risks, the studied cause's."""
    return hazard_increments(of_cause(sample))


def distribution_jumps(sample: Sample) -> Array:
    """The jump of F at each row; with competing risks, of the studied cause's incidence."""
    return just_before(sample, product_limit(sample), 1.0) * hazard_jumps(sample)


def cumulative_hazard_steps(sample: Sample) -> Array:
    """The cumulative hazard after each row. A tie's last row holds the value at its time."""
    return cumsum(hazard_jumps(sample))


def distribution_steps(sample: Sample) -> Array:
    """F = 1 − S after each row; with competing risks, the studied cause's incidence."""
    if sample.cause is None:
        return 1 - product_limit(sample)
    return cumsum(distribution_jumps(sample))


def terminal_events(sample: Sample) -> Sample:
    """For recurrent events, the sample whose events are the terminal ones, such as death."""
    event = 0 * sample.event if sample._terminal is None else sample._terminal
    return dataclasses.replace(sample, event=event, cause=None)


def mean_count_jumps(sample: Sample) -> Array:
    """The jump of the mean number of recurrent events at each row: S(t−) × the hazard's jump."""
    return just_before(sample, product_limit(terminal_events(sample)), 1.0) * hazard_jumps(sample)


def mean_count_steps(sample: Sample) -> Array:
    """Ghosh and Lin's (2000) mean number of events after each row."""
    return cumsum(mean_count_jumps(sample))


@jax.jit
def mean_count(sample: Sample, at: ArrayLike) -> Array:
    """Ghosh and Lin's (2000) mean number of recurrent events per subject by each of `at`."""
    return look_up(sample, monotone(mean_count_steps(sample)), at)


def with_cumulative_hazard(sample: Sample, values: Array) -> Sample:
    """The sample with events whose cumulative hazard is the running maximum of `values`."""
    rising = cummax(values)
    increments = as_probability(tie_totals(sample, rising - previous(rising, 0)))
    event = divide(increments * sample.at_risk, tie_totals(sample, sample.weight))
    return with_event(sample, event)


def look_up(sample: Sample, steps: PyTree, at: ArrayLike, initial: PyTree = 0.0) -> PyTree:
    """A step function at `at`, from `steps` after each row and `initial`; both may be pytrees."""
    xp = namespace(sample.time)
    at = xp.asarray(at, sample.time.dtype)
    rows_passed = search_sorted(sample.time, at, side="right")
    # An invalid sample's times may be NaN. No point passes those, so `initial` would be returned.
    is_undefined = xp.isnan(at) | xp.isnan(sample.at_risk[0])

    def curve(values: Array, first: ArrayLike) -> Array:
        found = xp.where(rows_passed == 0, first, values[rows_passed - 1])
        return unless_empty(sample, xp.where(is_undefined, xp.nan, found))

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
    """The kernel estimate of the hazard or density at `at`, for exact or for rounded times."""
    at, smoother = in_dtype(sample, at), (as_kernel(kernel), boundary)
    masses = hazard_jumps(sample) if is_hazard else distribution_jumps(sample)

    def of_exact_times() -> Array:
        return at_bandwidth(
            lambda t, b: smooth_masses(sample, masses, t, b, *smoother), at, bandwidth
        )

    if rounding == "none":
        return unless_empty(sample, of_exact_times())
    periods = as_periods(sample, rounding)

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

    return unless_empty(sample, when(periods.lattice.period > 0, of_life_table, of_exact_times()))


@public_jit()
def survival(sample: Sample, at: ArrayLike) -> Array:
    """The survival curve, S(t) = Π (1 − d/r) over the times up to t.

    d is the weight of a time's events, and r the weight at risk. On raw events this is the
    Kaplan-Meier estimator. Its gradient in the times is 0; for that, use `smooth_survival`.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.

    Returns:
        S, in the shape of `at`.

    References:
        López-de-Ullibarri and Jácome (2013), section 2.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.survival(sample, jnp.array([1, 5, 11])))
        [1.  0.5 0. ]
    """
    return look_up(sample, monotone(product_limit(sample), falls=True), at, 1.0)


@public_jit()
def distribution(sample: Sample, at: ArrayLike) -> Array:
    """The distribution function, F(t) = 1 − S(t).

    For one of competing causes it is the Aalen-Johansen incidence, Σ S(s−)·d/r over the times s ≤
    t, with d the weight of that cause's events and r the weight at risk.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.

    Returns:
        F, in the shape of `at`.

    References:
        López-de-Ullibarri and Jácome (2013), section 2.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.distribution(sample, 5))
        0.5
    """
    return look_up(sample, monotone(distribution_steps(sample)), at)


@public_jit()
def cumulative_hazard(sample: Sample, at: ArrayLike) -> Array:
    """The cumulative hazard, Λ(t) = Σ d/r over the times up to t.

    d is the weight of a time's events, and r the weight at risk. On raw events this is the
    Nelson-Aalen estimator.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.

    Returns:
        Λ, in the shape of `at`.

    References:
        López-de-Ullibarri and Jácome (2013), section 2.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.cumulative_hazard(sample, 5):.4f}")  # 1/4 + 1/3
        0.5833
    """
    return look_up(sample, monotone(cumulative_hazard_steps(sample)), at)


@public_jit("kernel", "boundary", "rounding")
def density(
    sample: Sample,
    at: ArrayLike,
    bandwidth: ArrayLike | Varying,
    kernel: KernelLike = "biweight",
    boundary: Boundary = "none",
    *,
    rounding: Rounding = "none",
) -> Array:
    """The density, f(t) = Σ K((t − timeᵢ)/b)/b times the jumps of F.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.
        bandwidth: b: a number, or a `Varying`, which costs a pass over the sample for each point. 0
            and infinity give 0.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: The ends at which boundary kernels correct the estimate: "none", "left", "right"
            or "both". The ends are 0, or the first entry, and the last time. Beyond a corrected end
            the estimate is 0.
        rounding: How times that are whole periods came about: "up", "down", "nearest", or "auto" to
            infer it. The jumps are then those of a life table, spread over their periods. With
            "none", or off any lattice, the times are exact.

    Returns:
        f, in the shape of `at`.

    References:
        López-de-Ullibarri and Jácome (2013), equation 4 and section 4.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.density(sample, 2, 1.0):.4f}")  # K(0)/4
        0.2344
    """
    return _smooth_curve(sample, at, bandwidth, kernel, boundary, rounding, is_hazard=False)


@public_jit("kernel", "boundary", "rounding")
def hazard(
    sample: Sample,
    at: ArrayLike,
    bandwidth: ArrayLike | Varying,
    kernel: KernelLike = "biweight",
    boundary: Boundary = "none",
    *,
    rounding: Rounding = "none",
) -> Array:
    """The hazard, λ(t) = Σ K((t − timeᵢ)/b)/b times the jumps of Λ.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.
        bandwidth: The kernel's half-width: a number, or a `Varying`.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: The ends at which a density or hazard is corrected: "left", "right", "both" or
            "none".
        rounding: How times that are whole periods were rounded: "up", "down" or "nearest"; "auto"
            to infer it; or "none" if they are exact.

    Returns:
        λ, in the shape of `at`.

    References:
        López-de-Ullibarri and Jácome (2013), equation 5.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.hazard(sample, 5, 1.0):.4f}")  # K(0)/3
        0.3125
    """
    return _smooth_curve(sample, at, bandwidth, kernel, boundary, rounding, is_hazard=True)


_MAX_TERMS_IN_MEMORY = 2**19


@public_jit("kernel")
def smooth_survival(
    sample: Sample, at: ArrayLike, bandwidth: ArrayLike, kernel: KernelLike = "biweight"
) -> Array:
    """A survival curve without jumps, whose gradient in the times is right.

    It is 1 − ∫f, where f is the kernel density, reflected at time 0 or the first entry. Give it the
    raw sample: presmoothing moves mass to censored times, which do not move with the lifetimes.
    Each point costs a pass over the sample.

    Args:
        sample: The data, from `core.make_sample`.
        at: Times, in any shape.
        bandwidth: The kernel's half-width. 0 gives `survival`.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        S, in the shape of `at`.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.smooth_survival(sample, 2, 1.0):.4f}")  # half of the first jump
        0.8750
    """
    smoother, origin = as_kernel(kernel), time_origin(sample)
    at, bandwidth = (jnp.asarray(x, sample.time.dtype) for x in (at, bandwidth))
    jumps = distribution_jumps(dataclasses.replace(sample, cause=None))

    def passed(distance: Array) -> Array:
        """The share of a smoothed jump that lies before a point `distance` after its time."""
        is_inside = jnp.abs(distance) < bandwidth * smoother.support
        u = divide(jnp.where(is_inside, distance, 0), bandwidth)
        return jnp.where(is_inside, kernel_integral(smoother, u), (distance >= 0).astype(u.dtype))

    def fallen(points: Array) -> Array:
        since_origin, times = points[:, None] - origin, sample.time[None] - origin
        return dot(passed(since_origin - times) + passed(since_origin + times) - 1, jumps)

    size = max(_MAX_TERMS_IN_MEMORY // len(jumps), 1)
    curve = unless_empty(sample, 1 - in_batches(fallen, at.ravel(), size).reshape(at.shape))
    return jnp.where(
        jnp.isnan(at) | ~(bandwidth >= 0), jnp.nan, jnp.where(at < origin, 1, as_probability(curve))
    )


def with_increments(sample: Sample, increments: Array) -> Sample:
    """The sample with events whose hazard increment in each tie is its sum of `increments`."""
    events = tie_totals(sample, increments) * sample.at_risk
    return dataclasses.replace(sample, event=divide(events, tie_totals(sample, sample.weight)))
