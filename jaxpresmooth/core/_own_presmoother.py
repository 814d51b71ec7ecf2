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
    """The name of a user's presmoother in messages and prints, looking through any wrappers."""
    while isinstance(function, functools.partial | Fingerprinted):
        function = function.func
    return getattr(function, "__name__", None) or getattr(function, "name", type(function).__name__)


def own_events(function: SampleFunction, sample: Sample) -> Sample:
    """The sample presmoothed by a user's function.

    With competing risks, the function smooths the events of any cause, then the studied cause's.
    """
    sample = jax.tree.map(jnp.asarray, sample)
    any_cause = dataclasses.replace(sample, cause=None)
    if is_traced(sample.weight):  # Traced weights may be resampled or differentiated.
        check_weights(function, any_cause, may_refuse=False)
    event = _equivalent_events(sample, _checked_call(function, any_cause))
    if sample.cause is None:
        return dataclasses.replace(sample, event=event)
    ours = _equivalent_events(sample, _checked_call(function, of_cause(sample)))
    return dataclasses.replace(sample, event=event, cause=as_probability(divide(ours, event)))


def _checked_call(function: SampleFunction, sample: Sample) -> Sample:
    """`function(sample)`; a TypeError unless that is a `Sample` with the same rows."""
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


def _equivalent_events(sample: Sample, found: Sample) -> Array:
    """The events that give `sample` the hazard increments of `found`; NaN where times differ."""
    event = found.event
    if found.weight is not sample.weight or found.at_risk is not sample.at_risk:
        event *= divide(found.weight, sample.weight, 1.0) * divide(
            sample.at_risk, found.at_risk, 1.0
        )
    # A row of weight 0 changes nothing, even if a fit that left it out has no value for it.
    event = jnp.where((sample.weight == 0) & ~jnp.isfinite(event), 0, event)
    return jnp.where(found.time == sample.time, event, jnp.nan).astype(sample.time.dtype)


# Marks for `follow_marks`: an array depends on the events; on the weights; on events that were
# summed without their weights; or on events that were moved to other rows without them.
_EVENTS, _WEIGHTS, _ADDED, _MOVED = (Marks([x]) for x in ("events", "weights", "added", "moved"))
_SUMS = (
    "reduce_sum", "dot_general", "cumsum", "scatter-add", "conv_general_dilated",
    "reduce_window_sum",
)  # fmt: skip
_MOVES = "slice", "dynamic_slice", "gather", "rev", "sort", *LOOPS
_COMPARISONS = "eq", "ne", "lt", "le", "gt", "ge", "sign"


def check_weights(function: SampleFunction, sample: Sample, *, may_refuse: bool) -> None:
    """Trace a user's presmoother, to see whether it pools events without their weights.

    It is certainly wrong if its pooled events, or the weights it returns, ignore the weights. With
    `may_refuse` that is a ValueError. Otherwise it is a warning, as is any unweighted sum of
    events.
    """
    program = jax.make_jaxpr(
        lambda rows: attrgetter("event", "weight")(_checked_call(function, rows))
    )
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
    """The marks of one operation's results in `check_weights`, from those of its operands."""
    marks, name = Marks().union(*operands), equation.primitive.name
    if marks >= _WEIGHTS:  # A mask such as weight > 0 does not follow the weights' sizes.
        return marks - _WEIGHTS - _EVENTS if name in _COMPARISONS else marks
    if marks >= _EVENTS and name in _SUMS + _MOVES:
        return marks | (_ADDED if name in _SUMS else _MOVED)
    return marks


def fingerprint(function: SampleFunction) -> str | None:
    """A digest of a presmoother's current trace, without its parameters; None if untraceable."""
    parameters, rest = split_function(function)

    def events(parameters: list[PyTree], rows: Sample) -> Array:
        return join_function(parameters, rest)(rows).event

    # Tracing fails if the function closes over tracers, or suits only its own sample. A real fault
    # shows when the function is applied.
    with contextlib.suppress(Exception), fixed_trace_settings():
        return digest_of(jax.make_jaxpr(events)(parameters, DUMMY_SAMPLE))
    return None


# A dummy sample on which users' functions are traced. Only its shapes matter.
DUMMY_SAMPLE = untied_sample(np.arange(64.0), np.ones(64), np.ones(64), None)


@contextlib.contextmanager
def fixed_trace_settings() -> Iterator[None]:
    """Fix precision, `jit`, platform and bootstrap flag, so a trace is the same for any caller."""
    with jax.enable_x64(True), jax.disable_jit(False), only_form("cpu"), in_resample(False):
        yield


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fingerprinted:
    """A user's presmoother with its `fingerprint`, so `jit` retraces if what it reads changes."""

    func: SampleFunction
    digest: str | None = dataclasses.field(metadata={"static": True})

    def __call__(self, sample: Sample) -> Sample:
        return self.func(sample)


@dataclasses.dataclass(frozen=True)
class _Static:
    """A function as static pytree data, compared by identity since it may not be hashable."""

    function: Callable[..., PyTree] = dataclasses.field(compare=False)
    key: Hashable  # the function's id; or a bound method itself, whose id changes at each access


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
