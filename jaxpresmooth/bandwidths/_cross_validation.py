"""The pilot bandwidth for p̂, by leave-one-out cross-validation."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import divide, epsilon, log_spaced, map_rows
from jaxpresmooth.bandwidths._arguments import bin_count
from jaxpresmooth.bandwidths._grids import first_minimum
from jaxpresmooth.core import Kernel, Sample
from jaxpresmooth.core._internal import (
    BinnedSample,
    LifeTable,
    bin_sample,
    event_sums,
    width_over_biweight,
)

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
    binned, _ = bin_sample(sample, weight_quantiles, bin_count(sample, bins))
    return binned.unit * cross_validation_pilot(binned, pilot_grid, kernel)


@functools.partial(jax.jit, static_argnames="kernel")
def cross_validation_pilot(binned: BinnedSample, grid: Array | None, kernel: Kernel) -> Array:
    """The bandwidth on the grid whose p̂ best predicts each subject's event from the others."""
    grid = _default_grid(binned, kernel) if grid is None else grid / binned.unit
    table = jax.lax.stop_gradient(binned.fine)
    errors = map_rows(lambda b: prediction_error(table, b, kernel), jax.lax.stop_gradient(grid))
    return grid[first_minimum(errors)]


def _default_grid(binned: BinnedSample, kernel: Kernel) -> Array:
    lower, upper = binned.lower - binned.origin, binned.upper - binned.origin
    smallest = jnp.minimum(jnp.where(lower > 0, lower, upper / 100), upper / 10)
    # For times far from 0, such as calendar years, the published grid misses the data's scale.
    far = smallest > upper - lower
    smallest = jnp.where(far, (upper - lower) / 10, smallest)
    # The published grid is for kernels on (−1, 1).
    scale = 1.0 if kernel.support == 1 else width_over_biweight(kernel)
    ends = smallest / scale, jnp.where(far, binned.span, upper) / scale
    first, last = (jnp.maximum(end, binned.narrowest(kernel)) for end in ends)
    return log_spaced(first, last, _GRID_SIZE)


def prediction_error(table: LifeTable, bandwidth: Array, kernel: Kernel) -> Array:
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
