"""The posterior of the log hazard, averaged over priors by their evidence (marginal likelihood).

The smooth priors need only every eighth node. The rough prior uses all nodes and a roughness that
varies with time, so it can show a spike in one place and stay smooth in another.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax

from jaxpresmooth._methods._default._exposure import Exposure, Quantiles, exposure, share_out
from jaxpresmooth._methods._default._laplace import (
    Mode,
    Prior,
    covariance_with_total,
    expected_events,
    first_guess,
    last_step_of,
    log_evidence_of,
    log_likelihood,
    newton_step,
    returns_to_crude_rate,
    rough_priors,
    smooth_priors,
    start_at,
)
from jaxpresmooth._numerics._arithmetic import as_probability, divide, dot, epsilon, root
from jaxpresmooth._numerics._arrays import Array, namespace, with_finite_gradient
from jaxpresmooth._numerics._calculus import cubic, interpolate, interpolator
from jaxpresmooth._numerics._loops import repeat, when
from jaxpresmooth._numerics._running import cumsum, from_zero
from jaxpresmooth._numerics._sharding import pick
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._classical import Counts
from jaxpresmooth.core._curves import hazard_jumps
from jaxpresmooth.core._estimands import DENSITY, Estimand
from jaxpresmooth.core._lattice import JUST_UNDER, Periods, Rounding, as_periods, table_ends
from jaxpresmooth.core._sample import Lattice, Sample, time_origin, weighted_range

_COARSE_STEP = 8
# Newton steps: for the smooth priors, for each roughness, while adapting it, and after adapting.
_SMOOTH_STEPS, _ROUGHNESS_STEPS, _ADAPTING_STEPS, _SETTLING_STEPS = 5, 3, 5, 2
# The rough prior's weight rises from 0 at this many events to its full value at twice as many.
_EVENTS_FOR_DETAIL = 150
# Adapting to noise alone gains up to about this much log evidence for each degree of freedom.
_COST_OF_ADAPTING = 0.5
# The local roughness is averaged twice over `_WINDOW` degrees of freedom on either side, and stays
# above `_LEAST_ROUGHNESS` times the overall roughness.
_WINDOW, _LEAST_ROUGHNESS = 0.7, 0.01
# A feature that the best prior smooths away shows only in the others. So the variance weights each
# prior by its evidence to the power `_TEMPERING`, and inflates their spread by `_DISAGREEMENT`.
_TEMPERING, _DISAGREEMENT = 0.5, 3.0
# Scales the variance of the priors that do not revert, since a trend bends less than they allow.
_FOR_TRENDS = 0.7


class Average(NamedTuple):
    """The posterior at each node: averaged over priors, or with a column for each prior."""

    log_hazard: Array
    log_curve: Array  # the log of the estimand: the log density for a density, else the log hazard
    variance: Array  # the variance of `log_curve`
    arc: Array  # the path length of the standardised log hazard up to the node, for Rice's formula
    freedom: Array  # the degrees of freedom up to the node
    log_evidence: Array  # the log marginal likelihood
    last_step: Array  # the size of Newton's last step, in posterior standard deviations


def _posterior_average(data: Exposure, estimand: Estimand) -> Average:
    """Average the smooth priors, and for a density or hazard with many events the rough one too."""
    xp, is_early = namespace(data.nodes), data.nodes * JUST_UNDER <= 1
    crude = divide(
        xp.sum(data.events, where=is_early) + 0.5, xp.sum(data.at_risk, where=is_early), 1.0
    )
    data = data._replace(at_risk=data.at_risk * crude)
    for_density = crude if estimand is DENSITY else None
    found = smooth = _smooth_average(data, for_density)
    if not estimand.is_step:
        share = as_probability(xp.sum(data.events) / _EVENTS_FOR_DETAIL - 1)
        found = when(share > 0, lambda: _with_rough(data, smooth, share, for_density), smooth)
    return found._replace(log_hazard=found.log_hazard + xp.log(crude))


def _smooth_average(data: Exposure, for_density: Array | None) -> Average:
    """The average over the smooth priors, fitted on coarse nodes and interpolated to all nodes.

    `for_density` is the crude rate if the variance is to be the log density's, and otherwise None.
    """
    xp, nodes = namespace(data.nodes), data.nodes[::_COARSE_STEP]
    events, at_risk = (share_out(nodes, data.nodes, x) for x in (data.events, data.at_risk))
    prior, log_weights = smooth_priors(nodes, data.lower)
    mode = _solve(prior, events, at_risk, _SMOOTH_STEPS)
    each = _as_average(prior, mode, nodes[:, None], events[:, None], at_risk[:, None], for_density)
    factor = xp.where(returns_to_crude_rate(nodes), 1.0, _FOR_TRENDS).astype(nodes.dtype)
    each = each._replace(
        variance=each.variance * factor[None], log_evidence=each.log_evidence + log_weights
    )
    coarse = _mix(each, log_weights)

    coarse_at, fine_at = xp.log(nodes), xp.log(data.nodes)
    log_hazard = cubic(fine_at, coarse_at, coarse.log_hazard)
    # Convert the evidence to the counts at all nodes, so that it compares with the rough prior's.
    log_evidence = (
        coarse.log_evidence
        + log_likelihood(data.events, data.at_risk, log_hazard)
        - log_likelihood(events, at_risk, coarse.log_hazard)
    )
    variance = xp.exp(cubic(fine_at, coarse_at, xp.log(coarse.variance)))
    straight = coarse.arc, coarse.freedom, coarse.log_hazard - coarse.log_curve
    arc, freedom, fall = map(interpolator(fine_at, coarse_at), straight)
    return Average(
        log_hazard, log_hazard - fall, variance, arc, freedom, log_evidence, coarse.last_step
    )


def _solve(prior: Prior, events: Array, at_risk: Array, steps: int) -> Mode:
    """The posterior mode under each column of `prior`, after `steps` Newton steps."""
    guess = first_guess(events, at_risk)[:, None] + namespace(events).zeros_like(prior.noise)
    step = functools.partial(newton_step, prior, events[:, None], at_risk[:, None])
    return repeat(step, start_at(guess), steps)


def _with_rough(
    data: Exposure, smooth: Average, share: Array, for_density: Array | None
) -> Average:
    """Average the fit `smooth` with the best rough prior's. `share` scales the latter's weight."""
    xp, priors = namespace(data.nodes), rough_priors(data.nodes, data.lower)
    modes = _solve(priors, data.events, data.at_risk, _ROUGHNESS_STEPS)
    evidence = log_evidence_of(modes, data.events[:, None], data.at_risk[:, None])
    evidence = xp.where(xp.isnan(evidence), -xp.inf, evidence)
    best = xp.argmax(evidence)
    prior, mode = jax.tree.map(lambda columns: pick(columns, best, axis=-1), (priors, modes))
    prior, mode = _adapted(prior, data, mode)
    rough = _as_average(prior, mode, data.nodes, data.events, data.at_risk, for_density)
    adapted = rough.log_evidence - _COST_OF_ADAPTING * rough.freedom[-1]
    log_weight = xp.log(xp.where(share > 0, share, 1) / len(evidence))
    rough = rough._replace(log_evidence=xp.maximum(adapted, evidence[best]) + log_weight)
    both = jax.tree.map(lambda *pair: xp.stack(pair, axis=-1), smooth, rough)
    return _mix(both, xp.zeros_like(both.log_evidence))


def _adapted(prior: Prior, data: Exposure, mode: Mode) -> tuple[Prior, Mode]:
    """Fit a local roughness by MacKay's evidence update. Returns the new prior and its mode."""
    xp = namespace(data.nodes)

    def step(state: tuple[Mode, Array, Array]) -> tuple[Mode, Array, Array]:
        mode, factor, count = state
        found = _local_mean(factor * mode.noise_squares, mode.noise_freedom) + _LEAST_ROUGHNESS
        factor = xp.where(count < _ADAPTING_STEPS, found, factor)
        local = prior._replace(noise=prior.noise * factor)
        return newton_step(local, data.events, data.at_risk, mode), factor, count + 1

    start = mode, xp.ones_like(data.nodes), xp.zeros_like(data.lower)
    mode, factor, _ = repeat(step, start, _ADAPTING_STEPS + _SETTLING_STEPS)
    return prior._replace(noise=prior.noise * factor), mode


