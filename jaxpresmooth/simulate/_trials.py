"""A randomised trial, from its accrual to its analysis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, is_traced, stop_gradient
from jaxpresmooth._numerics._sharding import typed_like
from jaxpresmooth._options import check_count
from jaxpresmooth._storage import stored
from jaxpresmooth.core._make_sample import make_sample
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.simulate._lifetimes import (
    Lifetime,
    array_length,
    check_lengths,
    positive,
    subject_vectors,
)


@stored
class Trial(NamedTuple):
    """A simulated trial: its sample, each row's arm from 0, and the date of its analysis."""

    sample: Sample
    arm: Array
    date: Array


def trial(
    key: Array,
    arms: Sequence[Lifetime],
    patients: ArrayLike,
    *,
    accrual: ArrayLike | Lifetime = 0.0,
    drop_out: Lifetime | None = None,
    events: ArrayLike | None = None,
    date: ArrayLike | None = None,
    allocation: Sequence[int] | None = None,
    max_patients: int | None = None,
) -> Trial:
    """Draw one trial, as it stands on the date of its analysis.

    Args:
        key: A JAX random key.
        arms: Each arm's lifetime. Its parameters may have a value for each row of the arrays.
        patients: How many are planned. With `max_patients` it may be traced, as a float.
        accrual: The length of the period over which they enter evenly; or the distribution of
            their dates of entry. An array gives each patient a period, and `date` likewise.
        drop_out: The time from entry to loss to follow-up.
        events: Analyse on the date of this many events; or of the last event, if there are fewer.
        date: Analyse on this date. With `events` too, on whichever comes first.
        allocation: Whole numbers in proportion to the arms' sizes; by default they are equal.
            Patients are assigned in turn, and each arm ends within one patient of its share.
        max_patients: The length of the arrays, so that trials of any size up to it share a program.

    Returns:
        A named tuple of the `sample`, each row's `arm` from 0, and the `date` of the analysis.
        `arm` is in the order that `inference.logrank` and `core.reweight` take. Patients who have
        not entered by then have weight 0.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> control = simulate.weibull(1.0, scale=12.0)
        >>> arms = control, control.with_hazard_ratio(0.7)
        >>> found = simulate.trial(jax.random.key(0), arms, 300, accrual=24.0, events=200)
        >>> print(found.sample.event.sum())
        200.0
    """
    if not isinstance(arms, Iterable) or {isinstance(one, Lifetime) for one in arms} != {True}:
        raise ValueError("arms must be a list of Lifetimes. Of a dict, pass list(arms.values()).")
    check_lengths([("patients", patients), ("events", events)])
    size = array_length("patients", patients, max_patients)
    parameters = (x for one in arms for x in subject_vectors(one.cumulative_hazard))
    check_lengths([("date", date), *parameters], size)
    if events is None and date is None:
        raise ValueError("A trial needs its analysis: events=, date= or both.")
    if not is_traced((events, patients)) and events is not None and np.greater(events, patients):
        raise ValueError(f"{patients} patients cannot have {events} events.")
    if not isinstance(drop_out, Lifetime | None):
        raise ValueError(
            "drop_out must be a Lifetime. For a constant rate, use piecewise_exponential(rate)."
        )
    arm = _assignments(len(arms), allocation, patients, size)
    for_entry, for_life, for_drop_out = jax.random.split(key, 3)
    if isinstance(accrual, Lifetime):
        entry = accrual.draw(for_entry, size)
    else:
        check_lengths([("accrual", accrual)], size)
        entry = positive("accrual", accrual, or_zero=True) * jax.random.uniform(for_entry, (size,))
    is_planned = jnp.arange(size, dtype=entry.dtype) < jnp.asarray(patients, entry.dtype) - 0.5
    totals = jax.random.exponential(for_life, (size,))
    life = jnp.select([arm == k for k in range(len(arms))], [one._time_at(totals) for one in arms])
    lost = jnp.inf if drop_out is None else drop_out.draw(for_drop_out, size)

    event_date = jnp.where(is_planned & (life <= lost), entry + life, jnp.inf)
    cut = jnp.asarray(jnp.inf if date is None else positive("date", date), entry.dtype)
    if events is not None:
        wanted = _kth_least(event_date, jnp.round(positive("events", events)).astype(np.int32))
        last = jnp.max(event_date, where=event_date < jnp.inf, initial=0)
        cut = jnp.minimum(cut, jnp.where((wanted < jnp.inf) | (date is not None), wanted, last))
    time, is_event = jnp.minimum(jnp.minimum(life, lost), cut - entry), event_date <= cut
    is_invalid = jnp.isnan(time) | (jnp.asarray(patients) > size)
    weight = jnp.where(is_invalid, jnp.nan, (is_planned & (entry < cut)).astype(time.dtype))
    return Trial(make_sample(jnp.maximum(time, 0), is_event, weight), jnp.asarray(arm), cut)


def _assignments(
    arms: int, allocation: Sequence[int] | None, patients: ArrayLike, size: int
) -> Array:
    """Each row's arm: full blocks of `allocation` go arm by arm, and the rest by `_by_quota`."""
    counts = [1] * arms if allocation is None else list(allocation)
    if len(counts) != arms:
        raise ValueError(f"allocation must have a whole number for each of the {arms} arms.")
    for count in counts:
        check_count("allocation", count)
    total, rows = sum(counts), np.arange(size)
    in_blocks = np.searchsorted(np.cumsum(counts), rows % total, "right")
    in_the_rest = np.resize(_by_quota(counts, min(total, size)), size)
    is_in_a_block = (rows // total + 1.0) * total <= jnp.asarray(patients, float) + 0.5
    return jnp.where(is_in_a_block, in_blocks, in_the_rest).astype(np.int32)


def _by_quota(ratio: Sequence[int], patients: int) -> list[int]:
    """Each patient's arm by Balinski and Young's method, keeping each arm within 1 of its share."""
    order, sizes, total = [], [0] * len(ratio), sum(ratio)
    for so_far in range(1, patients + 1):
        short = [k for k, n in enumerate(ratio) if sizes[k] * total < so_far * n]
        order.append(min(short, key=lambda k: (sizes[k] + 1) / ratio[k]))
        sizes[order[-1]] += 1
    return order


def _kth_least(values: Array, k: Array) -> Array:
    """The `k`th least of non-negative `values`. Finding its bits in turn is quicker than a sort."""
    kind = np.dtype(f"int{8 * values.dtype.itemsize}")
    bits = jax.lax.bitcast_convert_type(stop_gradient(values), kind)

    def refine(found: Array, bit: Array) -> tuple[Array, None]:
        return jnp.where(jnp.sum(bits < found + bit, dtype=np.int32) < k, found + bit, found), None

    powers = 1 << jnp.arange(8 * kind.itemsize - 1, dtype=kind)
    found = jax.lax.scan(refine, typed_like(0 * bits[0], k), powers, reverse=True)[0]
    return jnp.min(jnp.where(bits >= found, values, jnp.inf))
