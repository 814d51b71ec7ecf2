"""The bootstrap's estimate of the MISE, accumulated over chunks of resamples.

Reference: López-de-Ullibarri and Jácome (2013), equation 9.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxpresmooth._numerics._arithmetic import divide, dot
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._devices import always_compiled, by_platform
from jaxpresmooth._numerics._loops import map_rows
from jaxpresmooth._numerics._sharding import fori_loop
from jaxpresmooth.core._estimands import Estimand
from jaxpresmooth.core._kernel_sums import kernel_sum
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._presmoothers import smooth_events
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._table_resampling import SHARED_TIMES, Population, chunk_keys, resample_table


class Experiment(NamedTuple):
    """What all resamples share: their population, the candidates, and the window of the MISE."""

    population: Population
    grid: Array  # the candidate presmoothing bandwidths b₁
    lower: Array
    upper: Array


class Moments(NamedTuple):
    """Sums over resamples of their jumps' deviations from the population's, for each b₁.

    A density or hazard is linear in the jumps, so these give its MISE at every b₂.
    """

    first: Array  # the sum of the deviations, of shape (b₁, rows)
    second: Array  # the sum of their outer products, of shape (b₁, rows, rows)


def no_resamples(experiment: Experiment, *, is_step: bool) -> Array | Moments:
    """Zero totals for `add_chunk`: an error for each b₁ for a step curve, and else `Moments`."""
    xp = namespace(experiment.grid)
    zeros, rows = xp.zeros_like(experiment.grid), len(experiment.population.sample.time)
    if is_step:
        return zeros
    return Moments(xp.tile(zeros[:, None], rows), xp.tile(zeros[:, None, None], (rows, rows)))


def add_chunk(
    chunk: Array,
    totals: Array | Moments,
    *,
    key: Array,
    experiment: Experiment,
    resamples: int,
    size: int,
    estimand: Estimand,
    kernel: Kernel,
) -> Array | Moments:
    """Draw chunk number `chunk`, of `size` resamples, and add their errors to `totals`."""
    # Drawing is compiled apart, since it is slow to compile and all estimands can share it.
    samples, counted = _draw_chunk(key, chunk, experiment.population, resamples, size)
    return _add_errors(totals, samples, counted, experiment, estimand, kernel)


@always_compiled("size", runs_long=True)
def _draw_chunk(
    key: Array, chunk: Array, population: Population, resamples: int, size: int
) -> tuple[Sample, Array]:
    keys, counted = chunk_keys(key, chunk, size, resamples)
    return jax.vmap(resample_table, (0, None), SHARED_TIMES)(keys, population), counted


@always_compiled("estimand", "kernel", runs_long=True)
def _add_errors(
    totals: Array | Moments,
    samples: Sample,
    counted: Array,
    experiment: Experiment,
    estimand: Estimand,
    kernel: Kernel,
) -> Array | Moments:
    measure = _step_errors if estimand.is_step else _jump_moments
    return jax.tree.map(jnp.add, totals, measure(samples, counted, experiment, estimand, kernel))


def _step_errors(
    samples: Sample, counted: Array, experiment: Experiment, estimand: Estimand, kernel: Kernel
) -> Array:
    """The resamples' total integrated squared error, for each b₁."""
    arguments = samples, experiment, estimand, kernel
    errors = by_platform(lambda: _row_by_row(*arguments), lambda: _curve_by_curve(*arguments))
    return jnp.sum(errors, axis=1, where=counted[None])


def _true_steps(experiment: Experiment, estimand: Estimand) -> tuple[Array, Array]:
    """The population's curve after each row, and how much of the window each step spans."""
    population, _, lower, upper = experiment
    lengths = jnp.diff(jnp.clip(population.sample.time, lower, upper), append=upper[None])
    return estimand.steps(population.sample), lengths


