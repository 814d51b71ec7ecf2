"""The bootstrap selector: estimate the MISE on a grid by resampling, and take its minimum."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple, get_args

import jax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, as_vector, namespace, stop_gradient
from jaxpresmooth._options import check_count, check_option, check_resamples
from jaxpresmooth.bandwidths._bootstrap_error import (
    Experiment,
    Moments,
    add_chunk,
    no_resamples,
    smooth_curve_mise,
)
from jaxpresmooth.bandwidths._pilots import cross_validation_pilot, lifetime_density_pilot
from jaxpresmooth.bandwidths._selection import (
    GridName,
    GridRole,
    Pilots,
    Selection,
    Surface,
    best_on_grid,
    bin_count,
    for_purpose,
    in_sample_units,
    in_use,
    named_grid,
    standardise,
)
from jaxpresmooth.core._binning import (
    COARSE_BINS,
    FINE_BINS,
    BinnedSample,
    LifeTable,
    as_quantiles,
    bin_sample,
)
from jaxpresmooth.core._estimands import SURVIVAL, Estimand, EstimandName, as_estimand
from jaxpresmooth.core._kernels import Kernel, KernelLike, as_kernel
from jaxpresmooth.core._presmoothers import smooth_events
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._status import Status, worst_status
from jaxpresmooth.core._table_resampling import (
    Pairs,
    Population,
    draw_count,
    entry_pairs,
    sum_over_chunks,
)

_FEW_ROWS = 64


class _Plan(NamedTuple):
    """What is resampled, the grids of candidates, and the largest bandwidth, in the binned unit."""

    experiment: Experiment
    presmoothing_grid: Array
    smoothing_grid: Array | None
    limit: Array


def bootstrap(
    key: Array,
    sample: Sample,
    estimand: EstimandName = "survival",
    *,
    kernel: KernelLike = "biweight",
    classical: bool = False,
    resamples: int | None = None,
    presmoothing_grid: ArrayLike | Sequence[float] | GridName = "auto",
    smoothing_grid: ArrayLike | Sequence[float] | GridName = "auto",
    pilots: Pilots | None = None,
    pilot_grid: ArrayLike | None = None,
    mixture_start: ArrayLike | None = None,
    weight_quantiles: tuple[ArrayLike, ArrayLike] = (0.2, 0.8),
    upper_limit: ArrayLike = 1.0,
    integration_points: int = 100,
    bins: int | None = COARSE_BINS,
    mesh: Mesh | None = None,
) -> Selection:
    """Choose bandwidths by minimising a bootstrap estimate of the MISE over a grid.

    The gradient keeps the chosen index of the grid fixed, and follows the grid as the data move it.

    Args:
        key: A JAX random key.
        sample: The data, not presmoothed.
        estimand: "survival", "distribution", "cumulative_hazard", "density" or "hazard".
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        classical: Choose for the estimator without presmoothing, whose `presmoothing` is 0.
        resamples: By default 5,000 for step curves and 1,000 for the density and hazard.
        presmoothing_grid: Candidate bandwidths; or "auto", for 0 and 31 log-spaced values; or
            "survPresmooth", for that package's 21 from a tenth of the range to the range.
        smoothing_grid: Candidates for a density or hazard, or "auto" (64) or "survPresmooth" (21).
        pilots: Any pilot bandwidths that should not be chosen from the data.
        pilot_grid: Candidates for the cross-validation pilot.
        mixture_start: Where the Weibull mixture's fit starts: three (shape, scale) pairs, then the
            first two mixing weights.
        weight_quantiles: The quantiles of the times between which the curve should be most
            accurate.
        upper_limit: The largest bandwidth, as a multiple of the range of the times.
        integration_points: Points of the midpoint rule, for a density or hazard. A step curve's
            error is integrated exactly.
        bins: A sample with more distinct times than this is binned, for speed. None never bins.
        mesh: Devices to share the resamples among; see `simulate.make_mesh`.

    Returns:
        A `Selection`.

    References:
        López-de-Ullibarri and Jácome (2013), sections 3.2 and 3.3.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import bandwidths, core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> chosen = bandwidths.bootstrap(jax.random.key(0), sample, presmoothing_grid=[0, 2, 4])
        >>> chosen.surface.mise.shape
        (3,)
    """
    curve, kernel = as_estimand(estimand), as_kernel(kernel)
    curve = SURVIVAL if curve.is_probability else curve  # F = 1 − S has the same MISE
    resamples = default_resamples(curve) if resamples is None else resamples
    rows = bin_count(sample, bins)
    check_resamples(resamples, least=1)
    check_count("integration_points", integration_points, least=2)
    binned, row_bin = bin_sample(sample, as_quantiles(weight_quantiles), max(rows, FINE_BINS), rows)
    pilots = _pilots(binned, standardise(pilots, binned), pilot_grid, mixture_start, curve, kernel)
    binned = binned._replace(coarse=binned.coarse.padded(_padded_rows(binned.coarse, COARSE_BINS)))
    names, grids = zip(
        _name_or_values("presmoothing_grid", 0.0 if classical else presmoothing_grid, sample),
        _name_or_values("smoothing_grid", smoothing_grid, sample),
        strict=True,
    )
    pairs, is_step = entry_pairs(sample, row_bin), curve.is_step
    plan, totals = _plan(binned, pairs, pilots, grids, upper_limit, names, bins, is_step, kernel)
    add = functools.partial(
        add_chunk,
        key=key,
        experiment=plan.experiment,
        resamples=resamples,
        estimand=curve,
        kernel=kernel,
    )
    totals = sum_over_chunks(add, totals, len(binned.coarse.time), mesh)
    smooth_curve = None if is_step else curve
    found = _select(
        binned, pilots, plan, totals, resamples, smooth_curve, kernel, integration_points
    )
    return for_purpose(found, (as_estimand(estimand).name, kernel))


def default_resamples(estimand: Estimand) -> int:
    """The number of resamples that López-de-Ullibarri and Jácome (2013) use for `estimand`."""
    return 5000 if estimand.is_step else 1000


def _padded_rows(table: LifeTable, usual: int) -> int:
    """The row count to pad `table` to on NumPy, so that samples share compiled programs."""
    return _FEW_ROWS if len(table.time) <= _FEW_ROWS else usual


def _pilots(
    binned: BinnedSample,
    given: Pilots,
    grid: ArrayLike | None,
    start: ArrayLike | None,
    estimand: Estimand,
    kernel: Kernel,
) -> Pilots:
    """The bootstrap's pilots: those `given`, and the rest chosen from the data."""
    for_p, for_curve = given.event_probability, given.lifetime_density
    if for_p is None:
        grid, rows = (
            as_vector("pilot_grid", grid, binned.unit),
            _padded_rows(binned.fine, FINE_BINS),
        )
        for_p = cross_validation_pilot(binned, grid, kernel, rows)
    if estimand.is_step:
        return Pilots(for_p)
    if for_curve is None:
        start = as_vector("mixture_start", start, binned.unit, length=8)
        for_curve = lifetime_density_pilot(binned, start, kernel, for_curvature=False)
    return Pilots(for_p, lifetime_density=for_curve)


