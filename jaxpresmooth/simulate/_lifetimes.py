"""Distributions of a lifetime, each given by its cumulative hazard."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import all_leaves
from jax.typing import ArrayLike, DTypeLike

from jaxpresmooth._numerics._arrays import Array, PyTree, as_float, is_traced
from jaxpresmooth._numerics._calculus import Function, derivatives
from jaxpresmooth._numerics._loops import repeat
from jaxpresmooth._options import check_count
from jaxpresmooth._storage import stored

# The built-in cumulative hazards and their inverses, by name. Each takes x and then parameters.
_FORMULAS: dict[str, Callable[..., Array]] = {}


@stored
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Formula:
    """A function of `_FORMULAS` bound to its parameters, which are this pytree's leaves."""

    name: str = dataclasses.field(metadata={"static": True})
    parameters: tuple[PyTree, ...]

    def __call__(self, x: Array) -> Array:
        x = _for_each_subject(self, x)
        given = jax.tree.map(lambda p: jnp.full_like(x, p) if np.ndim(p) else p, self.parameters)
        return _FORMULAS[self.name](x, *given)


def subject_vectors(formula: Function) -> Iterator[tuple[str, PyTree]]:
    """The name and value of each per-subject parameter of `formula` and of lifetimes within it."""
    if isinstance(formula, Formula):
        names = list(inspect.signature(_FORMULAS[formula.name]).parameters)[1:]
        for name, value in zip(names, formula.parameters, strict=True):
            for leaf in jax.tree.leaves(value, lambda part: isinstance(part, Lifetime)):
                if isinstance(leaf, Lifetime):
                    yield from subject_vectors(leaf.cumulative_hazard)
                elif np.ndim(leaf):
                    yield name, leaf


def _for_each_subject(formula: Function, x: Array) -> Array:
    """`x`, broadcast against the parameters of `formula` that differ between subjects."""
    shapes = [(name, np.shape(value)) for name, value in (*subject_vectors(formula), ("times", x))]
    try:
        common = np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes)
        raise ValueError(f"Each last axis must count the subjects; got {found}.") from None
    return x if len(shapes) == 1 else jnp.broadcast_to(as_float(x), common)


def register_with_formulas(cls: type[Any]) -> None:
    """Make a dataclass a pytree. Its fields that are plain functions are static."""
    names = [field.name for field in dataclasses.fields(cls)]

    def flatten(value: object) -> tuple[list[PyTree], tuple[PyTree, ...]]:
        parts = [getattr(value, name) for name in names]
        static = tuple(x if callable(x) and all_leaves([x]) else None for x in parts)
        return [
            x if fixed is None else None for x, fixed in zip(parts, static, strict=True)
        ], static

    def unflatten(static: tuple[PyTree, ...], parts: Iterable[PyTree]) -> object:
        value = object.__new__(cls)  # skips the checks, which leaves such as vmap axes would fail
        for name, fixed, part in zip(names, static, parts, strict=True):
            object.__setattr__(value, name, part if fixed is None else fixed)
        return value

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)


