"""What the selectors share: their result, their grids, and their fallbacks."""

from __future__ import annotations

from collections.abc import Iterable, Sized
from typing import Literal, NamedTuple

import jax

from jaxpresmooth._methods._fitted import fit
from jaxpresmooth._numerics._arithmetic import epsilon, log_spaced
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth._options import check_count
from jaxpresmooth._storage import Reduced, stored, stored_as
from jaxpresmooth.core._binning import BinnedSample
from jaxpresmooth.core._estimands import EstimandName
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.core._status import Status, worst_status


@stored
class Pilots(NamedTuple):
    """Pilot bandwidths. As an argument, None means "choose it"; in a result, "not used".

    Attributes:
        event_probability: For p̂ and its derivatives; chosen by cross-validation.
        time_density: For the density of the observed times and its derivatives.
        lifetime_density: For the lifetime density or hazard.
        curvature: For the bias constant A of the step curves' plug-in.
        variance: For the variance constant Q of the step curves' plug-in.

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.Control(pilots=jps.Pilots(event_probability=7)).pilots.event_probability
        7.0
    """

    event_probability: Array | float | None = None
    time_density: Array | float | None = None
    lifetime_density: Array | float | None = None
    curvature: Array | float | None = None
    variance: Array | float | None = None


@stored
class Surface(NamedTuple):
    """An estimate of the MISE over a grid of bandwidths.

    Attributes:
        presmoothing: The grid of presmoothing bandwidths.
        smoothing: The grid of smoothing bandwidths; None for step curves.
        mise: Of shape (presmoothing,) for step curves, otherwise (presmoothing, smoothing). The
            plug-in's is asymptotic; for step curves it is relative to no presmoothing.

    Examples:
        >>> import numpy as np
        >>> from jaxpresmooth import bandwidths
        >>> surface = bandwidths.Surface(np.array([1, 2]), None, np.array([0.4, 0.3]))
        >>> print(surface.presmoothing[surface.mise.argmin()])
        2
    """

    presmoothing: Array
    smoothing: Array | None
    mise: Array


class _Chosen(NamedTuple):
    """The fields of `Selection`, which is a subclass so that it can also hold `_purpose`."""

    presmoothing: Array
    smoothing: Array | None
    pilots: Pilots
    status: Array
    surface: Surface


class Selection(_Chosen):
    """The bandwidths that a selector chose, in the sample's unit of time.

    It is a named tuple. The functions of `inference` take it in place of an estimator.

    Attributes:
        presmoothing: For `smooth_events`.
        smoothing: For `density` or `hazard`; None for step curves.
        pilots: The pilot bandwidths that were used.
        status: A `Status` code.
        surface: The criterion that was minimised.

    Examples:
        >>> from jaxpresmooth import bandwidths
        >>> bandwidths.Selection._fields
        ('presmoothing', 'smoothing', 'pilots', 'status', 'surface')
    """

    # The estimand and kernel for which the bandwidths were chosen.
    _purpose: tuple[EstimandName, Kernel] | None = None

    @property
    def _estimator(self) -> Estimator:
        """The `core.Estimator` that has these bandwidths."""
        if self._purpose is None:
            raise ValueError(
                "This Selection does not say which curve it is for. Pass "
                "core.Estimator(estimand, selection.presmoothing, selection.smoothing)."
            )
        estimand, kernel = self._purpose
        return Estimator(estimand, self.presmoothing, self.smoothing, kernel=kernel)

    def __reduce__(self) -> Reduced:
        return _store(**self._asdict(), purpose=self._purpose)


def for_purpose(fields: Iterable[PyTree], purpose: tuple[EstimandName, Kernel] | None) -> Selection:
    """A `Selection` of `fields` that records `purpose`, its estimand and kernel."""
    found = Selection(*fields)
    found._purpose = purpose
    return found


_store = stored_as(
    "Selection", lambda purpose=None, **fields: for_purpose(Selection(**fields), purpose)
)
jax.tree_util.register_pytree_with_keys(
    Selection,
    lambda x: ([(jax.tree_util.GetAttrKey(k), v) for k, v in x._asdict().items()], x._purpose),
    lambda purpose, fields: for_purpose(fields, purpose),
)
fit.register(Selection, lambda selection, sample: fit(selection._estimator, sample))


def in_use(pilot: Array | float | None) -> Array:
    """A field of `Pilots` as an array, asserting that the selector has filled it in."""
    assert pilot is not None
    return namespace(pilot).asarray(pilot)


def bin_count(sample: Sample, bins: int | None) -> int:
    """The checked number of bins; for None, enough that no two times share one."""
    bins = len(sample.time) if bins is None else bins
    check_count("bins", bins)
    return bins


