"""Presmoothers that fit a line: logistic over all times, or linear within each window."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import as_probability, divide, epsilon, mean_and_spread, minimise
from jaxpresmooth.core._causes import require_one_cause
from jaxpresmooth.core._kernels import KernelLike, Profile, as_kernel, window_sums
from jaxpresmooth.core._sample import (
    Sample,
    event_and_total_weight,
    known_events,
    weighted_range,
    with_event,
)

# Too faint to move a proper optimum, but enough to give one under complete separation.
_RIDGE = 1e-9


def _logistic_loss(line: Array, data: tuple[Array, Array, Array]) -> Array:
    x, event, share = data
    losses = optax.losses.sigmoid_binary_cross_entropy(line[0] + line[1] * x, event)
    return jnp.sum(share * losses) + _RIDGE * jnp.sum(line**2)


@jax.jit
def logistic_events(sample: Sample) -> Sample:
    """Replace each event by its fitted value in a logistic regression on time.

    Unknown events (NaN) are left out of the fit, and get fitted values too. Under complete
    separation the fitted values come close to the events themselves.

    Args:
        sample: The data, from `core.make_sample`.

    Returns:
        The `Sample` with the fitted values for its events.

    References:
        Dikta (1998), as cited by López-de-Ullibarri and Jácome (2013).

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([1, 2, 3, 4], [1, 0, 0, 1])
        >>> print(f"{core.logistic_events(sample).event[0]:.3f}")
        0.500
    """
    require_one_cause(sample, "logistic")
    events, known = known_events(sample)
    weight = sample.weight * known
    centre, spread = mean_and_spread(sample.time, weight)
    x, share = (sample.time - centre) / spread, divide(weight, jnp.sum(weight))
    line = minimise(_logistic_loss, jnp.zeros(2, x.dtype), (x, events, share)).parameters
    # With one outcome only, the likelihood peaks at exactly that outcome.
    has_events, has_censoring = jnp.sum(share * events) > 0, jnp.sum(share * (1 - events)) > 0
    fitted = jax.lax.logistic(line[0] + line[1] * x)
    return with_event(sample, jnp.where(has_events, jnp.where(has_censoring, fitted, 1), 0))


@functools.partial(jax.jit, static_argnames="kernel")
def local_linear_events(
    sample: Sample, bandwidth: ArrayLike, kernel: KernelLike = "biweight"
) -> Sample:
    """Replace each event by the local-linear estimate of P(event | time), clipped to [0, 1].

    Unlike `smooth_events`, this has no bias from a sloping p at the ends of the data or where times
    are unevenly spread. A window with a single time gets its mean.

    Args:
        sample: The data, from `core.make_sample`.
        bandwidth: The kernel's half-width.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.

    Returns:
        The `Sample` with those estimates for its events.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([1, 2, 4], [0.25, 0.5, 1])
        >>> print(f"{core.local_linear_events(sample, 9.0).event[0]:.3f}")
        0.250
    """
    require_one_cause(sample, "local-linear")
    kernel, bandwidth = as_kernel(kernel), jnp.asarray(bandwidth, sample.time.dtype)
    # Offsets within a huge window would vanish in rounding. So the window stops growing once it
    # holds everything, and the kernel is stretched instead.
    first, last = weighted_range(sample, sample.time)
    whole = 2 * (last - first) / kernel.support
    width = jnp.where(bandwidth > whole, whole, bandwidth)
    stretch = divide(width, bandwidth)
    values = event_and_total_weight(sample)

    def moment(power: int) -> Array:
        degree = None if kernel._degree is None else kernel._degree + power
        profile = Profile(
            lambda u, _: kernel._inside(stretch * u) * u**power, kernel.support, degree
        )
        return window_sums(sample, values, sample.time, width, profile).T

    (events, total), (event_offsets, offsets), (_, squares) = map(moment, range(3))
    level, centre = divide(events, total, sample.event), divide(offsets, total)
    variance = divide(squares, total) - centre**2
    # What rounding leaves of the variance of a single time must not pass for a spread.
    noise = 1e3 * epsilon(width)
    slope = divide(
        divide(event_offsets, total) - level * centre, jnp.where(variance > noise, variance, 0)
    )
    return with_event(
        sample, jnp.where(bandwidth == 0, sample.event, as_probability(level - slope * centre))
    )
