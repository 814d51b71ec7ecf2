"""The data of the default's hazard model: events and time at risk, counted at nodes in time.

The log hazard is linear between nodes, so an event or a moment at risk is shared between the two
nodes beside it by linear interpolation. If the times are whole periods (see `core/_lattice.py`),
the nodes are midpoints of periods, and all that happens in a period counts at its midpoint.
"""

from __future__ import annotations

from typing import NamedTuple

from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import as_probability, divide, epsilon, following, previous
from jaxpresmooth._numerics._arrays import Array, namespace, segment_sum, stop_gradient
from jaxpresmooth._numerics._running import cumsum, cumsum_from_end
from jaxpresmooth._numerics._sorting import argsort, search_sorted
from jaxpresmooth._variance._classical import Counts, effective_event_weight
from jaxpresmooth.core._lattice import Periods, table_ends
from jaxpresmooth.core._sample import Sample

# How many nodes are evenly spaced in time, evenly spaced in log time, and at event quantiles.
_EVEN, _LOGARITHMIC, _AT_EVENTS = 320, 97, 96
# For exact times, no node is earlier than this share of `Exposure.unit`.
_FINEST = 1e-9


# The levels of the two quantiles between which the bulk of the data lies; by default 0.2 and 0.8.
Quantiles = tuple[ArrayLike, ArrayLike]


class Exposure(NamedTuple):
    """The Poisson data of the hazard model. Times are (t − `origin`)/`unit`."""

    nodes: Array  # ascending times; the first copy of a repeated node holds all its counts
    events: Array  # the events at each node, as an effective number of subjects
    at_risk: Array  # the time at risk at each node, in effective subjects × time
    lower: Array  # where the bulk of the data starts, at about the 20% quantile; it ends at 1
    origin: Array  # time 0, or the first entry
    unit: Array  # the 80% quantile of the exits or of the events, whichever is later


def exposure(sample: Sample, counts: Counts, periods: Periods, quantiles: Quantiles) -> Exposure:
    """Place the model's nodes, and share out the sample's events and time at risk among them."""
    xp = namespace(sample.time)
    period, subject = periods.lattice.period, effective_event_weight(counts)
    origin = table_ends(sample, periods)[0]
    # For exact times, a period's midpoint is the time itself.
    middle = periods.exit_end - period / 2 - origin
    events = counts.events * periods.counted
    exits = xp.where(periods.exit_end > origin, counts.sample.weight, 0)
    nodes, lower, unit = _nodes(middle, exits, events, subject, period, quantiles)
    # Merge nodes that differ only by rounding error.
    blur = 8 * epsilon(nodes) * (origin + xp.abs(nodes))  # a node at 0 can round to below 0
    nodes = nodes[search_sorted(nodes, nodes - blur)]

    at_risk = _time_at_risk(
        nodes, middle, sample.weight, sample.weight * period / 2 - periods.unexposed
    )
    if periods.entry_end is not None:
        entry = periods.entry_end - period / 2 - origin
        at_risk -= _time_at_risk(nodes, entry, sample.weight, sample.weight * period / 2)
    first_repeat = search_sorted(nodes, nodes)
    events, at_risk = (
        segment_sum(values, first_repeat, len(nodes)) / subject
        for values in (share_out(nodes, middle, events), at_risk)
    )
    # Where nobody is at risk, entries cancel exits only up to rounding. Zero that residue.
    later = cumsum_from_end(sample.weight)[search_sorted(middle[:-1], nodes - period)] / subject
    at_risk = xp.where(at_risk > blur * later, at_risk, 0)
    # Rounding to the nearest halves the period at 0, whose midpoint is then at period/4.
    nodes = xp.maximum(nodes, period / 4)
    return Exposure(nodes / unit, events, at_risk / unit, lower / unit, origin, unit)


