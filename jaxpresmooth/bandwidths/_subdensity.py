"""Bandwidths for the subdensities behind the estimators with missing events.

Reference: Subramanian and Bean, sections 2.1 and 2.2.
"""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import capped_root, log_spaced
from jaxpresmooth._numerics._arrays import Array, as_vector
from jaxpresmooth._numerics._calculus import Function
from jaxpresmooth._numerics._loops import map_rows
from jaxpresmooth._options import check_count, check_option, check_resamples
from jaxpresmooth._storage import stored
from jaxpresmooth.bandwidths._selection import Surface, best_on_grid, first_minimum
from jaxpresmooth.bandwidths._spectrum import (
    GridCounts,
    bin_rows,
    cross_validation,
    integral,
    mean_spectra,
    smoothed_error,
    transfer,
)
from jaxpresmooth.core._binning import BinnedSample, bin_sample
from jaxpresmooth.core._kernel_sums import kernel_sum
from jaxpresmooth.core._kernels import (
    Kernel,
    KernelLike,
    as_kernel,
    equivalent_bandwidth,
    roughness,
    second_moment,
    twice_differentiable,
)
from jaxpresmooth.core._missing import SubdensityName, indicator
from jaxpresmooth.core._presmoothers import outside_point_masses
from jaxpresmooth.core._sample import Sample, subject_weight, untied_sample, with_event
from jaxpresmooth.core._status import Status, worst_status

SubdensitySelector = Literal["eisb", "tsb", "scv", "asb", "cv"]
SUBDENSITY_RESAMPLES = 500
_GRID_SIZE = 200
# The error is integrated up to this multiple of the distance from the first time to the 80%
# quantile. That covers all of most samples, and keeps the cells narrow in very skewed ones.
_REACH = 8


@stored
class SubdensitySelection(NamedTuple):
    """The bandwidth that `subdensity` chose.

    Attributes:
        bandwidth: The chosen bandwidth, in the sample's unit of time.
        pilot: The pilot of the last step; for cross-validation, the choice itself.
        status: A `Status` code.
        surface: The last step's criterion, with the grid as `presmoothing`.
    """

    bandwidth: Array
    pilot: Array
    status: Array
    surface: Surface


class _Problem(NamedTuple):
    """A subdensity binned on a grid of equal cells, with its bandwidths measured in cells."""

    gridded: GridCounts
    cell: Array  # the width of a cell, in the sample's unit of time
    grid: Array  # the candidate bandwidths
    narrowest: Array
    limit: Array
    fallback: Array
    status: Array


