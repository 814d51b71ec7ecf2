"""Weibull mixtures, the reference densities from which pilot bandwidths are computed.

One, two and three components are fitted by maximum likelihood, and BIC picks among them. They are
fitted on standardised log time, where a Weibull has a location and a slope of order 1.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._arithmetic import divide, mean_and_spread
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._numerics._calculus import Function, derivatives
from jaxpresmooth._numerics._devices import always_compiled
from jaxpresmooth._numerics._loops import map_rows
from jaxpresmooth._numerics._minimise import minimise
from jaxpresmooth._numerics._sharding import pick
from jaxpresmooth.core._binning import BinnedSample, LifeTable


class LogScale(NamedTuple):
    """The map from a binned sample's times to standardised log times. Time 0 counts as `floor`."""

    shift: Array
    floor: Array
    mean: Array
    spread: Array

    def __call__(self, time: Array) -> Array:
        """The standardised log of each time, with `floor` in place of a time of 0."""
        return self.of_positive(jnp.where(time + self.shift > 0, time, self.floor))

    def of_positive(self, time: Array) -> Array:
        """The standardised log of times that are known to be after 0."""
        is_shifted = self.shift > 0
        near_shift = jnp.log1p(time * divide(1.0, self.shift))
        logs = jnp.where(is_shifted, near_shift, jnp.log(jnp.where(is_shifted, 1, time)))
        return (logs - self.mean) / self.spread

    def density(self, log_density: Function, time: Array, order: int) -> list[Array]:
        """The density of `time` and `order` derivatives, from `log_density` on this log scale.

        Autodiff runs in a relative step of time, so that it meets no branch or division.
        """
        y, inverse, slope = self.of_positive(time), 1 / (time + self.shift), 1 / self.spread

        def after(step: Array) -> Array:
            stretch = jnp.log1p(step)
            return jnp.exp(log_density(y + slope * stretch) - stretch)

        found = derivatives(after, jnp.zeros_like(y), order)
        return [slope * inverse ** (k + 1) * term for k, term in enumerate(found)]


def log_scale(table: LifeTable, shift: Array) -> LogScale:
    """The scale on which the table's log times have mean 0 and variance 1."""
    positive = (table.time > 0) & (table.weight != 0)
    floor = jnp.min(jnp.where(positive, table.time, 1 + table.time[-1])) / 2
    plain = LogScale(shift, floor, jnp.zeros_like(shift), jnp.ones_like(shift))
    return LogScale(shift, floor, *mean_and_spread(plain(table.time), table.weight))


def weibull_logs(y: Array, location: Array, log_slope: Array) -> tuple[Array, Array]:
    """log S at standardised log time y, and the logarithm of the hazard per unit of y."""
    exponent = jnp.exp(log_slope) * (y - location)
    # Past the cap S is 0 in any precision, and exp would overflow in its derivatives.
    exponent = jax.lax.select(exponent < 20, exponent, jnp.full_like(exponent, 20))
    return -jnp.exp(exponent), log_slope + exponent


# A mixture's likelihood is unbounded at a spike on one time. These bounds keep spikes out.
_MAX_LOG_SLOPE = 3.0
_MAX_LOGIT = 2.0
# A weak normal prior on the unconstrained parameters gives each fit a proper optimum.
_PRIOR_SPREAD = 5.0

# One start each for 1, 2 and 3 components. Its rows: which are in use, and their unconstrained
# locations, log slopes and logits.
_STARTS = np.array(
    [
        [[1, 0, 0], [0.5, 0, 0], [0.2, 0, 0], [0, 0, 0]],
        [[1, 1, 0], [-0.5, 1.0, 0], [0.6, 1.0, 0], [0, 0, 0]],
        [[1, 1, 1], [-0.8, 0.3, 1.1], [0.6, 1.4, 1.4], [0, 0, 0]],
    ]
)


class _Mixture(NamedTuple):
    parameters: Array  # three locations, log slopes and logits, before `_bounded` limits them
    in_use: Array  # 1 or 0 for each component

    def _components(self, y: Array) -> tuple[Array, Array]:
        """Each component's log(mixing weight × survival), and its log-hazard."""
        location, log_slope, logit = self.parameters.reshape(3, 3, 1)
        log_slope = _bounded(log_slope, _MAX_LOG_SLOPE)
        logit = _bounded(logit, _MAX_LOGIT) - 1e10 * (1 - self.in_use[:, None])
        log_survival, log_hazard = weibull_logs(y[None], location, log_slope)
        return logit - jnp.log(jnp.sum(jnp.exp(logit))) + log_survival, log_hazard

    def log_survival(self, y: Array) -> Array:
        return _log_total(self._components(y)[0])

    def log_density(self, y: Array) -> Array:
        return _log_total(jnp.add(*self._components(y)))


