"""Models of censored data, including those of the papers' simulations."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxpresmooth._numerics._arithmetic import epsilon
from jaxpresmooth._numerics._arrays import Array, as_float, is_traced
from jaxpresmooth._numerics._calculus import Function, integrate
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core._make_sample import make_sample
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.simulate._families import chen, piecewise_exponential, weibull
from jaxpresmooth.simulate._lifetimes import (
    Lifetime,
    array_length,
    check_lengths,
    family,
    formula,
    invert,
    positive,
    register_with_formulas,
)


@stored
@dataclasses.dataclass(frozen=True)
class Model:
    """Independent lifetimes and censoring times. The true curves are those of `lifetime`.

    It is a pytree in its lifetimes' parameters, so models that differ only in those share a
    program.

    Attributes:
        lifetime: The time of the event.
        censoring: The time of censoring. By default there is none.
        known: P(the event indicator is known | time); None if it always is.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0, scale=3.0))
        >>> print(f"{model.observed.hazard(1.0):.3f}")
        1.333
    """

    lifetime: Lifetime
    censoring: Lifetime = None  # type: ignore[assignment]
    known: Function | None = None

    def __post_init__(self) -> None:
        if self.censoring is None:
            object.__setattr__(self, "censoring", piecewise_exponential(0.0))
        if not (isinstance(self.lifetime, Lifetime) and isinstance(self.censoring, Lifetime)):
            raise ValueError("A Model takes two Lifetimes. Wrap a cumulative hazard in Lifetime().")

    def with_censored_share(self, share: ArrayLike) -> Model:
        """The model with its censoring times rescaled, so that this share of subjects is censored.

        Args:
            share: Above any cured share, and below 1. If nobody is cured it may be 0.

        Returns:
            A `Model`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0))
            >>> print(f"{model.with_censored_share(0.2).event_probability(1.0):.3f}")
            0.800
        """
        check_lengths([("share", share)])
        factor = _censoring_factor(self, as_float(positive("share", share, or_zero=True, most=1)))
        if not is_traced(factor) and np.isnan(factor):
            raise ValueError(
                f"No scale of this censoring censors a share of {share}. It must be above the "
                "cured share, and the censoring times must be finite."
            )
        factor = factor if is_traced(factor) else float(factor)
        return dataclasses.replace(self, censoring=family("rescaled", self.censoring, factor))

    @property
    def observed(self) -> Lifetime:
        """The distribution of the observed time: the lesser of lifetime and censoring time."""
        return family("first", self.lifetime, self.censoring)

    def event_probability(self, t: ArrayLike) -> Array:
        """p(t) = P(event | time = t). At 0, where hazards may vanish, it is taken just after.

        Args:
            t: Times, in any shape.

        Returns:
            p, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0, scale=3.0))
            >>> print(f"{model.event_probability(2.0):.2f}")
            0.75
        """
        t = as_float(t)
        t = jnp.where(t == 0, epsilon(t) ** 0.5, t)
        return self.lifetime.hazard(t) / self.observed.hazard(t)

    def draw(self, key: Array, n: int, dtype: DTypeLike = float) -> tuple[Array, Array]:
        """Draw censored data.

        Args:
            key: A JAX random key.
            n: The sample size.
            dtype: A floating dtype; by default JAX's own.

        Returns:
            The times and the events, each in shape (n,). An event is 1, 0, or NaN where unknown.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> time, event = simulate.paper_2013("I").draw(jax.random.key(0), 9)
            >>> time.shape
            (9,)
        """
        for_life, for_censoring, for_known = jax.random.split(key, 3)
        life, censoring = (
            self.lifetime.draw(for_life, n, dtype),
            self.censoring.draw(for_censoring, n, dtype),
        )
        time = jnp.minimum(life, censoring)
        event = ((life <= censoring) & (life < jnp.inf)).astype(life.dtype)
        event = jnp.where(jnp.isnan(time), jnp.nan, event)  # a bad traced parameter gives NaN times
        if self.known is None:
            return time, event
        return time, jnp.where(
            jax.random.uniform(for_known, (n,), dtype) < self.known(time), event, jnp.nan
        )

    def sample(
        self, key: Array, n: ArrayLike, dtype: DTypeLike = float, *, max_n: int | None = None
    ) -> Sample:
        """Draw censored data, ready for the pure functions.

        Args:
            key: A JAX random key.
            n: The sample size. With `max_n` it may be traced, as a design's floats are, and is then
                rounded.
            dtype: A floating dtype; by default JAX's own.
            max_n: The length of the arrays, so that samples of any size up to it share a program.
                The rows after the first n have weight 0.

        Returns:
            The rows of `draw`, as a `core.Sample`. A traced n out of range makes its curves NaN.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> print(simulate.paper_2013("I").sample(jax.random.key(0), 9).at_risk[0])
            9.0
        """
        if max_n is None and not is_traced(n):
            return make_sample(*self.draw(key, cast(int, n), dtype))
        check_lengths([("n", n)])
        if not is_traced(n) and np.any(np.asarray(n) % 1):
            raise ValueError(f"n must be a whole number; got {n!r}.")
        max_n = array_length("n", n, max_n)
        time, event = self.draw(key, max_n, dtype)
        size = jnp.asarray(n, time.dtype)
        weight = (jnp.arange(max_n, dtype=time.dtype) < size - 0.5).astype(time.dtype)
        return make_sample(time, event, jnp.where((size > 0.5) & (size <= max_n), weight, jnp.nan))


register_with_formulas(Model)


@formula
def _first(t: Array, one: Lifetime, other: Lifetime) -> Array:
    """Λ of the minimum of two independent lifetimes."""
    return one.cumulative_hazard(t) + other.cumulative_hazard(t)


@formula
def _rescaled(t: Array, lifetime: Lifetime, factor: Array) -> Array:
    return lifetime.cumulative_hazard(t / factor)


@formula
def _rescaled_inverse(total: Array, lifetime: Lifetime, factor: Array) -> Array:
    return factor * lifetime._time_at(total)


def _censoring_factor(model: Model, share: Array) -> Array:
    """The factor on the censoring times that censors `share` of the subjects; NaN if none does.

    The censored share is the mean of the lifetime's S at the censoring times.
    """
    subjects = jax.eval_shape(model.observed.survival, share).shape
    rule = np.reshape(np.polynomial.legendre.leggauss(128), (2, -1) + (1,) * len(subjects))
    levels, weights = (jnp.asarray(x, share.dtype) for x in rule)
    times, total = model.censoring.quantile((levels + 1) / 2), 2 * math.prod(subjects)
    factor = invert(
        lambda x: jnp.sum(weights * model.lifetime.distribution(x * times)) / total, 1 - share
    )
    factor = jnp.where((factor > 1e-30) & (factor < 1e30), factor, jnp.nan)
    is_cured = jnp.any(model.lifetime.quantile(1 - 4 * epsilon(share)) == jnp.inf)
    return jnp.where(share == 0, jnp.where(is_cured, jnp.nan, jnp.inf), factor)


def paper_2013(name: Literal["I", "II", "III", "IV"]) -> Model:
    """A model of the 2013 paper's simulations.

    Args:
        name: "I", "II", "III" or "IV".

    Returns:
        A `Model`.

    References:
        López-de-Ullibarri and Jácome (2013).

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(f"{simulate.paper_2013('I').event_probability(1.0):.3f}")  # 4/(4 + 5)
        0.444
    """
    models = {
        "I": Model(weibull(4.0), weibull(5.0)),
        "II": Model(weibull(0.7), weibull(0.9, 0.25)),
        "III": Model(weibull(4.0), weibull(4.0, 0.8)),
        "IV": Model(chen(1.0, 0.7), chen(1.0, 1.2)),
    }
    return models[check_option("name", name, models)]


def paper_2003(number: int) -> Model:
    """A model of the 2003 report's simulations.

    Args:
        number: 1, 2, 3 or 4.

    Returns:
        A `Model`.

    References:
        Cao, López-de-Ullibarri, Janssen and Veraverbeke (2003).

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(simulate.paper_2003(1).lifetime.hazard(1.0))
        3.0
    """
    shapes = {"1": 3.0, "2": 6.0, "3": 8.0, "4": 10.0}
    return Model(
        weibull(shapes[check_option("number", str(number), shapes)]), weibull(7.0, shift=0.1)
    )


def paper_missing(simulation: int, censored: float, missing: float | None = None) -> Model:
    """A model of Subramanian and Bean's simulations, in which some events are unknown.

    The paper gives only the shares censored and missing of the second and third. So their
    parameters are solved for, with an intercept of 0 in the second's logit.

    Args:
        simulation: 1, 2 or 3.
        censored: The share that is censored.
        missing: The share whose event is unknown. Leave it out for the first, where it is 38%.

    Returns:
        A `Model`.

    References:
        Subramanian and Bean.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(simulate.paper_missing(1, 0.2).known(0.0))
        0.5
    """
    check_option("simulation", str(simulation), ("1", "2", "3"))
    if simulation == 1:
        if missing is not None or not 1 / 12 <= censored < 1:
            raise ValueError("Simulation 1 takes a share censored in [1/12, 1), and none missing.")
        return _uniform_times(12 * (1 - censored) / 11)
    if missing is None or not (0 < censored < 0.6 and 0 < missing < 0.5):
        raise ValueError(
            "Simulations 2 and 3 take a share censored in (0, 0.6), and missing in (0, 0.5)."
        )
    kind, link = (
        (_rayleigh, jax.nn.sigmoid) if simulation == 2 else (_beta, jax.scipy.stats.norm.cdf)
    )
    with jax.ensure_compile_time_eval():
        parameter, slope = map(float, _solve(kind, link, censored, missing))
    return Model(kind(parameter), weibull(1.0), lambda t: link(slope * t))


def _uniform_times(height: float) -> Model:
    """The model whose observed times are uniform on (0, 1), with p(t) = height·(1 − t²/4)."""

    def of_events(t: Array) -> Array:
        return height * (-0.75 * jnp.log1p(-t) + 0.25 * (t + t**2 / 2))

    return Model(
        Lifetime(of_events), Lifetime(lambda t: -jnp.log1p(-t) - of_events(t)), jax.nn.sigmoid
    )


def _rayleigh(scale: ArrayLike) -> Lifetime:
    return weibull(2.0, scale)


def _beta(shape: ArrayLike) -> Lifetime:
    return Lifetime(
        lambda t: -jnp.log1p(-jnp.minimum(t**shape, 1)),
        lambda total: (-jnp.expm1(-total)) ** (1 / shape),
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _solve(
    kind: Callable[[ArrayLike], Lifetime], link: Function, censored: float, missing: float
) -> tuple[Array, Array]:
    """The parameter of `kind` and the slope of `link` that give these shares censored and missing.

    Censoring is exponential with rate 1, and an event at t is known with chance link(slope·t).
    """
    dtype = as_float(censored).dtype

    def over_levels(function: Function) -> Array:
        return integrate(function, 0.0, 1.0, dtype, 128)

    # `invert` needs rising functions: the censored and the known share rise with their parameters.
    parameter = invert(
        lambda x: over_levels(lambda u: -jnp.expm1(-kind(x).quantile(u))), as_float(censored)
    )
    observed = Model(kind(parameter), weibull(1.0)).observed
    slope = invert(
        lambda x: over_levels(lambda u: link(x * observed.quantile(u))), 1 - as_float(missing)
    )
    return parameter, slope
