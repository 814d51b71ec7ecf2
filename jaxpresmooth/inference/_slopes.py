"""SiZer's smooths of a density or hazard, with their slopes and the slopes' variances.

Time is measured in steps of the grid, for bandwidths and slopes too. K is the Gaussian kernel.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arithmetic import divide, dot, epsilon
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._calculus import bin_durations, bin_masses
from jaxpresmooth.core._curves import distribution_jumps, product_limit
from jaxpresmooth.core._estimands import Estimand
from jaxpresmooth.core._kernels import Kernel, equivalent_bandwidth
from jaxpresmooth.core._lattice import Periods, period_hazard_jumps
from jaxpresmooth.core._sample import Sample, subject_count, subject_weight


class Smooth(NamedTuple):
    """A density or hazard smoothed with one bandwidth, at each point of the grid."""

    estimate: Array
    slope: Array
    variance: Array  # the variance of the slope
    centre: Array  # the slope weighs each bin by −K′(u) − centre·K(u)


class Smoother(NamedTuple):
    """A function from a bandwidth to its `Smooth`, and the relative variances of the bins."""

    smooth: Callable[[Array], Smooth]
    variances: Array


class Grid(NamedTuple):
    """SiZer's evenly spaced times, with a bin about each, and the `Periods` of the rows to bin."""

    start: Array
    step: Array
    points: int
    periods: Periods

    def durations(self, ends: Array, weights: Array) -> Array:
        """Each bin's total of weight × time, for `weights` that last from `start` to `ends`."""
        return bin_durations((ends - self.start) / self.step, weights, self.points)

    def masses(self, values: Array) -> Array:
        """Bin each row's value at its exit time, or if that is rounded, evenly over its period."""
        ends, period = self.periods.exit_end, self.periods.lattice.period
        lengths = jnp.minimum(period, ends)
        at_once = bin_masses((ends - lengths / 2 - self.start) / self.step, values, self.points)
        heights = divide(values * self.step, lengths)
        spread = self.durations(ends, heights) - self.durations(ends - lengths, heights)
        # A period that is much shorter than a step is binned as a point.
        return jnp.where(32 * period > self.step, jnp.maximum(spread, 0), at_once)

    def events(self, values: Array) -> Array:
        """Bin `values` as `masses` does, less the rounded rows whose events add no hazard."""
        is_exact = self.periods.lattice.period == 0
        return self.masses(jnp.where(is_exact, values, values * self.periods.counted))


def _gaussian(u: Array) -> Array:
    """The standard normal density, so that a bandwidth is the kernel's standard deviation."""
    return jax.scipy.stats.norm.pdf(u)


def as_gaussian_bandwidth(bandwidth: float, kernel: Kernel) -> float:
    """The bandwidth at which the Gaussian kernel smooths as much as `kernel` at `bandwidth`."""
    return bandwidth * equivalent_bandwidth(kernel, Kernel(_gaussian, 8))


def kernel_and_rise(u: Array) -> tuple[Array, Array]:
    """The Gaussian K(u), and −K′(u): how a bin's weight changes as the estimate's point moves."""
    height, slope = jax.jvp(_gaussian, (u,), (jnp.ones_like(u),))
    return height, -slope


def _window_sum(binned: Array, bandwidth: Array) -> Array:
    """At each point of the grid, the sum of `binned` weighted by the Gaussian kernel."""
    return dot(_by_lag(binned), _gaussian(_lags(binned) / bandwidth))


def effective_size(sample: Sample, grid: Grid) -> Callable[[Array], Array]:
    """A function from a bandwidth to the kernel-weighted count of events at each grid point."""
    counts = grid.events(subject_count(sample) * sample.event)
    return lambda h: _window_sum(counts, h) / _gaussian(jnp.zeros_like(h))


