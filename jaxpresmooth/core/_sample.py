"""The sorted, weighted sample that every estimator takes, and its risk set.

A tie is the run of rows at one time. Padding is rows of weight 0, which keep shapes fixed. A row
may stand for several subjects: its weight is `subject_count` times `subject_weight`.
"""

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
# True while a bootstrap's statistic is traced. It is part of `jit`'s cache key.
in_resample = jax.make_user_context(default_value=False)


@stored
class Lattice(NamedTuple):
    """The grid of equal periods, such as months, to which a sample's times were rounded."""

    period: Array  # the length of a period; 0 if the times are exact
    share_after: Array  # the share of a period after its recorded time: 0 up, 0.5 nearest, 1 down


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
        cause: With competing risks, the probability that the row's event is of the studied cause.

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
    # The index of the first row of each row's tie; None if rows with weight are known to be untied.
    _tie_start: Array | None
    # For each row, the index of the first row whose time is after its entry; None without entries.
    _entry_row: Array | None
    weight_kind: WeightKind = dataclasses.field(default="frequency", metadata={"static": True})
    cause: Array | None = None
    # The weight of one subject in each row, where `weight_kind` alone does not give it.
    _subject_weight: Array | None = None
    # Each row's kernel weight in a covariate, which `weight` already includes.
    _kernel_weight: Array | None = None
    # Each row's cluster, numbered from 0 to below the number of rows; None if rows are independent.
    _cluster: Array | None = None
    # If the sample is a group or window of a data set, the rounding found in the whole data set.
    _lattice: Lattice | None = None
    # With repeated events, 1 for each row that ends in a terminal event such as death.
    _terminal: Array | None = None
    # For multi-state data, two columns: the state that each row is in, and the state it moves to.
    _states: Array | None = None
    # Whether `in_time_order` has made `order` the identity. Being static, it is known under `jit`.
    _has_one_order: bool = dataclasses.field(default=False, metadata={"static": True})


def check_sample(sample: object) -> None:
    """Raise a TypeError unless `sample` is a `Sample`, as when arguments are swapped."""
    if not isinstance(sample, Sample):
        given = "an array" if isinstance(sample, jax.Array | np.ndarray) else type(sample).__name__
        raise TypeError(
            f"sample must come from core.make_sample; got {given}. Check the arguments' order."
        )


def sorted_column(sample: Sample, name: str, column: ArrayLike) -> Array:
    """A vector in the user's order, cast to the sample's dtype and sorted by `sorted_rows`."""
    xp = namespace(sample.time)
    column = xp.asarray(column, sample.time.dtype)
    if column.shape != sample.time.shape:
        raise ValueError(
            f"{name} must be a vector with one number for each row, in shape {sample.time.shape}; "
            f"got shape {column.shape}."
        )
    return sorted_rows(sample, name, column)


def sorted_rows(sample: Sample, name: str, array: ArrayLike) -> Array:
    """`array`, whose rows are in the user's order, sorted like the sample.

    Non-finite values in padding become 0. Error messages call the array `name`.
    """
    xp = namespace(sample.time)
    rows = xp.asarray(array)
    if rows.shape[:1] != sample.time.shape:
        raise ValueError(f"{name} must have {len(sample.time)} rows; got shape {rows.shape}.")
    rows = rows[sample.order]
    is_padding = (sample.weight == 0).reshape(-1, *[1] * (rows.ndim - 1))
    return xp.where(is_padding & ~xp.isfinite(rows), xp.zeros_like(rows), rows)


def sorted_position(sample: Sample) -> Array:
    """Each input row's position in the sorted sample: the inverse of `sample.order`."""
    xp = namespace(sample.time)
    rows = xp.arange(len(sample.order), dtype=sample.order.dtype)
    return scatter(rows, sample.order)


def untied_sample(time: Array, event: Array, weight: Array, entering: Array | None) -> Sample:
    """A sample from rows sorted by time, in which no two rows with weight are tied.

    `entering` is the weight that is first at risk at each row, or None without late entry.
    """
    xp = namespace(time)
    order = xp.arange(len(time), dtype=xp.int32)
    return Sample(time, event, weight, None, _risk_set(weight, entering), order, None, None)


