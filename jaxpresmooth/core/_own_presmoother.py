"""A user's function from a sample to a sample: applying it, checking it, and carrying it in JAX."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Hashable, Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from jaxpresmooth._numerics._arithmetic import as_probability, divide
from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced
from jaxpresmooth._numerics._marks import Marks, follow_marks
from jaxpresmooth._warnings import warn
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import Sample

SampleFunction = Callable[[Sample], Sample]


def function_name(function: object) -> str:
    """What messages and prints call a presmoother. A partial function has the name of its whole."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__name__", None) or getattr(function, "name", type(function).__name__)


def own_events(function: SampleFunction, sample: Sample) -> Sample:
    """The sample presmoothed by a user's function.

    With competing risks, the function smooths the events of any cause, and then those of the one.
    """
    sample = jax.tree.map(jnp.asarray, sample)
    any_cause = dataclasses.replace(sample, cause=None)
    if is_traced(sample.weight):  # so perhaps the weights of a resample, or of a derivative
        check_weights(function, any_cause, may_refuse=False)
    event = _as_events(sample, called(function, any_cause))
    if sample.cause is None:
        return dataclasses.replace(sample, event=event)
    ours = _as_events(sample, called(function, of_cause(sample)))
    return dataclasses.replace(sample, event=event, cause=as_probability(divide(ours, event)))


def called(function: SampleFunction, sample: Sample) -> Sample:
    """What a user's function returns, once that is seen to be a sample of the same rows."""
    found = function(sample)
    if not isinstance(found, Sample) or found.time.shape != sample.time.shape:
        got = "other rows" if isinstance(found, Sample) else type(found).__name__
        raise TypeError(
            f"The presmoother {function_name(function)} must return a Sample with the rows that it "
            f"was given; got {got}. End it with core.with_event(sample, probabilities)."
        )
    return found


def _as_events(sample: Sample, found: Sample) -> Array:
    """The events that give the sample the other's hazard increments; NaN if its times differ."""
    event = found.event
    if found.weight is not sample.weight or found.at_risk is not sample.at_risk:
        event *= divide(found.weight, sample.weight, 1.0) * divide(
            sample.at_risk, found.at_risk, 1.0
        )
    # A row of weight 0 changes nothing, even if a fit that left it out has no value for it.
    event = jnp.where((sample.weight == 0) & ~jnp.isfinite(event), 0, event)
    return jnp.where(found.time == sample.time, event, jnp.nan).astype(sample.time.dtype)


_EVENTS, _WEIGHTS, _UNWEIGHTED = (Marks([name]) for name in ("events", "weights", "unweighted"))
_SUMS = (
    "reduce_sum",
    "dot_general",
    "cumsum",
    "scatter-add",
    "conv_general_dilated",
    "reduce_window_sum",
)
_COMPARISONS = "eq", "ne", "lt", "le", "gt", "ge", "sign"


def check_weights(function: SampleFunction, sample: Sample, *, may_refuse: bool) -> None:
    """Warn of a presmoother that adds up events without their weights.

    One whose result depends on no weight at all is certainly wrong, and may be refused.
    """
    program = jax.make_jaxpr(lambda rows: called(function, rows).event)(sample)
    marks = dataclasses.replace(
        jax.tree.map(lambda _: Marks(), sample), event=_EVENTS, weight=_WEIGHTS, at_risk=_WEIGHTS
    )
    (found,) = follow_marks(program.jaxpr, jax.tree.leaves(marks), _weight_rule)
    message = (
        f"The presmoother {function_name(function)} adds up events without their weights, so its "
        "standard errors would be too small, and rows of weight 0 would count. Use sample.weight "
        "in every sum, as in jnp.average(sample.event, weights=sample.weight)."
    )
    if found >= _UNWEIGHTED and may_refuse and not found >= _WEIGHTS:
        raise ValueError(message)
    if found >= _UNWEIGHTED and not may_refuse:
        warn(message)


def _weight_rule(equation: JaxprEqn, operands: list[Marks]) -> Marks:
    marks, name = Marks().union(*operands), equation.primitive.name
    if marks >= _WEIGHTS:  # A mask such as weight > 0 does not follow the weights' sizes.
        return marks & _UNWEIGHTED if name in _COMPARISONS else marks
    return marks | _UNWEIGHTED if name in _SUMS and marks >= _EVENTS else marks


@dataclasses.dataclass(frozen=True)
class _Static:
    """A function in a pytree's structure. It may not be hashable, so it counts by its identity."""

    function: Callable[..., PyTree] = dataclasses.field(compare=False)
    key: Hashable  # its id; or a bound method itself, which is a new object at each access


def split_function(function: SampleFunction) -> tuple[list[PyTree], Hashable]:
    """A function's parameters, which JAX may trace, and the static rest of it.

    Only a function that is a pytree has parameters, as `jax.tree_util.Partial` does.
    """
    leaves, structure = jax.tree.flatten(function, is_leaf=lambda leaf: leaf is None)
    static = tuple(_static(leaf) if callable(leaf) else None for leaf in leaves)
    return [leaf for leaf in leaves if not callable(leaf)], (structure, static)


def _static(function: Callable[..., PyTree]) -> _Static:
    return _Static(function, function if inspect.ismethod(function) else id(function))


def join_function(parameters: Sequence[PyTree], rest: PyTree) -> SampleFunction:
    """The function that `split_function` took apart."""
    (structure, static), given = rest, iter(parameters)
    return jax.tree.unflatten(structure, [x.function if x else next(given) for x in static])
