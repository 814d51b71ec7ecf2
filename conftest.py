"""Settings for the tests and the docstring examples."""

import gc
import os
import pathlib

import jax
import matplotlib
import pytest

from jaxpresmooth import core
from jaxpresmooth.core import Estimator

matplotlib.use("Agg")
# Any silent broadcast or change of dtype in the package is an error.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
# The tests spend their time compiling, so they skip optimisation. The benchmarks do not.
jax.config.update("jax_disable_most_optimizations", True)
if jax.__version_info__ < (0, 11):  # later versions reject this flag
    os.environ["XLA_FLAGS"] = (
        f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false"
    )


@pytest.fixture(autouse=True)
def _names_in_examples(doctest_namespace: dict[str, object]) -> None:
    """A public function's examples run in its public module, which lacks these names."""
    doctest_namespace.update(jax=jax, jnp=jax.numpy, Estimator=Estimator, core=core)


@pytest.fixture(autouse=True)
def _room_for_programs() -> None:
    """Each compiled program takes memory maps, and Linux crashes a process at 65,530 of them."""
    maps = pathlib.Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()
