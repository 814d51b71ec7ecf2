"""The pilot bandwidth for p̂, by leave-one-out cross-validation."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth.bandwidths._arguments import bin_count
from jaxpresmooth.bandwidths._constants import width_over_biweight
from jaxpresmooth.bandwidths._digest import Digest, make_digest
from jaxpresmooth.bandwidths._grids import first_minimum
from jaxpresmooth.bandwidths._table import Table
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._numerics import divide, epsilon, log_spaced
from jaxpresmooth.core._presmoothers import event_sums
from jaxpresmooth.core._sample import Sample

_GRID_SIZE = 101


def cross_validated(
    sample: Sample,
    *,
    kernel: Kernel,
    pilot_grid: Array | None,
    weight_quantiles: tuple[float, float],
    bins: int | None,
) -> Array:
    """The pilot as a bandwidth in its own right, in the sample's unit."""
    digest, _ = make_digest(sample, weight_quantiles, bin_count(sample, bins))
    return digest.unit * cross_validation_pilot(digest, pilot_grid, kernel)


@functools.partial(jax.jit, static_argnames="kernel")
def cross_validation_pilot(digest: Digest, grid: Array | None, kernel: Kernel) -> Array:
    """The bandwidth on the grid whose p̂ best predicts each subject's event from the others."""
    grid = _default_grid(digest, kernel) if grid is None else grid / digest.unit
    table = jax.lax.stop_gradient(digest.fine)
    errors = jax.lax.map(lambda b: prediction_error(table, b, kernel), jax.lax.stop_gradient(grid))
    return grid[first_minimum(errors)]


def _default_grid(digest: Digest, kernel: Kernel) -> Array:
    lower, upper = digest.lower - digest.origin, digest.upper - digest.origin
    smallest = jnp.minimum(jnp.where(lower > 0, lower, upper / 100), upper / 10)
    # For times far from 0, such as calendar years, the published grid misses the data's scale.
    far = smallest > upper - lower
    smallest = jnp.where(far, (upper - lower) / 10, smallest)
    # The published grid is for kernels on (−1, 1).
    scale = 1.0 if kernel.support == 1 else width_over_biweight(kernel, upper.dtype)
    ends = smallest / scale, jnp.where(far, digest.span, upper) / scale
    first, last = (jnp.maximum(end, digest.narrowest(kernel)) for end in ends)
    return log_spaced(first, last, _GRID_SIZE)


def prediction_error(table: Table, bandwidth: Array, kernel: Kernel) -> Array:
    """The leave-one-out squared error of p̂. An empty window predicts 0.

    The error within rows, Σ w·δ(1 − δ), is left out. It is the same at every bandwidth, and in
    float32 it would swamp the differences between them.
    """
    events, total = event_sums(table.as_sample(), table.time, bandwidth, kernel)
    own = table.subject_weight * kernel(jnp.zeros_like(bandwidth))
    others = jnp.where(total - own > 1024 * epsilon(total) * total, total - own, 0)
    # What the others predict for a censored subject, and how much less for one with an event.
    miss, gap, p = divide(events, others) - table.event, divide(own, others), table.event
    squared = p * (miss - gap) ** 2 + (1 - p) * miss**2 + 2 * p * (1 - p) * gap
    return jnp.sum(table.weight * squared)
