"""Subdensity estimates in the frequency domain, where their integrated errors are plain sums.

Rows are binned linearly on a fine periodic grid. Smoothing then multiplies their spectrum by the
kernel's, so no criterion needs a pass over the rows, let alone over their pairs.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth.core._grid_sums import bin_masses
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._numerics import divide


class Binned(NamedTuple):
    """A subdensity's rows on the grid. Times are measured in cells."""

    shares: Array  # of the total weight, in each cell
    size: Array
    # Σ weight·(weight of one subject) over members, and how much of that binning spreads apart.
    self_pairs: Array
    split_pairs: Array
    all_self_pairs: Array  # the first sum, over all rows


def bin_rows(
    position: Array, weight: Array, member: Array, subject: Array, length: Array, cells: int
) -> Binned:
    """Share each member's weight between its two cells. Rows past `length` count as non-members."""
    members = jnp.where((position >= 0) & (position <= length), weight * member, 0)
    position = jnp.clip(position, 0, length)
    counts, past = bin_masses(position, members, cells), position - jnp.floor(position)
    size, own = jnp.sum(weight), members * subject * member
    return Binned(
        divide(counts, size),
        size,
        jnp.sum(own),
        jnp.sum(own * 2 * past * (1 - past)),
        jnp.sum(weight * subject),
    )


def transfer(kernel: Kernel, bandwidth: Array, binned: Binned) -> Array:
    """What smoothing multiplies each frequency by. It is real, since the kernel is symmetric."""
    cells = len(binned.shares)
    heights = kernel(jnp.asarray(np.fft.fftfreq(cells, 1 / cells), bandwidth.dtype) / bandwidth)
    return jnp.fft.rfft(heights / jnp.sum(heights)).real


def power(spectrum: Array) -> Array:
    """The squared magnitude."""
    return spectrum.real**2 + spectrum.imag**2


def integral(values: Array) -> Array:
    """Parseval's sum, from the half of the frequencies that a real signal needs."""
    return (2 * jnp.sum(values) - values[0] - values[-1]) / (2 * len(values) - 2)


def cross_validation(binned: Binned, factor: Array) -> Array:
    """∫ĥ² − (2/n)·Σ ηᵢĥ₋ᵢ(Xᵢ), for a kernel's transfer factors (equation 2.9)."""
    pairs = power(jnp.fft.rfft(binned.shares))
    damping = jnp.asarray(1 - np.cos(2 * np.pi * np.fft.rfftfreq(len(binned.shares))), factor.dtype)
    others = pairs - (binned.self_pairs - binned.split_pairs * damping) / binned.size**2
    square = integral((others + binned.self_pairs / binned.size**2) * factor**2)
    return square - 2 * integral(others * factor) / (1 - binned.all_self_pairs / binned.size**2)


def smoothed_error(binned: Binned, pilot: Array, factor: Array, *, exact: bool) -> Array:
    """The smoothed bootstrap's MISE (2.8), or without its small last term, SCV's C(a)."""
    pilot_power = power(jnp.fft.rfft(binned.shares)) * pilot**2
    variance = (jnp.sum(binned.shares) - float(exact) * pilot_power) * factor**2 / binned.size
    return integral(variance + pilot_power * (factor - 1) ** 2)
