"""Competing risks: samples that say which of their events are of one cause."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import as_probability, divide
from jaxpresmooth.core._kernels import Kernel, kernel_profile, window_sums
from jaxpresmooth.core._sample import Sample, known_events, tie_totals


def of_cause(sample: Sample) -> Sample:
    """The sample in which events of other causes count as censoring."""
    if sample.cause is None:
        return sample
    return dataclasses.replace(sample, event=sample.event * sample.cause, cause=None)


def require_one_cause(sample: Sample, presmoother: str) -> None:
    """Refuse competing risks in a presmoother whose causes would not add up."""
    if sample.cause is not None:
        raise ValueError(f"Competing risks are not supported by {presmoother} presmoothing.")


def cause_share(sample: Sample, bandwidth: Array, kernel: Kernel) -> Array:
    """P(the cause | an event, time) at each row, from the events whose cause is known.

    In a window without one it is the overall share.
    """
    assert sample.cause is not None
    is_known = ~jnp.isnan(sample.cause)
    events = jnp.where(is_known, sample.weight * known_events(sample)[0], 0)
    values = jnp.stack([events * jnp.where(is_known, sample.cause, 0), events])
    smooth = window_sums(sample, values.T, sample.time, bandwidth, kernel_profile(kernel)).T
    sums = jnp.where(bandwidth == 0, jnp.stack([tie_totals(sample, v) for v in values]), smooth)
    return as_probability(divide(sums[0], sums[1], divide(*jnp.sum(values, axis=1))))


def fill_causes(sample: Sample, bandwidth: Array, kernel: Kernel) -> Sample:
    """Give each event of unknown cause the share that the cause has at about its time."""
    if sample.cause is None:
        raise ValueError("A cause_bandwidth needs a sample that was made with cause=.")
    shares = cause_share(sample, bandwidth, kernel)
    return dataclasses.replace(
        sample, cause=jnp.where(jnp.isnan(sample.cause), shares, sample.cause)
    )