@stored
@dataclasses.dataclass(frozen=True)
class Lifetime:
    """A distribution of positive times. The built-in families are pytrees in their parameters.

    A parameter may have a value for each subject. Times then broadcast against that last axis.

    Attributes:
        cumulative_hazard: Λ(t), elementwise and differentiable by JAX. The rest follows from it.
        inverse: Its inverse, if known. Otherwise times are found by bisection, which is slower and
            has no gradient. If Λ is bounded, those who never have the event get an infinite time.

    Examples:
        >>> from jaxpresmooth import simulate
        >>> print(simulate.Lifetime(lambda t: t**2).hazard(3.0))
        6.0
    """

    cumulative_hazard: Function
    inverse: Function | None = None

    def __post_init__(self) -> None:
        if not callable(self.cumulative_hazard):
            raise ValueError(
                f"cumulative_hazard must be a function; got {self.cumulative_hazard!r}."
            )
        if not isinstance(self.cumulative_hazard, Formula) and _falls(self.cumulative_hazard):
            raise ValueError(
                "A Lifetime takes a cumulative hazard, which rises from 0, and this function "
                "falls. For a survival function S, pass lambda t: -jnp.log(S(t))."
            )

    def with_hazard_ratio(self, ratio: ArrayLike, delay: ArrayLike = 0.0) -> Lifetime:
        """The lifetime whose hazard is a multiple of this one's, as under a treatment.

        Args:
            ratio: The hazard ratio.
            delay: The time until which the hazard stays as it is.

        Returns:
            A `Lifetime`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(simulate.weibull(1.0).with_hazard_ratio(0.5, delay=2.0).hazard(3.0))
            0.5
        """
        return family(
            "treated", self, positive("ratio", ratio), positive("delay", delay, or_zero=True)
        )

    def hazard(self, t: ArrayLike) -> Array:
        """The hazard, λ(t) = Λ′(t).

        Args:
            t: Times, in any shape.

        Returns:
            λ, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(simulate.weibull(2.0).hazard(3.0))
            6.0
        """
        return derivatives(self.cumulative_hazard, as_float(t), 1)[1]

    def survival(self, t: ArrayLike) -> Array:
        """The survival curve, S(t) = exp(−Λ(t)).

        Args:
            t: Times, in any shape.

        Returns:
            S, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(2.0).survival(1.0):.4f}")
            0.3679
        """
        return jnp.exp(-self.cumulative_hazard(as_float(t)))

    def distribution(self, t: ArrayLike) -> Array:
        """The distribution function, F(t) = 1 − S(t).

        Args:
            t: Times, in any shape.

        Returns:
            F, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(2.0).distribution(1.0):.4f}")
            0.6321
        """
        return -jnp.expm1(-self.cumulative_hazard(as_float(t)))

    def density(self, t: ArrayLike) -> Array:
        """The density, f(t) = λ(t)·S(t).

        Args:
            t: Times, in any shape.

        Returns:
            f, in the shape of `t`.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(2.0).density(1.0):.4f}")
            0.7358
        """
        return self.hazard(t) * self.survival(t)

    def quantile(self, probability: ArrayLike) -> Array:
        """The time at which F reaches each probability.

        Args:
            probability: Shares in [0, 1), in any shape.

        Returns:
            The times, in that shape.

        Examples:
            >>> from jaxpresmooth import simulate
            >>> print(f"{simulate.weibull(1.0).quantile(0.5):.4f}")
            0.6931
        """
        return self._time_at(-jnp.log1p(-as_float(probability)))

    def draw(self, key: Array, n: int, dtype: DTypeLike = float) -> Array:
        """Draw independent times.

        Args:
            key: A JAX random key.
            n: The number of times.
            dtype: A floating dtype; by default JAX's own.

        Returns:
            The times, in shape (n,).

        Examples:
            >>> import jax
            >>> from jaxpresmooth import simulate
            >>> simulate.weibull(2.0).draw(jax.random.key(0), 9).shape
            (9,)
        """
        check_lengths(subject_vectors(self.cumulative_hazard), n)
        return self._time_at(jax.random.exponential(key, (n,), dtype))

    def _time_at(self, target: Array) -> Array:
        """The times at which the cumulative hazard reaches `target`."""
        target = _for_each_subject(self.cumulative_hazard, target)
        return self.inverse(target) if self.inverse else invert(self.cumulative_hazard, target)


register_with_formulas(Lifetime)


def _falls(function: Function) -> bool:
    """Whether `function` falls at some trial times; False if it cannot be run, as with tracers."""
    with contextlib.suppress(Exception), jax.core.eval_context():
        values = np.asarray(function(jnp.asarray(np.geomspace(1e-3, 1e3, 7))))
        return bool(np.any(values[1:] < 0.999 * values[:-1]) and values[0] > values[-1])
    return False


