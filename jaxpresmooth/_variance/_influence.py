"""The influence functions of the classical step curves: their derivatives in the rows' weights.

They are in closed form. An "effect" is how far an event of weight 1 moves a curve. A row's
influence is the effect of its own event, less the effects that were expected while it was at risk.
The effect of an event at time s on the curve at a later t is a sum of `Term`s, factor(t)·effect(s).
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
    """One product factor(t)·effect(s), in the effect of an event at s on a curve at a later t."""

    factor: Array  # at the curve's time t, after each row
    effect: Array  # of each row's own events, for a unit of weight


class Residuals(NamedTuple):
    """The martingale residuals of an effect of events, with their compensator."""

    expected: Array  # the compensator after each row, for a subject at risk from the start
    entered: Array  # the compensator at each row's entry
    final: Array  # each row's residual at exit: its effect, less its compensator since entry


class Presmoothing(NamedTuple):
    """What `jump_influence` needs to differentiate the Nadaraya-Watson p̂ in the weights."""

    sample: Sample  # with the presmoothed events
    weight: Array  # of each row in p̂; 0 for a row that is not presmoothed
    bandwidth: Array
    kernel: Kernel

    def transposed(self, values: Array) -> Array:
        """The smoother's transpose: for each row j, Σᵢ wᵢ·valuesᵢ·Kᵢⱼ/Σₖ wₖKᵢₖ over the rows i."""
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
    """The `Term`s by which each row's events move the curve of `estimand` at later times.

    With `outcomes`, the events are taken from that sample, but the curve is still that of `sample`.
    """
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


def martingale_residuals(sample: Sample, effect: Array) -> Residuals:
    """Each row's martingale residual for `effect`, with the compensator that it is made from."""
    xp = namespace(sample.time)
    expected = xp.cumsum(effect * divide(sample.weight, sample.at_risk), axis=-1)
    entered = xp.zeros_like(expected)
    if sample._entry_row is not None:
        entered = xp.append(entered[..., :1], expected, axis=-1)[..., sample._entry_row]
    return Residuals(expected, entered, effect + entered - after_ties(sample, expected))


def curve_influence(sample: Sample, estimand: Estimand, at: Array, rows: Array | slice) -> Array:
    """The influence of the given `rows` on a step curve at times `at`, in shape (rows, times)."""
    xp, parts = namespace(sample.time), []
    for factor, effect in event_terms(sample, estimand):
        expected, entered, final = martingale_residuals(sample, effect)
        factor, expected = look_up(sample, (factor, expected), at, (0.0, 0.0))
        entry = None if sample.entry is None else (sample.entry[rows], entered[rows])
        block = functools.partial(_at_times, at[None], factor[None], expected[None])
        parts.append(fused(block, (sample.time[rows], final[rows], entry)))
    return parts[0] if len(parts) == 1 else xp.add(*parts)


def _at_times(at: Array, factor: Array, expected: Array, rows: PyTree) -> Array:
    """One `Term`'s part of `curve_influence`, for rows of (time, final residual, entry or None)."""
    xp, (time, final, entry) = namespace(at), jax.tree.map(lambda column: column[:, None], rows)
    waiting = -expected if entry is None else xp.where(entry[0] < at, entry[1] - expected, 0)
    return factor * xp.where(time <= at, final, waiting)


def area_influence(
    sample: Sample, horizon: Array, presmoothing: Presmoothing | None = None
) -> Array:
    """Each row's influence on the restricted mean, or a cause's time lost, up to one `horizon`."""
    estimand = SURVIVAL if sample.cause is None else DISTRIBUTION
    lengths = namespace(sample.time).maximum(horizon - sample.time, 0)
    return jump_influence(sample, estimand, lengths, presmoothing)


def jump_influence(
    sample: Sample, estimand: Estimand, loadings: Array, presmoothing: Presmoothing | None = None
) -> Array:
    """Each row's influence on Σ loading·jump, over the jumps of S, F or Λ.

    A step curve's value is such a sum, and so are its area and its kernel estimate of a rate.
    `loadings` has the rows on its last axis. On NumPy it may have a first axis too, for many sums.
    """
    xp, smooth = namespace(loadings), sample if presmoothing is None else presmoothing.sample
    widths = -xp.diff(loadings, append=0 * loadings[..., :1])
    terms = event_terms(smooth, estimand)
    later = [cumsum_from_end(term.factor * widths) for term in terms]

    def effect_of(outcomes: Sample) -> Array:
        pairs = zip(event_terms(smooth, estimand, outcomes), later, strict=True)
        return functools.reduce(operator.add, (term.effect * total for term, total in pairs))

    effect = effect_of(smooth)
    found = martingale_residuals(smooth, effect).final
    if presmoothing is None:
        return found
    # A row also pulls its neighbours' p̂ towards its own outcome.
    own, ones = of_cause(sample).event, xp.ones_like(sample.event)
    outcomes = [(own, 1)] if sample.cause is None else [(own, 1), (sample.event - own, 0)]
    for share, is_own in outcomes:
        certain = dataclasses.replace(sample, event=ones, cause=is_own * ones)
        found = found + share * presmoothing.transposed(effect_of(certain))
    return found - presmoothing.transposed(effect)


def independent_steps(sample: Sample, terms: list[tuple[Array, Residuals]]) -> Array:
    """A step curve's variance after each row, as the sum of its subjects' squared influences."""
    return sum(
        factor * other_factor * _covariance(sample, one, other)
        for factor, one in terms
        for other_factor, other in terms
    )


def _covariance(sample: Sample, first: Residuals, second: Residuals) -> Array:
    """The sum over subjects of the product of two martingale residuals, after each row.

    A residual stops changing when its subject leaves. So running sums over the subjects who have
    left, and over those still at risk, give it in linear time.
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
