"""Meshes of devices, and what the hosts of one must tell each other."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def make_mesh(devices: Sequence[jax.Device] | None = None) -> Mesh:
    """A mesh of devices, for `run`, `bandwidths.bootstrap` and `bandwidths.subdensity`.

    Args:
        devices: By default all, on every host of `jax.distributed`.

    Returns:
        A `jax.sharding.Mesh` with one axis.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import simulate
        >>> simulate.make_mesh(jax.devices()[:1]).size
        1
    """
    # Replicates need no topology, and `jax.make_mesh` refuses GPUs that span nodes.
    return Mesh(np.array(jax.devices() if devices is None else list(devices)), ("replicates",))


def is_first_host(mesh: Mesh | None) -> bool:
    """Whether this process writes the checkpoint and shows the progress."""
    return mesh is None or jax.process_index() == mesh.devices.flat[0].process_index


def from_all_hosts(value: int, mesh: Mesh | None) -> np.ndarray:
    """Each host's value. Only the mesh's own hosts take part."""
    if mesh is None or not mesh.is_multi_process:
        return np.array([value])
    spread = NamedSharding(mesh, PartitionSpec(mesh.axis_names))
    own = jax.make_array_from_callback((mesh.size,), spread, lambda _: np.array([value], np.int32))
    return np.asarray(jax.jit(jnp.copy, out_shardings=NamedSharding(mesh, PartitionSpec()))(own))
