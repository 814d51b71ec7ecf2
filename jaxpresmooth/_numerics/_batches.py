"""Choosing how many calls of a function to batch under `vmap`, from the arrays in its jaxpr.

Each call is a "member" of the batch. An array is a member's "own" if it depends on the mapped
arguments, and otherwise is "shared".
"""

from __future__ import annotations

import collections
import itertools
import weakref
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from jaxpresmooth._numerics import _devices
from jaxpresmooth._numerics._arrays import PyTree
from jaxpresmooth._numerics._devices import Form

# The primitives that call one inner jaxpr once, on their own operands.
PLAIN_CALLS = "jit", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "remat2"
# The primitives that apply a shared array to a whole batch for little more than the cost of one
# member: a matrix product, and a call of `sharing_work`.
_PRODUCTS = "dot_general", "custom_vmap_call"


class Footprint(NamedTuple):
    """The bytes that one call needs under `vmap`, before the compiler fuses any steps away.

    Attributes:
        largest: The largest array that each member of a batch has for itself.
        peak: The most bytes that a member's own arrays hold at one time.
        shared: The largest array that is computed once for the whole batch.
        reused: The largest shared array that one of `_PRODUCTS` applies to every member.
        work: All bytes written to a member's own arrays, counting each step of a `scan`.
        varies: Whether any result can differ within a batch.
    """

    largest: int
    peak: int
    shared: int
    reused: int
    work: int = 0
    varies: bool = False


def footprint(program: Jaxpr, mapped: slice, form: Form) -> Footprint:
    """The footprint of `program` in its CPU or accelerator `form`, under `vmap` of `mapped`."""
    differ = tuple(x in program.invars[mapped] for x in program.invars)
    sizes, results = _measure_cached(program, form, differ)
    return Footprint._make([*(max(size, 1) for size in sizes[:-1]), any(results)])


# A program's footprint, and which of its results differ within a batch.
_Measurement = tuple[Footprint, list[bool]]
_measurements = weakref.WeakKeyDictionary[Jaxpr, dict[Hashable, _Measurement]]()


def _measure_cached(program: Jaxpr, form: Form, differ: tuple[bool, ...]) -> _Measurement:
    """`_measure`, cached for as long as JAX keeps `program` alive."""
    known = _measurements.setdefault(program, {})
    if (form, differ) not in known:
        known[form, differ] = _measure(program, form, differ)
    return known[form, differ]


def _measure(program: Jaxpr, form: Form, differ: tuple[bool, ...]) -> _Measurement:
    """The footprint of `program` and which results vary in a batch, given which inputs `differ`."""
    own = set(itertools.compress(program.invars, differ))
    readers = collections.Counter(_variables(program.outvars))
    readers.update(x for equation in program.eqns for x in _variables(equation.invars))
    largest = peak = shared = reused = work = live = 0
    for equation in program.eqns:
        inner, results = _measure_calls(equation, _are_in(own, equation.invars), form)
        is_product = equation.primitive.name in _PRODUCTS and any(results)
        factors = [x for x in _variables(equation.invars) if is_product and x not in own]
        reused = max(reused, inner.reused, *map(_bytes, factors))
        own.update(made := list(itertools.compress(equation.outvars, results)))
        largest = max(largest, inner.largest, *map(_bytes, made))
        work += max(inner.work * equation.params.get("length", 1), sum(map(_bytes, made)))
        common = [_bytes(x) for x in equation.outvars if x not in own]
        shared = max(shared, inner.shared, *common)
        peak = max(peak, live + max(inner.peak, sum(map(_bytes, made))))
        readers.subtract(read := _variables(equation.invars))
        done = {x for x in read if x in own and not readers[x]}.difference(program.invars)
        live += sum(_bytes(x) for x in made if readers[x]) - sum(map(_bytes, done))
    return Footprint(largest, peak, shared, reused, work), _are_in(own, program.outvars)


