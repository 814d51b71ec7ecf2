"""The sorted, weighted sample that every estimator takes, and its risk set."""

from __future__ import annotations

import dataclasses
import math
from typing import Literal, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import divide, epsilon, following, previous
from jaxpresmooth._numerics._arrays import (
    Array,
    loses_digits,
    namespace,
    scatter,
    segment_sum,
    stop_gradient,
)
from jaxpresmooth._numerics._running import cummin_from_end, cumsum_from_end
from jaxpresmooth._storage import stored

WeightKind = Literal["frequency", "sampling"]
# Whether a bootstrap's statistic is being traced. JAX keeps the traces with and without it apart.
in_resample = jax.make_user_context(default_value=False)


@stored
class Lattice(NamedTuple):
    """The periods that times stand for."""

    period: Array  # 0 if the times are exact
    share_after: Array  # of its period, that lies after a time


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sample:
    """Censored lifetimes, sorted by time. A pytree; build it with `make_sample`.

    Take some of its rows with `take`, or weight them with `reweight`. Do not index its fields.

    Attributes:
        time: When each row leaves observation.
        event: The probability that the row left by an event: 0 or 1 for raw data.
        weight: How many subjects the row stands for. A row of weight 0 changes nothing.
        entry: When each row came under observation, or None without late entry.
        at_risk: The weight at risk just before each row's time.
        order: Each row's position in the arrays that `make_sample` was given.
        weight_kind: "frequency" or "sampling"; see `make_sample`.
        cause: With competing risks, the probability that the row's event is of the one cause.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(sample.at_risk)
        [4. 3. 2. 1.]
    """

    time: Array
    event: Array
    weight: Array
    entry: Array | None
    at_risk: Array
    order: Array
    # The first row at the same time; None where rows with weight are known to be untied.
    _tie_start: Array | None
    # The first row whose time is after this row's entry.
    _entry_row: Array | None
    weight_kind: WeightKind = dataclasses.field(default="frequency", metadata={"static": True})
    cause: Array | None = None
    # The weight of one subject in each row, where `weight_kind` alone does not give it.
    _subject_weight: Array | None = None
    # Each row's kernel weight in a covariate, which `weight` already includes.
    _kernel_weight: Array | None = None
    # Each row's cluster, numbered from 0 to below the number of rows; None if rows are independent.
    _cluster: Array | None = None
    # For a part of a data set, the periods that all of its times stand for.
    _lattice: Lattice | None = None
    # With repeated events, 1 for each row that ends in a terminal event such as death.
    _terminal: Array | None = None
    # For stays in states, two columns: each row's state, and the state that it leads to.
    _states: Array | None = None
    # Whether `in_time_order` made it. Unlike the values of `order`, that is known under `jit`.
    _has_one_order: bool = dataclasses.field(default=False, metadata={"static": True})


def check_sample(sample: object) -> None:
    """Refuse a data frame, or another argument that is in the sample's place."""
    if not isinstance(sample, Sample):
        given = "an array" if isinstance(sample, jax.Array | np.ndarray) else type(sample).__name__
        raise TypeError(
            f"sample must come from core.make_sample; got {given}. Check the arguments' order."
        )


def in_row_order(sample: Sample, name: str, column: ArrayLike) -> Array:
    """A further column, from the order that `make_sample` was given. NaN in padding becomes 0."""
    xp = namespace(sample.time)
    column = xp.asarray(column, sample.time.dtype)
    if column.shape != sample.time.shape:
        raise ValueError(
            f"{name} must be a vector with one number for each row, in shape {sample.time.shape}; "
            f"got shape {column.shape}."
        )
    return sorted_rows(sample, name, column)