def kernel_smoother(sample: Sample, estimand: Estimand, grid: Grid) -> Smoother:
    """Jiang and Marron's kernel estimate of a density or hazard, and its derivative.

    The variance sums each subject's squared weight, so one heavy subject is never significant.
    """
    masses = estimand.jumps(sample)
    if estimand.is_hazard:
        is_exact = grid.periods.lattice.period == 0
        masses = jnp.where(is_exact, masses, period_hazard_jumps(sample, grid.periods))
    squares = grid.events(divide(masses**2 * subject_weight(sample), sample.weight))
    masses = grid.events(masses)

    def smooth(bandwidth: Array) -> Smooth:
        height, rise = kernel_and_rise(_lags(masses) / bandwidth)
        slope = dot(_by_lag(masses), rise) / bandwidth**2
        variance = dot(_by_lag(squares), rise**2) / bandwidth**4 - slope**2 / jnp.sum(sample.weight)
        return Smooth(
            dot(_by_lag(masses), height) / bandwidth, slope, variance, jnp.zeros_like(slope)
        )

    return Smoother(smooth, squares)


def _exposure(sample: Sample, factor: Array, estimand: Estimand, grid: Grid) -> Array:
    """Each bin's time at risk, with rows weighted by `factor`; for a density, that time over S."""
    periods, weight = grid.periods, sample.weight * factor
    whole = at_risk = grid.durations(periods.exit_end, weight)
    if periods.entry_end is not None:
        at_risk -= grid.durations(periods.entry_end, weight)
    at_risk -= grid.masses(periods.unexposed * factor) / grid.step
    at_risk = jnp.where(at_risk > 64 * epsilon(whole) * whole, at_risk, 0)
    if estimand.is_hazard:
        return at_risk
    # The hazard is f/S, where S is the probability mass after each bin.
    middles = periods.exit_end - periods.lattice.period / 2
    widths = jnp.ones_like(at_risk).at[jnp.array([0, -1])].set(0.5)
    to_fall = grid.durations(middles, distribution_jumps(sample)) / widths
    return divide(at_risk, to_fall + product_limit(sample)[-1])


def local_linear_smoother(sample: Sample, estimand: Estimand, grid: Grid) -> Smoother:
    """The local linear estimate of a density or hazard: a line fitted to events over exposure.

    Where exposure stops, as at time 0, the line has less to fit, and no false slope arises.
    """
    factors = jnp.ones_like(sample.weight), subject_weight(sample)
    binned = [grid.events(sample.weight * sample.event * factor) for factor in factors]
    binned += [_exposure(sample, factor, estimand, grid) for factor in factors]
    events, event_squares, exposure, exposure_squares = map(_by_lag, binned)

    def smooth(bandwidth: Array) -> Smooth:
        u = _lags(binned[0]) / bandwidth
        height, rise = kernel_and_rise(u)
        total = dot(exposure, height)
        centre, level = (divide(x, total) for x in (dot(exposure, rise), dot(events, height)))
        spread = dot(exposure, rise * u) - centre**2 * total
        spread = jnp.where(spread > epsilon(u) ** 0.75 * total, spread * bandwidth, 0)

        def variance_from(squares: Array) -> Array:
            cross = dot(squares, rise * height)
            return dot(squares, rise**2) - 2 * centre * cross + centre**2 * dot(squares, height**2)

        # With few events the z statistic is skewed one way by the variance under a flat curve, and
        # the other way by the variance from the observed events. Mixed 2 to 1, the skews cancel.
        variance = (2 * level * variance_from(exposure_squares) + variance_from(event_squares)) / 3
        slope = divide(dot(events, rise) - centre * level * total, spread)
        estimate = jnp.maximum(level - slope * bandwidth * centre, 0)
        return Smooth(estimate, slope, divide(variance, spread**2), centre)

    return Smoother(smooth, binned[3])


def _lags(binned: Array) -> Array:
    """Every signed distance from one grid point to another, in steps and in ascending order."""
    return jnp.arange(1 - len(binned), len(binned), dtype=binned.dtype)


def _by_lag(binned: Array) -> Array:
    """A matrix with a row for each grid point, of `binned` at each of `_lags` from it, or else 0.

    A kernel is then evaluated once at each lag, and all its sums are one matrix product.
    """
    points = len(binned)
    return jnp.pad(binned, points - 1)[np.add.outer(np.arange(points), np.arange(2 * points - 1))]
