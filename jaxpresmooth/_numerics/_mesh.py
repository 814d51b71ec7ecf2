"""Sharing work among the devices of a mesh, which may span several hosts."""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxpresmooth._numerics._arguments import PyTree


def on_each_device(function: Callable[..., PyTree], mesh: Mesh) -> Callable[..., PyTree]:
    """Run `function(device_number, *arguments)` on every device, each with all the arguments.

    It must end in a collective over `mesh.axis_names`, so that all devices return the same.
    """

    def numbered(*arguments: PyTree) -> PyTree:
        return function(jax.lax.axis_index(mesh.axis_names), *arguments)

    # Without the check, loops that start from constants need no marking as device-specific.
    whole = PartitionSpec()
    return jax.shard_map(numbered, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)


def to_host(tree: PyTree) -> PyTree:
    """Arrays as NumPy, which belongs to no device and so can go to any. Tracers stay."""

    def move(leaf: Array) -> PyTree:
        return leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)

    return jax.tree.map(move, tree)