def _name_or_values(
    argument: str, grid: ArrayLike | Sequence[float] | GridName, sample: Sample
) -> tuple[GridName | None, Array | None]:
    """`grid` as (name, None) if it is a `GridName`, and otherwise as (None, bandwidths)."""
    if isinstance(grid, str):
        return check_option(argument, grid, get_args(GridName)), None
    return None, as_vector(argument, grid, sample.time)


@functools.partial(jax.jit, static_argnames=("names", "bins", "is_step", "kernel"))
def _plan(
    binned: BinnedSample,
    pairs: Pairs | None,
    pilots: Pilots,
    grids: tuple[Array, Array],
    upper_limit: ArrayLike,
    names: tuple[GridName | None, GridName | None],
    bins: int | None,
    is_step: bool,
    kernel: Kernel,
) -> tuple[_Plan, Array | Moments]:
    """The `_Plan` of the resampling, and the zero totals that its chunks add to."""
    limit = binned.limit(upper_limit)
    b1_grid, b2_grid = (
        grid / binned.unit if name is None else named_grid(name, role, binned, limit, kernel)
        for name, grid, role in zip(names, grids, get_args(GridRole), strict=True)
    )
    sample = smooth_events(binned.coarse.as_sample(), pilots.event_probability, kernel)
    population = Population(sample, binned.coarse.entering, pairs, draw_count(binned.size, bins))
    # The choice is a point of the grid, so no gradient flows through the resamples.
    experiment = stop_gradient(Experiment(population, b1_grid, binned.lower, binned.upper))
    plan = _Plan(experiment, b1_grid, None if is_step else b2_grid, limit)
    return plan, no_resamples(experiment, is_step=is_step)


@functools.partial(jax.jit, static_argnames=("estimand", "kernel", "points"))
def _select(
    binned: BinnedSample,
    pilots: Pilots,
    plan: _Plan,
    totals: Array | Moments,
    resamples: int,
    estimand: Estimand | None,
    kernel: Kernel,
    points: int,
) -> Selection:
    """The `Selection` with the least bootstrap MISE. `estimand` is None for a step curve."""
    xp = namespace(binned.span)
    experiment, b1_grid, b2_grid, limit = plan
    mise = jax.tree.map(lambda total: total / xp.asarray(resamples, total.dtype), totals)
    if b2_grid is not None and estimand is not None:
        population, window = experiment.population.sample, binned.window_points(points)
        mise = smooth_curve_mise(
            mise, population, in_use(pilots.lifetime_density), b2_grid, window, estimand, kernel
        )
    surface = Surface(b1_grid, b2_grid, stop_gradient(mise))
    b1, b2, status = best_on_grid(surface, limit, binned.narrowest(kernel))
    status = xp.maximum(status, worst_status((xp.max(mise) <= 0, Status.NO_EVENTS_IN_WINDOW)))
    return in_sample_units(binned, Selection(b1, b2, pilots, status, surface), limit)
