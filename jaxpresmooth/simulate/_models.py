"""Models of censored data, and those of the papers."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from jaxpresmooth._numerics._arithmetic import epsilon
from jaxpresmooth._numerics._arrays import Array, as_float
from jaxpresmooth._numerics._calculus import Function, integrate
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth.core._make_sample import make_sample
from jaxpresmooth.core._sample import Sample
from jaxpresmooth.simulate._lifetimes import Lifetime, chen, weibull


@stored
@dataclasses.dataclass(frozen=True)
class Model:
    """Independent lifetimes and censoring times. The true curves are those of `lifetime`.

    Attributes:
        lifetime: The time of the event.
        censoring: The time of censoring.
        known: P(the event indicator is known | time); None if it always is.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0, scale=3.0))
        >>> print(f"{model.observed.hazard(1.0):.3f}")
        1.333
    """

    lifetime: Lifetime
    censoring: Lifetime
    known: Function | None = None

    @property
    def observed(self) -> Lifetime:
        """The distribution of the observed time: whichever of the two comes first."""
        return Lifetime(
            lambda t: self.lifetime.cumulative_hazard(t) + self.censoring.cumulative_hazard(t)
        )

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
            n: How many.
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
        if self.known is None:
            return time, event
        return time, jnp.where(
            jax.random.uniform(for_known, (n,), dtype) < self.known(time), event, jnp.nan
        )

    def sample(self, key: Array, n: int, dtype: DTypeLike = float) -> Sample:
        """Draw censored data, ready for the pure functions.

        Args:
            key: A JAX random key.
            n: How many.
            dtype: A floating dtype; by default JAX's own.

        Returns:
            The rows of `draw`, as a `core.Sample`.

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> print(simulate.paper_2013("I").sample(jax.random.key(0), 9).at_risk[0])
            9.0
        """
        return make_sample(*self.draw(key, n, dtype))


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
    family, link = (
        (_rayleigh, jax.nn.sigmoid) if simulation == 2 else (_beta, jax.scipy.stats.norm.cdf)
    )
    with jax.ensure_compile_time_eval():
        parameter, slope = map(float, _solve(family, link, censored, missing))
    return Model(family(parameter), weibull(1.0), lambda t: link(slope * t))


def _uniform_times(height: float) -> Model:
    """Times are uniform on (0, 1), and p(t) = height·(1 − t²/4)."""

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
    family: Callable[[ArrayLike], Lifetime], link: Function, censored: float, missing: float
) -> tuple[Array, Array]:
    """The family's parameter and the link's slope, under censoring of rate 1."""
    dtype = as_float(censored).dtype

    def over_levels(function: Function) -> Array:
        return integrate(function, 0.0, 1.0, dtype, 128)

    # Each share rises with its parameter, so it can be inverted as a cumulative hazard can.
    share_censored = Lifetime(lambda x: over_levels(lambda u: -jnp.expm1(-family(x).quantile(u))))
    parameter = share_censored._time_at(as_float(censored))
    observed = Model(family(parameter), weibull(1.0)).observed
    share_known = Lifetime(lambda slope: over_levels(lambda u: link(slope * observed.quantile(u))))
    return parameter, share_known._time_at(1 - as_float(missing))
