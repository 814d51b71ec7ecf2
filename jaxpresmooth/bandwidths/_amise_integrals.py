"""Kernel estimates of the unknown functions in the asymptotic MISE.

p is P(event | time), h and H are the density and distribution of the observed times, and α is the
integral of (p″h/2 + p′h′)/(1 − H). ω is 1 on the window between the weight quantiles, else 0.

Reference: López-de-Ullibarri and Jácome (2013), section 3.1.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import divide, epsilon
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth._numerics._calculus import (
    Function,
    bounded_loop,
    cell_edges,
    derivatives,
    step_means,
)
from jaxpresmooth._numerics._devices import always_compiled
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth.bandwidths._selection import Pilots, in_use
from jaxpresmooth.core._binning import BinnedSample, fraction_at_risk, fraction_at_risk_after
from jaxpresmooth.core._curves import distribution_jumps, product_limit
from jaxpresmooth.core._estimands import Estimand
from jaxpresmooth.core._kernel_sums import kernel_sum, most_direct_terms
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._presmoothers import smooth_events
from jaxpresmooth.core._sample import Sample, event_and_total_weight


class _Resolution(NamedTuple):
    """Integration points per pilot bandwidth: with fewer than `least`, use `wanted` instead."""

    least: int
    wanted: int


# The jumps of p̂″ cause errors that add up in α. These keep the bandwidths' error near 1% or less.
_FOR_STEPS, _FOR_RATES = _Resolution(70, 800), _Resolution(32, 200)
_MOST_BLOCKS = 256
# The default number of integration points. Fewer are never refined, to reproduce other programs.
POINTS = 400


class AmiseIntegrals(NamedTuple):
    """The integrals over the window that make up the AMISE of a density or hazard.

    The bias at a time is d_K·(b₂²·B₂ + b₁²·B₁)/2, where B₂ comes from smoothing and B₁ from
    presmoothing.
    """

    smoothing_bias: Array  # ∫B₂²
    cross_bias: Array  # ∫B₁B₂
    presmoothing_bias: Array  # ∫B₁²
    time_variance: Array  # the variance that comes from the exit times
    event_variance: Array  # the variance from the event indicators, which presmoothing lowers


def _sum_and_slope(
    sample: Sample, values: Array, edges: Array, bandwidth: Array, kernel: Kernel
) -> tuple[Array, Array]:
    """The kernel sum of `values` at the times `edges`, and its derivative in time."""
    sums = functools.partial(kernel_sum, sample, values, bandwidth=bandwidth, kernel=kernel)
    rows, points = len(sample.time), len(edges)
    if namespace(edges) is np or rows * points <= most_direct_terms(rows, points):
        return sums(edges), sums(edges, derivative=1)
    return jax.jvp(sums, (edges,), (jnp.ones_like(edges),))  # both share one pass of running sums


def _cell_means(edges: Array, value: Array, slope: Array) -> list[Array]:
    """The cell means of a function and two derivatives, from its values and slopes at `edges`.

    K″ has jumps. Sampled at points, they would pass in and out of an integral as the data move. The
    integral would then be a sawtooth, whose gradient says nothing of its trend.
    """
    xp = namespace(edges)
    means = [(terms[1:] + terms[:-1]) / 2 for terms in (value, slope)]
    return [*means, divide(xp.diff(slope), xp.diff(edges))]


def _taylor(terms: Sequence[Array]) -> Function:
    """The Taylor polynomial, as a function of the step, whose value and derivatives are `terms`."""
    return lambda step: sum(
        (term * step**k / math.factorial(k) for k, term in enumerate(terms[1:], 1)), terms[0]
    )


@always_compiled()
def _ratio_derivatives(first: list[Array], second: list[Array], below: list[Array]) -> list[Array]:
    """`first`·`second`/`below` and two derivatives, given theirs; all 0 where `below` is 0."""

    def ratio(step: Array) -> Array:
        return divide(_taylor(first)(step) * _taylor(second)(step), _taylor(below)(step))

    return derivatives(ratio, jnp.zeros_like(below[0]), 2)


def _event_probability(sums: Array, slopes: Array, bandwidth: Array) -> tuple[Array, Array]:
    """p̂ and p̂′, from the kernel sums of events and of all rows; both 0 in an empty window."""
    # Treat a window that only grazes one subject as empty, since its ratio is rounding noise.
    total = namespace(sums).where(sums[:, 1] * bandwidth > epsilon(sums) ** 0.5, sums[:, 1], 0)
    p = divide(sums[:, 0], total)
    return p, divide(slopes[:, 0] - p * slopes[:, 1], total)


class _Local(NamedTuple):
    """Kernel estimates of the AMISE's functions, as means over the cells between `edges`."""

    edges: Array
    p: list[Array]  # P(event | time) and its first two derivatives
    h: list[Array]  # the density of the observed times and its first two derivatives
    tail: Array  # the fraction at risk, 1 − H
    alpha_slope: Array  # α′ = (p″h/2 + p′h′)/(1 − H)
    alpha: Array  # α, where presmoothing biases Λ by d_K·α·b₁²


