"""Drawing a study's samples, and running one program on all of them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np


def draw_samples(model: Any, n: int, replicates: int, seed: int = 0) -> tuple[Any, list[jax.Array]]:
    """A study's samples, stacked on the host, and a further key for each."""
    for_samples, keys = jax.random.split(jax.random.key(seed), (2, replicates))
    samples = jax.jit(jax.vmap(lambda key: model.sample(key, n)))(for_samples)
    return jax.device_get(samples), list(keys)


def in_parallel(
    program: Callable[..., Any], model: Any, n: int, replicates: int, *arguments: Any, seed: int = 0
) -> Any:
    """Stack `program(key, sample, *arguments)` over samples of a model, on a thread for each core.

    Unlike `simulate.run`, this compiles the program once for all models.
    """
    samples, keys = draw_samples(model, n, replicates, seed)

    def replicate(i: int) -> Any:
        with jax.enable_x64(True):
            sample = jax.tree.map(lambda column: column[i], samples)
            return jax.device_get(program(keys[i], sample, *arguments))

    first = replicate(0)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        rest = pool.map(replicate, range(1, replicates))
        return jax.tree.map(lambda *values: np.stack(values), first, *rest)


def holds(limits: tuple[np.ndarray, np.ndarray], truth: np.ndarray) -> np.ndarray:
    """Whether the limits hold the truth, at each time."""
    return (limits[0] <= truth) & (truth <= limits[1])