def _local_mean(totals: Array, freedom: Array) -> Array:
    """Σ `totals`/Σ `freedom` within `_WINDOW` degrees of freedom of each node, smoothed again."""
    xp = namespace(totals)
    freedom = xp.maximum(freedom, 0)
    position = from_zero(freedom)
    at_ends = interpolator(xp.stack([position[:-1] - _WINDOW, position[1:] + _WINDOW]), position)

    def nearby(values: Array) -> Array:
        before, until = at_ends(from_zero(values))
        return xp.maximum(until - before, 0)

    window = nearby(freedom)
    return divide(nearby(divide(nearby(totals), window) * freedom), window)


def _as_average(
    prior: Prior, mode: Mode, nodes: Array, events: Array, at_risk: Array, for_density: Array | None
) -> Average:
    """The posterior `mode` under each prior as an `Average`, with any columns kept apart."""
    xp, deviation = namespace(at_risk), root(mode.variance)
    turn = mode.rise_variance[:-1] - xp.diff(deviation, axis=0) ** 2
    angles = root(divide(turn, deviation[:-1] * deviation[1:]))
    arc = xp.cumsum(xp.concatenate([xp.zeros_like(angles[:1]), angles]), axis=0)
    expected, curve = expected_events(at_risk, mode.log_hazard), (mode.log_hazard, mode.variance)
    if for_density is not None:
        curve = _log_density(prior, expected, for_density * nodes, mode.log_hazard)
    freedom = xp.cumsum(expected * mode.variance, axis=0)
    evidence = log_evidence_of(mode, events, at_risk)
    return Average(mode.log_hazard, *curve, arc, freedom, evidence, last_step_of(mode, at_risk))


