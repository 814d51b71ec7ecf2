"""The posterior of a log hazard whose slope is a Gaussian Markov process, by Laplace's method.

The state at a node is the log hazard η (the "level") and its slope s. At the next node it is:

    η′ = memory·η + gap·s,    s′ = decay·s + noise,    events ~ Poisson(time at risk · exp η).

Each Newton step is one pass of the Kalman filter and one of the smoother, so it takes linear time
and inverts no matrix. Arrays have a row for each node, and may have a column for each prior.
"""

from __future__ import annotations

import functools
import operator
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._methods._default._parallel_filter import later_scores, predictions
from jaxpresmooth._numerics._arithmetic import divide, epsilon, root
from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth._numerics._loops import scan

# The likelihood falls exponentially above its mode, so a Newton step may raise η by only this much.
_LONGEST_RISE = 2.0
_LARGEST_LOG_HAZARD = 40.0  # a cap that keeps exp(η) finite


class Prior(NamedTuple):
    """The state-space prior of the log hazard η and its slope s.

    At the next node, η is memory·η + gap·s, and s is decay·s plus normal noise.
    """

    memory: Array
    gap: Array
    decay: Array
    noise: Array  # the variance of the noise that is added to the slope
    first_level: Array  # the variance of the log hazard η at the first node
    first_slope: Array  # the variance of the slope s at the first node


class Mode(NamedTuple):
    """Laplace's normal approximation to the posterior under each prior, after a Newton step."""

    log_hazard: Array
    variance: Array
    rise_variance: Array  # the variance of the change in log hazard from each node to the next
    solved: Array  # the log hazard that the step solved for, before `_LONGEST_RISE` capped it
    kept: (
        Array  # the filter's variance of each log hazard after its node's counts, over that before
    )
    last: Array  # the log hazard that Newton's last step started from
    first_squares: Array  # the squared posterior mean of the first state, over its prior variance
    noise_squares: Array  # the squared posterior mean of each noise term, over its prior variance
    noise_freedom: Array  # the share of each noise term's prior variance that the data remove


def first_guess(events: Array, at_risk: Array) -> Array:
    """A starting log hazard for Newton's method: the log crude rate over seven adjacent nodes."""
    xp = namespace(events)

    def nearby(values: Array) -> Array:
        padded = xp.pad(values, 3)
        return functools.reduce(operator.add, (padded[k : k + len(values)] for k in range(7)))

    return xp.log(divide(nearby(events) + 0.25, nearby(at_risk), 1.0))


def start_at(log_hazard: Array) -> Mode:
    """A `Mode` that holds only `log_hazard`, for the first `newton_step`."""
    zeros = namespace(log_hazard).zeros_like(log_hazard)
    return Mode(log_hazard, zeros, zeros, zeros, zeros, zeros, zeros[0], zeros, zeros)


def newton_step(prior: Prior, events: Array, at_risk: Array, mode: Mode) -> Mode:
    """One Newton step from `mode`: a Kalman filter and smoother on the linearised likelihood."""
    xp, last = namespace(events), mode.log_hazard
    expected = expected_events(at_risk, last)
    pull = expected * last + events - expected
    filtered = _filter(prior, expected, pull)
    solved, variance, rise_variance, squares, freedom, at_start = _smooth(
        prior, expected, *filtered
    )
    variance = xp.maximum(variance, epsilon(variance) * filtered[1])
    highest = xp.where(at_risk > 0, last + _LONGEST_RISE, solved)
    log_hazard = xp.where(solved > highest, highest, solved)
    return Mode(
        log_hazard, variance, rise_variance, solved, filtered[-1], last, at_start, squares, freedom
    )


def log_evidence_of(mode: Mode, events: Array, at_risk: Array) -> Array:
    """Laplace's approximation to the log marginal likelihood (the evidence) of each prior."""
    xp = namespace(events)
    log_determinant = -xp.sum(xp.log(mode.kept), axis=0)
    penalty = xp.sum(mode.noise_squares, axis=0) + mode.first_squares
    return log_likelihood(events, at_risk, mode.solved) - (penalty + log_determinant) / 2


def last_step_of(mode: Mode, at_risk: Array) -> Array:
    """The root mean square of Newton's last step, in posterior standard deviations."""
    xp, expected = namespace(at_risk), expected_events(at_risk, mode.last)
    change = xp.sum(expected * (mode.solved - mode.last) ** 2, axis=0)
    return root(divide(change, xp.sum(expected * mode.variance, axis=0)))


def expected_events(at_risk: Array, log_hazard: Array) -> Array:
    """The expected number of events: the time at risk times the hazard."""
    xp = namespace(log_hazard)
    return at_risk * xp.exp(xp.minimum(log_hazard, _LARGEST_LOG_HAZARD))