def _log_total(logs: Array) -> Array:
    """`logsumexp` of finite rows, without the guards whose derivatives are slow to trace."""
    greatest = jnp.max(jax.lax.stop_gradient(logs), axis=0)
    return greatest + jnp.log(jnp.sum(jnp.exp(logs - greatest[None]), axis=0))


def _bounded(free: Array, bound: float) -> Array:
    return bound * jnp.tanh(free / bound)


class _Data(NamedTuple):
    """The terms of a mixture's likelihood, each a pair of standardised log times and weights."""

    density_terms: tuple[Array, Array]
    survival_terms: tuple[Array, Array] | None
    size: Array


def _likelihood_terms(binned: BinnedSample, scale: LogScale, *, of_lifetimes: bool) -> _Data:
    table = binned.coarse
    y, events = scale(table.time), table.weight * table.event
    if not of_lifetimes:
        return _Data((y, table.weight), None, binned.size)
    censored = y, table.weight - events
    if table.entry is not None and table.entering is not None:
        # A late entrant's likelihood is conditional on having survived to its entry.
        entering = jnp.where(table.entry + binned.shift > 0, table.entering, 0)
        censored = jnp.append(y, scale(table.entry)), jnp.append(censored[1], -entering)
    return _Data((y, events), censored, binned.size)


def _deviance(mixture: _Mixture, data: _Data) -> Array:
    y, weight = data.density_terms
    total = jnp.sum(weight * mixture.log_density(y))
    if data.survival_terms is not None:
        y, weight = data.survival_terms
        total += jnp.sum(weight * mixture.log_survival(y))
    return -2 * total


def _loss(parameters: Array, problem: tuple[Array, _Data]) -> Array:
    in_use, data = problem
    prior = jnp.sum((parameters / _PRIOR_SPREAD) ** 2)
    return (_deviance(_Mixture(parameters, in_use), data) + prior) / data.size


def _best_fit(starts: _Mixture, data: _Data) -> _Mixture:
    """Fit a mixture from each of `starts`, and return the one with the least BIC."""

    def fit(start: _Mixture) -> tuple[_Mixture, Array]:
        found = minimise(_loss, start.parameters, (start.in_use, data)).parameters
        mixture = _Mixture(found, start.in_use)
        bic = _deviance(mixture, data) + (3 * jnp.sum(start.in_use) - 1) * jnp.log(data.size)
        return mixture, jnp.where(jnp.isnan(bic), jnp.inf, bic)

    # On a CPU `map_rows` is a loop. Under `vmap` every fit would take as many steps as the slowest.
    mixtures, bic = map_rows(fit, starts)
    return jax.tree.map(lambda stacked: pick(stacked, jnp.argmin(bic)), mixtures)


def _user_starts(start: Array, scale: LogScale, unit: Array) -> Array:
    """`mixture_start` (three shape-scale pairs, two weights) as parameters for all `_STARTS`."""

    def free(value: Array, bound: float) -> Array:
        return bound * jnp.arctanh(jnp.clip(value / bound, -0.99, 0.99))

    shapes, scales = start[:6].reshape(3, 2).T
    logit = jnp.log(jnp.append(start[6:], 1 - jnp.sum(start[6:])))
    parameters = (
        scale(scales / unit - scale.shift),
        free(jnp.log(shapes * scale.spread), _MAX_LOG_SLOPE),
        free(logit - jnp.mean(logit), _MAX_LOGIT),
    )
    return jnp.tile(jnp.concatenate(parameters), (len(_STARTS), 1))


@always_compiled("of_lifetimes", "points")
def mixture_roughness(
    binned: BinnedSample, start: Array | None, *, of_lifetimes: bool, points: int
) -> tuple[Array, Array]:
    """∫f″²ω and ∫f‴²ω, for a mixture f fitted to the lifetimes or to the observed times."""
    scale, dtype = log_scale(binned.coarse, binned.shift), binned.size.dtype
    starts = _Mixture(
        jnp.asarray(_STARTS[:, 1:].reshape(-1, 9), dtype), jnp.asarray(_STARTS[:, 0], dtype)
    )
    if start is not None:
        starts = starts._replace(parameters=_user_starts(start, scale, binned.unit))
    mixture = _best_fit(starts, _likelihood_terms(binned, scale, of_lifetimes=of_lifetimes))
    # With late entry, the curves are conditional on reaching the first entry.
    log_reached = mixture.log_survival(scale(binned.origin[None]))
    log_reached = jnp.where(of_lifetimes & (binned.origin + binned.shift > 0), log_reached, 0)

    at, spacing = binned.window_points(points)
    *_, second, third = scale.density(lambda y: mixture.log_density(y) - log_reached, at, 3)
    return spacing * jnp.sum(second**2), spacing * jnp.sum(third**2)
