"""The posterior of a log hazard whose slope is a Gaussian Markov process, by Laplace's method.

At node k the log hazard is η, and its slope up to the next node is s:

    η′ = memory·η + gap·s,    s′ = decay·s + noise,    events ~ Poisson(time at risk · exp η).

Each Newton step is one pass of the Kalman filter and one of the smoother, so it takes linear time
and inverts no matrix. Arrays have a row for each node, and may have a column for each prior.
"""

from __future__ import annotations

import functools
import operator
from typing import NamedTuple

from jax import Array

from jaxpresmooth._numerics import PyTree, divide, epsilon, namespace, root, scan

# The exponential punishes a step too far up, so none rises by more than this.
_LONGEST_RISE = 2.0
_LARGEST_LOG_HAZARD = 40.0


class Prior(NamedTuple):
    """The process of the log hazard and its slope."""

    memory: Array
    gap: Array
    decay: Array
    noise: Array  # its variance
    first_level: Array  # its variance
    first_slope: Array  # its variance


class Mode(NamedTuple):
    """The posterior under each prior, as a Gaussian about its mode."""

    log_hazard: Array
    variance: Array
    rise_variance: Array  # of the rise in the log hazard from each node to the next
    log_evidence: Array
    last_step: Array  # the root mean square of Newton's, in posterior deviations
    noise_squares: Array  # the squared posterior mean of each noise term, over its prior variance
    noise_freedom: Array  # the share of that prior variance that the data remove


def first_guess(events: Array, at_risk: Array) -> Array:
    """The logarithm of the crude rate over seven nodes."""
    xp = namespace(events)

    def nearby(values: Array) -> Array:
        padded = xp.pad(values, 3)
        return functools.reduce(operator.add, (padded[k : k + len(values)] for k in range(7)))

    return xp.log(divide(nearby(events) + 0.25, nearby(at_risk), 1.0))


def start_at(log_hazard: Array) -> Mode:
    """What `newton_step` starts from."""
    zeros = namespace(log_hazard).zeros_like(log_hazard)
    return Mode(log_hazard, zeros, zeros, zeros[0], zeros[0], zeros, zeros)


def newton_step(prior: Prior, events: Array, at_risk: Array, mode: Mode) -> Mode:
    """Treat the likelihood as Gaussian about the last mode, and solve."""
    xp, last = namespace(events), mode.log_hazard
    expected = expected_events(at_risk, last)
    pull = expected * last + events - expected
    filtered = _filter(prior, expected, pull)
    solved, variance, rise_variance, squares, freedom, at_start = _smooth(
        prior, expected, *filtered
    )
    log_determinant = -xp.sum(xp.log(filtered[-1]), axis=0)
    penalty = xp.sum(squares, axis=0) + at_start
    log_evidence = log_likelihood(events, at_risk, solved) - (penalty + log_determinant) / 2
    variance = xp.maximum(variance, epsilon(variance) * filtered[1])
    change = xp.sum(expected * (solved - last) ** 2, axis=0)
    last_step = root(divide(change, xp.sum(expected * variance, axis=0)))
    highest = xp.where(at_risk > 0, last + _LONGEST_RISE, solved)
    log_hazard = xp.where(solved > highest, highest, solved)
    return Mode(log_hazard, variance, rise_variance, log_evidence, last_step, squares, freedom)


def expected_events(at_risk: Array, log_hazard: Array) -> Array:
    """The time at risk times the hazard."""
    xp = namespace(log_hazard)
    return at_risk * xp.exp(xp.minimum(log_hazard, _LARGEST_LOG_HAZARD))


def log_likelihood(events: Array, at_risk: Array, log_hazard: Array) -> Array:
    """Poisson's, less that of a nearly exact fit, so that large counts do not drown the rest."""
    xp = namespace(log_hazard)
    exact = xp.log(divide(events + 1, at_risk, 1.0))
    excess = expected_events(at_risk, log_hazard) - expected_events(at_risk, exact)
    return xp.sum(events * (log_hazard - exact) - excess, axis=0)


def _filter(prior: Prior, precision: Array, pull: Array) -> tuple[Array, ...]:
    """The state given the nodes so far, and each node's innovation."""

    def step(state: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[PyTree, PyTree]:
        level, slope, level_var, cross, slope_var = state
        memory, gap, decay, noise, precision, pull = row
        kept = 1 / (1 + precision * level_var)
        innovation = (pull - precision * level) * kept
        level, slope = level + level_var * innovation, slope + cross * innovation
        slope_var = slope_var - cross * cross * precision * kept
        level_var, cross = level_var * kept, cross * kept
        ahead = memory * cross + gap * slope_var
        predicted = (
            memory * level + gap * slope,
            decay * slope,
            memory * (memory * level_var + gap * cross) + gap * ahead,
            decay * ahead,
            decay * decay * slope_var + noise,
        )
        return predicted, (level, level_var, cross, slope_var, innovation, kept)

    start = 0, 0, prior.first_level, 0, prior.first_slope
    return scan(step, start, (*prior[:4], precision, pull))


def _smooth(prior: Prior, precision: Array, *filtered: Array) -> tuple[Array, ...]:
    """Add what later nodes say, by carrying their score r and information N backwards."""
    level, level_var, cross, slope_var, innovation, kept = filtered

    def step(state: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[PyTree, PyTree]:
        r_level, r_noise, n_level, n_both, n_noise = state
        memory, gap, decay, innovation, kept, information, gain = row
        r_level, r_slope = memory * r_level, gap * r_level + decay * r_noise
        behind = gap * n_level + decay * n_both
        n_slope = gap * behind + decay * (gap * n_both + decay * n_noise)
        n_level, n_cross = memory * memory * n_level, memory * behind
        passed = kept * n_cross - gain * n_slope
        earlier = (
            innovation + kept * r_level - gain * r_slope,
            r_slope,
            information + kept * (kept * n_level - gain * n_cross) - gain * passed,
            passed,
            n_slope,
        )
        return earlier, (r_level, r_slope, n_level, n_cross, n_slope, r_noise, n_noise)

    rows = *prior[:3], innovation, kept, precision * kept, precision * cross
    r_level, r_slope, *information, r_noise, n_noise = scan(step, (0,) * 5, rows, reverse=True)

    def explained(with_level: Array, with_slope: Array) -> Array:
        n_level, n_cross, n_slope = information
        return (
            with_level * (with_level * n_level + 2 * with_slope * n_cross) + with_slope**2 * n_slope
        )

    # The rise to the next node is lost·η + gap·s. These are its covariances with η and s.
    lost = prior.memory - 1
    with_level, with_slope = (
        lost * level_var + prior.gap * cross,
        lost * cross + prior.gap * slope_var,
    )
    smoothed = level + level_var * r_level + cross * r_slope
    return (
        smoothed,
        level_var - explained(level_var, cross),
        lost * with_level + prior.gap * with_slope - explained(with_level, with_slope),
        prior.noise * r_noise**2,
        prior.noise * n_noise,
        smoothed[0] ** 2 / prior.first_level + prior.first_slope * r_slope[0] ** 2,
    )
