"""Smooths of a density or hazard, with their slopes and those slopes' variances.

Bandwidths and slopes are in steps of the grid.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import bin_durations, bin_masses, by_lag, divide, dot, epsilon, lags
from jaxpresmooth.core import Kernel, Sample
from jaxpresmooth.core._internal import (
    Estimand,
    distribution_jumps,
    equivalent_bandwidth,
    product_limit,
    subject_count,
    subject_weight,
)


class Smooth(NamedTuple):
    """One bandwidth's curves."""

    estimate: Array
    slope: Array
    variance: Array


Smoother = Callable[[Array], Smooth]
# From times to positions on the grid.
Locate = Callable[[Array], Array]


def gaussian(u: Array) -> Array:
    """The kernel. A bandwidth is its standard deviation."""
    return jax.scipy.stats.norm.pdf(u)


def _kernel_rows(like: Array, bandwidth: Array) -> tuple[Array, Array, Array]:
    """At each lag: u, K(u), and −K′(u), which is how K changes as the point moves."""
    u = lags(like) / bandwidth
    height, slope = jax.vmap(jax.value_and_grad(gaussian))(u)
    return u, height, -slope


def effective_size(sample: Sample, locate: Locate, points: int) -> Callable[[Array], Array]:
    """How many subjects with events a window holds, whatever their weights in the estimate."""
    subjects = subject_count(sample) * sample.event
    counts = bin_masses(locate(sample.time), subjects, points)
    return lambda h: dot(by_lag(counts), _kernel_rows(counts, h)[1]) / gaussian(jnp.zeros_like(h))


def kernel_smoother(sample: Sample, estimand: Estimand, locate: Locate, points: int) -> Smoother:
    """The paper's kernel estimate and its derivative.

    The variance has each subject's own squared weight, so a lone heavy one is never significant.
    """
    masses, position = estimand.jumps(sample), locate(sample.time)
    squares = divide(masses**2 * subject_weight(sample), sample.weight)
    masses, squares = (bin_masses(position, values, points) for values in (masses, squares))

    def smooth(bandwidth: Array) -> Smooth:
        _, height, rise = _kernel_rows(masses, bandwidth)
        slope = dot(by_lag(masses), rise) / bandwidth**2
        variance = dot(by_lag(squares), rise**2) / bandwidth**4 - slope**2 / jnp.sum(sample.weight)
        return Smooth(dot(by_lag(masses), height) / bandwidth, slope, variance)

    return smooth


def _exposure(
    sample: Sample, weight: Array, estimand: Estimand, locate: Locate, points: int
) -> Array:
    """What the density or hazard multiplies to give the expected events in each bin."""
    position = locate(sample.time)
    at_risk = bin_durations(position, weight, points)
    if sample.entry is not None:
        at_risk = jnp.maximum(at_risk - bin_durations(locate(sample.entry), weight, points), 0)
    if estimand.is_hazard:
        return at_risk
    # λ = f/S, and S is the mass that is yet to fall.
    masses = distribution_jumps(sample)
    widths = jnp.ones_like(at_risk).at[jnp.array([0, -1])].set(0.5)
    survival = bin_durations(position, masses, points) / widths + product_limit(sample)[-1]
    return divide(at_risk, survival)


def local_linear_smoother(
    sample: Sample, estimand: Estimand, locate: Locate, points: int
) -> Smoother:
    """A line fitted in each window to events over exposure.

    Where exposure stops, as at time 0, the line simply has less to fit: no false slope arises.
    """
    position, subject = locate(sample.time), subject_weight(sample)
    binned = [bin_masses(position, sample.weight * sample.event * w, points) for w in (1, subject)]
    binned += [_exposure(sample, sample.weight * w, estimand, locate, points) for w in (1, subject)]
    events, event_squares, exposure, exposure_squares = map(by_lag, binned)

    def smooth(bandwidth: Array) -> Smooth:
        u, height, rise = _kernel_rows(binned[0], bandwidth)
        total = dot(exposure, height)
        centre, level = (divide(x, total) for x in (dot(exposure, rise), dot(events, height)))
        spread = dot(exposure, rise * u) - centre**2 * total
        spread = jnp.where(spread > epsilon(u) ** 0.75 * total, spread * bandwidth, 0)

        def variance_from(squares: Array) -> Array:
            cross = dot(squares, rise * height)
            return dot(squares, rise**2) - 2 * centre * cross + centre**2 * dot(squares, height**2)

        # With few events the slope is skewed. A flat curve's variance leaves the test too long a
        # tail on one side, and the events' own on the other; mixed 2 to 1, the skews cancel.
        variance = (2 * level * variance_from(exposure_squares) + variance_from(event_squares)) / 3
        slope = divide(dot(events, rise) - centre * level * total, spread)
        estimate = jnp.maximum(level - slope * bandwidth * centre, 0)
        return Smooth(estimate, slope, divide(variance, spread**2))

    return smooth


def as_gaussian_bandwidth(bandwidth: float, kernel: Kernel) -> float:
    """The Gaussian's bandwidth that smooths as much as this one of another kernel."""
    return bandwidth * float(equivalent_bandwidth(kernel, Kernel(gaussian, 8)))