def _log_density(
    prior: Prior, precision: Array, nodes: Array, log_hazard: Array
) -> tuple[Array, Array]:
    """The log density, log λ − Λ, at each node, and its variance by the delta method."""
    xp = namespace(nodes)
    gaps = xp.diff(nodes, axis=0, prepend=-nodes[:1], append=nodes[-1:]) / 2
    up_to, whole = (expected_events(x, log_hazard) for x in (gaps[:-1], gaps[:-1] + gaps[1:]))
    own, shared = covariance_with_total(prior, precision, whole)

    def before(values: Array) -> Array:
        return xp.cumsum(values, axis=0) - values

    variance = (1 - up_to) * ((1 - up_to) * own - 2 * shared)
    variance += before(whole * (whole * own + 2 * shared))
    return log_hazard - before(whole) - up_to, xp.maximum(variance, epsilon(own) ** 0.5 * own)


def _mix(each: Average, log_prior: Array) -> Average:
    """Average the columns of `each`, whose `log_evidence` already includes `log_prior`."""
    xp = namespace(log_prior)
    is_sound = xp.isfinite(each.log_evidence + xp.sum(each.variance + each.arc, axis=0))
    evidence = xp.where(is_sound, each.log_evidence, -xp.inf)
    best = xp.max(evidence)
    odds = xp.exp(evidence - best)
    tempered = xp.exp(_TEMPERING * (evidence - best) + (1 - _TEMPERING) * log_prior)

    def mean(columns: Array, weights: Array) -> Array:
        counted = xp.where(xp.broadcast_to(is_sound, columns.shape), columns, 0)
        return dot(counted, weights / xp.sum(weights))

    log_curve = mean(each.log_curve, odds)
    return Average(
        mean(each.log_hazard, odds),
        log_curve,
        mean(each.variance + _DISAGREEMENT * (each.log_curve - log_curve[:, None]) ** 2, tempered),
        mean(each.arc, tempered),
        mean(each.freedom, odds),
        best + xp.log(xp.sum(odds)),
        mean(each.last_step, odds),
    )


# A fit has converged if Newton's last step was under this many posterior standard deviations. The
# error that remains after the step is about its square.
_CONVERGED = 0.25