def local_estimates(binned: BinnedSample, pilot: Array, kernel: Kernel, points: int) -> _Local:
    """The estimates in `points` cells across the window, with α integrated from `_start`."""
    lead_in = cell_edges(_start(binned, pilot, kernel), binned.lower, points)
    edges = jnp.append(lead_in[:-1], cell_edges(binned.lower, binned.upper, points))
    return jax.tree.map(lambda x: x[points:], _estimates(binned, edges, pilot, None, kernel))


def _start(binned: BinnedSample, for_h: Array, kernel: Kernel) -> Array:
    """Where the integral α starts: the earliest time at which the estimate of h is not 0."""
    return namespace(for_h).maximum(binned.origin, binned.first - kernel.support * for_h)


def _estimates(
    binned: BinnedSample, edges: Array, for_p: Array, for_h: Array | None, kernel: Kernel
) -> _Local:
    """The estimates between `edges`, with α = 0 at the first. `for_h` defaults to pilot `for_p`."""
    xp, sample = namespace(edges), binned.fine.as_sample()
    sums = _sum_and_slope(sample, event_and_total_weight(sample), edges, for_p, kernel)
    p = _cell_means(edges, *_event_probability(*sums, for_p))
    if for_h is None:
        h = _cell_means(edges, *(of_both[:, 1] / binned.size for of_both in sums))
    else:
        h = _cell_means(
            edges, *_sum_and_slope(sample, sample.weight / binned.size, edges, for_h, kernel)
        )
    tail = fraction_at_risk(binned, edges)
    alpha_slope = (p[2] * h[0] / 2 + p[1] * h[1]) / tail
    steps = alpha_slope * xp.diff(edges)
    return _Local(edges, p, h, tail, alpha_slope, cumsum(steps) - steps / 2)


