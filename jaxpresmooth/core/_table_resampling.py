"""Many resamples of a life table at once, for the selectors and the errors of binned samples.

The number of subjects drawn is capped, so that the cost does not grow with n. The counts are then
rescaled to a full resample's mean and covariance, which is all that those uses need. A chunk is a
batch of resamples that are computed together.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced, namespace
from jaxpresmooth._numerics._batches import accelerator_batch, even_batches
from jaxpresmooth._numerics._devices import Form, by_platform, form_for, with_memory
from jaxpresmooth._numerics._meshes import least_memory
from jaxpresmooth._numerics._replicates import map_numbers
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth._numerics._sharding import fori_loop
from jaxpresmooth._progress import progress
from jaxpresmooth.core._resampling import as_threefry, draw_subjects
from jaxpresmooth.core._sample import Sample, untied_sample

_Totals = TypeVar("_Totals")


_STATIC = ("estimand", "kernel")
_MAX_RESAMPLES_IN_CHUNK = 1000
_MAX_COUNTS_IN_CHUNK = 2**18
# On an accelerator, a chunk leaves room for a few dozen numbers for each of its counts.
_BYTES_FOR_A_COUNT = 128


def sum_over_chunks(
    add: functools.partial[_Totals], totals: _Totals, rows: int, mesh: Mesh | None
) -> _Totals:
    """Run `totals = add(chunk, totals, size=...)` for each chunk, on one device or a mesh's.

    `add` holds its data, its `key` and the number of `resamples` as keywords. `rows`, the length of
    one resample, sets the chunks' size.
    """
    resamples = add.keywords["resamples"]
    if mesh is not None:
        return _on_mesh(mesh, add, totals, rows)

    def run(form: Form) -> _Totals:
        chunks, size = split_resamples(resamples, rows, form)
        return _loop(functools.partial(add, size=size), totals, chunks)

    if is_traced((totals, add.keywords)):
        return by_platform(lambda: run("cpu"), lambda: run("accelerator"))
    return run(form_for())


def _loop(add: functools.partial[_Totals], totals: _Totals, chunks: int) -> _Totals:
    if chunks > 1 and is_traced((totals, add.keywords)):
        return fori_loop(0, chunks, add, totals)
    # Outside a trace, a Python loop reuses the compiled chunk; fori_loop would compile anew.
    # Waiting for each chunk lets the progress bar move, and Ctrl-C stop the loop.
    for chunk in progress(range(chunks), "Resampling"):
        totals = jax.block_until_ready(add(chunk, totals))
    return totals


def _on_mesh(mesh: Mesh, add: functools.partial[_Totals], totals: _Totals, rows: int) -> _Totals:
    """`sum_over_chunks` with the chunks shared among a mesh's devices. `totals` must be 0."""
    static = {name: add.keywords[name] for name in add.keywords if name in _STATIC}
    shared = {name: add.keywords[name] for name in add.keywords if name not in _STATIC}
    share = -(-add.keywords["resamples"] // mesh.size)
    with with_memory(least_memory(mesh)):  # All processes must agree on the size of a chunk.
        chunks, size = split_resamples(share, rows, form_for(mesh.devices.flat[0]))

    def own_totals(device: Array, arguments: PyTree) -> _Totals:
        key_data, shared, totals = arguments
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
        own = functools.partial(add.func, key=key, size=size, **shared, **static)
        first = device.astype(jnp.int32) * chunks
        return fori_loop(first, first + chunks, own, totals)

    arguments = jax.random.key_data(as_threefry(shared.pop("key"))), shared, totals
    found = map_numbers(own_totals, mesh.size, arguments, mesh)
    return jax.tree.map(lambda stacked: stacked.sum(axis=0), found)


def split_resamples(resamples: int, rows: int, form: Form) -> tuple[int, int]:
    """The number of chunks and their size: for a CPU's cache, or for an accelerator's memory."""
    if form == "cpu":
        most = max(1, min(_MAX_RESAMPLES_IN_CHUNK, _MAX_COUNTS_IN_CHUNK // rows))
    else:
        most = accelerator_batch(_BYTES_FOR_A_COUNT * rows)
    return even_batches(resamples, most)


def chunk_keys(key: Array, chunk: Array, size: int, resamples: int) -> tuple[Array, Array]:
    """A chunk's keys, and a mask of those within `resamples`. Key i depends only on `key` and i."""
    numbers = jnp.asarray(chunk, jnp.int32) * size + jnp.arange(size, dtype=jnp.int32)
    return jax.vmap(jax.random.fold_in, (None, 0))(as_threefry(key), numbers), numbers < resamples


# The vmap axes for a batch of resamples. Their times are shared, so one kernel matrix serves all.
SHARED_TIMES = Sample(None, 0, 0, None, 0, None, None, None)


class Pairs(NamedTuple):
    """With late entry, the unbinned rows, so that a drawn subject's entry and exit stay paired."""

    weight: Array
    exit_row: Array  # the bin in which each row leaves
    entry_row: Array  # the first bin at which each row is at risk


class Population(NamedTuple):
    """The life table from which `resample_table` draws."""

    sample: Sample  # its events are each row's chance that a drawn subject has an event
    entering: Array | None  # the weight first at risk at each row; None without late entry
    pairs: Pairs | None  # None without late entry
    draws: Array  # subjects per resample


def entry_pairs(sample: Sample, row_bin: Array) -> Pairs | None:
    """The sample's `Pairs`, given each row's bin in `row_bin`; None without late entry."""
    if sample._entry_row is None:
        return None
    return Pairs(sample.weight, row_bin, row_bin[sample._entry_row])


def draw_count(size: Array, bins: int | None) -> Array:
    """How many subjects a resample draws: ⌊size⌋, but at most `_DRAWS_PER_BIN` × `bins`."""
    xp = namespace(size)
    most = _MAX_DRAWS if bins is None else min(_DRAWS_PER_BIN * bins, _MAX_DRAWS)
    return xp.minimum(xp.floor(size * (1 + 1e-6)), most).astype(xp.int32)


# A binned resample draws at most this many subjects a bin, so its cost does not grow with n.
_DRAWS_PER_BIN = 4


_MAX_DRAWS = 2**30


def resample_table(key: Array, population: Population) -> Sample:
    """One resample, on the population's own times.

    If fewer subjects are drawn than the population has, the counts' deviations are scaled to
    the mean and covariance of a full resample (Rao and Wu 1988).
    """
    sample, entering, pairs, draws = population
    size = jnp.sum(sample.weight)
    weight = sample.weight if pairs is None else pairs.weight

    def tally(counts: Array, row: Array, chance: Array, is_drawn: Array) -> Array:
        """Add to the counts of censorings, events and (with late entry) entries in each row."""
        if pairs is not None:
            counts = counts.at[2, pairs.entry_row[row]].add(is_drawn)
            row = pairs.exit_row[row]
        return counts.at[(chance < sample.event[row]).astype(row.dtype), row].add(is_drawn)

    counts = jnp.zeros((2 if pairs is None else 3, len(sample.time)), size.dtype)
    counts = draw_subjects(key, cumsum(weight), draws, tally, counts)
    kept = jnp.sqrt(draws.astype(size.dtype) / size)

    def rescale(count: Array, expected: Array) -> Array:
        return count / kept + jnp.maximum(1 - kept, 0) * expected

    weight = rescale(counts[0] + counts[1], sample.weight)
    events = rescale(counts[1], sample.weight * sample.event)
    if entering is None:
        return untied_sample(sample.time, divide(events, weight), weight, None)
    drawn = untied_sample(sample.time, divide(events, weight), weight, rescale(counts[2], entering))
    # Of those who pass through a bin, the same share is at risk at once as in the population.
    passing = untied_sample(sample.time, sample.event, sample.weight, entering).at_risk
    return dataclasses.replace(drawn, at_risk=drawn.at_risk * divide(sample.at_risk, passing))
