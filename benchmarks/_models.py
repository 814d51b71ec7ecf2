"""Models with humps and bumps, which the papers lack."""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

from jaxpresmooth import simulate
from jaxpresmooth.simulate import Lifetime, Model, weibull


def lognormal(mean: float, spread: float) -> Lifetime:
    """Its hazard is a hump."""
    return Lifetime(
        lambda t: -norm.logcdf((mean - jnp.log(t)) / spread),
        lambda total: jnp.exp(mean - spread * jax.scipy.special.ndtri(jnp.exp(-total))),
    )


def bumpy(base: float, *bumps: tuple[float, float, float]) -> Lifetime:
    """A constant hazard plus normal bumps, each given by its area, place and width."""
    return Lifetime(
        lambda t: (
            base * t
            + sum(a * (norm.cdf(t, at, width) - norm.cdf(0.0, at, width)) for a, at, width in bumps)
        )
    )


PAPER = {name: simulate.paper_2013(name) for name in ("I", "II", "III", "IV")}
HUMP = Model(lognormal(0.0, 0.8), weibull(1.0, 2.0))
BUMP = Model(bumpy(0.4, (0.6, 0.8, 0.15)), weibull(1.0, 1.6))
