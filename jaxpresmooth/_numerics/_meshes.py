"""Meshes of devices: running a function on each device, and agreeing among their hosts."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jaxpresmooth._numerics import _devices
from jaxpresmooth._numerics._arrays import PyTree


def on_each_device(
    function: Callable[..., PyTree], mesh: Mesh | AbstractMesh
) -> Callable[..., PyTree]:
    """Run `function(device_number, *arguments)` on every device, each with all the arguments.

    Each leaf of the devices' results is joined along its first axis, and every device gets it all.
    """

    def numbered(*arguments: PyTree) -> PyTree:
        try:
            found = function(jax.lax.axis_index(mesh.axis_names), *arguments)
        except NotImplementedError as error:
            if "Closing over" not in str(error):
                raise
            raise ValueError(
                "With mesh=, the function cannot close over an array that was made under "
                "jax.set_mesh. Make that array before, or convert it with jax.device_get."
            ) from error
        return jax.lax.all_gather(found, mesh.axis_names, tiled=True)

    # With `check_vma` off, a loop that starts from constants need not mark them as varying.
    whole = PartitionSpec()
    return jax.shard_map(numbered, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)


@contextlib.contextmanager
def as_own_program(mesh: Mesh | None) -> Iterator[None]:
    """A context for compiling and running apart from the caller's trace and `jax.set_mesh`.

    It turns `jit` back on, in case the caller runs eagerly on NumPy under `jax.disable_jit()`. The
    caller's mesh is unset only if `mesh` is given.
    """
    with contextlib.ExitStack() as settings:
        settings.enter_context(jax.core.eval_context())
        settings.enter_context(jax.disable_jit(False))
        if mesh is not None:
            settings.enter_context(jax.set_mesh(None))
        yield


def is_first_host(mesh: Mesh | None) -> bool:
    """Whether this process writes the checkpoint and shows the progress."""
    return mesh is None or jax.process_index() == mesh.devices.flat[0].process_index


def from_all_hosts(value: int, mesh: Mesh | None) -> np.ndarray:
    """Gather every host's `value`, once for each device of `mesh`. All its hosts must call."""
    if mesh is None or not mesh.is_multi_process:
        return np.array([value])
    spread, whole = (NamedSharding(mesh, PartitionSpec(x)) for x in (mesh.axis_names, None))
    with as_own_program(mesh):
        own = jax.make_array_from_callback((mesh.size,), spread, lambda _: np.array([value], "i4"))
        return np.asarray(jax.jit(jnp.copy, out_shardings=whole)(own))


def least_memory(mesh: Mesh | None) -> int | None:
    """The hosts' least accelerator memory, so that all size batches alike; None for one host."""
    if mesh is None or not mesh.is_multi_process:
        return None
    return int(from_all_hosts(_devices.accelerator_memory() >> 10, mesh).min()) << 10