def _measure_calls(equation: JaxprEqn, differ: list[bool], form: Form) -> _Measurement:
    """The footprint of the jaxprs inside `equation`, and which of its results vary in a batch."""
    parts = list(jaxprs_in_params(equation.params))
    results = [any(differ)] * len(equation.outvars)
    if not parts:
        return Footprint(0, 0, 0, 0), results
    if equation.params.get("branches_platforms") == (("cpu",), None):  # from `by_platform`
        parts = parts[:1] if form == "cpu" else parts[1:]
    is_choice = equation.primitive.name == "cond" and not differ[0]
    if is_choice or equation.primitive.name in PLAIN_CALLS:
        inner = [_measure_cached(part, form, tuple(differ[is_choice:])) for part in parts]
        results = [any(of_parts) for of_parts in zip(*(x for _, x in inner), strict=True)]
    elif equation.primitive.name == "scan":
        inner = [_measure_cached(part, form, tuple(differ)) for part in parts]
    else:  # such as a `while` loop, in which any array may come to differ
        inner = [_measure_cached(part, form, (any(differ),) * len(part.invars)) for part in parts]
    return Footprint(*map(max, zip(*(sizes for sizes, _ in inner), strict=True))), results


def _variables(atoms: Sequence[PyTree]) -> list[PyTree]:
    return [x for x in atoms if not isinstance(x, Literal)]


def _are_in(variables: set[PyTree], atoms: Sequence[PyTree]) -> list[bool]:
    return [not isinstance(x, Literal) and x in variables for x in atoms]


def _bytes(variable: PyTree) -> int:
    kind = variable.aval
    return kind.size * kind.dtype.itemsize if hasattr(kind, "dtype") else 0


# The bytes that a CPU batch's largest array should fit in, and the most members of a CPU batch.
_CACHE_BYTES, _MOST_ON_CPU = 2**19, 256
# A batch of `_ENOUGH_ON_CPU` spreads the cost of calling each kernel. A larger one pays only if
# `_CACHED_TOGETHER` of its arrays fit the cache together.
_ENOUGH_ON_CPU, _CACHED_TOGETHER = 32, 4
# To share work, a batch may outgrow the cache, up to this many members and bytes in an array.
_ENOUGH_TO_SHARE, _SHARING_BYTES = 16, 2**23
# To split a matrix product among the cores, a batch may grow to this many members and bytes.
_ENOUGH_TO_SPLIT, _SPLITTING_BYTES = 128, 2**22


def cache_batch(sizes: Footprint) -> int:
    """The batch size on a CPU: its largest array fits the cache, unless members share much work."""
    fitting = _CACHE_BYTES // sizes.largest
    if _shares_much(sizes):
        fitting = max(fitting, min(_SHARING_BYTES // sizes.largest, _ENOUGH_TO_SHARE))
    return max(min(fitting, max(fitting // _CACHED_TOGETHER, _ENOUGH_ON_CPU), _MOST_ON_CPU), 1)


def cache_batch_in_loop(sizes: Footprint) -> int:
    """The batch size on a CPU inside a traced program, where all cores work on one batch.

    Splitting a matrix product among the cores has a fixed cost, which a larger batch spreads.
    """
    for_products = min(_SPLITTING_BYTES // sizes.largest, _ENOUGH_TO_SPLIT)
    return max(cache_batch(sizes), for_products if _shares_much(sizes) else 1)


def _shares_much(sizes: Footprint) -> bool:
    return _ENOUGH_TO_SHARE * sizes.reused >= sizes.largest


# Divisors of an accelerator's memory. A whole job's batch may fill a quarter. A loop in a traced
# program cannot see whether `vmap` will be put round it, so it leaves room for hundreds of copies.
_FOR_A_JOB, _FOR_A_LOOP = 4, 256
# A grid is searched in each replicate of a study, so its steps stay small on any accelerator.
_GRID_STEP_BYTES = 2**21


def accelerator_batch(peak: int, *, is_whole_job: bool = False) -> int:
    """How many resamples or replicates an accelerator takes at once, if each needs `peak` bytes."""
    share = _FOR_A_JOB if is_whole_job else _FOR_A_LOOP
    return max(_devices.accelerator_memory() // (share * peak), 1)


def grid_batch(sizes: Footprint) -> int:
    """How many points of a grid an accelerator takes at once."""
    return max(_GRID_STEP_BYTES // sizes.largest, 1)


def even_batches(count: int, most: int) -> tuple[int, int]:
    """The fewest batches of up to `most` that hold `count` items, and their least equal size."""
    batches = -(-count // most)
    return batches, -(-count // batches)
