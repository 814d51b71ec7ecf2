"""The derivatives of the classical step curves in the rows' weights, in closed form.

A row's derivative is the effect of its own event, less the effects that were expected of it while
it was at risk. An effect on a curve at a later time is a sum of products, each of a factor at that
later time and one at the event's own.
"""

from __future__ import annotations

import dataclasses
import functools
import operator
from typing import NamedTuple

import jax

from jaxpresmooth._numerics._arithmetic import divide, excess_over
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth._numerics._loops import fused
from jaxpresmooth._numerics._running import cumsum, cumsum_from_end
from jaxpresmooth.core._curves import look_up, product_limit, terminal_events
from jaxpresmooth.core._estimands import DISTRIBUTION, MEAN_COUNT, SURVIVAL, Estimand
from jaxpresmooth.core._kernel_sums import kernel_profile, window_sums
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    after_ties,
    by_entry_row,
    just_before,
    squared_weight,
    tie_totals,
)


class Term(NamedTuple):
    """One such product."""

    factor: Array  # after each row
    effect: Array  # of each row's events, for a unit of weight


class Accrual(NamedTuple):
    """An effect of events, set against its expectation under the fitted hazard."""

    expected: Array  # of one who has been at risk throughout, after each row
    entered: Array  # its value when each row entered
    final: Array  # each row's own effect, less all that was expected of it


class Presmoothing(NamedTuple):
    """Kernel presmoothing, as far as it moves with the weights."""

    sample: Sample  # with the presmoothed events
    weight: Array  # of each row in p̂; 0 if it is left as it is
    bandwidth: Array
    kernel: Kernel

    def transposed(self, values: Array) -> Array:
        """For each row, the total of weight × value over the rows, by its share in their p̂."""
        xp, sample = namespace(values), self.sample
        sums = functools.partial(
            window_sums,
            sample,
            at=sample.time,
            bandwidth=self.bandwidth,
            profile=kernel_profile(self.kernel),
        )
        found = sums((values * divide(self.weight, sums(self.weight))).T).T
        is_smoothed = ((self.weight != 0) | (sample.weight == 0)) & (self.bandwidth != 0)
        return xp.where(xp.broadcast_to(is_smoothed, found.shape), found, 0)


def leverage(sample: Sample, estimand: Estimand) -> Array:
    """How far an event of weight 1 at each row moves Λ, or −log S."""
    if estimand.is_hazard:
        return divide(1.0, sample.at_risk)
    return divide(
        1.0, excess_over(sample.at_risk, tie_totals(sample, sample.weight * sample.event))
    )


def event_terms(sample: Sample, estimand: Estimand, outcomes: Sample | None = None) -> list[Term]:
    """How each row's events move the curve at later times; or how those of `outcomes` would."""
    outcomes = sample if outcomes is None else outcomes
    ones, own = namespace(sample.time).ones_like(sample.time), of_cause(outcomes)
    if estimand.is_hazard and estimand is not MEAN_COUNT:
        return [Term(ones, own.event * leverage(sample, estimand))]
    ending, ends = (terminal_events(x) if estimand is MEAN_COUNT else x for x in (sample, outcomes))
    on_log_survival, survival = ends.event * leverage(ending, SURVIVAL), product_limit(ending)
    if estimand.falls or (sample.cause is None and estimand is not MEAN_COUNT):
        return [Term(-survival if estimand.falls else survival, on_log_survival)]
    # An event raises its own cause's curve at once. One that ends follow-up also lowers S, and so
    # shrinks all that the curve gains afterwards: by time t, that is curve(t) − curve(s).
    incidence = estimand.steps(sample)
    added = just_before(sample, survival, 1.0) * divide(own.event, sample.at_risk)
    so_far = after_ties(sample, incidence)
    return [Term(ones, added + so_far * on_log_survival), Term(-incidence, on_log_survival)]


def accrual(sample: Sample, effect: Array) -> Accrual:
    """Each row's martingale residual for an effect, with the compensator that it is made from."""
    xp = namespace(sample.time)
    expected = xp.cumsum(effect * divide(sample.weight, sample.at_risk), axis=-1)
    entered = xp.zeros_like(expected)
    if sample._entry_row is not None:
        entered = xp.append(entered[..., :1], expected, axis=-1)[..., sample._entry_row]
    return Accrual(expected, entered, effect + entered - after_ties(sample, expected))


