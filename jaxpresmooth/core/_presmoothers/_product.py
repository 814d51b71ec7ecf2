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
    """The hazard as p̂(t) times the hazard of leaving for any reason.

    p̂ is the Nadaraya-Watson estimate of P(event | time). Where its window is empty, it is the
    overall share of events.

    Args:
        sample: The data, not presmoothed.
        at: Times, in any shape.
        presmoothing: The bandwidth of p̂.
        smoothing: That of the hazard of leaving: a number or a `Varying`.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        boundary: As in `density`.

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
