"""The papers' presmoother: a kernel regression of the events on the times."""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_probability, divide, namespace, sum_rows
from jaxpresmooth.core._causes import require_one_cause
from jaxpresmooth.core._curves import cumulative_hazard_steps, with_cumulative_hazard
from jaxpresmooth.core._kernels import (
    Kernel,
    KernelLike,
    Varying,
    as_kernel,
    kernel_profile,
    window_sums,
)
from jaxpresmooth.core._sample import Sample, event_and_total_weight, with_event

_KNOTS = 17


@functools.partial(jax.jit, static_argnames="kernel")
def smooth_events(
    sample: Sample, bandwidth: ArrayLike | Varying, kernel: KernelLike = "biweight"
) -> Sample:
    """Replace each event by the Nadaraya-Watson estimate of P(event | time).

        p̂(t) = Σ wᵢδᵢK((t − timeᵢ)/b) / Σ wᵢK((t − timeᵢ)/b)

    Bandwidth 0 leaves the events as they are, which gives the classical estimators. Infinity gives
    a constant p̂: the Koziol-Green estimator. With competing risks, the cause's events are smoothed
    alike, so the causes' p̂ add up to that of any event.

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
        return _smooth_each_sum(sample, bandwidth, as_kernel(kernel))
    bandwidth = xp.asarray(bandwidth, sample.time.dtype)
    events, total = event_sums(sample, sample.time, bandwidth, as_kernel(kernel))
    smoothed = as_probability(divide(events, total, sample.event))
    if sample.cause is not None:
        profile, masses = kernel_profile(as_kernel(kernel)), sample.weight * sample.event
        ours = window_sums(sample, masses * sample.cause, sample.time, bandwidth, profile)
        shares = xp.where(bandwidth == 0, sample.cause, as_probability(divide(ours, events)))
        sample = dataclasses.replace(sample, cause=shares)
    return with_event(sample, xp.where(bandwidth == 0, sample.event, smoothed))


def _smooth_each_sum(sample: Sample, varying: Varying, kernel: Kernel) -> Sample:
    """Λ is computed at a few bandwidths, interpolated to each row's, and kept from falling."""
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
    """The numerator and denominator of p̂ at each point."""
    values = event_and_total_weight(sample)
    sums = window_sums(sample, values, at, bandwidth, kernel_profile(kernel))
    return sums[..., 0], sums[..., 1]
