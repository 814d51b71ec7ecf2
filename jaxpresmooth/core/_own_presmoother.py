"""A user's function from a sample to a sample: applying it, checking it, and carrying it in JAX."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Hashable, Iterator, Sequence
from operator import attrgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from jaxpresmooth._numerics._arithmetic import as_probability, divide
from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced
from jaxpresmooth._numerics._devices import only_form
from jaxpresmooth._numerics._marks import LOOPS, Marks, follow_marks
from jaxpresmooth._numerics._traces import digest_of
from jaxpresmooth._warnings import warn
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import Sample, in_resample, untied_sample

SampleFunction = Callable[[Sample], Sample]


def function_name(function: object) -> str:
    """What messages and prints call a presmoother. A partial function has the name of its whole."""
    while isinstance(function, functools.partial | AsItIsNow):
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
    event = _as_events(sample, _called(function, any_cause))
    if sample.cause is None:
        return dataclasses.replace(sample, event=event)
    ours = _as_events(sample, _called(function, of_cause(sample)))
    return dataclasses.replace(sample, event=event, cause=as_probability(divide(ours, event)))


def _called(function: SampleFunction, sample: Sample) -> Sample:
    """What a user's function returns, once that is seen to be a sample of the same rows."""
    found = function(sample)
    if not isinstance(found, Sample):
        got = f"got {type(found).__name__}"
    elif found.time.shape != sample.time.shape or (found.entry is None) != (sample.entry is None):
        got = "got other rows, or rows without their entries"
    else:
        return found
    raise TypeError(
        f"The presmoother {function_name(function)} must return a Sample with the rows that it was "
        f"given; {got}. End it with core.with_event(sample, probabilities)."
    )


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


# An array depends on the events, or on the weights; or on events that, without their weights, were
# added up or moved to other rows.
_EVENTS, _WEIGHTS, _ADDED, _MOVED = (Marks([x]) for x in ("events", "weights", "added", "moved"))
_SUMS = (
    "reduce_sum", "dot_general", "cumsum", "scatter-add", "conv_general_dilated",
    "reduce_window_sum",
)  # fmt: skip
_MOVES = "slice", "dynamic_slice", "gather", "rev", "sort", *LOOPS
_COMPARISONS = "eq", "ne", "lt", "le", "gt", "ge", "sign"


def check_weights(function: SampleFunction, sample: Sample, *, may_refuse: bool) -> None:
    """Warn of a presmoother that pools events without their weights, or refuse it if it may.

    Only one that is certainly wrong is refused: its events, or its own weights, ignore the weights.
    """
    program = jax.make_jaxpr(lambda rows: attrgetter("event", "weight")(_called(function, rows)))
    marks = dataclasses.replace(
        jax.tree.map(lambda _: Marks(), sample), event=_EVENTS, weight=_WEIGHTS, at_risk=_WEIGHTS
    )
    event, weight = follow_marks(program(sample).jaxpr, jax.tree.leaves(marks), _weight_rule)
    is_wrong = not weight >= _WEIGHTS or (event & (_ADDED | _MOVED) and not event >= _WEIGHTS)
    message = (
        f"The presmoother {function_name(function)} uses events without their weights, so its "
        "standard errors would be too small, and rows of weight 0 would count. Use sample.weight "
        "in every sum, as in jnp.average(sample.event, weights=sample.weight), and return "
        "core.with_event(sample, probabilities)."
    )
    if may_refuse and is_wrong:
        raise ValueError(message)
    if not may_refuse and (is_wrong or event >= _ADDED):
        warn(message)


def _weight_rule(equation: JaxprEqn, operands: list[Marks]) -> Marks:
    marks, name = Marks().union(*operands), equation.primitive.name
    if marks >= _WEIGHTS:  # A mask such as weight > 0 does not follow the weights' sizes.
        return marks - _WEIGHTS - _EVENTS if name in _COMPARISONS else marks
    if marks >= _EVENTS and name in _SUMS + _MOVES:
        return marks | (_ADDED if name in _SUMS else _MOVED)
    return marks


def fingerprint(function: SampleFunction) -> str | None:
    """A digest of what a presmoother computes now, apart from its parameters; None if unknown."""
    parameters, rest = split_function(function)

    def events(parameters: list[PyTree], rows: Sample) -> Array:
        return join_function(parameters, rest)(rows).event

    # It may close over tracers, or suit only its own sample. A real fault shows when it is applied.
    with contextlib.suppress(Exception), as_for_any_fit():
        return digest_of(jax.make_jaxpr(events)(parameters, ANY_ROWS))
    return None


# Only its shapes matter: functions are traced on it.
ANY_ROWS = untied_sample(np.arange(64.0), np.ones(64), np.ones(64), None)


@contextlib.contextmanager
def as_for_any_fit() -> Iterator[None]:
    """Fix the settings that a presmoother's trace depends on."""
    with jax.enable_x64(True), jax.disable_jit(False), only_form("cpu"), in_resample(False):
        yield


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AsItIsNow:
    """A presmoother for which `jit` traces anew once a variable that it reads has changed."""

    func: SampleFunction
    digest: str | None = dataclasses.field(metadata={"static": True})

    def __call__(self, sample: Sample) -> Sample:
        return self.func(sample)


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
