"""The average of many smooth models of the log hazard, each weighted by its evidence.

Each model is a Gaussian process, fitted by Laplace's method to events and time at risk in cells.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpresmooth._default._exposure import events_and_exposure
from jaxpresmooth._default._hazard_model import HazardModel
from jaxpresmooth._numerics import PyTree, divide, dot, epsilon, inverse_and_log_determinant
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import BinnedSample, bin_times

_CELLS = 64
_NEWTON_STEPS = 5
_LEVEL_SPREAD = 2.0
# Each process has a short-range term of a third its length, for the detail that large samples show.
_SHORT_RANGE_AMPLITUDE = 0.08


class _Prior(NamedTuple):
    """A line plus a Gaussian process, on a scale of time where the weight window has length 1."""

    scale: int  # log time, its square root, or time itself
    slope: float  # the standard deviation of the line's
    length: float  # of the process
    amplitude: float
    prior_weight: float


# Without a process these are the Weibull, exponential and Gompertz hazards.
_LINES = ((0, 1.2), (1, 0.0), (2, 1.2))
_PROCESSES = itertools.product(((0.06, 0.25), (0.15, 1), (0.4, 1), (1.0, 1)), (0.45, 1.0, 2.2))
PRIORS = (
    *(_Prior(*line, 1.0, 0.0, 3.25) for line in _LINES),
    *(
        _Prior(*line, length, amplitude, prior_weight)
        for (length, prior_weight), amplitude in _PROCESSES
        for line in _LINES
    ),
)
# For intervals, which need little bias more than they need little variance.
ROUGH_PRIORS = tuple(p for p in PRIORS if p.length < 0.2 and p.amplitude >= 1 and p.scale < 2)


def average_models(sample: Sample, binned: BinnedSample, priors: tuple[_Prior, ...]) -> HazardModel:
    """Fit the sample, whose events must all be known, under each prior."""
    edges, scales = _cells(binned)
    events, exposure = events_and_exposure(sample, edges)
    total = jnp.maximum(jnp.sum(events), epsilon(events))
    rate = _typical_rate(events, exposure, edges[:-1] < (binned.upper + binned.shift) * binned.unit)
    # More information than this would leave the equations singular in the dtype.
    tempering = jnp.minimum(1 / (256 * epsilon(events) * total), 1)
    counts = tempering * events, tempering * rate * exposure

    table = np.array(priors)
    parameters = jnp.asarray(table[:, 1:], edges.dtype).T
    covariances = jax.vmap(_covariance)(scales[table[:, 0].astype(int)], *parameters[:3])
    fits, posteriors, evidence = jax.vmap(_laplace, (0, None, None))(covariances, *counts)
    log_weights = jax.nn.log_softmax(evidence + jnp.log(parameters[3]))
    log_hazard = jax.nn.logsumexp(fits + log_weights[:, None], axis=0) + jnp.log(rate)
    covariance = tempering * jnp.sum(jnp.exp(log_weights)[:, None, None] * posteriors, axis=0)
    return HazardModel(edges, log_hazard, covariance, events - exposure * jnp.exp(log_hazard))


def _typical_rate(events: Array, exposure: Array, is_before_tail: Array) -> Array:
    """What the priors centre on. The tail and the first cell can hold nearly all the time."""
    counts = is_before_tail.at[0].set(False).at[1].set(True)
    seen = jnp.sum(events, where=counts) + jnp.clip(jnp.sum(events), epsilon(events), 1)
    return divide(seen, jnp.sum(exposure, where=counts), 1.0)


def _cells(binned: BinnedSample) -> tuple[Array, Array]:
    """The edges, and the cells' centres on each scale.

    Cells are even in asinh √time: narrow at 0, where hazards have poles, and wide in a long tail.
    """
    length = binned.upper - binned.origin
    first, last, lower = (
        (t - binned.origin) / length
        for t in (binned.first, binned.first + binned.span, binned.lower)
    )
    low, high = (jnp.arcsinh(jnp.sqrt(jnp.maximum(x, 1e-12))) for x in (first, last))
    low = jnp.maximum(low - (high - low) / 16, (high - low) / _CELLS)
    edges = jnp.append(jnp.zeros_like(low), jnp.sinh(jnp.linspace(low, high, _CELLS)) ** 2)
    centres = (edges[:-1] + edges[1:]) / 2

    def standardised(scale: jax.Array) -> Array:
        start, stop = scale[-2:]
        return (scale[:-2] - (start + stop) / 2) / (stop - start)

    x = jnp.concatenate([centres, jnp.stack([jnp.maximum(lower, 1e-3), jnp.ones_like(lower)])])
    scales = jax.vmap(standardised)(jnp.stack([jnp.log(x), jnp.sqrt(x), x]))
    # Far from the window a line would outweigh everything else, so distances are squeezed there.
    scales = 8 * jnp.arcsinh(scales / 8)
    times = (binned.origin + binned.shift + length * edges) * binned.unit
    # A hair further, so that rounding leaves the origin and the last time inside.
    hair = 16 * epsilon(times)
    return times.at[0].mul(1 - hair).at[-1].mul(1 + hair), scales


def _covariance(z: Array, slope: Array, length: Array, amplitude: Array) -> Array:
    decay = ((z[:, None] - z[None]) / length) ** 2 / 2
    process = jnp.exp(-decay) + _SHORT_RANGE_AMPLITUDE**2 * jnp.exp(-9 * decay)
    return _LEVEL_SPREAD**2 + slope**2 * jnp.outer(z, z) + amplitude**2 * process


def _laplace(prior: Array, events: Array, exposure: Array) -> tuple[Array, Array, Array]:
    """The posterior's mode and covariance, and the log evidence, for Poisson events.

    The problem is concave and starts near its answer, so a few plain Newton steps solve it. They
    never invert the prior, which is singular.
    """
    identity = jnp.eye(len(events), dtype=events.dtype)

    # Each cell's own rate, drawn towards 1 where it has less than half an event.
    own = jnp.maximum(events, 0.5), jnp.maximum(exposure, 0.5 - events)
    guess = jnp.log(divide(*own, 1.0))

    def expected(fit: Array) -> Array:
        return exposure * jnp.exp(jnp.minimum(fit, 40))

    def newton(carry: PyTree, step: Array) -> tuple[PyTree, None]:
        """The fit is prior · dual, but for the first guess."""
        dual, fit = carry[:2]
        curvature = identity + expected(fit)[:, None] * prior
        inverse, log_determinant = inverse_and_log_determinant(curvature)
        change = dot(inverse, events - expected(fit) * (1 + dot(prior, dual) - fit) - dual)
        # The exponential punishes a step too far up, but not one too far down.
        rise = jnp.max(jnp.where(exposure > 0, dot(prior, change), 0))
        dual += change / jnp.where(step == 0, 1, jnp.maximum(rise / 2, 1))
        return (dual, dot(prior, dual), inverse, log_determinant), None

    start = jnp.zeros_like(guess), guess, identity, jnp.zeros_like(guess[0])
    dual, fit, inverse, log_determinant = jax.lax.scan(newton, start, jnp.arange(_NEWTON_STEPS))[0]
    # Measured from the guess, so that large counts do not drown the differences between priors.
    likelihood = jnp.sum(events * (fit - guess) - (expected(fit) - expected(guess)))
    return fit, dot(prior, inverse), likelihood - dot(dual, fit) / 2 - log_determinant / 2


def undersmoothed_model(sample: Sample) -> HazardModel:
    """The average of the roughest models, for limits."""
    return average_models(sample, bin_times(sample), ROUGH_PRIORS)
