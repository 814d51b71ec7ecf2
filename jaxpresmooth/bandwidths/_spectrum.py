"""Subdensity estimates in the frequency domain, where their integrated errors are plain sums.

Rows are binned linearly on a fine periodic grid. Smoothing then multiplies their spectrum by the
kernel's, so no criterion needs a pass over the rows. Equation numbers are Subramanian and Bean's.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._calculus import bin_masses
from jaxpresmooth.core._binning import COARSE_BINS
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._sample import Sample, untied_sample
from jaxpresmooth.core._table_resampling import (
    Population,
    chunk_keys,
    draw_count,
    resample_table,
    sum_over_chunks,
)


class GridCounts(NamedTuple):
    """The rows that belong to a subdensity (its members), binned on a grid of equal cells."""

    shares: Array  # the members' weight in each cell, as a share of `size`
    size: Array  # the total weight of all rows
    self_pairs: Array  # Σ weight·(weight of one subject) over members: each paired with itself
    split_pairs: Array  # the part of `self_pairs` that linear binning puts in adjacent cells
    all_self_pairs: Array  # `self_pairs` over all rows, members or not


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
    """The kernel's transfer function: the real factor by which smoothing scales each frequency."""
    cells = len(gridded.shares)
    heights = kernel(jnp.asarray(np.fft.fftfreq(cells, 1 / cells), bandwidth.dtype) / bandwidth)
    return jnp.fft.rfft(heights / jnp.sum(heights)).real


def _power(spectrum: Array) -> Array:
    """The squared magnitude of a complex `spectrum`."""
    return spectrum.real**2 + spectrum.imag**2


def integral(values: Array) -> Array:
    """An integral over time by Parseval's theorem, from `values` at the frequencies of `rfft`."""
    return (2 * jnp.sum(values) - values[0] - values[-1]) / (2 * len(values) - 2)


def cross_validation(gridded: GridCounts, factor: Array) -> Array:
    """The criterion ∫ĥ² − (2/n)·Σ ηᵢĥ₋ᵢ(Xᵢ) (equation 2.9), for the transfer function `factor`."""
    pairs = _power(jnp.fft.rfft(gridded.shares))
    damping = jnp.asarray(
        1 - np.cos(2 * np.pi * np.fft.rfftfreq(len(gridded.shares))), factor.dtype
    )
    others = pairs - (gridded.self_pairs - gridded.split_pairs * damping) / gridded.size**2
    square = integral((others + gridded.self_pairs / gridded.size**2) * factor**2)
    return square - 2 * integral(others * factor) / (1 - gridded.all_self_pairs / gridded.size**2)


def smoothed_error(gridded: GridCounts, pilot: Array, factor: Array, *, exact: bool) -> Array:
    """The smoothed bootstrap's MISE (equation 2.8) if `exact`; else SCV's, without its last term.

    `pilot` and `factor` are the transfer functions at the pilot and the candidate bandwidths.
    """
    pilot_power = _power(jnp.fft.rfft(gridded.shares)) * pilot**2
    small_term = pilot_power if exact else 0
    variance = (jnp.sum(gridded.shares) - small_term) * factor**2 / gridded.size
    return integral(variance + pilot_power * (factor - 1) ** 2)


def mean_spectra(
    key: Array, gridded: GridCounts, pilot: Array, resamples: int, kernel: Kernel, mesh: Mesh | None
) -> tuple[Array, Array, Array]:
    """The resamples' mean power and mean cross spectrum with the pilot, and the pilot's power."""
    population, totals = _smoothed_population(gridded, pilot, kernel)
    add = functools.partial(_add_chunk, key=key, population=population, resamples=resamples)
    return _means(population, sum_over_chunks(add, totals, len(gridded.shares), mesh), resamples)


@jax.jit
def _means(
    population: Population, totals: tuple[Array, Array], resamples: int
) -> tuple[Array, Array, Array]:
    own, cross = (total / jnp.asarray(resamples, total.dtype) for total in totals)
    return own, cross, _power(_spectrum(population.sample))


@functools.partial(jax.jit, static_argnames="kernel")
def _smoothed_population(
    gridded: GridCounts, pilot: Array, kernel: Kernel
) -> tuple[Population, tuple[Array, Array]]:
    """The pilot estimate as a `Population` of cells, and zero totals for `_add_chunk`."""
    # Drawing a cell from the pilot estimate equals drawing a row and adding kernel noise.
    shares, size = gridded[:2]
    spectrum, factor = jnp.fft.rfft(shares), transfer(kernel, pilot, gridded)
    smoothed = jnp.maximum(jnp.fft.irfft(spectrum * factor.astype(spectrum.dtype)), 0)
    # An extra last row holds the weight of all subjects outside the subdensity.
    weight = size * jnp.append(smoothed, jnp.maximum(1 - jnp.sum(smoothed), 0))
    sample = untied_sample(jnp.arange(len(weight), dtype=size.dtype), 1 + 0 * weight, weight, None)
    zeros = jnp.zeros(len(shares) // 2 + 1, size.dtype)
    return Population(sample, None, None, draw_count(size, COARSE_BINS)), (zeros, zeros)


def _spectrum(sample: Sample) -> Array:
    return jnp.fft.rfft(sample.weight[:-1] / jnp.sum(sample.weight))


@functools.partial(jax.jit, static_argnames="size")
def _add_chunk(
    chunk: Array,
    totals: tuple[Array, Array],
    *,
    key: Array,
    population: Population,
    resamples: int,
    size: int,
) -> tuple[Array, Array]:
    """Add a chunk's power spectra, and its cross spectra with the pilot estimate, to `totals`."""
    keys, counted = chunk_keys(key, chunk, size, resamples)
    truth = _spectrum(population.sample)

    def products(key: Array, is_counted: Array) -> tuple[Array, Array]:
        spectrum = jnp.where(is_counted, _spectrum(resample_table(key, population)), 0)
        return _power(spectrum), (spectrum * truth.conj()).real

    return jax.tree.map(
        lambda total, new: total + jnp.sum(new, axis=0), totals, jax.vmap(products)(keys, counted)
    )
