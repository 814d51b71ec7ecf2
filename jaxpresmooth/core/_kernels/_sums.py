"""Exact kernel sums: direct for small problems, by moments in linear time for large ones."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._numerics import differentiate, divide, dot, epsilon, running_sum
from jaxpresmooth.core._kernels._kernel import Kernel, KernelLike, as_kernel
from jaxpresmooth.core._sample import Sample

# Summing by moments costs about as much per row and per point as this many direct terms.
_DIRECT_TERMS_PER_ROW = 128
_MAX_TERMS_IN_MEMORY = 2**21


class Profile(NamedTuple):
    """How much a row counts at the point t, from its distance u = (t − time)/bandwidth."""

    weight: Callable[[Array, Array], Array]  # of (u, t); only called inside the support
    support: float
    degree: int | None  # in u, if it is a polynomial


def kernel_profile(kernel: Kernel, derivative: int = 0) -> Profile:
    """The profile of a kernel, or of one of its derivatives."""
    shape = differentiate(kernel._inside, derivative)
    degree = None if kernel._degree is None else max(kernel._degree - derivative, 0)
    return Profile(lambda u, _: shape(u), kernel.support, degree)


@functools.partial(jax.jit, static_argnames=("kernel", "derivative"))
def kernel_sum(
    sample: Sample,
    values: ArrayLike,
    at: ArrayLike,
    bandwidth: ArrayLike,
    *,
    kernel: KernelLike = "biweight",
    derivative: int = 0,
) -> Array:
    """Σᵢ valuesᵢ · K((t − timeᵢ)/b)/b at each t in `at`, or a derivative of it in t.

    `values` has one number, or one row of numbers, for each of the sample's sorted rows.
    Bandwidths 0 and infinity both give 0.

    >>> from jaxpresmooth.core import make_sample
    >>> sample = make_sample(jnp.array([1.0, 2.0]), jnp.array([1, 0]))
    >>> round(float(kernel_sum(sample, sample.weight, 1.0, 0.5)), 4)  # K(0)/0.5
    1.875
    """
    at, bandwidth, values = (jnp.asarray(x, sample.time.dtype) for x in (at, bandwidth, values))
    sums = window_sums(sample, values, at, bandwidth, kernel_profile(as_kernel(kernel), derivative))
    return sums * inverse_bandwidth(bandwidth) ** (derivative + 1)


def inverse_bandwidth(bandwidth: Array) -> Array:
    """1/bandwidth, and 0 where there is no window."""
    return divide(1.0, jnp.where(bandwidth <= 0, 0, bandwidth))


def window_sums(
    sample: Sample, values: Array, at: Array, bandwidth: Array, profile: Profile
) -> Array:
    """Σᵢ valuesᵢ · profile((t − timeᵢ)/b, t) over the rows in each t's window.

    A bandwidth of 0 is for the caller to mask.
    """
    if bandwidth.ndim:
        raise ValueError(
            f"The bandwidth must be one number here; got shape {bandwidth.shape}. Use jax.vmap for "
            "several. Only smooth_events, density and hazard take a Varying one."
        )
    chex.assert_equal_shape_prefix([sample.time, values], 1)
    rows, points = len(sample.time), at.size
    few_terms = rows * points <= min(_DIRECT_TERMS_PER_ROW * (rows + points), _MAX_TERMS_IN_MEMORY)
    method = _directly if few_terms or profile.degree is None else _by_moments
    # Infinite points become finite ones with empty windows, and keep NaN out of the gradients.
    far = float(jnp.finfo(at.dtype).max) ** 0.5
    finite = at.ravel().clip(-far, far)
    sums = method(sample, values.reshape(rows, -1), finite, inverse_bandwidth(bandwidth), profile)
    sums = jnp.where(jnp.isnan(finite)[:, None], jnp.nan, sums)
    return sums.reshape(at.shape + values.shape[1:])


def _directly(sample: Sample, values: Array, at: Array, scale: Array, profile: Profile) -> Array:
    def sum_at(t: Array) -> Array:
        u = (t - sample.time) * scale
        inside = jnp.abs(u) < profile.support * (1 - 4 * epsilon(u))
        weights = jax.vmap(profile.weight, (0, None))(jnp.where(inside, u, 0), t)
        return dot(jnp.where(inside, weights, 0), values)

    batch = max(1, _MAX_TERMS_IN_MEMORY // len(values))
    if len(at) <= batch:
        return jax.vmap(sum_at)(at)
    return jax.lax.map(jax.checkpoint(sum_at), at, batch_size=batch)


def _by_moments(sample: Sample, values: Array, at: Array, scale: Array, profile: Profile) -> Array:
    """Cut time into cells one window wide, so that each window spans one edge between cells.

    A window is then the end of one cell and the start of the next. Running sums of
    values × (distance to that edge)^j give its moments, and a polynomial needs nothing else.
    """
    assert profile.degree is not None
    # A hair narrower, so that rows exactly a bandwidth away stay out despite float64's rounding.
    degree, width = profile.degree, 2 * profile.support * (1 - 1e-11)
    origin = jax.lax.stop_gradient(sample.time[jnp.argmax(sample.weight != 0)])
    rows, points = ((x - origin) * (scale / width) for x in (sample.time, at))
    first = jnp.searchsorted(rows, points - 0.5, side="right")
    last = jnp.searchsorted(rows, points + 0.5, side="left") - 1

    def sum_column(column: Array) -> Array:
        from_start = running_sum(functools.partial(_powers, degree, 0), (rows, column))
        to_end = running_sum(functools.partial(_powers, degree, 1), (rows, column), reverse=True)

        def sum_at(point: Array, t: Array, first: Array, last: Array) -> Array:
            edge = jnp.round(point)
            before = jnp.where((first <= last) & (rows[first] < edge), to_end[first], 0)
            after = jnp.where((first <= last) & (rows[last] >= edge), from_start[last], 0)
            in_distance = _coefficients(lambda d: profile.weight(-width * d, t), degree, t)
            in_offset = _shift(in_distance, edge - point)
            return functools.reduce(jnp.add, map(jnp.multiply, in_offset, before + after))

        return jax.vmap(sum_at)(points, at, first, last)

    return jax.lax.map(sum_column, values.T).T


def _powers(degree: int, end: int, row: tuple[Array, Array]) -> tuple[Array, Array]:
    """A row's value times the powers of its offset from one end of its cell; and its cell."""
    position, value = row
    cell = jnp.floor(position)
    # Padding may lie so far out that its position overflows.
    offset = jnp.where(jnp.isfinite(position), position - cell - end, 0)
    return jnp.stack([value * offset**j for j in range(degree + 1)]), cell


def _coefficients(polynomial: Callable[[Array], Array], degree: int, like: Array) -> list[Array]:
    """A polynomial's coefficients, lowest first, from its values inside (−1/2, 1/2)."""
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1) / 2
    from_values = np.linalg.inv(np.vander(nodes, increasing=True))
    values = jax.vmap(polynomial)(jnp.asarray(nodes, like.dtype))
    return list(dot(jnp.asarray(from_values, like.dtype), values))


def _shift(coefficients: list[Array], by: Array) -> list[Array]:
    """The coefficients of x ↦ P(x + by), by Horner's rule."""
    shifted = list(coefficients)
    for done in range(len(shifted) - 1):
        for j in reversed(range(done, len(shifted) - 1)):
            shifted[j] = shifted[j] + by * shifted[j + 1]
    return shifted
