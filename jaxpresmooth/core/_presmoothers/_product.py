"""The product-type hazard of Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003)."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_probability, divide
from jaxpresmooth.core._causes import of_cause
from jaxpresmooth.core._curves import hazard
from jaxpresmooth.core._kernels import Boundary, KernelLike, Varying, as_kernel
from jaxpresmooth.core._presmoothers._nadaraya_watson import event_sums
from jaxpresmooth.core._sample import Sample, with_event


@functools.partial(jax.jit, static_argnames=("kernel", "boundary"))
def product_hazard(
    sample: Sample,
    at: ArrayLike,
    presmoothing: ArrayLike,
    smoothing: ArrayLike | Varying,
    kernel: KernelLike = "biweight",
    boundary: Boundary = "none",
) -> Array:
    """λ(t) = p̂(t) times the hazard of leaving for any reason (equation 6).

    It takes the raw sample. Where p̂'s window is empty, p̂ is the overall share of events.
    """
    sample = of_cause(sample)
    at, presmoothing = (jnp.asarray(x, sample.time.dtype) for x in (at, presmoothing))
    overall = divide(jnp.sum(sample.weight * sample.event), jnp.sum(sample.weight))
    p = as_probability(divide(*event_sums(sample, at, presmoothing, as_kernel(kernel)), overall))
    leaving = with_event(sample, jnp.ones_like(sample.event))
    return p * hazard(leaving, at, smoothing, kernel, boundary)
