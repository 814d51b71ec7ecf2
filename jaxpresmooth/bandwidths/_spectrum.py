"""Subdensity estimates in the frequency domain, where their integrated errors are plain sums.

Rows are binned linearly on a fine periodic grid. Smoothing then multiplies their spectrum by the
kernel's, so no criterion needs a pass over the rows, let alone over their pairs.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth._numerics import bin_masses, divide
from jaxpresmooth.core import Kernel


class GridCounts(NamedTuple):
    """A subdensity's rows on the grid. Times are measured in cells."""

    shares: Array  # of the total weight, in each cell
    size: Array
    # Σ weight·(weight of one subject) over members, and how much of that binning spreads apart.
    self_pairs: Array
    split_pairs: Array
    all_self_pairs: Array  # the first sum, over all rows


def bin_rows(
    position: Array, weight: Array, member: Array, subject: Array, length: Array, cells: int
) -> GridCounts:
    """Share each member's weight between its two cells. Rows past `length` count as non-members."""
    members = jnp.where((position >= 0) & (position <= length), weight * member, 0)
    position = jnp.clip(position, 0, length)
    counts, past = bin_masses(position, members, cells), position - jnp.floor(position)
    size, own = jnp.sum(weight), members * subject * member
    return GridCounts(
        divide(counts, size),
        size,
        jnp.sum(own),
        jnp.sum(own * 2 * past * (1 - past)),
        jnp.sum(weight * subject),
    )


def transfer(kernel: Kernel, bandwidth: Array, gridded: GridCounts) -> Array:
    """What smoothing multiplies each frequency by. It is real, since the kernel is symmetric."""
    cells = len(gridded.shares)
    heights = kernel(jnp.asarray(np.fft.fftfreq(cells, 1 / cells), bandwidth.dtype) / bandwidth)
    return jnp.fft.rfft(heights / jnp.sum(heights)).real


def power(spectrum: Array) -> Array:
    """The squared magnitude."""
    return spectrum.real**2 + spectrum.imag**2


def integral(values: Array) -> Array:
    """Parseval's sum, from the half of the frequencies that a real signal needs."""
    return (2 * jnp.sum(values) - values[0] - values[-1]) / (2 * len(values) - 2)


def cross_validation(gridded: GridCounts, factor: Array) -> Array:
    """∫ĥ² − (2/n)·Σ ηᵢĥ₋ᵢ(Xᵢ), for a kernel's transfer factors (equation 2.9)."""
    pairs = power(jnp.fft.rfft(gridded.shares))
    damping = jnp.asarray(
        1 - np.cos(2 * np.pi * np.fft.rfftfreq(len(gridded.shares))), factor.dtype
    )
    others = pairs - (gridded.self_pairs - gridded.split_pairs * damping) / gridded.size**2
    square = integral((others + gridded.self_pairs / gridded.size**2) * factor**2)
    return square - 2 * integral(others * factor) / (1 - gridded.all_self_pairs / gridded.size**2)


def smoothed_error(gridded: GridCounts, pilot: Array, factor: Array, *, exact: bool) -> Array:
    """The smoothed bootstrap's MISE (2.8), or without its small last term, SCV's C(a)."""
    pilot_power = power(jnp.fft.rfft(gridded.shares)) * pilot**2
    small_term = pilot_power if exact else 0
    variance = (jnp.sum(gridded.shares) - small_term) * factor**2 / gridded.size
    return integral(variance + pilot_power * (factor - 1) ** 2)