def sorted_rows(sample: Sample, name: str, array: ArrayLike) -> Array:
    """The same for an array of any dtype, with further axes."""
    xp = namespace(sample.time)
    rows = xp.asarray(array)
    if rows.shape[:1] != sample.time.shape:
        raise ValueError(f"{name} must have {len(sample.time)} rows; got shape {rows.shape}.")
    rows = rows[sample.order]
    is_padding = (sample.weight == 0).reshape(-1, *[1] * (rows.ndim - 1))
    return xp.where(is_padding & ~xp.isfinite(rows), xp.zeros_like(rows), rows)


def given_order(sample: Sample) -> Array:
    """Where each row that `make_sample` was given now stands."""
    xp = namespace(sample.time)
    rows = xp.arange(len(sample.order), dtype=sample.order.dtype)
    return scatter(rows, sample.order)


def untied_sample(time: Array, event: Array, weight: Array, entering: Array | None) -> Sample:
    """A sample from sorted rows, of which those with weight have distinct times.

    `entering` is the weight that is first at risk at each row, or None without late entry.
    """
    xp = namespace(time)
    order = xp.arange(len(time), dtype=xp.int32)
    return Sample(time, event, weight, None, _risk_set(weight, entering), order, None, None)


def with_event(sample: Sample, event: ArrayLike) -> Sample:
    """The sample with other event probabilities.

    This is how a presmoother of your own ends: `with_event(sample, model(sample.time))`. The values
    are not checked, so stand-ins above 1 are allowed.

    Args:
        sample: The data, from `core.make_sample`.
        event: In shape (n,), in the order of the sample's sorted rows; or one for all.

    Returns:
        A `Sample`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.survival(core.with_event(sample, jnp.full(4, 0.5)), 2))
        0.875
    """
    xp = namespace(sample.time)
    event = xp.asarray(event, sample.time.dtype)
    event = event if event.ndim else xp.broadcast_to(event, sample.time.shape)
    chex.assert_equal_shape([sample.time, event])
    return dataclasses.replace(sample, event=event)


def known_events(sample: Sample) -> tuple[Array, Array]:
    """The events with 0 for the unknown ones, and 1 where they are known."""
    xp = namespace(sample.time)
    known = ~xp.isnan(sample.event)
    return xp.where(known, sample.event, 0), known.astype(sample.event.dtype)


def with_weight(sample: Sample, weight: ArrayLike) -> Sample:
    """The sample with other weights in its sorted order, and their risk set.

    For a column in the order of your own rows, such as a mask, use `reweight`.

    Args:
        sample: The data, from `core.make_sample`.
        weight: In shape (n,), in the order of the sample's sorted rows.

    Returns:
        A `Sample`.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(core.with_weight(sample, 2 * sample.weight).at_risk)
        [8. 6. 4. 2.]
    """
    weight = namespace(sample.time).asarray(weight, sample.time.dtype)
    chex.assert_equal_shape([sample.time, weight])
    return dataclasses.replace(sample, weight=weight, at_risk=total_at_risk(sample, weight))


def total_at_risk(sample: Sample, values: Array) -> Array:
    """For each row, the total of the values of the rows that are at risk at its time."""
    return on_tied_rows(sample, _risk_set(values, by_entry_row(sample, values)))


def on_tied_rows(sample: Sample, values: Array) -> Array:
    """For each row, the value of the first row at its time."""
    return values if sample._tie_start is None else values[sample._tie_start]


def _risk_set(leaving: Array, entering: Array | None) -> Array:
    if entering is None:
        return cumsum_from_end(leaving)
    at_risk = cumsum_from_end(leaving - entering) + entering
    # Rounding in the difference must not leave less at risk than the row itself.
    return at_risk + stop_gradient(namespace(leaving).maximum(leaving - at_risk, 0))


def by_entry_row(sample: Sample, values: Array) -> Array | None:
    """Total each row's value on the first row at which it is at risk; None without late entry."""
    if sample._entry_row is None:
        return None
    return segment_sum(values, sample._entry_row, len(values))


