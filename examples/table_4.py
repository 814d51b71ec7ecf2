"""A part of Table 4 in López-de-Ullibarri and Jácome (2013): the gain from presmoothing Λ."""

import jax
import jax.numpy as jnp

from jaxpresmooth import bandwidths, core, simulate


def gain(key: jax.Array, model: simulate.Model, n: int) -> jax.Array:
    """Nelson-Aalen's integrated squared error over that of the plug-in's presmoothed curve."""
    sample = model.sample(key, n)
    at = jnp.linspace(*model.observed.quantile(jnp.array([0.2, 0.8])), 101)
    smooth = core.smooth_events(sample, bandwidths.plugin(sample, "H").presmoothing)
    truth = model.lifetime.cumulative_hazard(at)
    plain, ours = (jnp.mean((core.cumulative_hazard(s, at) - truth) ** 2) for s in (sample, smooth))
    return plain / ours


if __name__ == "__main__":
    models = {name: simulate.paper_2013(name) for name in ("I", "II", "III")}
    study = simulate.run(gain, 500, design={"model": models, "n": [30, 150]}, keep=True)
    printed = 1.180, 1.172, 1.119, 1.078, 1.538, 1.621
    for ((name, n), found), paper in zip(study.items(), printed, strict=True):
        value, error, _ = simulate.median(found.values)
        print(f"Model {name:3} n = {n:3}: median {value:.2f} ± {error:.2f}; the paper {paper:.2f}")
