"""The bootstrap selector: estimate the MISE on a grid by resampling, and take its minimum."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpresmooth._options import check_count, check_option
from jaxpresmooth.bandwidths._arguments import as_quantiles, as_vector, bin_count, standardise
from jaxpresmooth.bandwidths._bootstrap_error import (
    Experiment,
    add_chunk,
    no_resamples,
    smooth_curve_mise,
)
from jaxpresmooth.bandwidths._cross_validation import cross_validation_pilot
from jaxpresmooth.bandwidths._density_pilots import lifetime_density_pilot
from jaxpresmooth.bandwidths._digest import (
    COARSE_BINS,
    FINE_BINS,
    Digest,
    make_digest,
    worst_status,
)
from jaxpresmooth.bandwidths._finish import finish
from jaxpresmooth.bandwidths._grids import GRID_NAMES, best_on_grid, named_grid
from jaxpresmooth.bandwidths._loop import Loop, choose_loop, in_order, split_resamples
from jaxpresmooth.bandwidths._resample import Pairs, Population, draw_count, entry_pairs
from jaxpresmooth.bandwidths._result import Pilots, Selection, Status, Surface
from jaxpresmooth.core._curves import STEP_ESTIMANDS, as_estimand
from jaxpresmooth.core._kernels import Kernel, as_kernel
from jaxpresmooth.core._presmoothers import smooth_events
from jaxpresmooth.core._sample import Sample


class _Plan(NamedTuple):
    experiment: Experiment
    presmoothing_grid: Array
    smoothing_grid: Array | None
    limit: Array


def bootstrap(
    key: Array,
    sample: Sample,
    estimand: str = "survival",
    *,
    kernel: Kernel | str = "biweight",
    classical: bool = False,
    resamples: int | None = None,
    presmoothing_grid: ArrayLike | Sequence[float] | str = "auto",
    smoothing_grid: ArrayLike | Sequence[float] | str = "auto",
    pilots: Pilots | None = None,
    pilot_grid: ArrayLike | None = None,
    mixture_start: ArrayLike | None = None,
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    upper_limit: ArrayLike = 1.0,
    integration_points: int = 100,
    bins: int | None = COARSE_BINS,
    mesh: Mesh | None = None,
    _loop: Loop = in_order,
) -> Selection:
    """Choose bandwidths by minimising a bootstrap estimate of the MISE.

    Args:
        key: A JAX random key.
        sample: The data, not presmoothed.
        resamples: By default 5,000 for step curves and 1,000 for the density and hazard.
        presmoothing_grid: The candidates; or "auto", for 0 and 31 log-spaced values; or
            "survPresmooth", for that package's 21 from a tenth of the range to the range.
        smoothing_grid: The same for the density and hazard; "auto" has 64 values.
        mesh: Devices to share the resamples among; see `simulate.make_mesh`.

    The other arguments are those of `plugin`. The integral of a step curve's error is exact,
    and needs no `integration_points`.

    Reference: López-de-Ullibarri and Jácome (2013), sections 3.2 and 3.3.

    >>> from jaxpresmooth import core
    >>> sample = core.make_sample(jnp.arange(20), jnp.arange(20) % 3 > 0)
    >>> bootstrap(jax.random.key(0), sample, presmoothing_grid=[0, 2, 4]).surface.mise.shape
    (3,)
    """
    estimand, kernel = as_estimand(estimand), as_kernel(kernel)
    estimand = "survival" if estimand == "distribution" else estimand
    resamples = default_resamples(estimand) if resamples is None else resamples
    rows = bin_count(sample, bins)
    check_count("resamples", resamples)
    check_count("integration_points", integration_points, least=2)
    digest, row_bin = make_digest(
        sample, as_quantiles(weight_quantiles), max(rows, FINE_BINS), rows
    )
    pilots = _pilots(
        digest, standardise(pilots, digest), pilot_grid, mixture_start, estimand, kernel
    )
    names, grids = zip(
        _name_or_values("presmoothing_grid", 0.0 if classical else presmoothing_grid, sample),
        _name_or_values("smoothing_grid", smoothing_grid, sample),
        strict=True,
    )
    pairs, is_step = entry_pairs(sample, row_bin), estimand in STEP_ESTIMANDS
    plan, totals = _plan(digest, pairs, pilots, grids, upper_limit, names, bins, is_step, kernel)
    chunks, size = split_resamples(resamples, len(digest.coarse.time))
    shared = {"key": key, "experiment": plan.experiment, "estimand": estimand, "kernel": kernel}
    totals = choose_loop(mesh, _loop)(
        chunks, functools.partial(add_chunk, resamples=resamples, size=size, **shared), totals
    )
    smooth_curve = None if is_step else estimand
    return _select(
        digest, pilots, plan, totals, resamples, smooth_curve, kernel, integration_points
    )


def default_resamples(estimand: str) -> int:
    """The paper's numbers of resamples."""
    return 5000 if estimand in STEP_ESTIMANDS else 1000