@stored
class Posterior(NamedTuple):
    """The fitted hazard model, in the sample's unit of time. Each node has a cell around it."""

    nodes: Array
    log_hazard: Array  # at each node; without events, the rate that one event would give
    variance: Array  # the variance of the log hazard, or for a density that of the log density
    arc: Array  # the path length of the standardised log hazard up to each node, for bands
    support: Array  # 0 outside the events, rising to 1 at the third event from either end
    edges: Array  # the edges of the cells; the hazard is 0 outside them
    cumulative: Array  # the cumulative hazard at `edges`
    at_risk: Array  # the time at risk in each cell, in subjects
    freedom: Array  # the effective degrees of freedom of the whole fit
    reaches_start: Array  # the probability of no event at time 0 itself
    lattice: Lattice
    resolution: Array  # the length of time per degree of freedom, in the bulk of the data
    has_events: Array
    has_converged: Array


def fit_posterior(
    sample: Sample, counts: Counts, rounding: Rounding, quantiles: Quantiles, estimand: Estimand
) -> Posterior:
    """Fit the hazard model to a `sample` whose events are all known, given its `counts`."""
    sample, counts = with_finite_gradient((sample, counts))
    xp, periods = namespace(sample.time), as_periods(sample, rounding)
    data = exposure(sample, counts, periods, quantiles)
    found = _posterior_average(data, estimand)
    nodes, has_events = data.origin + data.nodes * data.unit, xp.sum(data.events) > 0
    of_one_event = xp.log(divide(1.0, xp.sum(data.at_risk), 1.0))
    log_hazard = xp.where(has_events, found.log_hazard, of_one_event) - xp.log(data.unit)

    edges = _edges(sample, periods, nodes)
    increments = xp.where(has_events, xp.exp(log_hazard) * xp.diff(edges), 0)
    is_atom = (sample.time <= 0) & (periods.counted == 0)
    return Posterior(
        nodes=nodes,
        log_hazard=log_hazard,
        variance=found.variance,
        arc=found.arc,
        support=_ramp(data.nodes, data.events) * _ramp(-data.nodes[::-1], data.events[::-1])[::-1],
        edges=edges,
        cumulative=from_zero(increments),
        at_risk=data.at_risk * data.unit,
        freedom=found.freedom[-1],
        reaches_start=1 - xp.sum(hazard_jumps(counts.sample), where=is_atom),
        lattice=periods.lattice,
        resolution=_resolution(data, found),
        has_events=has_events,
        has_converged=~has_events | (found.last_step < _CONVERGED),
    )


def _ramp(nodes: Array, events: Array) -> Array:
    """A smooth step from 0 at the first event to 1 at the third."""
    xp = namespace(nodes)
    crossings = search_sorted(cumsum(events), JUST_UNDER * xp.asarray([0.5, 2.5], nodes.dtype))
    first, third = nodes[xp.minimum(crossings, len(nodes) - 1)]
    share = as_probability(xp.where(nodes >= third, 1, divide(nodes - first, third - first)))
    return share**2 * (3 - 2 * share)


def _edges(sample: Sample, periods: Periods, nodes: Array) -> Array:
    """The edges of the nodes' cells: the start of follow-up, the midpoints, and its end."""
    xp, (start, _, stop) = namespace(nodes), table_ends(sample, periods)
    start = xp.minimum(start, time_origin(sample))
    stop = xp.maximum(stop, weighted_range(sample, sample.time)[1])
    middles = xp.minimum((nodes[1:] + nodes[:-1]) / 2, stop)
    # The ends of periods have rounding error, so add slack to keep a time at either end inside.
    slack = xp.where(periods.lattice.period > 0, 16 * epsilon(stop) * stop, 0)
    return xp.concatenate([xp.maximum(start - slack, 0)[None], middles, (stop + slack)[None]])


def _resolution(data: Exposure, found: Average) -> Array:
    """The length of the bulk of the data over its degrees of freedom, in the sample's unit."""
    xp = namespace(data.nodes)
    bulk = xp.append(data.lower, xp.ones_like(data.lower))
    freedom = xp.diff(interpolate(bulk, data.nodes, found.freedom))[0]
    return data.unit * xp.minimum(
        divide(1 - data.lower, freedom, 1.0), xp.maximum(data.nodes[-1], 1)
    )


def cumulative_hazard_at(posterior: Posterior, at: Array) -> Array:
    """The model's cumulative hazard at the times `at`."""
    return interpolate(at, posterior.edges, posterior.cumulative)
