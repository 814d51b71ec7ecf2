"""The papers' models, and shapes that they lack."""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

from jaxpresmooth import simulate
from jaxpresmooth.simulate import Lifetime, Model, mixture, piecewise_exponential, uniform, weibull


def lognormal(mean: float, spread: float) -> Lifetime:
    """A lognormal lifetime, whose hazard is a hump."""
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


def _cohort(
    rates: list[float], knots: list[float], closing: tuple[float, float], drop_out: float
) -> Model:
    """A hazard that is linear between knots, with a closing date and some loss to follow-up."""
    at, heights = jnp.array([0.0, *knots]), jnp.array(rates)
    bends = jnp.diff(jnp.diff(heights) / jnp.diff(at), prepend=0, append=0)

    def total(t: jax.Array) -> jax.Array:
        within = jnp.minimum(t, at[-1])
        bent = jnp.maximum(within[..., None] - at, 0) ** 2 @ bends / 2
        return heights[0] * within + bent + heights[-1] * (t - within)

    closes = uniform(*closing)
    return Model(Lifetime(total), Lifetime(lambda t: drop_out * t + closes.cumulative_hazard(t)))


# Models shaped like the crude rates of real cohorts, in years. Limits were tuned on the first two.
COHORT_SHAPES = {
    "Like colon": _cohort([0.04, 0.17, 0.15, 0.07, 0.05], [1.2, 2.5, 5, 8], (5, 8.5), 0.004),
    "Like veteran": _cohort([3.8, 2.9, 2.3, 1.6], [0.15, 0.5, 1.5], (3, 4), 0.2),
    "Like pbc": _cohort([0.065, 0.075, 0.07, 0.14], [3, 7, 11], (2.5, 13), 0.01),
    "Like GBSG": _cohort([0.01, 0.2, 0.14, 0.13], [1.3, 3.5, 6], (2, 7), 0.05),
}

# The default's priors were tuned on sets A and B.
SET_A = PAPER | {
    "Hump": HUMP,
    "Bump": BUMP,
    "Flat": Model(weibull(1.0), uniform(0.0, 1.1)),
    "Bathtub": Model(Lifetime(lambda t: 0.5 * t**0.5 + (t / 1.3) ** 5), weibull(1.5, 1.2)),
    "Rising late": Model(Lifetime(lambda t: 0.2 * t + 0.002 * jnp.expm1(4 * t)), weibull(1.0, 5.0)),
    "Piecewise": Model(piecewise_exponential([0.5, 1.5, 0.8], [0.4, 0.9]), weibull(1.0, 2.0)),
}
SET_B = {
    "Log-logistic": Model(Lifetime(lambda t: jnp.log1p(t**2.5)), lognormal(-0.85, 0.7)),
    "Two bumps": Model(bumpy(0.3, (0.4, 0.4, 0.12), (0.7, 1.2, 0.18)), weibull(2.0, 2.2)),
    "Cured share": Model(Lifetime(lambda t: -0.6 * jnp.expm1(-1.5 * t)), uniform(0.3, 2.5)),
    "Wave": Model(Lifetime(lambda t: t + 0.12 * jnp.sin(5 * t)), weibull(1.0, 4.0)),
    "Step down": Model(piecewise_exponential([1.2, 0.4], [0.35]), weibull(1.5, 1.0)),
}
# The default's priors were not tuned on set C, and doing so would spoil the README's figure.
SET_C = {
    "Gamma": Model(Lifetime(lambda t: 3 * t - jnp.log1p(3 * t + 4.5 * t**2)), weibull(1.0, 1.5)),
    "Gompertz": Model(Lifetime(lambda t: 0.15 * jnp.expm1(2 * t)), uniform(0.0, 2.0)),
    "Pareto": Model(Lifetime(lambda t: 1.5 * jnp.log1p(t)), weibull(2.0)),
    "Two Weibulls": Model(
        mixture([weibull(3.0, 0.5), weibull(4.0, 1.5)], [35, 65]), weibull(1.0, 2.5)
    ),
    "Lognormal": Model(lognormal(0.0, 1.2), lognormal(-0.4, 0.6)),
    "Step up": Model(piecewise_exponential([0.3, 1.5], [0.6]), uniform(0.0, 2.0)),
    "U shape": Model(
        Lifetime(lambda t: 0.3 * t + 0.8 * ((t - 0.7) ** 3 + 0.343)), weibull(1.0, 1.2)
    ),
    "Late bump": Model(bumpy(0.5, (0.4, 1.0, 0.1)), uniform(0.3, 2.5)),
    "Early bump": Model(bumpy(0.3, (0.3, 0.25, 0.08)), weibull(1.5, 1.3)),
    "Delayed onset": Model(weibull(1.3, shift=0.3), weibull(1.0)),
    "Flat, little censored": Model(weibull(1.0), weibull(1.0, 4.0)),
    "Linear": Model(Lifetime(lambda t: 0.3 * t + 0.5 * t**2), weibull(2.0, 0.6)),
}