def subdensity(
    key: Array | None,
    sample: Sample,
    of: SubdensityName = "events",
    *,
    selector: SubdensitySelector = "eisb",
    steps: int = 2,
    kernel: KernelLike = "biweight",
    grid: ArrayLike | None = None,
    resamples: int = SUBDENSITY_RESAMPLES,
    bins: int = 8192,
    mesh: Mesh | None = None,
) -> SubdensitySelection:
    """Choose the bandwidth of one subdensity, in a sample whose unknown events are NaN.

    The chosen bandwidth has a gradient of 0.

    Args:
        key: A JAX random key. Only "eisb" uses it.
        sample: The data.
        of: "events", "known" or "times"; see `core.Subdensities`.
        selector: "cv", least-squares cross-validation, is the pilot of the others. "eisb" is the
            smoothed bootstrap, and "tsb" its limit in many resamples. "scv" drops a small term of
            that, and "asb" is its asymptotic form.
        steps: With 2, the first choice is the pilot of a second.
        kernel: The kernel that the estimate will use.
        grid: The candidates; by default 200 log-spaced values up to the range of the times. "asb"
            is in closed form, and takes only its first pilot from them.
        resamples: For each step of "eisb".
        bins: The cells of the grid on which the criteria are integrated.
        mesh: Devices to share the resamples among; see `simulate.make_mesh`.

    Returns:
        A named tuple of the `bandwidth`, the last step's `pilot`, a `status`, and the last step's
        criterion as a `surface`.

    References:
        Subramanian and Bean, sections 2.1 and 2.2.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import bandwidths, core
        >>> sample = core.make_sample([1, 2, 3, 4], [1, jnp.nan, 1, 0])
        >>> bandwidths.subdensity(None, sample, selector="cv", grid=[1, 2]).surface.mise.shape
        (2,)
    """
    check_option("selector", selector, get_args(SubdensitySelector))
    check_count("steps", steps)
    check_resamples(resamples, least=1)
    check_count("bins", bins, least=16)
    if selector == "eisb" and key is None:
        raise ValueError("The selector 'eisb' resamples, so it needs a key.")
    kernel = as_kernel(kernel)
    members = with_event(sample, indicator(sample, of))
    binned, _ = bin_sample(members, (0.2, 0.8))
    problem = _problem(
        members, binned, as_vector("grid", grid, sample.time), kernel, bins + bins % 2
    )
    if selector == "asb":
        return _by_formula(problem, steps, kernel)
    criterion = _criterion(problem, None, "cv", kernel)
    chosen = pilot = _best(problem, criterion)
    for step in range(0 if selector == "cv" else steps):
        pilot = chosen
        if selector == "eisb" and key is not None:
            own_key = jax.random.fold_in(key, step)
            criterion = _resampled(own_key, problem, pilot, resamples, kernel, mesh)
        else:
            criterion = _criterion(problem, pilot, selector, kernel)
        chosen = _best(problem, criterion)
    return _in_sample_units(problem, chosen, pilot, criterion, on_grid=True)


def _by_formula(problem: _Problem, steps: int, kernel: Kernel) -> SubdensitySelection:
    """The "asb" selector: `steps` rounds of minimising the AMISE in closed form."""
    pilot = _best(problem, _criterion(problem, None, "cv", twice_differentiable(kernel)))
    chosen, criterion = _asymptotic(problem, pilot, kernel)
    for _ in range(steps - 1):
        pilot = _on_pilots_scale(chosen, kernel)
        chosen, criterion = _asymptotic(problem, pilot, kernel)
    return _in_sample_units(problem, chosen, pilot, criterion, on_grid=False)


@functools.partial(jax.jit, static_argnames=("kernel", "cells"))
def _problem(
    members: Sample, binned: BinnedSample, grid: Array | None, kernel: Kernel, cells: int
) -> _Problem:
    members, binned = jax.lax.stop_gradient((members, binned))
    length = jnp.minimum(binned.span, _REACH * (binned.upper - binned.first))
    limit = length / kernel.support
    widest = limit if grid is None else jnp.max(grid) / binned.unit
    # The grid is periodic, so it leaves room for a pilot's and a candidate's tails on both sides.
    cell = (length + 4 * kernel.support * widest) / (cells - 2)
    # Close times pull cross-validation towards 0, and the grid resolves nothing under 3 cells.
    narrowest = jnp.clip(
        binned.narrowest(kernel, even_untied=True), 3 * cell / kernel.support, limit / 2
    )
    grid = log_spaced(narrowest, limit, _GRID_SIZE) * binned.unit if grid is None else grid
    width = cell * binned.unit
    position = (members.time - (binned.first + binned.shift) * binned.unit) / width
    # The slack keeps the first and last rows in, despite rounding.
    gridded = bin_rows(
        position + 0.25,
        members.weight,
        # Point masses are left out, since they would pull every criterion to the narrowest width.
        members.event * outside_point_masses(members),
        subject_weight(members),
        length / cell + 0.5,
        cells,
    )
    fallback = jnp.minimum(binned.rule_of_thumb(), limit)
    return _Problem(
        gridded, width, grid / width, narrowest / cell, limit / cell, fallback / cell, binned.status
    )