def _curve_by_curve(
    samples: Sample, experiment: Experiment, estimand: Estimand, kernel: Kernel
) -> Array:
    """The integrated squared errors, of shape (b₁, resamples), in the form for an accelerator."""
    truth, lengths = _true_steps(experiment, estimand)

    def error(sample: Sample, bandwidth: Array) -> Array:
        curve = estimand.steps(smooth_events(sample, bandwidth, kernel))
        return jnp.sum(lengths * (curve - truth) ** 2)

    return map_rows(lambda b: jax.vmap(error, (SHARED_TIMES, None))(samples, b), experiment.grid)


def _row_by_row(
    samples: Sample, experiment: Experiment, estimand: Estimand, kernel: Kernel
) -> Array:
    """The integrated squared errors, of shape (b₁, resamples), in the form for a CPU.

    All curves advance together, one time after another. That keeps them in the cache and stops at
    the window's end, which is three times faster than `_curve_by_curve`.
    """
    time, grid, upper = experiment.population.sample.time, experiment.grid, experiment.upper
    truth, lengths = _true_steps(experiment, estimand)
    counts = jnp.concatenate([samples.weight * samples.event, samples.weight]).T
    leaving = divide(samples.weight, samples.at_risk).T

    def advance(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        curves, errors = carry
        weights = jax.vmap(_neighbours, (None, None, 0, None))(time, row, grid, kernel)
        increments = divide(*jnp.split(dot(weights, counts), 2, axis=1)) * leaving[row][None]
        curves = curves * (1 - increments) if estimand.falls else curves + increments
        return curves, errors + lengths[row] * (curves - truth[row]) ** 2

    start = jnp.full((len(grid), len(samples.weight)), estimand.initial, time.dtype)
    # Adding up the resamples once, after the loop, saves a third of its time.
    return fori_loop(0, jnp.sum(time < upper), advance, (start, jnp.zeros_like(start)))[1]


def _neighbours(time: Array, row: Array, bandwidth: Array, kernel: Kernel) -> Array:
    """The kernel weight of every row in p̂ at `time[row]`. At bandwidth 0 only ties count."""
    distance = time[row] - time
    return kernel(divide(distance, bandwidth, jnp.where(distance == 0, distance, jnp.inf)))


def _jump_moments(
    samples: Sample, counted: Array, experiment: Experiment, estimand: Estimand, kernel: Kernel
) -> Moments:
    truth = estimand.jumps(experiment.population.sample)

    def deviation(sample: Sample, is_counted: Array, bandwidth: Array) -> Array:
        estimate = estimand.jumps(smooth_events(sample, bandwidth, kernel))
        return jnp.where(is_counted, estimate - truth, 0)

    def moments(bandwidth: Array) -> Moments:
        deviations = jax.vmap(deviation, (SHARED_TIMES, 0, None))(samples, counted, bandwidth)
        return Moments(jnp.sum(deviations, axis=0), dot(deviations.T, deviations))

    return map_rows(moments, experiment.grid)


def smooth_curve_mise(
    means: Moments,
    sample: Sample,
    pilot: Array,
    grid: Array,
    points: tuple[Array, Array],
    estimand: Estimand,
    kernel: Kernel,
) -> Array:
    """A density's or hazard's MISE, of shape (b₁, b₂ in `grid`), from the mean `Moments`."""
    at, spacing = points
    masses = estimand.jumps(sample)
    truth = kernel_sum(sample, masses, at, pilot, kernel=kernel)
    second = means.second.reshape(len(means.second), -1)

    def mise_at(bandwidth: Array) -> Array:
        smoother = kernel((at[:, None] - sample.time[None, :]) / bandwidth) / bandwidth
        bias = dot(smoother, masses) - truth
        cross = dot(means.first, dot(bias, smoother))
        noise = dot(second, dot(smoother.T, smoother).ravel())
        return spacing * (namespace(grid).sum(bias**2) + 2 * cross + noise)

    return map_rows(mise_at, grid).T
