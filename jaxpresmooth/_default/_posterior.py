"""The fitted hazard model, on the sample's own time axis."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from jaxpresmooth._default._average import Average, posterior_average
from jaxpresmooth._default._counts import Counts
from jaxpresmooth._default._exposure import Exposure, Quantiles, exposure
from jaxpresmooth._default._laplace import expected_events
from jaxpresmooth._numerics import (
    as_probability,
    divide,
    from_zero,
    held_if_undefined,
    interpolate,
    namespace,
    search_sorted,
    segment_sum,
)
from jaxpresmooth._storage import stored
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import (
    Lattice,
    Periods,
    Rounding,
    as_periods,
    hazard_jumps,
    table_ends,
    time_origin,
    weighted_range,
)

# A fit has converged if Newton's last step was under this many posterior deviations. What is left
# after that step is about its square.
_CONVERGED = 0.25


@stored
class Posterior(NamedTuple):
    """The log hazard at nodes, and its integral at the edges of the cells about them."""

    nodes: Array
    log_hazard: Array  # without events, that which one event would give
    variance: Array
    arc: Array  # as in `Average`
    support: Array  # from 0 outside the events to 1 from the third to the last but two
    edges: Array  # the hazard is 0 outside them
    cumulative: Array
    cumulative_variance: Array
    reaches_start: Array  # the share that has no event at time 0 itself
    lattice: Lattice
    resolution: Array  # the time for each degree of freedom, in the bulk of the data
    has_events: Array
    has_converged: Array


def fit_posterior(
    sample: Sample, counts: Counts, rounding: Rounding, quantiles: Quantiles, *, with_rough: bool
) -> Posterior:
    """Fit the model to a sample whose events are all known, and to its counts."""
    sample, counts = held_if_undefined((sample, counts))
    xp, periods = namespace(sample.time), as_periods(sample, rounding)
    data = exposure(sample, counts, periods, quantiles)
    found = posterior_average(data, with_rough=with_rough)
    nodes, has_events = data.origin + data.nodes * data.unit, xp.sum(data.events) > 0
    of_one_event = xp.log(divide(1.0, xp.sum(data.at_risk), 1.0))
    log_hazard = xp.where(has_events, found.log_hazard, of_one_event) - xp.log(data.unit)

    edges = _edges(sample, periods, nodes)
    increments = xp.where(has_events, xp.exp(log_hazard) * xp.diff(edges), 0)
    # Those of a repeated node belong in one place, like its counts.
    pooled = segment_sum(increments, search_sorted(data.nodes, data.nodes), len(nodes))
    variances = divide(pooled**2, expected_events(data.at_risk, found.log_hazard))
    is_atom = (sample.time <= 0) & (periods.counted == 0)
    return Posterior(
        nodes=nodes,
        log_hazard=log_hazard,
        variance=found.variance,
        arc=found.arc,
        support=_ramp(data.nodes, data.events) * _ramp(-data.nodes[::-1], data.events[::-1])[::-1],
        edges=edges,
        cumulative=from_zero(increments),
        cumulative_variance=from_zero(variances),
        reaches_start=1 - xp.sum(hazard_jumps(counts.sample), where=is_atom),
        lattice=periods.lattice,
        resolution=_resolution(data, found),
        has_events=has_events,
        has_converged=~has_events | (found.last_step < _CONVERGED),
    )


def _ramp(nodes: Array, events: Array) -> Array:
    """A smooth step from 0 at the first event to 1 at the third."""
    xp = namespace(nodes)
    crossings = search_sorted(xp.cumsum(events), xp.asarray([0.5, 2.5], events.dtype))
    first, third = nodes[xp.minimum(crossings, len(nodes) - 1)]
    share = as_probability(xp.where(nodes >= third, 1, divide(nodes - first, third - first)))
    return share**2 * (3 - 2 * share)


def _edges(sample: Sample, periods: Periods, nodes: Array) -> Array:
    xp, (start, _, stop) = namespace(nodes), table_ends(sample, periods)
    start = xp.minimum(start, time_origin(sample))
    stop = xp.maximum(stop, weighted_range(sample, sample.time)[1])
    middles = xp.minimum((nodes[1:] + nodes[:-1]) / 2, stop)
    return xp.concatenate([start[None], middles, stop[None]])


def _resolution(data: Exposure, found: Average) -> Array:
    xp = namespace(data.nodes)
    bulk = xp.append(data.lower, xp.ones_like(data.lower))
    freedom = xp.diff(interpolate(bulk, data.nodes, found.freedom))[0]
    return data.unit * xp.minimum(
        divide(1 - data.lower, freedom, 1.0), xp.maximum(data.nodes[-1], 1)
    )


def cumulative_hazard_at(posterior: Posterior, at: Array) -> Array:
    """The integral of the model's hazard."""
    return interpolate(at, posterior.edges, posterior.cumulative)