def log_likelihood(events: Array, at_risk: Array, log_hazard: Array) -> Array:
    """The Poisson log-likelihood, less a nearly saturated fit's so that it keeps its precision."""
    xp = namespace(log_hazard)
    exact = xp.log(divide(events + 1, at_risk, 1.0))
    excess = expected_events(at_risk, log_hazard) - expected_events(at_risk, exact)
    return xp.sum(events * (log_hazard - exact) - excess, axis=0)


def _filter(prior: Prior, precision: Array, pull: Array) -> tuple[Array, ...]:
    """The Kalman filter, for observations `pull`/`precision` of the log hazard at each node.

    Returns, at each node and given the data up to it: the level, its variance, its covariance with
    the slope, the slope's variance, the slope, the innovation over its variance, and `Mode.kept`.
    """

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
        return predicted, (level, level_var, cross, slope_var, slope, innovation, kept)

    def all_states() -> tuple[Array, ...]:
        move = prior.memory, prior.gap, 0, prior.decay
        return predictions(move, prior.noise, pull, precision, prior.first_level, prior.first_slope)

    start = 0, 0, prior.first_level, 0, prior.first_slope
    return scan(step, start, (*prior[:4], precision, pull), all_states)


def _from_later_nodes(prior: Prior, precision: Array, *filtered: Array) -> tuple[Array, ...]:
    """The backward pass of the Kalman smoother, on the output of `_filter`.

    Returns the score r and information N that later nodes give about each node's state, and about
    the noise after it: (r_level, r_slope, n_level, n_cross, n_slope, r_noise, n_noise).
    """
    _, _, cross, _, _, innovation, kept = filtered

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

    def all_states() -> tuple[Array, ...]:
        memory, gap, decay, innovation, kept, information, gain = rows
        move = memory * kept - gap * gain, gap, -decay * gain, decay
        return later_scores(move, innovation, information)

    rows = *prior[:3], innovation, kept, precision * kept, precision * cross
    return scan(step, (0,) * 5, rows, all_states, reverse=True)


def _smooth(prior: Prior, precision: Array, *filtered: Array) -> tuple[Array, ...]:
    """The Kalman smoother, on the output of `_filter`.

    Returns `Mode`'s solved, variance, rise_variance, noise_squares, noise_freedom, first_squares.
    """
    level, level_var, cross, slope_var, *_ = filtered
    r_level, r_slope, *information, r_noise, n_noise = _from_later_nodes(
        prior, precision, *filtered
    )

    def explained(with_level: Array, with_slope: Array) -> Array:
        n_level, n_cross, n_slope = information
        return (
            with_level * (with_level * n_level + 2 * with_slope * n_cross) + with_slope**2 * n_slope
        )

    # The rise to the next node is lost·η + gap·s. Find its filtered covariances with η and s.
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


def covariance_with_total(prior: Prior, precision: Array, loadings: Array) -> tuple[Array, Array]:
    """The posterior variance of each ηₖ, and its covariance with Σ loadingⱼ·ηⱼ over j < k.

    The filtered covariance of the state with that sum obeys the same recursion as the filtered
    mean. So `_filter` gives it, when it is run with `loadings` in place of the data.
    """
    filtered = _filter(prior, precision, loadings)
    with_level, level_var, cross, _, with_slope, *_ = filtered
    _, _, n_level, n_cross, n_slope, *_ = _from_later_nodes(prior, precision, *filtered)
    by_level, by_slope = (
        n_level * level_var + n_cross * cross,
        n_cross * level_var + n_slope * cross,
    )
    variance = level_var - level_var * by_level - cross * by_slope
    covariance = with_level - with_level * by_level - with_slope * by_slope
    return variance, covariance - loadings * variance


# The nearly flat initial variance of a log hazard that does not return to the crude rate.
_FLAT = 400.0
_LINEAR = 1e3  # a shift so large that log(t + shift) is linear in t
_STRAIGHT = 1e3  # a correlation length so long that the slope is constant


class _Smooth(NamedTuple):
    """A smooth prior, whose slope is stationary in log time. The data's bulk has length 1."""

    shift: float  # the scale is log(t + shift), with t in units of its 80% quantile
    slope: float  # the slope's standard deviation
    length: float  # the slope's correlation length
    returns: bool  # whether the hazard reverts to the crude rate, over a distance of `length`
    weight: float  # the prior's relative probability in the model average