def with_event(sample: Sample, event: ArrayLike) -> Sample:
    """The sample with other event probabilities.

    A presmoother of your own ends with `with_event(sample, model(sample.time))`. The values are not
    checked, so they may exceed 1, as inverse-probability-weighted events do.

    Args:
        sample: The data, from `core.make_sample`.
        event: In shape (n,), in the order of the sample's sorted rows; or one number for all.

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
    """A pair: the events with 0 in place of NaN, and an indicator that each is known."""
    xp = namespace(sample.time)
    known = ~xp.isnan(sample.event)
    return xp.where(known, sample.event, 0), known.astype(sample.event.dtype)


def with_weight(sample: Sample, weight: ArrayLike) -> Sample:
    """The sample with new weights, given in its sorted order, and its risk set recomputed.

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
    """For each row, the sum of per-row `values` over the risk set at its time."""
    return on_tied_rows(sample, _risk_set(values, by_entry_row(sample, values)))


def on_tied_rows(sample: Sample, values: Array) -> Array:
    """Per-row `values`, with the value on the first row of each tie copied to the whole tie."""
    return values if sample._tie_start is None else values[sample._tie_start]


def _risk_set(leaving: Array, entering: Array | None) -> Array:
    """The weight at risk, from those leaving and entering; valid only on a tie's first row."""
    if entering is None:
        return cumsum_from_end(leaving)
    at_risk = cumsum_from_end(leaving - entering) + entering
    # Rounding in the difference must not leave less at risk than the row itself.
    return at_risk + stop_gradient(namespace(leaving).maximum(leaving - at_risk, 0))


def by_entry_row(sample: Sample, values: Array) -> Array | None:
    """`values` summed by the first row at which each is at risk; None without late entry."""
    if sample._entry_row is None:
        return None
    return segment_sum(values, sample._entry_row, len(values))


def subject_weight(sample: Sample) -> Array:
    """Each row's weight for one subject: a whole sampling weight, or a frequency capped at 1."""
    xp = namespace(sample.time)
    if sample._subject_weight is not None:
        return sample._subject_weight
    if sample.weight_kind == "sampling":
        return sample.weight
    return xp.where(sample.weight < 1, sample.weight, 1)


def with_fixed_subjects(sample: Sample) -> Sample:
    """Freeze the weight per subject, so that new row weights change the number of subjects."""
    return dataclasses.replace(sample, _subject_weight=subject_weight(sample))


def with_scaled_subjects(sample: Sample, factor: Array) -> Sample:
    """Multiply the subjects' weights by `factor`, and rescale to add up to Kish's size."""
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
    """The columns weight × event and weight, whose kernel sums' ratio is P(event | time)."""
    xp = namespace(sample.time)
    return xp.stack([sample.weight * sample.event, sample.weight], axis=1)


def pool_ties(sample: Sample, values: Array) -> Array:
    """Per-row `values`, with each tie's total on its first row and 0 on its other rows."""
    if sample._tie_start is None:
        return values
    if loses_digits(values):  # Add up a large tie in blocks first, to limit float32's rounding.
        rows = jnp.arange(len(values), dtype=jnp.int32)
        in_block = jnp.maximum(sample._tie_start, rows - rows % math.isqrt(len(values)))
        values = segment_sum(values, in_block, len(values))
    return segment_sum(values, sample._tie_start, len(values))


def tie_totals(sample: Sample, values: Array) -> Array:
    """For each row, the sum of per-row `values` over all rows at its time."""
    return on_tied_rows(sample, pool_ties(sample, values))


def just_before(sample: Sample, steps: Array, initial: float) -> Array:
    """A step function's left limit at each row's time, from `steps`, its value after each row."""
    return on_tied_rows(sample, previous(steps, initial))


def after_ties(sample: Sample, steps: Array) -> Array:
    """A step function at each row's time: `steps` (its value after each row) at the tie's end."""
    xp = namespace(sample.time)
    tie = sample.time if sample._tie_start is None else sample._tie_start
    is_last = tie != following(tie, -1)
    return steps[..., cummin_from_end(xp.where(is_last, xp.arange(len(is_last)), len(is_last)))]