def _pilots(
    digest: Digest,
    given: Pilots,
    grid: ArrayLike | None,
    start: ArrayLike | None,
    estimand: str,
    kernel: Kernel,
) -> Pilots:
    for_p, for_curve = given.event_probability, given.lifetime_density
    if for_p is None:
        for_p = cross_validation_pilot(digest, as_vector("pilot_grid", grid, digest.unit), kernel)
    if estimand in STEP_ESTIMANDS:
        return Pilots(for_p)
    if for_curve is None:
        start = as_vector("mixture_start", start, digest.unit, length=8)
        for_curve = lifetime_density_pilot(digest, start, kernel, for_curvature=False)
    return Pilots(for_p, lifetime_density=for_curve)


def _name_or_values(argument: str, grid: Any, sample: Sample) -> tuple[str | None, Array | None]:
    if isinstance(grid, str):
        return check_option(argument, grid, GRID_NAMES), None
    return None, as_vector(argument, grid, sample.time)


@functools.partial(jax.jit, static_argnames=("names", "bins", "is_step", "kernel"))
def _plan(
    digest: Digest,
    pairs: Pairs | None,
    pilots: Pilots,
    grids: tuple[Array, Array],
    upper_limit: ArrayLike,
    names: tuple[str | None, str | None],
    bins: int | None,
    is_step: bool,
    kernel: Kernel,
) -> tuple[_Plan, Any]:
    limit = digest.limit(upper_limit)
    b1_grid, b2_grid = (
        grid / digest.unit if name is None else named_grid(name, role, digest, limit, kernel)
        for name, grid, role in zip(names, grids, ("presmoothing", "smoothing"), strict=True)
    )
    sample = smooth_events(digest.coarse.as_sample(), pilots.event_probability, kernel)
    population = Population(sample, digest.coarse.entering, pairs, draw_count(digest.size, bins))
    # The choice is a point of the grid, so no gradient flows through the resamples.
    experiment = jax.lax.stop_gradient(Experiment(population, b1_grid, digest.lower, digest.upper))
    plan = _Plan(experiment, b1_grid, None if is_step else b2_grid, limit)
    return plan, no_resamples(experiment, is_step=is_step)


@functools.partial(jax.jit, static_argnames=("estimand", "kernel", "points"))
def _select(
    digest: Digest,
    pilots: Pilots,
    plan: _Plan,
    totals: Any,
    resamples: int,
    estimand: str | None,
    kernel: Kernel,
    points: int,
) -> Selection:
    experiment, b1_grid, b2_grid, limit = plan
    mise = jax.tree.map(lambda total: total / jnp.asarray(resamples, total.dtype), totals)
    if b2_grid is not None and estimand is not None:
        population, window = experiment.population.sample, digest.window_points(points)
        mise = smooth_curve_mise(
            mise, population, pilots.lifetime_density, b2_grid, window, estimand, kernel
        )
    surface = Surface(b1_grid, b2_grid, jax.lax.stop_gradient(mise))
    b1, b2, status = best_on_grid(surface, limit, digest.narrowest(kernel))
    status = jnp.maximum(status, worst_status((jnp.max(mise) <= 0, Status.NO_EVENTS_IN_WINDOW)))
    return finish(digest, Selection(b1, b2, pilots, status, surface), limit)
