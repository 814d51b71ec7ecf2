"""Keeping the types of loops and branches right under `jax.shard_map` and explicit mesh axes.

Inside `shard_map`, an array's type says over which devices it varies. A loop that starts from a
constant, and then takes in data, would change that type, which JAX refuses. Likewise a constant
belongs to no mesh, so `vmap` over an explicit axis cannot give it that axis. JAX itself needs such
a mesh to be set, by `jax.set_mesh`.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.custom_batching
import jax.numpy as jnp
from jax.sharding import NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced, namespace

_State = TypeVar("_State")


def _varying_axes(value: ArrayLike) -> frozenset[str]:
    return jax.typeof(value).manual_axis_type.varying


def typed_like(value: Array, *others: PyTree) -> Array:
    """`value`, typed as on the mesh of `others`, and as varying on every axis that they vary on."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(others)]
    mesh = next((one.sharding.mesh for one in types if one.sharding.mesh.explicit_axes), None)
    if mesh is not None and jax.typeof(value).sharding.mesh.empty:
        value = jax.sharding.reshard(value, NamedSharding(mesh, PartitionSpec()))
    wanted = {axis for one in types for axis in one.manual_axis_type.varying}
    missing = tuple(sorted(wanted - _varying_axes(value)))
    return jax.lax.pcast(value, missing, to="varying") if missing else value


def _types_can_change() -> bool:
    """Whether the trace is under explicit mesh axes, or in a `shard_map` with `check_vma` on."""
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.explicit_axes:
        return True
    axes = mesh.manual_axes
    return bool(axes) and bool(_varying_axes(jax.lax.pcast(0, axes, to="varying")))


def as_carry(state: _State, step: Callable[[_State], _State]) -> _State:
    """A loop's initial `state`, with the mesh and varying axes that `step` will give it."""
    while _types_can_change():
        marked = jax.tree.map(typed_like, state, step(state))  # Only the step's types are used.
        if all(map(operator.is_, jax.tree.leaves(marked), jax.tree.leaves(state))):
            break
        state = marked
    return state


def fori_loop(
    start: ArrayLike, stop: ArrayLike, step: Callable[[Array, _State], _State], state: _State
) -> _State:
    """`jax.lax.fori_loop`, whose initial `state` may be a constant even inside `shard_map`."""
    if is_traced(stop):
        start = typed_like(jnp.asarray(start, jnp.result_type(stop)), stop)
    state = jax.tree.map(lambda leaf: typed_like(leaf, state, stop), state)
    state = as_carry(state, lambda first: step(jnp.asarray(start), first))
    # Under `disable_jit`, JAX runs a Python loop whose counter is a plain int, so it is cast.
    kind = jnp.result_type(start, stop)
    return jax.lax.fori_loop(start, stop, lambda i, x: step(jnp.asarray(i, kind), x), state)


def in_turn(function: Callable[[Array], PyTree]) -> Callable[[Array], PyTree]:
    """`function`, made to loop over a batch under `vmap`. Each device loops over its own shard."""
    one = jax.custom_batching.custom_vmap(function)

    @one.def_vmap
    def over_batch(_: int, __: list[bool], batch: Array) -> tuple[PyTree, PyTree]:
        sharding, run = jax.typeof(batch).sharding, functools.partial(jax.lax.map, one)
        if sharding.spec[0] is not None:
            spec = PartitionSpec(sharding.spec[0])
            run = jax.shard_map(run, mesh=sharding.mesh, in_specs=spec, out_specs=spec)
        found = run(batch)
        return found, jax.tree.map(lambda _: True, found)

    return one


def pick(stacked: Array, index: Array, axis: int = 0) -> Array:
    """`take` by a masked sum, since indexing a constant fails if `index` is on explicit axes."""
    xp = namespace(stacked, index)
    slices = xp.moveaxis(stacked, axis, 0)
    is_chosen = (xp.arange(len(slices)) == index).reshape(-1, *[1] * (slices.ndim - 1))
    return xp.sum(xp.where(is_chosen, slices, 0), axis=0)