def _over_window(
    integrands: Callable[[BinnedSample, PyTree, _Local], Array],
    zeros: Array,
    data: tuple[BinnedSample, Array, Array | None, PyTree],
    kernel: Kernel,
    points: int,
    resolution: _Resolution,
) -> Array:
    """The integrals of `integrands` over the window, by the midpoint rule, added to `zeros`.

    Time is cut into blocks of `points` cells. Those before the window only accumulate α. `data`
    holds the binned sample, the pilots for p and h, and the second argument of `integrands`.
    """
    xp = namespace(zeros)
    binned, for_p, for_h, _ = data
    for_h = for_p if for_h is None else for_h
    ends = xp.stack([_start(binned, for_h, kernel), binned.lower, binned.upper])
    blocks = _block_counts(xp.diff(ends) / xp.minimum(for_p, for_h), points, resolution)

    def add_two(step: Array, shared: PyTree, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Add two blocks in one pass over the rows. Usually there are no more."""
        (binned, for_p, for_h, other), ends, blocks = shared
        (alpha, totals), numbers = state, 2 * step + xp.arange(3, dtype=step.dtype)
        first, middle, last = bounds = _block_starts(numbers, ends, blocks)
        edges = xp.append(cell_edges(first, middle, points)[:-1], cell_edges(middle, last, points))
        local = _estimates(binned, edges, for_p, for_h, kernel)
        values = integrands(binned, other, local._replace(alpha=alpha + local.alpha))
        for k, length in enumerate(xp.diff(bounds)):
            own = slice(k * points, (k + 1) * points)
            is_in_window = (numbers[k] >= blocks[0]) & (numbers[k] < blocks.sum())
            totals = totals + xp.where(is_in_window, length * xp.mean(values[..., own], -1), 0)
            alpha = alpha + length * xp.mean(local.alpha_slope[own])
        return alpha, totals

    start, steps = (xp.zeros_like(binned.lower), zeros), (blocks.sum() + 1) // 2
    return bounded_loop(add_two, _MOST_BLOCKS, steps, (data, ends, blocks), start)[1]


def _block_starts(numbers: Array, ends: Array, blocks: Array) -> Array:
    """The starts of blocks `numbers`, if `blocks[k]` equal ones span `ends[k]` to `ends[k + 1]`."""
    numbers, blocks = numbers.astype(ends.dtype), blocks.astype(ends.dtype)
    shares = (numbers / blocks[0]).clip(0, 1), ((numbers - blocks[0]) / blocks[1]).clip(0, 1)
    return ends[0] + shares[0] * (ends[1] - ends[0]) + shares[1] * (ends[2] - ends[1])


def _block_counts(lengths: Array, points: int, resolution: _Resolution) -> Array:
    """How many blocks of `points` cells each stretch needs. `lengths` are in pilot bandwidths."""
    xp = namespace(lengths)
    needed = xp.ceil(xp.minimum(lengths * resolution.wanted / points, _MOST_BLOCKS))
    is_too_coarse = (points < resolution.least * lengths) & (points >= POINTS)
    return xp.where(is_too_coarse, needed, 1).astype(int)


def step_bias(binned: BinnedSample, pilot: Array, kernel: Kernel, points: int) -> Array:
    """The step curves' bias constant A = ∫α²ω, where presmoothing biases Λ by d_K·α·b²."""
    data, zero = (binned, pilot, None, None), namespace(pilot).zeros_like(pilot)
    return _over_window(lambda _, __, local: local.alpha**2, zero, data, kernel, points, _FOR_STEPS)


def step_variance(binned: BinnedSample, pilot: Array, kernel: Kernel) -> Array:
    """The constant Q = ∫p(1 − p)h/(1 − H)² ω. Presmoothing lowers the variance by 2·e_K·Q·b/n."""
    sample = smooth_events(binned.fine.as_sample(), pilot, kernel)
    noise = binned.window_weight * sample.event * (1 - sample.event)
    return namespace(pilot).sum(noise / fraction_at_risk_after(binned) ** 2) / binned.size


def amise_integrals(
    binned: BinnedSample, pilots: Pilots, estimand: Estimand, kernel: Kernel, points: int
) -> AmiseIntegrals:
    """The integrals in the AMISE of a density or hazard (equation 8)."""
    xp = namespace(binned.span)
    for_p, for_h = in_use(pilots.event_probability), in_use(pilots.time_density)
    other: PyTree = for_h
    terms: Callable[..., tuple[Array, Array, ArrayLike]] = _hazard_terms
    if not estimand.is_hazard:
        smooth = smooth_events(binned.fine.as_sample(), for_p, kernel)
        terms, other = _density_terms, (smooth, in_use(pilots.lifetime_density))

    def integrands(binned: BinnedSample, other: PyTree, local: _Local) -> Array:
        curvature, shift, factor = terms(binned, other, local, kernel)
        p = local.p[0]
        variance = factor * p * local.h[0] / local.tail**2
        return xp.stack(
            [curvature**2, curvature * shift, shift**2, variance * p, variance * (1 - p)]
        )

    data, zeros = (binned, for_p, for_h, other), xp.zeros(5, for_p.dtype)
    return AmiseIntegrals(*_over_window(integrands, zeros, data, kernel, points, _FOR_RATES))


def _hazard_terms(
    binned: BinnedSample, for_h: Array, local: _Local, kernel: Kernel
) -> tuple[Array, Array, float]:
    """The hazard's bias terms λ″ (smoothing) and 2α′ (presmoothing), and its variance factor 1."""
    return _hazard_curvature(binned, local, for_h, kernel), 2 * local.alpha_slope, 1.0


def _density_terms(
    binned: BinnedSample, presmoothed: tuple[Sample, Array], local: _Local, kernel: Kernel
) -> tuple[Array, Array, Array]:
    """The density's bias terms f″ (smoothing) and 2(Sα)′ (presmoothing), and variance factor S²."""
    (sample, for_f), edges = presmoothed, local.edges
    steps = namespace(edges).append(1 + 0 * binned.size, product_limit(sample))
    survival = step_means(sample.time, steps, edges)
    smooth = _sum_and_slope(sample, distribution_jumps(sample), edges, for_f, kernel)
    density, _, curvature = _cell_means(edges, *smooth)
    return curvature, 2 * (survival * local.alpha_slope - density * local.alpha), survival**2


def _hazard_curvature(
    binned: BinnedSample, local: _Local, bandwidth: Array, kernel: Kernel
) -> Array:
    """λ″ = (p·h/(1 − H))″, where the fraction at risk falls with exits and rises with entries."""
    flow = [-term for term in local.h[:2]]
    if binned.fine.entering is not None:
        # Subjects at risk at the first time are the initial risk set, and not late entries.
        entering = (
            namespace(bandwidth).append(0 * binned.size, binned.fine.entering[1:]) / binned.size
        )
        smooth = _sum_and_slope(binned.fine.as_sample(), entering, local.edges, bandwidth, kernel)
        entries = _cell_means(local.edges, *smooth)
        flow = [out + into for out, into in zip(flow, entries[:2], strict=True)]
    return _ratio_derivatives(local.p, local.h, [local.tail, *flow])[2]
