"""The spectra of a subdensity's smoothed resamples, which give their error at any bandwidth."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jaxpresmooth._numerics import sum_over_chunks
from jaxpresmooth.bandwidths._spectrum import GridCounts, power, transfer
from jaxpresmooth.core import Kernel, Sample
from jaxpresmooth.core._internal import (
    COARSE_BINS,
    Population,
    chunk_keys,
    draw_count,
    resample,
    untied_sample,
)


def mean_spectra(
    key: Array, gridded: GridCounts, pilot: Array, resamples: int, kernel: Kernel, mesh: Mesh | None
) -> tuple[Array, Array, Array]:
    """The resamples' mean power, their mean cross spectrum with the pilot, and its own power."""
    population, totals = _smoothed_population(gridded, pilot, kernel)
    add = functools.partial(_add_chunk, key=key, population=population, resamples=resamples)
    return _means(population, sum_over_chunks(add, totals, len(gridded.shares), mesh), resamples)


@jax.jit
def _means(
    population: Population, totals: tuple[Array, Array], resamples: int
) -> tuple[Array, Array, Array]:
    own, cross = (total / jnp.asarray(resamples, total.dtype) for total in totals)
    return own, cross, power(_spectrum(population.sample))


@functools.partial(jax.jit, static_argnames="kernel")
def _smoothed_population(
    gridded: GridCounts, pilot: Array, kernel: Kernel
) -> tuple[Population, tuple[Array, Array]]:
    """Drawing a row and adding kernel noise is drawing a cell from the pilot estimate."""
    shares, size = gridded[:2]
    spectrum, factor = jnp.fft.rfft(shares), transfer(kernel, pilot, gridded)
    smoothed = jnp.maximum(jnp.fft.irfft(spectrum * factor.astype(spectrum.dtype)), 0)
    # A last row stands for all those outside the subdensity.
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
    """Add the resamples' power spectra, and their cross spectra with the pilot."""
    keys, counted = chunk_keys(key, chunk, size, resamples)
    truth = _spectrum(population.sample)

    def products(key: Array, is_counted: Array) -> tuple[Array, Array]:
        spectrum = jnp.where(is_counted, _spectrum(resample(key, population)), 0)
        return power(spectrum), (spectrum * truth.conj()).real

    return jax.tree.map(
        lambda total, new: total + jnp.sum(new, axis=0), totals, jax.vmap(products)(keys, counted)
    )