def curve_influence(sample: Sample, estimand: Estimand, at: Array, rows: Array | slice) -> Array:
    """The derivatives at a vector of times, with a row for each of these rows of the sample."""
    xp, parts = namespace(sample.time), []
    for factor, effect in event_terms(sample, estimand):
        expected, entered, final = accrual(sample, effect)
        factor, expected = look_up(sample, (factor, expected), at, (0.0, 0.0))
        entry = None if sample.entry is None else (sample.entry[rows], entered[rows])
        block = functools.partial(_at_times, at[None], factor[None], expected[None])
        parts.append(fused(block, (sample.time[rows], final[rows], entry)))
    return parts[0] if len(parts) == 1 else xp.add(*parts)


def _at_times(at: Array, factor: Array, expected: Array, rows: PyTree) -> Array:
    xp, (time, final, entry) = namespace(at), jax.tree.map(lambda column: column[:, None], rows)
    waiting = -expected if entry is None else xp.where(entry[0] < at, entry[1] - expected, 0)
    return factor * xp.where(time <= at, final, waiting)


def area_influence(
    sample: Sample, horizon: Array, presmoothing: Presmoothing | None = None
) -> Array:
    """Each row's derivative of the restricted mean up to one horizon."""
    estimand = SURVIVAL if sample.cause is None else DISTRIBUTION
    lengths = namespace(sample.time).maximum(horizon - sample.time, 0)
    return jump_influence(sample, estimand, lengths, presmoothing)


def jump_influence(
    sample: Sample, estimand: Estimand, loadings: Array, presmoothing: Presmoothing | None = None
) -> Array:
    """Each row's derivative of Σ loading·jump, over the jumps of S, F or Λ.

    A step curve's value is such a sum, and so are its area and its kernel estimate of a rate. The
    rows are on the last axis. NumPy may have a first one too, for many sums.
    """
    xp, smooth = namespace(loadings), sample if presmoothing is None else presmoothing.sample
    widths = -xp.diff(loadings, append=0 * loadings[..., :1])
    terms = event_terms(smooth, estimand)
    later = [cumsum_from_end(term.factor * widths) for term in terms]

    def effect_of(outcomes: Sample) -> Array:
        pairs = zip(event_terms(smooth, estimand, outcomes), later, strict=True)
        return functools.reduce(operator.add, (term.effect * total for term, total in pairs))

    effect = effect_of(smooth)
    found = accrual(smooth, effect).final
    if presmoothing is None:
        return found
    # A row also pulls its neighbours' p̂ towards its own outcome.
    own, ones = of_cause(sample).event, xp.ones_like(sample.event)
    outcomes = [(own, 1)] if sample.cause is None else [(own, 1), (sample.event - own, 0)]
    for share, is_own in outcomes:
        certain = dataclasses.replace(sample, event=ones, cause=is_own * ones)
        found = found + share * presmoothing.transposed(effect_of(certain))
    return found - presmoothing.transposed(effect)


def independent_steps(sample: Sample, terms: list[tuple[Array, Accrual]]) -> Array:
    """The sum over subjects of their squared derivatives, after each row."""
    return sum(
        factor * other_factor * _covariance(sample, one, other)
        for factor, one in terms
        for other_factor, other in terms
    )


def _covariance(sample: Sample, first: Accrual, second: Accrual) -> Array:
    """The sum over subjects of the product of two of their derivatives, after each row.

    A derivative stops changing when its subject leaves, so running sums over those gone and those
    at risk give it.
    """
    squares = squared_weight(sample)

    def over_survivors(values: Array) -> Array:
        entering = by_entry_row(sample, values)
        later = values if entering is None else values - entering
        return cumsum_from_end(later) - later

    return (
        cumsum(squares * first.final * second.final)
        + over_survivors(squares) * first.expected * second.expected
        - over_survivors(squares * first.entered) * second.expected
        - over_survivors(squares * second.entered) * first.expected
        + over_survivors(squares * first.entered * second.entered)
    )
