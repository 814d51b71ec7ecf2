"""How checkpoint-1-kept and checkpoint-1-tallied were made, with the package at commit 7a7492f."""

import pathlib

import jax
import jax.numpy as jnp

from jaxpresmooth import core, inference, simulate


def replicate(key):
    sample = simulate.paper_2013("I").sample(key, 20)
    mean = inference.restricted_mean(core.Estimator(presmoother="none"), sample, 0.8)
    return {"mean": mean, "root": jnp.sqrt(sample.time[0] - 0.3)}


if __name__ == "__main__":
    with jax.enable_x64(True):
        for name in ("kept", "tallied"):
            folder = pathlib.Path(__file__).parent / f"checkpoint-1-{name}"
            simulate.run(replicate, 40, keep=name == "kept", checkpoint=folder)
            (folder / ".lock").unlink()
