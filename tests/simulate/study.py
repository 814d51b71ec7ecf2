"""A small study for the tests that need processes of their own."""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth import bandwidths, core, simulate


def replicate(key):
    """About one in ten fails."""
    draws = jax.random.normal(key, (2,))
    return {"draws": draws, "positive": draws[0] > 0, "root": jnp.sqrt(draws[1] + 1.28)}


def everything(mesh, checkpoint=None):
    """Counts that do not divide among two, three or four devices."""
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
    parts = (
        results.values["draws"],
        results.mean["root"],
        results.failed,
        chosen.surface.mise,
        subdensity.surface.mise,
    )
    return np.concatenate([np.ravel(part) for part in parts])


def slowly(checkpoint):
    def dawdle(chunks, *_, **__):
        for chunk in chunks:
            time.sleep(0.05)
            yield chunk

    simulate._run._progress.progress = dawdle
    simulate.run(replicate, 100_000, chunk_size=50, keep=True, checkpoint=checkpoint)


if __name__ == "__main__":
    role, folder, *address = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 3 if role == "devices" else 2)
    if role == "slowly":
        slowly(folder)
    if address:
        jax.distributed.initialize(
            coordinator_address=address[0],
            coordinator_bind_address=address[0],
            num_processes=2,
            process_id=int(role),
            cluster_detection_method="deactivate",
        )
    mesh = simulate.make_mesh()
    print(json.dumps([mesh.size, everything(mesh, folder).tolist()]))
