"""Samples in which some events are unknown, marked by NaN, and missing at random given the time.

Reference: Subramanian and Bean, equations 2.10-2.13.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_probability, divide
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core._causes import cause_share
from jaxpresmooth.core._kernels import (
    Kernel,
    KernelLike,
    as_kernel,
    kernel_profile,
    kernel_sum,
    window_sums,
)
from jaxpresmooth.core._sample import Sample, known_events, tie_totals, with_event

SubdensityName = Literal["events", "known", "times"]


@stored
class Subdensities(NamedTuple):
    """One value, such as a bandwidth, for each of three subdensities of the time.

    Attributes:
        events: Of the rows that are known to be events: the paper's p₁.
        known: Of the rows whose event or censoring is known: π₁.
        times: Of all rows: h.
    """

    events: Array | float
    known: Array | float
    times: Array | float


def indicator(sample: Sample, of: SubdensityName) -> Array:
    """Which rows belong to a subdensity."""
    events, known = known_events(sample)
    members = Subdensities(events, known, jnp.ones_like(known))
    return getattr(members, check_option("of", of, Subdensities._fields))


@functools.partial(jax.jit, static_argnames=("of", "kernel"))
def subdensity(
    sample: Sample,
    at: ArrayLike,
    bandwidth: ArrayLike,
    of: SubdensityName = "events",
    kernel: KernelLike = "biweight",
) -> Array:
    """The kernel estimate of the subdensity of "events", "known" rows or all "times".

    >>> from jaxpresmooth.core import make_sample
    >>> sample = make_sample(jnp.array([1.0, 1.0]), jnp.array([1, jnp.nan]))
    >>> float(subdensity(sample, 1.0, 1.0, "known") / subdensity(sample, 1.0, 1.0, "times"))
    0.5
    """
    shares = divide(sample.weight * indicator(sample, of), jnp.sum(sample.weight))
    return kernel_sum(sample, shares, at, bandwidth, kernel=kernel)


def _ratio(
    sample: Sample,
    top: SubdensityName,
    bottom: SubdensityName,
    bandwidths: Subdensities,
    kernel: Kernel,
    fallback: Array,
) -> Array:
    """One subdensity over another at the sample's times, as a probability."""
    widths, sums = [], []
    for of in (top, bottom):
        bandwidth = jnp.asarray(getattr(bandwidths, of), sample.time.dtype)
        values = sample.weight * indicator(sample, of)
        smooth = window_sums(sample, values, sample.time, bandwidth, kernel_profile(kernel))
        sums.append(jnp.where(bandwidth <= 0, tie_totals(sample, values), smooth))
        widths.append(bandwidth)
    # Equal bandwidths cancel, even 0 and infinity.
    differ = widths[0] != widths[1]
    rescale = divide(jnp.where(differ, widths[1], 1), jnp.where(differ, widths[0], 1))
    return as_probability(divide(sums[0] * rescale, sums[1], fallback))


def _as_subdensities(bandwidths: Subdensities | ArrayLike) -> Subdensities:
    if isinstance(bandwidths, tuple | list) or jnp.ndim(bandwidths) == 1:
        return Subdensities(*bandwidths)  # type: ignore[misc]
    one = jnp.asarray(bandwidths)
    return Subdensities(one, one, one)


@functools.partial(jax.jit, static_argnames="kernel")
def dikta_events(
    sample: Sample, bandwidths: Subdensities | ArrayLike, kernel: KernelLike = "biweight"
) -> Sample:
    """Replace every event, known or not, by p̂ = p̂₁/π̂₁: the Dikta-type estimator.

    `bandwidths` is one number, or one for each subdensity. With two bandwidths the ratio can pass
    1, so it is capped. Where a window holds no known row, p̂ is the share of events among all
    known rows.

    >>> from jaxpresmooth.core import make_sample
    >>> sample = make_sample(jnp.array([1.0, 2, 3]), jnp.array([1, jnp.nan, 0]))
    >>> dikta_events(sample, 2.0).event.tolist()
    [1.0, 0.5, 0.0]
    """
    overall = divide(*(jnp.sum(sample.weight * part) for part in known_events(sample)))
    bandwidths, kernel = _as_subdensities(bandwidths), as_kernel(kernel)
    p = _ratio(sample, "events", "known", bandwidths, kernel, overall)
    if sample.cause is not None:
        shares = cause_share(sample, jnp.asarray(bandwidths.events, p.dtype), kernel)
        sample = dataclasses.replace(sample, cause=shares)
    return with_event(sample, p)


@functools.partial(jax.jit, static_argnames="kernel")
def ipw_events(
    sample: Sample, bandwidths: Subdensities | ArrayLike, kernel: KernelLike = "biweight"
) -> Sample:
    """Count each known event 1/π̂ times, and unknown ones not at all, where π̂ = π̂₁/ĥ.

    This is the inverse-probability-weighted estimator, so its events can exceed 1. π̂ is capped
    at 1. Where the events at one time would outweigh the risk set, they are scaled down to it,
    which keeps S from turning negative.

    >>> from jaxpresmooth.core import make_sample
    >>> sample = make_sample(jnp.array([1.0, 2, 3, 4]), jnp.array([1, jnp.nan, jnp.nan, 0]))
    >>> ipw_events(sample, jnp.inf).event.tolist()
    [2.0, 0.0, 0.0, 0.0]
    """
    events, known = known_events(sample)
    p_known = _ratio(
        sample, "known", "times", _as_subdensities(bandwidths), as_kernel(kernel), known
    )
    weighted = divide(events, p_known, events)
    total = tie_totals(sample, sample.weight * weighted)
    too_many = total > sample.at_risk
    return with_event(sample, weighted * divide(sample.at_risk, jnp.where(too_many, total, 0), 1.0))
