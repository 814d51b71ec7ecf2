"""Samples in which some events or causes are unknown: NaN, and missing at random given the time.

Reference: Subramanian and Bean, equations 2.10-2.13.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import as_probability, divide
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core._kernel_sums import kernel_profile, kernel_sum, window_sums
from jaxpresmooth.core._kernels import Kernel, KernelLike, as_kernel
from jaxpresmooth.core._sample import Sample, known_events, tie_totals, with_event

SubdensityName = Literal["events", "known", "times"]


@stored
class Subdensities(NamedTuple):
    """One value, such as a bandwidth, for each of three subdensities of the time.

    Attributes:
        events: For the rows that are known to be events: Subramanian and Bean's p₁.
        known: For the rows whose event or censoring is known: their π₁.
        times: For all rows: their h.

    Examples:
        >>> from jaxpresmooth import core
        >>> core.Subdensities(events=1.0, known=2.0, times=2.0).known
        2.0
    """

    events: Array | float
    known: Array | float
    times: Array | float


def indicator(sample: Sample, of: SubdensityName) -> Array:
    """Each row's membership, from 0 to 1, of the subdensity named `of`; see `Subdensities`."""
    events, known = known_events(sample)
    members = Subdensities(events, known, jnp.ones_like(known))
    return getattr(members, check_option("of", of, Subdensities._fields))


@public_jit("of", "kernel")
def subdensity(
    sample: Sample,
    at: ArrayLike,
    bandwidth: ArrayLike,
    of: SubdensityName = "events",
    kernel: KernelLike = "biweight",
) -> Array:
    """The kernel density of the times of some rows, as a share of all rows.

    Args:
        sample: With NaN for each unknown event.
        at: Times, in any shape.
        bandwidth: The kernel's half-width.
        of: Which rows: the known "events", all "known" rows, or all "times".
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        The subdensity, in the shape of `at`.

    References:
        Subramanian and Bean, section 2.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> print(f"{core.subdensity(core.make_sample([1, 1], [1, jnp.nan]), 1, 1.0):.5f}")
        0.46875
    """
    shares = divide(sample.weight * indicator(sample, of), jnp.sum(sample.weight))
    return kernel_sum(sample, shares, at, bandwidth, kernel=kernel)


def _subdensity_ratio(
    sample: Sample,
    top: SubdensityName,
    bottom: SubdensityName,
    bandwidths: Subdensities,
    kernel: Kernel,
    fallback: Array,
) -> Array:
    """Subdensity `top` over `bottom` at each row, within [0, 1]; `fallback` where `bottom` is 0."""
    widths, sums = [], []
    for of in (top, bottom):
        bandwidth = jnp.asarray(getattr(bandwidths, of), sample.time.dtype)
        values = sample.weight * indicator(sample, of)
        smooth = window_sums(sample, values, sample.time, bandwidth, kernel_profile(kernel))
        sums.append(jnp.where(bandwidth == 0, tie_totals(sample, values), smooth))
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
    """Replace every event, known or not, by the estimate of P(event | time) from the known rows.

    This is the Dikta-type estimator: the subdensity of known events over that of known rows, capped
    at 1. Where a window holds no known row, it is the share of events among all known rows.

    Args:
        sample: With NaN for each unknown event.
        bandwidths: One number, or `Subdensities` with one for each subdensity.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        The `Sample` with those estimates for its events.

    References:
        Subramanian and Bean, equations 2.10 to 2.13.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> print(core.dikta_events(core.make_sample([1, 2, 3], [1, jnp.nan, 0]), 2.0).event)
        [1.  0.5 0. ]
    """
    overall = divide(*(jnp.sum(sample.weight * part) for part in known_events(sample)))
    bandwidths, kernel = _as_subdensities(bandwidths), as_kernel(kernel)
    p = _subdensity_ratio(sample, "events", "known", bandwidths, kernel, overall)
    if sample.cause is not None:
        shares = _cause_share(sample, jnp.asarray(bandwidths.events, p.dtype), kernel)
        sample = dataclasses.replace(sample, cause=shares)
    return with_event(sample, p)


@functools.partial(jax.jit, static_argnames="kernel")
def ipw_events(
    sample: Sample, bandwidths: Subdensities | ArrayLike, kernel: KernelLike = "biweight"
) -> Sample:
    """Count each known event 1/π̂ times, where π̂ estimates P(known | time).

    This is the inverse-probability-weighted estimator, so its events can exceed 1. Where the events
    at one time would outweigh the risk set, they are scaled down to it, which keeps S from turning
    negative.

    Args:
        sample: With NaN for each unknown event.
        bandwidths: A `Subdensities`, or one number for all three.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        The `Sample` with each known event divided by π̂, and 0 for each unknown one.

    References:
        Subramanian and Bean, equations 2.10 to 2.13.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([1, 2, 3, 4], [1, jnp.nan, jnp.nan, 0])
        >>> print(core.ipw_events(sample, jnp.inf).event)
        [2. 0. 0. 0.]
    """
    events, known = known_events(sample)
    p_known = _subdensity_ratio(
        sample, "known", "times", _as_subdensities(bandwidths), as_kernel(kernel), known
    )
    weighted = divide(events, p_known, events)
    total = tie_totals(sample, sample.weight * weighted)
    too_many = total > sample.at_risk
    return with_event(sample, weighted * divide(sample.at_risk, jnp.where(too_many, total, 0), 1.0))


def of_cause(sample: Sample) -> Sample:
    """The sample in which events of other causes count as censoring."""
    if sample.cause is None:
        return sample
    return dataclasses.replace(sample, event=sample.event * sample.cause, cause=None)


def require_one_cause(sample: Sample, presmoother: str) -> None:
    """Refuse competing risks for the named `presmoother`, whose causes' p̂ would not add up."""
    if sample.cause is not None:
        raise ValueError(f"Competing risks are not supported by {presmoother} presmoothing.")


def _cause_share(sample: Sample, bandwidth: Array, kernel: Kernel) -> Array:
    """P(studied cause | an event, time) at each row, from the events whose cause is known.

    Where a kernel window holds no such event, it is the cause's overall share of them.
    """
    assert sample.cause is not None
    is_known = ~jnp.isnan(sample.cause)
    events = jnp.where(is_known, sample.weight * known_events(sample)[0], 0)
    values = jnp.stack([events * jnp.where(is_known, sample.cause, 0), events])
    smooth = window_sums(sample, values.T, sample.time, bandwidth, kernel_profile(kernel)).T
    sums = jnp.where(bandwidth == 0, jnp.stack([tie_totals(sample, v) for v in values]), smooth)
    return as_probability(divide(sums[0], sums[1], divide(*jnp.sum(values, axis=1))))


def fill_causes(sample: Sample, bandwidth: Array, kernel: Kernel) -> Sample:
    """The sample with each unknown cause replaced by the estimate of P(cause | event, time)."""
    if sample.cause is None:
        raise ValueError("A cause_bandwidth needs a sample that was made with cause=.")
    shares = _cause_share(sample, bandwidth, kernel)
    return dataclasses.replace(
        sample, cause=jnp.where(jnp.isnan(sample.cause), shares, sample.cause)
    )
