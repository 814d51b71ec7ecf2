"""The priors of the log hazard. docs/methods.md has their equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth._default._laplace import Prior
from jaxpresmooth._numerics import namespace

# A log hazard that does not return starts with this variance, which is as good as flat.
_FLAT = 400.0
_LINEAR = 1e3  # a shift that makes the scale time itself
_STRAIGHT = 1e3  # a length over which the slope does not change


class _Smooth(NamedTuple):
    """A prior that is alike at all times, on a scale where the bulk of the data has length 1."""

    shift: float  # the scale is log(t + shift), with t in units of its 80% quantile
    slope: float  # the slope's standard deviation
    length: float  # its correlation length
    returns: bool  # whether the log hazard returns to that of the crude rate, over that length
    weight: float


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
    # Bumps and waves. They are spared the flat start, which is worth a factor of about 20.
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
    """A column for each smooth prior, and the logarithms of their weights."""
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


def rough_priors(nodes: Array, lower: Array) -> Prior:
    """A column for each roughness. The scale is nearly time itself, with room for a pole at 0."""
    xp = namespace(nodes)
    roughness = xp.asarray(_ROUGHNESS, nodes.dtype)
    gap = _gaps(nodes, lower, 0.5) + 0.03 * _gaps(nodes, lower, 0.0)
    noise = xp.outer(_between_slopes(gap), roughness**2)
    ones = xp.ones_like(noise)
    return Prior(ones, gap[:, None] * ones, ones, noise, _FLAT * ones[0], 9 * ones[0])


def _gaps(nodes: Array, lower: Array, shift: ArrayLike) -> Array:
    """The distance from each node to the next, on the scale of log(t + shift)."""
    xp = namespace(nodes)
    bulk = xp.log1p((1 - lower) / (lower + shift))
    # Where the times span many orders of magnitude, so can the hazard.
    scale = (_log_ratio(nodes + shift, nodes - 1, 1 + shift) + bulk / 2) / xp.minimum(bulk, 3)
    # Far from the bulk a slope would outweigh everything else, so distances are squeezed there.
    squeezed = 8 * xp.arcsinh(scale / 8)
    return xp.maximum(xp.diff(squeezed, axis=0, append=squeezed[-1:]), 0)


def _log_ratio(value: Array, excess: Array, base: ArrayLike) -> Array:
    """log(value/base), without rounding the excess of one over the other away."""
    xp = namespace(value)
    is_near = value > base / 2
    return xp.where(is_near, xp.log1p(xp.where(is_near, excess / base, 0)), xp.log(value / base))


def _between_slopes(gap: Array) -> Array:
    """The distance from the middle of each gap to that of the next."""
    return (gap + namespace(gap).concatenate([gap[1:], gap[-1:]])) / 2