def standardise(pilots: Pilots | None, binned: BinnedSample) -> Pilots:
    """`pilots`, converted from the sample's unit of time to the binned sample's."""
    unit = binned.unit
    return jax.tree.map(
        lambda pilot: namespace(unit).asarray(pilot, unit.dtype) / unit, pilots or Pilots()
    )


GridName = Literal["auto", "survPresmooth"]
GridRole = Literal["presmoothing", "smoothing"]
_SIZES = {"presmoothing": 32, "smoothing": 64, "survPresmooth": 21}


def named_grid(
    name: GridName, role: GridRole, binned: BinnedSample, limit: Array, kernel: Kernel
) -> Array:
    """A grid of "presmoothing" or "smoothing" bandwidths, in the binned sample's unit."""
    xp = namespace(limit)
    if name == "survPresmooth":
        return log_spaced(xp.minimum(binned.span, limit) / 10, limit, _SIZES[name])
    # Each grid's lower end shrinks with n as the optimal bandwidth does, and lies well below it.
    width = xp.minimum(binned.upper - binned.lower, limit)
    if role == "smoothing":
        least = xp.clip(binned.narrowest(kernel), width * binned.size**-0.2 / 32, limit)
        return log_spaced(least, limit, _SIZES[role])
    positive = log_spaced(width * binned.size ** (-1 / 3) / 4, limit, _SIZES[role] - 1)
    return xp.append(xp.zeros_like(limit), positive)


def grid_size(grid: Sized, role: GridRole) -> int:
    """The number of bandwidths in `grid`, which is an array or a `GridName`."""
    return _SIZES.get(grid, _SIZES[role]) if isinstance(grid, str) else len(grid)


def best_on_grid(
    surface: Surface, limit: Array, narrowest: Array
) -> tuple[Array, Array | None, Array]:
    """The presmoothing and smoothing bandwidths at the minimum of `surface`, and their `Status`."""
    xp = namespace(limit)
    best = xp.unravel_index(first_minimum(surface.mise), surface.mise.shape)
    grids = [grid for grid in surface[:2] if grid is not None]
    chosen = [grid[index] for grid, index in zip(grids, best, strict=True)]
    checks = [(~xp.all(xp.isfinite(surface.mise)), Status.NOT_CONVERGED)]
    for bandwidth, grid in zip(chosen, grids, strict=True):
        least, greatest = xp.min(grid), xp.max(grid)
        at_limit = bandwidth >= 0.9999 * limit
        # An edge at `narrowest` or `limit` is not reported, since no wider grid would help.
        at_edge = ((bandwidth == least) & (bandwidth > 1.0001 * narrowest)) | (
            (bandwidth == greatest) & ~at_limit
        )
        checks += [(at_limit, Status.UPPER_LIMIT), (at_edge & (least < greatest), Status.GRID_EDGE)]
    return chosen[0], None if surface.smoothing is None else chosen[1], worst_status(*checks)


def first_minimum(values: Array) -> Array:
    """The flat index of the minimum; the first, if several values differ only by rounding error."""
    xp = namespace(values)
    least = xp.min(values)
    return xp.argmax(values <= least + min(epsilon(values) ** 0.6, 1e-6) * xp.abs(least))


def in_sample_units(binned: BinnedSample, found: Selection, limit: Array) -> Selection:
    """Convert `found` to the sample's unit of time, with finite fallbacks if selection failed."""
    xp = namespace(limit)
    b1, b2, pilots, status, (b1_grid, b2_grid, mise) = found
    broken = xp.isnan(b1 if b2 is None else b1 + b2)
    status = xp.maximum(status, binned.status)
    status = xp.maximum(status, worst_status((broken, Status.NOT_CONVERGED)))
    failed = broken | (status >= Status.NO_EVENTS_IN_WINDOW.value)
    fallback = xp.minimum(binned.rule_of_thumb(), limit)
    b1, b2 = xp.where(failed, 0, b1), None if b2 is None else xp.where(failed, fallback, b2)
    pilots = jax.tree.map(lambda pilot: xp.where(xp.isnan(pilot), fallback, pilot), pilots)
    b1, b2, pilots, b1_grid, b2_grid = jax.tree.map(
        lambda bandwidth: bandwidth * binned.unit, (b1, b2, pilots, b1_grid, b2_grid)
    )
    # The MISE has the unit of time for a step curve, and of 1/time for a density or hazard.
    mise = mise * binned.unit if b2 is None else mise / binned.unit
    return Selection(b1, b2, pilots, status, Surface(b1_grid, b2_grid, mise))
