"""Two more estimators of Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003)."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth.core._causes import of_cause, require_one_cause
from jaxpresmooth.core._curves import hazard, step_values, with_cumulative_hazard
from jaxpresmooth.core._kernels import Kernel, as_kernel
from jaxpresmooth.core._numerics import as_probability, divide
from jaxpresmooth.core._presmoothers import event_sums, smooth_events
from jaxpresmooth.core._sample import Sample, with_event
from jaxpresmooth.core._varying import Varying

_BANDWIDTHS = 17


@functools.partial(jax.jit, static_argnames=("kernel", "boundary"))
def product_hazard(
    sample: Sample,
    at: ArrayLike,
    presmoothing: ArrayLike,
    smoothing: ArrayLike | Varying,
    kernel: Kernel | str = "biweight",
    boundary: str = "none",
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


@functools.partial(jax.jit, static_argnames="kernel")
def smooth_events_pointwise(
    sample: Sample, bandwidth: ArrayLike, kernel: Kernel | str = "biweight"
) -> Sample:
    """The sample whose Λ at each row's time is presmoothed with that row's own finite bandwidth.

    b(t) is optimal for the whole sum up to t, not for p̂ at t. So Λ is computed at 17 bandwidths,
    interpolated to each row's, and kept from falling; the events are those that give its steps.
    """
    require_one_cause(sample, "pointwise")
    bandwidth = jnp.broadcast_to(jnp.asarray(bandwidth, sample.time.dtype), sample.time.shape)
    least, spacing = jnp.min(bandwidth), jnp.ptp(bandwidth) / (_BANDWIDTHS - 1)
    position = divide(bandwidth - least, spacing)

    def add(curve: Array, knot: Array) -> tuple[Array, None]:
        smooth = smooth_events(sample, least + knot * spacing, kernel)
        share = jnp.maximum(1 - jnp.abs(position - knot), 0)
        return curve + share * step_values(smooth, "cumulative_hazard"), None

    knots = jnp.arange(_BANDWIDTHS, dtype=bandwidth.dtype)
    curve = jax.lax.scan(add, jnp.zeros_like(bandwidth), knots)[0]
    return with_cumulative_hazard(sample, jnp.where(sample.weight != 0, curve, 0))
