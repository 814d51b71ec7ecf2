"""A censoring and an entry at the same time cancel.

Whether one subject's follow-up was cut there, or one subject left as another came, the same weight
is at risk at every time. What remains after cancelling does not depend on how rows were cut.
"""

from __future__ import annotations

import dataclasses

from jax import Array

from jaxpresmooth._numerics import divide, epsilon, namespace, segment_sum
from jaxpresmooth.core._sample import (
    Sample,
    by_entry_row,
    counts_subjects,
    squared_weight,
    subject_weight,
    tie_totals,
)


def without_cuts(sample: Sample) -> tuple[Sample, Array | None]:
    """The sample without the censorings that entries cancel, and the entries that remain.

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


def uncut(sample: Sample) -> Sample:
    """`without_cuts`, with sampling weights that again add up to Kish's size."""
    net = without_cuts(sample)[0]
    if counts_subjects(sample):
        return net
    xp = namespace(net.time)
    scale = divide(xp.sum(net.weight), xp.sum(squared_weight(net)))
    weight, at_risk, subject = (scale * x for x in (net.weight, net.at_risk, subject_weight(net)))
    return dataclasses.replace(net, weight=weight, at_risk=at_risk, _subject_weight=subject)