SMOOTH_PRIORS = (
    # Nearly a Weibull hazard, and bending away from one.
    _Smooth(0, 1.2, 6, False, 400),
    _Smooth(0, 1.2, 1.5, False, 150),
    _Smooth(0, 5, 0.4, False, 6),
    # A constant, and powers of t + 0.3, which include a linear and a Pareto hazard.
    _Smooth(0.3, 0.001, 1, False, 100),
    _Smooth(0.3, 0.5, _STRAIGHT, False, 60),
    _Smooth(0.3, 1.2, _STRAIGHT, False, 40),
    # Gompertz's hazard, and bending away from it.
    _Smooth(_LINEAR, 1.2, _STRAIGHT, False, 90),
    _Smooth(_LINEAR, 2.5, 6, False, 130),
    # Bumps and waves. Starting without the `_FLAT` variance raises their evidence about 20-fold.
    _Smooth(0.03, 6, 0.5, True, 14),
    _Smooth(0.03, 6, 0.2, True, 1.5),
    _Smooth(0.4, 2.5, 0.5, True, 4),
    _Smooth(0.4, 6, 0.2, True, 2.5),
    _Smooth(_LINEAR, 2.5, 0.5, True, 5),
    _Smooth(_LINEAR, 3, 0.2, True, 4),
    _Smooth(_LINEAR, 6, 0.09, True, 1.5),
    _Smooth(_LINEAR, 40, 0.05, True, 0.1),
)
# The rough prior's slope is a Brownian motion, with one of these standard deviations over length 1.
_ROUGHNESS = np.geomspace(1, 30_000, 12)


def smooth_priors(nodes: Array, lower: Array) -> tuple[Prior, Array]:
    """The `SMOOTH_PRIORS` at `nodes`, one in each column, and their log prior probabilities."""
    xp = namespace(nodes)
    table = xp.asarray(np.array(SMOOTH_PRIORS, float).T[:, None], nodes.dtype)
    shift, slope, length, returns, weight = table
    gap = _gaps(nodes[:, None], lower, shift)
    decay = xp.exp(-_between_slopes(gap) / length)
    forgotten = returns * -xp.expm1(-gap / length)
    prior = Prior(
        memory=1 - forgotten,
        gap=xp.where(returns > 0, forgotten * length, gap),
        decay=decay,
        noise=slope**2 * -xp.expm1(-2 * _between_slopes(gap) / length),
        first_level=xp.where(returns > 0, (slope * length) ** 2 / 2, _FLAT)[0],
        first_slope=slope[0] ** 2,
    )
    return prior, xp.log(weight[0] / xp.sum(weight))


def returns_to_crude_rate(like: Array) -> Array:
    """Whether each of `SMOOTH_PRIORS` reverts to the crude rate, in the array library of `like`."""
    return namespace(like).asarray([prior.returns for prior in SMOOTH_PRIORS])


def rough_priors(nodes: Array, lower: Array) -> Prior:
    """The rough prior at `nodes`, with a column for each value of `_ROUGHNESS`."""
    xp = namespace(nodes)
    roughness = xp.asarray(_ROUGHNESS, nodes.dtype)
    # The scale is nearly linear in time. A little log time lets the hazard have a pole at 0.
    gap = _gaps(nodes, lower, 0.5) + 0.03 * _gaps(nodes, lower, 0.0)
    noise = xp.outer(_between_slopes(gap), roughness**2)
    ones = xp.ones_like(noise)
    return Prior(ones, gap[:, None] * ones, ones, noise, _FLAT * ones[0], 9 * ones[0])


def _gaps(nodes: Array, lower: Array, shift: ArrayLike) -> Array:
    """The gap from each node to the next in log(t + shift), where `lower` to 1 has length ≈ 1."""
    xp = namespace(nodes)
    bulk = xp.log1p((1 - lower) / (lower + shift))
    # Cap the unit at 3: where the times span many orders of magnitude, so can the hazard.
    scale = (_log_ratio(nodes + shift, nodes - 1, 1 + shift) + bulk / 2) / xp.minimum(bulk, 3)
    # Far from the bulk a slope would outweigh everything else, so distances are squeezed there.
    squeezed = 8 * xp.arcsinh(scale / 8)
    return xp.maximum(xp.diff(squeezed, axis=0, append=squeezed[-1:]), 0)


def _log_ratio(value: Array, excess: Array, base: ArrayLike) -> Array:
    """log(`value`/`base`), computed from `excess` = `value` − `base` where that is more exact."""
    xp = namespace(value)
    is_near = value > base / 2
    return xp.where(is_near, xp.log1p(xp.where(is_near, excess / base, 0)), xp.log(value / base))


def _between_slopes(gap: Array) -> Array:
    """The distance from the middle of each gap to that of the next."""
    return (gap + namespace(gap).concatenate([gap[1:], gap[-1:]])) / 2