def subject_weight(sample: Sample) -> Array:
    """The weight of one subject in each row."""
    xp = namespace(sample.time)
    if sample._subject_weight is not None:
        return sample._subject_weight
    if sample.weight_kind == "sampling":
        return sample.weight
    return xp.where(sample.weight < 1, sample.weight, 1)


def with_fixed_subjects(sample: Sample) -> Sample:
    """The sample in which a change of a row's weight changes how many subjects it stands for."""
    return dataclasses.replace(sample, _subject_weight=subject_weight(sample))


def with_scaled_subjects(sample: Sample, factor: Array) -> Sample:
    """The sample with each row's subjects given more or less say, adding up to Kish's size."""
    xp = namespace(factor)
    weight, subject = sample.weight * factor, subject_weight(sample) * factor
    rescale = divide(xp.sum(weight), xp.sum(weight * subject))
    scaled = dataclasses.replace(sample, _subject_weight=rescale * subject)
    return with_weight(scaled, rescale * weight)


def squared_weight(sample: Sample) -> Array:
    """The sum of the squared weights of each row's subjects."""
    return sample.weight * subject_weight(sample)


def counts_subjects(sample: Sample) -> bool:
    """Whether the weights are plain frequencies, for which textbook variances hold."""
    return sample.weight_kind == "frequency" and sample._subject_weight is None


def subject_count(sample: Sample) -> Array:
    """How many subjects each row stands for."""
    return divide(sample.weight, subject_weight(sample))


def event_and_total_weight(sample: Sample) -> Array:
    """Two columns, whose kernel sums are the numerator and denominator of p̂."""
    xp = namespace(sample.time)
    return xp.stack([sample.weight * sample.event, sample.weight], axis=1)


def pool_ties(sample: Sample, values: Array) -> Array:
    """Move each tie's total onto its first row, and leave 0 on the others."""
    if sample._tie_start is None:
        return values
    if loses_digits(values):  # so a large tie is added up in blocks first
        rows = jnp.arange(len(values), dtype=jnp.int32)
        in_block = jnp.maximum(sample._tie_start, rows - rows % math.isqrt(len(values)))
        values = segment_sum(values, in_block, len(values))
    return segment_sum(values, sample._tie_start, len(values))


def tie_totals(sample: Sample, values: Array) -> Array:
    """For each row, the total over the rows at its time."""
    return on_tied_rows(sample, pool_ties(sample, values))


def just_before(sample: Sample, steps: Array, initial: float) -> Array:
    """A step function's left limit at each row's time, from its value after each row."""
    return on_tied_rows(sample, previous(steps, initial))


def after_ties(sample: Sample, steps: Array) -> Array:
    """A step function at each row's time, from its value after each row."""
    xp = namespace(sample.time)
    tie = sample.time if sample._tie_start is None else sample._tie_start
    is_last = tie != following(tie, -1)
    return steps[..., cummin_from_end(xp.where(is_last, xp.arange(len(is_last)), len(is_last)))]


def weighted_range(sample: Sample, times: Array) -> tuple[Array, Array]:
    """The least and greatest of per-row `times`, padding aside."""
    xp = namespace(sample.time)
    present = sample.weight != 0
    greatest = xp.max(times, where=present, initial=0)
    return xp.min(xp.where(present, times, xp.finfo(times.dtype).max)).clip(max=greatest), greatest


def time_origin(sample: Sample) -> Array:
    """Where the curves start: 0, or the first entry."""
    xp = namespace(sample.time)
    if sample.entry is None:
        return xp.zeros((), sample.time.dtype)
    return weighted_range(sample, sample.entry)[0]


