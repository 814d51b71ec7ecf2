"""A small study for the tests that need processes of their own."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth import bandwidths, core, simulate
from jaxpresmooth._numerics import _devices
from jaxpresmooth._numerics._devices import only_form


def replicate(key):
    """Two normal draws and what follows from them. The root is NaN in about one in ten."""
    draws = jax.random.normal(key, (2,))
    return {"draws": draws, "positive": draws[0] > 0, "root": jnp.sqrt(draws[1] + 1.28)}


def everything(mesh, checkpoint=None):
    """Studies' and selectors' results, at counts that do not divide among 2, 3 or 4 devices."""
    results = simulate.run(
        replicate, 101, chunk_size=7, keep=True, mesh=mesh, checkpoint=checkpoint
    )
    sample = core.make_sample(np.arange(16.0), np.arange(16) % 3 > 0, assume_sorted=True)
    chosen = bandwidths.bootstrap(
        jax.random.key(1), sample, resamples=101, pilots=bandwidths.Pilots(4.0), mesh=mesh
    )
    subdensity = bandwidths.subdensity(
        jax.random.key(2), sample, steps=1, resamples=11, bins=64, mesh=mesh
    )
    design = simulate.run(
        lambda key, scale: scale * jax.random.normal(key),
        13,
        design={"scale": [1.0, 3.0]},
        keep=True,
        mesh=mesh,
    )
    parts = (
        design[3.0].values,
        results.values["draws"],
        results.mean["root"],
        results.failed,
        chosen.surface.mise,
        subdensity.surface.mise,
    )
    return np.concatenate([np.ravel(part) for part in parts])


def slowly(checkpoint, mesh):
    """Save after every chunk, so that a kill is likely to fall within a save."""

    def announced(chunks, *_, **__):
        print("started", flush=True)
        yield from chunks

    simulate._run._progress.progress = announced
    simulate._run._SECONDS_BETWEEN_SAVES = 0
    simulate.run(replicate, 10**6, chunk_size=50, keep=True, checkpoint=checkpoint, mesh=mesh)


def apart(mesh, folder):
    """A mesh on the second host alone; then a folder that only that host cannot use."""
    found = []
    if jax.process_index() == 1:
        own = simulate.make_mesh(jax.local_devices())
        found.append(simulate.run(replicate, 9, mesh=own, checkpoint=f"{folder}/own").replicates)
    try:
        simulate.run(replicate, 9, mesh=mesh, checkpoint=folder if found else f"{folder}/new")
    except ValueError as error:
        found.append(str(error))
    return found


if __name__ == "__main__":
    job, folder, *cluster = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 2 if cluster else 3)
    if cluster:
        jax.distributed.initialize(
            coordinator_address=cluster[0],
            coordinator_bind_address=cluster[0],
            num_processes=2,
            process_id=int(cluster[1]),
            cluster_detection_method="deactivate",
        )
    mesh = simulate.make_mesh()
    if job == "slowly":
        slowly(folder, mesh if cluster else None)
    if job == "unequal":  # in a GPU's form, with so little memory that it limits each batch
        _devices._reported_memory = lambda: 2**24 * (1 + 2 * jax.process_index())
    with only_form("accelerator" if job == "unequal" else "cpu"):
        values = everything(mesh, folder).tolist()
    print(json.dumps([mesh.size, values, apart(mesh, folder) if cluster else None]))