def _over_grid(function: Function, problem: _Problem, kernel: Kernel) -> Array:
    """`function` of the kernel's transfer function, at each candidate bandwidth."""
    return map_rows(
        lambda b: function(transfer(kernel, b, problem.gridded)), problem.grid, cpu_batch=50
    )


@functools.partial(jax.jit, static_argnames=("selector", "kernel"))
def _criterion(
    problem: _Problem, pilot: Array, selector: SubdensitySelector, kernel: Kernel
) -> Array:
    """The criterion of the selector "cv", "tsb" or "scv" at each candidate bandwidth."""
    if selector == "cv":
        return _over_grid(functools.partial(cross_validation, problem.gridded), problem, kernel)
    error = functools.partial(
        smoothed_error,
        problem.gridded,
        transfer(kernel, pilot, problem.gridded),
        exact=selector == "tsb",
    )
    return _over_grid(error, problem, kernel)


@jax.jit
def _best(problem: _Problem, criterion: Array) -> Array:
    return problem.grid[first_minimum(criterion)]


def _on_pilots_scale(bandwidth: Array, kernel: Kernel) -> Array:
    """Convert a `bandwidth` for `kernel` into the equivalent one for the pilot's kernel."""
    return bandwidth * equivalent_bandwidth(kernel, twice_differentiable(kernel))


@functools.partial(jax.jit, static_argnames="kernel")
def _asymptotic(problem: _Problem, pilot: Array, kernel: Kernel) -> tuple[Array, Array]:
    """The bandwidth that minimises the AMISE (equation 1.3), and the AMISE at each candidate."""
    shares, dtype = problem.gridded.shares, pilot.dtype
    cells = jnp.arange(len(shares), dtype=dtype)
    at = cells - jnp.ceil(pilot * twice_differentiable(kernel).support) + 0.5
    curvature = kernel_sum(
        untied_sample(cells + 0 * shares, shares, shares, None),
        shares,
        at,
        pilot,
        kernel=twice_differentiable(kernel),
        derivative=2,
    )
    bias = second_moment(kernel) ** 2 * jnp.sum(curvature**2)
    variance = roughness(kernel) * jnp.sum(shares) / problem.gridded.size
    bandwidth = jnp.maximum(capped_root(variance, bias, 5, problem.limit), problem.narrowest)
    return bandwidth, variance / problem.grid + bias * problem.grid**4 / 4


def _resampled(
    key: Array, problem: _Problem, pilot: Array, resamples: int, kernel: Kernel, mesh: Mesh | None
) -> Array:
    """The "eisb" criterion: smoothed resamples' mean integrated squared error (equation 2.7)."""
    spectra = mean_spectra(key, problem.gridded, pilot, resamples, kernel, mesh)
    return _mean_error(problem, spectra, kernel)


@functools.partial(jax.jit, static_argnames="kernel")
def _mean_error(problem: _Problem, spectra: tuple[Array, Array, Array], kernel: Kernel) -> Array:
    own, cross, truth = spectra
    return _over_grid(
        lambda factor: integral(own * factor**2 - 2 * cross * factor + truth), problem, kernel
    )


@functools.partial(jax.jit, static_argnames="on_grid")
def _in_sample_units(
    problem: _Problem, chosen: Array, pilot: Array, criterion: Array, *, on_grid: bool
) -> SubdensitySelection:
    if on_grid:
        surface = Surface(problem.grid, None, criterion)
        *_, status = best_on_grid(surface, problem.limit, problem.narrowest)
    else:
        status = worst_status(
            (chosen >= problem.limit, Status.UPPER_LIMIT), (jnp.isnan(chosen), Status.NOT_CONVERGED)
        )
    status = jnp.maximum(status, problem.status)
    failed = status >= Status.NOT_CONVERGED.value
    chosen, pilot = (jnp.where(failed, problem.fallback, b) * problem.cell for b in (chosen, pilot))
    surface = Surface(problem.grid * problem.cell, None, criterion / problem.cell)
    return SubdensitySelection(chosen, pilot, status, surface)