def merged_rows_and_entries(sample: Sample) -> tuple[Sample, Array | None]:
    """The sample with its follow-up rows merged, and the entries that remain.

    A censoring and an entry at the same time cancel. Whether one subject's follow-up was split
    there, or one subject left as another came, the same weight is at risk at every time. So what
    remains does not depend on how lifetimes were split into rows.

    Its risk set is the sample's own, so its weights must not be changed. The entries are the weight
    that is first at risk at each row, or None without late entry.
    """
    if sample.entry is None and counts_subjects(sample):
        return sample, None
    xp, is_censored = namespace(sample.time), sample.event == 0
    censored, entering = _censored_and_entering(sample, sample.weight)
    left = _excess(censored, entering)
    weight = sample.weight * xp.where(is_censored, divide(left, censored, 1.0), 1)
    subject = subject_weight(sample)
    if not counts_subjects(sample):
        # Which of a time's censored rows remain is unknown, but not their squared weights' sum.
        squares = _excess(*_censored_and_entering(sample, squared_weight(sample)))
        subject = xp.where(is_censored, xp.where(squares > 0, divide(squares, left), left), subject)
    net = dataclasses.replace(sample, weight=weight, _subject_weight=subject)
    if sample.entry is None:
        return net, None
    row, is_at_a_time = _rows_of_entries(sample)
    arrived = divide(_excess(entering, censored), entering, 1.0)
    return net, by_entry_row(sample, sample.weight * xp.where(is_at_a_time, arrived[row], 1))


def _rows_of_entries(sample: Sample) -> tuple[Array, Array]:
    """The last row whose time is not after each entry, and whether it is at that entry."""
    assert sample._entry_row is not None
    row = namespace(sample.time).maximum(sample._entry_row - 1, 0)
    return row, namespace(row).equal(sample.time[row], sample.entry)


def _censored_and_entering(sample: Sample, values: Array) -> tuple[Array, Array]:
    """For each row, the totals of the rows that are censored at its time, and that enter then."""
    xp = namespace(values)
    censored = tie_totals(sample, xp.where(sample.event == 0, values, 0))
    if sample.entry is None:
        return censored, xp.zeros_like(values)
    row, is_at_a_time = _rows_of_entries(sample)
    entering = segment_sum(xp.where(is_at_a_time, values, 0), row, len(values))
    return censored, tie_totals(sample, entering)


def _excess(weight: Array, other: Array) -> Array:
    """By how much one total is the greater, if by more than rounding."""
    is_greater = weight - other > 64 * epsilon(weight) * weight
    return namespace(weight).where(is_greater, weight - other, 0)


def merged_rows(sample: Sample) -> Sample:
    """The same sample alone, with sampling weights that again add up to Kish's size."""
    net = merged_rows_and_entries(sample)[0]
    if counts_subjects(sample):
        return net
    xp = namespace(net.time)
    scale = divide(xp.sum(net.weight), xp.sum(squared_weight(net)))
    weight, at_risk, subject = (scale * x for x in (net.weight, net.at_risk, subject_weight(net)))
    return dataclasses.replace(net, weight=weight, at_risk=at_risk, _subject_weight=subject)


def unless_empty(sample: Sample, estimate: Array) -> Array:
    """An estimate; or in a bootstrap NaN, if the sample holds nobody, so that the resample fails.

    Elsewhere an empty sample has the curves of no events, so that padding stays finite.
    """
    if not in_resample.value:
        return estimate
    xp = namespace(sample.weight, estimate)
    return xp.where(xp.any(sample.weight != 0), estimate, xp.nan)


def in_dtype(sample: Sample, values: ArrayLike) -> Array:
    """An argument as an array like the sample's times."""
    return namespace(sample.time).asarray(values, sample.time.dtype)


def without_padding(sample: Sample) -> Sample:
    """On NumPy, whose shapes may vary, the sample less the empty rows at its end, but for one."""
    rows = np.max(np.flatnonzero(sample.weight), initial=0) + 2
    found = jax.tree.map(lambda x: x[:rows], dataclasses.replace(sample, _lattice=None))
    entry_row = (
        None if found._entry_row is None else np.minimum(found._entry_row, len(found.time) - 1)
    )
    return dataclasses.replace(found, _entry_row=entry_row, _lattice=sample._lattice)
