"""How many standard errors a band needs, from the expected number of times that it is crossed."""

from __future__ import annotations

import math
from collections.abc import Callable

from jax import Array

from jaxpresmooth._numerics import (
    namespace,
    normal_quantile,
    normal_tail,
    repeat,
    root,
    stop_gradient,
)
from jaxpresmooth.core._internal import normal_critical


def step_critical(variances: Array, level: Array) -> Array:
    """For a curve with independent increments, which has these ascending variances at the times.

    Over a short stretch, it crosses as a Brownian motion does. Over a long one, the next time is a
    fresh chance. Siegmund's correction joins the two.
    """
    xp = namespace(variances)
    stretches = xp.diff(xp.log(variances))

    def crossings(c: Array) -> Array:
        x = c * root(stretches)
        return c * xp.sum(stretches / (1 + 0.583 * x + x**2 / 2)) / math.sqrt(2 * math.pi)

    return _solve(crossings, level)


def smooth_critical(arcs: Array, level: Array) -> Array:
    """For a smooth curve, whose standardised path has these ascending lengths at the times.

    This is Rice's formula, with Bonferroni's bound between times that are far apart.
    """
    xp = namespace(arcs)

    def crossings(c: Array) -> Array:
        return xp.sum(xp.minimum(xp.diff(arcs) / math.pi, math.sqrt(2 / math.pi) / c))

    return _solve(crossings, level)


def _solve(crossings: Callable[[Array], Array], level: Array) -> Array:
    """The c at which 2(1 − Φ(c)) + crossings(c)·exp(−c²/2) = 1 − level."""
    xp = namespace(level)

    def improve(c: Array) -> Array:
        chances = 1 + crossings(c) * xp.exp(-(c**2) / 2) / (2 * normal_tail(c))
        return -normal_quantile((1 - level) / (2 * chances))

    return stop_gradient(repeat(improve, normal_critical(level), 8))