def weighted_range(sample: Sample, times: Array) -> tuple[Array, Array]:
    """The least and greatest of per-row `times`, over the rows of non-zero weight."""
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
    """The sample with censorings and entries at equal times cancelled, and the entries left.

    Whether one subject's follow-up was split at such a time, or one subject left as another came,
    the same weight is at risk throughout. So the result does not depend on how lifetimes were split
    into rows.

    The returned sample keeps the original `at_risk`, so it must not be reweighted. The entries are
    the weight that is first at risk at each row, or None without late entry.
    """
    if sample.entry is None and counts_subjects(sample):
        return sample, None
    xp, is_censored = namespace(sample.time), sample.event == 0
    censored, entering = _censored_and_entering(sample, sample.weight)
    left = _excess(censored, entering)
    weight = sample.weight * xp.where(is_censored, divide(left, censored, 1.0), 1)
    subject = subject_weight(sample)
    if not counts_subjects(sample):
        # Which censored rows of a tie remain is unknown, but the sum of squared weights is known.
        squares = _excess(*_censored_and_entering(sample, squared_weight(sample)))
        subject = xp.where(is_censored, xp.where(squares > 0, divide(squares, left), left), subject)
    net = dataclasses.replace(sample, weight=weight, _subject_weight=subject)
    if sample.entry is None:
        return net, None
    row, is_at_a_time = _rows_of_entries(sample)
    arrived = divide(_excess(entering, censored), entering, 1.0)
    return net, by_entry_row(sample, sample.weight * xp.where(is_at_a_time, arrived[row], 1))


def _rows_of_entries(sample: Sample) -> tuple[Array, Array]:
    """For each entry: the last row whose time is not after it, and whether the two are equal."""
    assert sample._entry_row is not None
    row = namespace(sample.time).maximum(sample._entry_row - 1, 0)
    return row, namespace(row).equal(sample.time[row], sample.entry)


def _censored_and_entering(sample: Sample, values: Array) -> tuple[Array, Array]:
    """For each row, two sums of `values`: over rows censored at its time, and entering then."""
    xp = namespace(values)
    censored = tie_totals(sample, xp.where(sample.event == 0, values, 0))
    if sample.entry is None:
        return censored, xp.zeros_like(values)
    row, is_at_a_time = _rows_of_entries(sample)
    entering = segment_sum(xp.where(is_at_a_time, values, 0), row, len(values))
    return censored, tie_totals(sample, entering)


def _excess(weight: Array, other: Array) -> Array:
    """`weight − other`, or 0 where that is negative or only rounding error."""
    is_greater = weight - other > 64 * epsilon(weight) * weight
    return namespace(weight).where(is_greater, weight - other, 0)


def merged_rows(sample: Sample) -> Sample:
    """The sample of `merged_rows_and_entries`, with sampling weights rescaled to Kish's size."""
    net = merged_rows_and_entries(sample)[0]
    if counts_subjects(sample):
        return net
    xp = namespace(net.time)
    scale = divide(xp.sum(net.weight), xp.sum(squared_weight(net)))
    weight, at_risk, subject = (scale * x for x in (net.weight, net.at_risk, subject_weight(net)))
    return dataclasses.replace(net, weight=weight, at_risk=at_risk, _subject_weight=subject)


def unless_empty(sample: Sample, estimate: Array) -> Array:
    """`estimate`; but NaN for a bootstrap resample with no weight, so that it counts as failed.

    Outside a bootstrap an empty sample has the curves of no events, so that padding stays finite.
    """
    if not in_resample.value:
        return estimate
    xp = namespace(sample.weight, estimate)
    return xp.where(xp.any(sample.weight != 0), estimate, xp.nan)


def in_dtype(sample: Sample, values: ArrayLike) -> Array:
    """`values` as an array with the dtype and array library of the sample's times."""
    return namespace(sample.time).asarray(values, sample.time.dtype)


def without_padding(sample: Sample) -> Sample:
    """A NumPy sample with its trailing rows of weight 0 dropped, except for one."""
    rows = np.max(np.flatnonzero(sample.weight), initial=0) + 2
    found = jax.tree.map(lambda x: x[:rows], dataclasses.replace(sample, _lattice=None))
    entry_row = (
        None if found._entry_row is None else np.minimum(found._entry_row, len(found.time) - 1)
    )
    return dataclasses.replace(found, _entry_row=entry_row, _lattice=sample._lattice)