def invert(rising: Function, target: Array) -> Array:
    """The positive x at which `rising(x)` reaches `target`, by bisection; infinity if none does."""

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        # Past the end of its support a formula may give NaN, which counts as too late.
        early = rising(jnp.exp(middle)) < target
        return jnp.where(early, middle, ends[0]), jnp.where(early, ends[1], middle)

    logs = jnp.full_like(target, -80), jnp.full_like(target, 80)
    found = jnp.exp(repeat(halve, logs, jnp.finfo(target.dtype).nmant + 8)[0])
    at_start, at_end = (rising(jnp.exp(end)) for end in logs)
    found = jnp.where(at_end < target, jnp.inf, found)
    return jnp.where(jnp.isnan(at_start) | jnp.isnan(target), jnp.nan, found)


def positive(name: str, value: PyTree, *, or_zero: bool = False, most: float = np.inf) -> PyTree:
    """`value`, checked to be in (0, `most`], or 0 if `or_zero`. A bad traced value becomes NaN."""
    found = as_parameter(name, value)
    is_valid = ((found >= 0) if or_zero else (found > 0)) & (found <= most)
    if is_traced(found):
        return jnp.where(is_valid, found, jnp.nan)
    if not np.all(is_valid):
        wanted = "0 or more" if or_zero else "positive"
        limit = f", and at most {most:g}" * (most < np.inf)
        raise ValueError(f"{name} must be {wanted}{limit}; got {value!r}.")
    return found


def as_parameter(name: str, value: PyTree) -> PyTree:
    """A scalar `value` as a Python float, which suits times of any dtype; any other as an array."""
    if is_traced(value):
        return as_float(value)
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array; got {value!r}.") from None
    return array if array.ndim else array.item()


def array_length(name: str, size: ArrayLike, most: int | None) -> int:
    """The number of rows to draw: `most`, which is the argument `max_<name>`, or else `size`."""
    if is_traced(size):
        if most is None:
            raise ValueError(f"A traced {name} needs max_{name}=, for the length of the arrays.")
    else:
        whole = round(float(np.asarray(size)))
        check_count(name, whole)
        if most is not None and np.greater(size, most):
            raise ValueError(f"{name}={size} is above max_{name}={most}.")
        most = whole if most is None else most
    check_count(f"max_{name}", most)
    return most


def check_lengths(named: Iterable[tuple[str, PyTree]], subjects: int = 1) -> None:
    """Refuse a named value that is neither one number nor a number for each subject."""
    for name, value in named:
        if (shape := np.shape(as_parameter(name, value))) not in ((), (1,), (subjects,)):
            each = f", or one for each of the {subjects} subjects" * (subjects > 1)
            raise ValueError(f"{name} must be one number{each}; got the shape {shape}.")


def family(name: str, *parameters: PyTree) -> Lifetime:
    """The `Lifetime` whose cumulative hazard is the formula `name`, with any registered inverse."""
    inverse = Formula(f"{name}_inverse", parameters) if f"{name}_inverse" in _FORMULAS else None
    return Lifetime(Formula(name, parameters), inverse)


def formula(function: Callable[..., Array]) -> Callable[..., Array]:
    """Register `function` in `_FORMULAS`. Pickled lifetimes hold its name, so never rename it."""
    _FORMULAS[function.__name__.lstrip("_")] = function
    return function


@formula
def _treated(t: Array, base: Lifetime, ratio: Array, delay: Array) -> Array:
    """Λ of the lifetime whose hazard is `ratio` times that of `base` after `delay`."""
    before = base.cumulative_hazard(jnp.minimum(t, delay))
    return before + ratio * (base.cumulative_hazard(t) - before)


@formula
def _treated_inverse(total: Array, base: Lifetime, ratio: Array, delay: Array) -> Array:
    before = base.cumulative_hazard(jnp.asarray(delay, total.dtype))
    return base._time_at(jnp.where(total < before, total, before + (total - before) / ratio))
