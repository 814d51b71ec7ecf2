"""Switching to another algorithm under `vmap`, when a batch of calls can share its work."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import jax.custom_batching
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxpresmooth._numerics._arrays import Array, PyTree, namespace
from jaxpresmooth._numerics._devices import by_platform

# An algorithm. It takes the arguments that several calls may share, and one call's own values.
Method = Callable[[PyTree, Array], Array]


def sharing_work(alone: Method, together: Method, shared: PyTree, values: Array) -> Array:
    """`alone(shared, values)`, computed by `together` under a `vmap` over `values` only.

    The two give the same result, but `together` is quicker for a batch with one `shared`.
    Derivatives are those of `alone`. Neither may close over tracers.
    """
    if namespace(values) is np:
        return alone(shared, values)
    # `custom_vmap` has no reverse mode, so differentiation must not reach it.
    function = jax.custom_jvp(_switching_under_vmap(alone, together))
    function.defjvp(functools.partial(_sparse_jvp, alone), symbolic_zeros=True)
    return function(shared, values)


def _switching_under_vmap(alone: Method, together: Method) -> Method:
    function = jax.custom_batching.custom_vmap(alone)

    @function.def_vmap
    def over_batch(_: int, is_batched: PyTree, shared: PyTree, values: Array) -> tuple[Array, bool]:
        if not any(jax.tree.leaves(is_batched[0])):
            return jax.vmap(together, (None, 0))(shared, values), True
        # This `vmap` maps `shared` too, as over bandwidths, but an outer `vmap` may not.
        methods = (_mapped(method, tuple(is_batched)) for method in (alone, together))
        return _switching_under_vmap(*methods)(shared, values), True

    return function


def _mapped(method: Method, is_batched: PyTree) -> Method:
    """`method` mapped over the leaves marked in `is_batched`: by `vmap`, or on a CPU by a loop."""
    at_once = jax.vmap(method, jax.tree.map(lambda batched: 0 if batched else None, is_batched))
    if jax.sharding.get_abstract_mesh().explicit_axes:  # JAX cannot loop over an explicit axis.
        return at_once

    def in_turn(*arguments: PyTree) -> Array:
        leaves = zip(jax.tree.leaves(arguments), jax.tree.leaves(is_batched), strict=True)
        rows = {i: leaf for i, (leaf, batched) in enumerate(leaves) if batched}
        return jax.lax.map(functools.partial(_with_leaves, method, arguments), rows)

    return lambda *arguments: by_platform(lambda: in_turn(*arguments), lambda: at_once(*arguments))


def _sparse_jvp(method: Method, primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    """`jax.jvp` in only the leaves with nonzero tangents, to keep the program small."""
    changes = {i: x for i, x in enumerate(jax.tree.leaves(tangents)) if type(x) is not SymbolicZero}
    changing = {i: jax.tree.leaves(primals)[i] for i in changes}
    return jax.jvp(functools.partial(_with_leaves, method, primals), (changing,), (changes,))


def _with_leaves(method: Method, arguments: PyTree, replaced: dict[int, Array]) -> Array:
    """`method(*arguments)`, with the leaves at the indices in `replaced` swapped for its values."""
    leaves, structure = jax.tree.flatten(arguments)
    return method(
        *jax.tree.unflatten(structure, [replaced.get(i, x) for i, x in enumerate(leaves)])
    )