def _nodes(
    time: Array, exits: Array, events: Array, subject: Array, period: Array, quantiles: Quantiles
) -> tuple[Array, Array, Array]:
    """The sorted nodes, and the two ends of the data's bulk. `exits` and `events` are weights."""
    xp = namespace(time)

    def spaced(count: int) -> Array:
        return xp.linspace(0, 1, count, dtype=time.dtype)

    levels = xp.asarray([*quantiles, 0.9], time.dtype)
    of_exits, of_events = (time[_quantile_rows(w, levels, subject)] for w in (exits, events))
    has_events = xp.sum(events) > 0
    last = xp.max(time, where=exits > 0, initial=0)
    first = xp.min(xp.where(exits > 0, time, last))
    upper = xp.maximum(of_exits[1], xp.where(has_events, of_events[1], 0))
    upper = xp.where(upper > 0, upper, xp.where(period > 0, period, 1))
    lower = xp.minimum(of_exits[0], xp.where(has_events, of_events[0], upper))
    lower = xp.where(lower < upper, xp.maximum(lower, 1e-3 * upper), upper / 2)

    stop = xp.minimum(last, 3 * xp.maximum(of_exits[2], upper))
    start = xp.maximum(first - (stop - first), 0)
    least = xp.maximum(first, xp.maximum(_FINEST * upper, period / 4))
    nodes = xp.concatenate([
        start + (stop - start) * spaced(_EVEN + 1)[1:],
        least * xp.maximum(last / least, 1) ** spaced(_LOGARITHMIC),
        time[_quantile_rows(events, spaced(_AT_EVENTS), subject)],
    ])  # fmt: skip
    # Snap nodes to the last time and to the midpoints of periods, which rounding could just miss.
    nodes = xp.where(nodes > last * (1 - 16 * epsilon(time)), last, nodes)
    steps = xp.floor(divide(nodes - first, period) + 2**-1.5)
    steps = xp.maximum(steps, -xp.floor(divide(first, period) + 0.01))
    nodes = xp.where(period > 0, first + period * steps, xp.maximum(nodes, _FINEST * upper))
    return nodes[argsort(nodes)], lower, upper


def _locate(nodes: Array, time: Array) -> tuple[Array, Array]:
    """The index of the node before each `time`, and the fraction of the way to the next node."""
    xp = namespace(nodes)
    left = xp.clip(search_sorted(nodes, time, side="right") - 1, 0, len(nodes) - 2)
    return left, as_probability(divide(time - nodes[left], xp.diff(nodes)[left]))


def _to_both_nodes(left: Array, to_left: Array, to_right: Array, size: int) -> Array:
    """The totals at each node of `to_left`, put at node `left`, and `to_right`, put at the next."""
    return segment_sum(to_left, left, size) + previous(segment_sum(to_right, left, size), 0)


def share_out(nodes: Array, time: Array, masses: Array) -> Array:
    """Share each mass between the nodes on either side of its time."""
    left, way = _locate(nodes, time)
    return _to_both_nodes(left, masses * (1 - way), masses * way, len(nodes))


def _time_at_risk(nodes: Array, time: Array, weight: Array, masses: Array) -> Array:
    """The time at risk at each node, of rows with `weight` that are followed from 0 to `time`.

    `masses` is further time at risk, which is placed at `time` itself.
    """
    xp, size = namespace(nodes), len(nodes)
    left, way = _locate(nodes, time)
    widths = following(nodes, nodes[-1]) - nodes
    crossing = widths * following(cumsum_from_end(segment_sum(weight, left, size)), 0)
    partial = weight * way * widths[left]
    to_right = (partial / 2 + masses) * way
    inside = _to_both_nodes(left, partial + masses - to_right, to_right, size)
    before_first = xp.sum(weight * xp.minimum(time, nodes[0]))
    return inside + crossing / 2 + previous(crossing / 2, before_first)


def _quantile_rows(weights: Array, levels: Array, subject: Array) -> Array:
    """The rows of the weighted quantiles at `levels`, where `subject` is one subject's weight.

    An irrational offset keeps each level off a whole number of subjects, where rounding error would
    decide the row.
    """
    xp = namespace(weights)
    passed = cumsum(weights)
    subject = xp.minimum(subject, passed[-1])
    positions = levels * (passed[-1] - subject) + subject * (2**0.5 - 1)
    return xp.minimum(search_sorted(passed, stop_gradient(positions)), len(weights) - 1)
