"""Presmoothers: functions from a sample to a sample whose events are probabilities."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import as_probability, divide, epsilon, mean_and_spread
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import sum_rows
from jaxpresmooth._numerics._minimise import minimise
from jaxpresmooth.core._binning import time_quantile
from jaxpresmooth.core._curves import cumulative_hazard_steps, hazard, with_cumulative_hazard
from jaxpresmooth.core._kernel_sums import Boundary, Profile, kernel_profile, window_sums
from jaxpresmooth.core._kernels import Kernel, KernelLike, Varying, as_kernel, width_over_biweight
from jaxpresmooth.core._missing import of_cause, require_one_cause
from jaxpresmooth.core._sample import (
    Sample,
    event_and_total_weight,
    known_events,
    pool_ties,
    subject_count,
    tie_totals,
    weighted_range,
    with_event,
    with_weight,
)

_KNOTS = 17  # the number of fixed bandwidths between which a `Varying` one is interpolated


@functools.partial(jax.jit, static_argnames="kernel")
def smooth_events(
    sample: Sample, bandwidth: ArrayLike | Varying, kernel: KernelLike = "biweight"
) -> Sample:
    """Replace each event by the Nadaraya-Watson estimate of P(event | time).

        p̂(t) = Σ wᵢδᵢK((t − timeᵢ)/b) / Σ wᵢK((t − timeᵢ)/b)

    Bandwidth 0 leaves the events as they are, which gives the classical estimators. Infinity gives
    a constant p̂: the Koziol-Green estimator. With competing risks, the cause's events are smoothed
    at the same bandwidth, so the causes' p̂ add up to the p̂ of any event.

    A `Varying` b(t) applies to the whole of Λ(t), not to p̂ at t. The events are then those that
    give that curve's steps, and can exceed 1.

    Args:
        sample: The data, from `core.make_sample`.
        bandwidth: b: a number from 0 to infinity, or a `Varying`.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        The `Sample` with p̂ for its events.

    References:
        López-de-Ullibarri and Jácome (2013), equation 2.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.smooth_events(sample, jnp.inf).event)
        [0.75 0.75 0.75 0.75]
    """
    xp = namespace(sample.time)
    if isinstance(bandwidth, Varying):
        return _smooth_at_varying(sample, bandwidth, as_kernel(kernel))
    bandwidth = xp.asarray(bandwidth, sample.time.dtype)
    events, total = event_sums(sample, sample.time, bandwidth, as_kernel(kernel))
    smoothed = as_probability(divide(events, total, sample.event))
    if sample.cause is not None:
        profile, masses = kernel_profile(as_kernel(kernel)), sample.weight * sample.event
        ours = window_sums(sample, masses * sample.cause, sample.time, bandwidth, profile)
        shares = xp.where(bandwidth == 0, sample.cause, as_probability(divide(ours, events)))
        sample = dataclasses.replace(sample, cause=shares)
    return with_event(sample, xp.where(bandwidth == 0, sample.event, smoothed))


def _smooth_at_varying(sample: Sample, varying: Varying, kernel: Kernel) -> Sample:
    """`smooth_events` for a `Varying` bandwidth, by interpolating Λ between fixed bandwidths."""
    require_one_cause(sample, "varying")
    bandwidth = varying(sample.time).astype(sample.time.dtype)
    least, spacing = jnp.min(bandwidth), jnp.ptp(bandwidth) / (_KNOTS - 1)
    position = divide(bandwidth - least, spacing)

    def part(knot: Array) -> Array:
        smooth = smooth_events(sample, least + knot * spacing, kernel)
        share = jnp.maximum(1 - jnp.abs(position - knot), 0)
        return share * cumulative_hazard_steps(smooth)

    curve = sum_rows(part, jnp.arange(_KNOTS, dtype=bandwidth.dtype))
    return with_cumulative_hazard(sample, jnp.where(sample.weight != 0, curve, 0))


def event_sums(sample: Sample, at: Array, bandwidth: Array, kernel: Kernel) -> tuple[Array, Array]:
    """The kernel sums of weight × event and of weight at `at`, whose ratio is P(event | time)."""
    values = event_and_total_weight(sample)
    sums = window_sums(sample, values, at, bandwidth, kernel_profile(kernel))
    return sums[..., 0], sums[..., 1]


# This penalty is too faint to move a finite optimum, but gives one under complete separation.
_RIDGE = 1e-9


def _logistic_loss(line: Array, data: tuple[Array, Array, Array]) -> Array:
    x, event, share = data
    losses = optax.losses.sigmoid_binary_cross_entropy(line[0] + line[1] * x, event)
    return jnp.sum(share * losses) + _RIDGE * jnp.sum(line**2)


@jax.jit
def logistic_events(sample: Sample) -> Sample:
    """Replace each event by its fitted value in a logistic regression on time.

    Unknown events (NaN) are left out of the fit, and get fitted values too. Under complete
    separation the fitted values come close to the events themselves.

    Args:
        sample: The data, from `core.make_sample`.

    Returns:
        The `Sample` with the fitted values for its events.

    References:
        Dikta (1998), as cited by López-de-Ullibarri and Jácome (2013).

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([1, 2, 3, 4], [1, 0, 0, 1])
        >>> print(f"{core.logistic_events(sample).event[0]:.3f}")
        0.500
    """
    require_one_cause(sample, "logistic")
    events, known = known_events(sample)
    weight = sample.weight * known
    centre, spread = mean_and_spread(sample.time, weight)
    x, share = (sample.time - centre) / spread, divide(weight, jnp.sum(weight))
    line = minimise(_logistic_loss, jnp.zeros(2, x.dtype), (x, events, share)).parameters
    # With only events, or only censorings, the maximum-likelihood fit is exactly 1, or 0.
    has_events, has_censoring = jnp.sum(share * events) > 0, jnp.sum(share * (1 - events)) > 0
    fitted = jax.lax.logistic(line[0] + line[1] * x)
    return with_event(sample, jnp.where(has_events, jnp.where(has_censoring, fitted, 1), 0))


@functools.partial(jax.jit, static_argnames="kernel")
def local_linear_events(
    sample: Sample, bandwidth: ArrayLike, kernel: KernelLike = "biweight"
) -> Sample:
    """Replace each event by the local-linear estimate of P(event | time), clipped to [0, 1].

    Unlike `smooth_events`, this has no bias from a sloping p at the ends of the data or where times
    are unevenly spread. A window with a single time gets its mean.

    Args:
        sample: The data, from `core.make_sample`.
        bandwidth: The kernel's half-width.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        The `Sample` with those estimates for its events.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([1, 2, 4], [0.25, 0.5, 1])
        >>> print(f"{core.local_linear_events(sample, 9.0).event[0]:.3f}")
        0.250
    """
    require_one_cause(sample, "local-linear")
    kernel, bandwidth = as_kernel(kernel), jnp.asarray(bandwidth, sample.time.dtype)
    # Offsets within a huge window would vanish in rounding. So the window stops growing once it
    # holds everything, and the kernel is stretched instead.
    first, last = weighted_range(sample, sample.time)
    whole = 2 * (last - first) / kernel.support
    width = jnp.where(bandwidth > whole, whole, bandwidth)
    stretch = divide(width, bandwidth)
    values = event_and_total_weight(sample)

    def moment(power: int) -> Array:
        degree = None if kernel._degree is None else kernel._degree + power
        profile = Profile(
            lambda u, _: kernel._inside(stretch * u) * u**power, kernel.support, degree
        )
        return window_sums(sample, values, sample.time, width, profile).T

    (events, total), (event_offsets, offsets), (_, squares) = map(moment, range(3))
    level, centre = divide(events, total, sample.event), divide(offsets, total)
    variance = divide(squares, total) - centre**2
    # A window with a single time has a variance of mere rounding error, and must get no slope.
    noise = 1e3 * epsilon(width)
    slope = divide(
        divide(event_offsets, total) - level * centre, jnp.where(variance > noise, variance, 0)
    )
    return with_event(
        sample, jnp.where(bandwidth == 0, sample.event, as_probability(level - slope * centre))
    )


@public_jit("kernel", "boundary")
def product_hazard(
    sample: Sample,
    at: ArrayLike,
    presmoothing: ArrayLike,
    smoothing: ArrayLike | Varying,
    kernel: KernelLike = "biweight",
    boundary: Boundary = "none",
) -> Array:
    """The hazard as p̂(t) times the hazard of leaving for any reason.

    p̂ is the Nadaraya-Watson estimate of P(event | time). Where its window is empty, it is the
    overall share of events.

    Args:
        sample: The data, not presmoothed.
        at: Times, in any shape.
        presmoothing: The bandwidth of p̂.
        smoothing: The bandwidth of the hazard of leaving: a number or a `Varying`.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: The ends at which a density or hazard is corrected: "left", "right", "both" or
            "none".

    Returns:
        λ, in the shape of `at`.

    References:
        Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003), equation 6.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(f"{core.product_hazard(sample, 2, jnp.inf, 1.0):.4f}")  # 3/4 of K(0)/4
        0.1758
    """
    sample = of_cause(sample)
    at, presmoothing = (jnp.asarray(x, sample.time.dtype) for x in (at, presmoothing))
    overall = divide(jnp.sum(sample.weight * sample.event), jnp.sum(sample.weight))
    p = as_probability(divide(*event_sums(sample, at, presmoothing, as_kernel(kernel)), overall))
    leaving = with_event(sample, jnp.ones_like(sample.event))
    return p * hazard(leaving, at, smoothing, kernel, boundary)


# A tie is a point mass if it is over this many times the mean size of a tie. Ordinary ties of
# rounded times can pass the limit for presmoothing. Leaving them unsmoothed is harmless, but
# leaving them out of a density would cut off its peak.
_FOR_PRESMOOTHING, _FOR_DENSITIES = 4, 10


def _mean_tie_size(sample: Sample) -> Array:
    """The mean number of subjects at a distinct time."""
    xp = namespace(sample.time)
    sizes = pool_ties(sample, subject_count(sample))
    return divide(xp.sum(sizes), xp.sum(sizes > 0, dtype=sizes.dtype))


def usual_tie_limit(sample: Sample) -> Array:
    """The most subjects in a tie that intervals, tests and the automatic method presmooth."""
    return _FOR_PRESMOOTHING * _mean_tie_size(sample)


def is_point_mass(sample: Sample, limit: ArrayLike) -> Array:
    """Which rows are in a tie of more subjects than `limit`, as on the day that follow-up ends.

    P(event | time) at such a time says nothing of its neighbours, and a window across it is biased
    however narrow it is. A large tie also needs no smoothing.
    """
    limit = namespace(sample.time).asarray(limit, sample.time.dtype)
    return tie_totals(sample, subject_count(sample)) > limit * (1 + 1e-5)


def outside_point_masses(sample: Sample) -> Array:
    """0 for each row in a tie so large that a density should leave it out, and otherwise 1."""
    apart = is_point_mass(sample, _FOR_DENSITIES * _mean_tie_size(sample))
    return (~apart).astype(sample.time.dtype)


def presmooth_apart(
    presmooth: Callable[[Sample], Sample], sample: Sample, unsmoothed: Sample, apart: Array
) -> Sample:
    """Presmooth without the rows in the mask `apart`, whose events come from `unsmoothed`."""
    xp = namespace(sample.time)
    rest = presmooth(with_weight(sample, xp.where(apart, 0, sample.weight)))
    cause = None if rest.cause is None else xp.where(apart, unsmoothed.cause, rest.cause)
    return dataclasses.replace(
        sample, event=xp.where(apart, unsmoothed.event, rest.event), cause=cause
    )


def rule_of_thumb_presmoothing(sample: Sample, kernel: Kernel) -> Array:
    """The presmoothing bandwidth (q₈₀ − q₂₀)·n^(−1/3), rescaled from the biweight to `kernel`.

    If ties make the two quantiles equal, the range of the times replaces their difference.
    """
    xp, (first, last) = namespace(sample.time), weighted_range(sample, sample.time)
    lower, upper = (time_quantile(sample, xp.asarray(q, first.dtype)) for q in (0.2, 0.8))
    length = xp.where(upper - lower > 8 * epsilon(upper) * upper, upper - lower, last - first)
    size = xp.sum(sample.weight)
    usual = length * xp.maximum(size, 1) ** (-1 / 3)
    is_degenerate = (size < 2) | (length <= 0)
    return xp.where(is_degenerate, xp.where(last > 0, last, 1), usual) / width_over_biweight(kernel)
