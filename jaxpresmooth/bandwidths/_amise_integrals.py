"""Kernel estimates of the unknown functions in the asymptotic MISE.

Reference: López-de-Ullibarri and Jácome (2013), section 3.1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import Function, derivatives, divide, epsilon, midpoints
from jaxpresmooth.bandwidths._result import Pilots, in_use
from jaxpresmooth.core import Kernel, Sample, kernel_sum, smooth_events
from jaxpresmooth.core._internal import (
    BinnedSample,
    Estimand,
    distribution_jumps,
    event_and_total_weight,
    fraction_at_risk,
    fraction_left,
    product_limit,
    rows_before,
)


class AmiseIntegrals(NamedTuple):
    """The integrals over the window that the AMISE of a density or hazard is made of.

    The bias is d_K·(b₂²·smoothing_bias + b₁²·presmoothing_bias)/2. Presmoothing lowers only the
    variance that comes from the event indicators.
    """

    smoothing_bias: Array  # its integrated square
    cross_bias: Array
    presmoothing_bias: Array
    time_variance: Array
    event_variance: Array


def _smooth(
    sample: Sample, values: Array, at: Array, bandwidth: Array, kernel: Kernel
) -> list[Array]:
    """A kernel sum and its first two derivatives."""
    return [
        kernel_sum(sample, values, at, bandwidth, kernel=kernel, derivative=k) for k in range(3)
    ]


def _taylor(terms: Sequence[Array]) -> Function:
    """The function of a step away from each point that has these derivatives there."""
    return lambda step: sum(
        (term * step**k / math.factorial(k) for k, term in enumerate(terms[1:], 1)), terms[0]
    )


def _event_probability(sample: Sample, at: Array, bandwidth: Array, kernel: Kernel) -> list[Array]:
    """p̂, p̂′ and p̂″; all 0 in an empty window."""
    values = event_and_total_weight(sample)
    sums = _smooth(sample, values, at, bandwidth, kernel)
    events, total = (_taylor([terms[:, column] for terms in sums]) for column in range(2))
    # A window that only grazes one subject would give rounding noise over nearly 0.
    filled = sums[0][:, 1] * bandwidth > epsilon(at) ** 0.5

    def ratio(step: Array) -> Array:
        return divide(events(step), jnp.where(filled, total(step), 0))

    return derivatives(ratio, jnp.zeros_like(at), 2)


class _Local(NamedTuple):
    """Kernel estimates at some points; p and h each with two derivatives."""

    at: Array
    p: list[Array]
    h: list[Array]
    tail: Array
    alpha_slope: Array
    alpha: Array


def local_estimates(
    binned: BinnedSample, for_p: Array, for_h: Array, kernel: Kernel, points: int
) -> _Local:
    """The estimates on the window. α is integrated up to it from the first time."""
    sample = binned.fine.as_sample()
    start = jnp.maximum(binned.origin, binned.first - kernel.support * for_h)
    lead_in, lead_spacing = midpoints(start, binned.lower, points)
    window, spacing = binned.window_points(points)
    at = jnp.concatenate([lead_in, window])
    p = _event_probability(sample, at, for_p, kernel)
    h = _smooth(sample, sample.weight / binned.size, at, for_h, kernel)
    tail = fraction_at_risk(binned, at)
    alpha_slope = (p[2] * h[0] / 2 + p[1] * h[1]) / tail
    steps = alpha_slope * jnp.repeat(jnp.stack([lead_spacing, spacing]), points)
    whole = _Local(at, p, h, tail, alpha_slope, jnp.cumsum(steps) - steps / 2)
    return jax.tree.map(lambda values: values[points:], whole)


def step_bias(binned: BinnedSample, pilot: Array, kernel: Kernel, points: int) -> Array:
    """A = ∫α²ω, where presmoothing biases Λ by d_K·α·b²."""
    alpha = local_estimates(binned, pilot, pilot, kernel, points).alpha
    return (binned.upper - binned.lower) * jnp.mean(alpha**2)


def step_variance(binned: BinnedSample, pilot: Array, kernel: Kernel) -> Array:
    """Q = ∫p(1 − p)h/(1 − H)² ω, where presmoothing lowers the variance by 2·e_K·Q·b/n."""
    sample = smooth_events(binned.fine.as_sample(), pilot, kernel)
    noise = sample.weight * sample.event * (1 - sample.event) * binned.in_window(sample.time)
    return jnp.sum(noise / fraction_left(binned) ** 2) / binned.size


def amise_integrals(
    binned: BinnedSample, pilots: Pilots, estimand: Estimand, kernel: Kernel, points: int
) -> AmiseIntegrals:
    """The integrals in equation 8, for the density or the hazard."""
    local = local_estimates(
        binned, in_use(pilots.event_probability), in_use(pilots.time_density), kernel, points
    )
    variance = local.p[0] * local.h[0] / local.tail**2
    if estimand.is_hazard:
        curvature = _hazard_curvature(binned, local, in_use(pilots.time_density), kernel)
        shift = 2 * local.alpha_slope
    else:
        sample = smooth_events(binned.fine.as_sample(), pilots.event_probability, kernel)
        survival = jnp.append(jnp.ones_like(binned.size), product_limit(sample))[
            rows_before(sample.time, local.at)
        ]
        density, _, curvature = _smooth(
            sample, distribution_jumps(sample), local.at, in_use(pilots.lifetime_density), kernel
        )
        shift = 2 * (survival * local.alpha_slope - density * local.alpha)
        variance *= survival**2
    p = local.p[0]
    integrands = curvature**2, curvature * shift, shift**2, variance * p, variance * (1 - p)
    return AmiseIntegrals(*((binned.upper - binned.lower) * jnp.mean(x) for x in integrands))


def _hazard_curvature(
    binned: BinnedSample, local: _Local, bandwidth: Array, kernel: Kernel
) -> Array:
    """(p·h/(1 − H))″. The fraction at risk falls with the exits and rises with late entries."""
    flow = [-term for term in local.h[:2]]
    if binned.fine.entering is not None:
        # Those at risk at the first time are the initial stock, not a flow.
        entering = binned.fine.entering.at[0].set(0) / binned.size
        entries = _smooth(binned.fine.as_sample(), entering, local.at, bandwidth, kernel)
        flow = [out + into for out, into in zip(flow, entries[:2], strict=True)]
    p, h, tail = _taylor(local.p), _taylor(local.h), _taylor([local.tail, *flow])
    return derivatives(lambda step: p(step) * h(step) / tail(step), jnp.zeros_like(local.at), 2)[2]
