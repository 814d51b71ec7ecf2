"""Settings for the tests and the docstring examples."""

import gc
import os
import pathlib
from collections.abc import Iterator

import jax
import matplotlib
import matplotlib.pyplot as plt
import pytest

import jaxpresmooth as jps

matplotlib.use("Agg")
# Any silent broadcast or change of dtype in the package is an error.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
# The tests spend their time compiling, so they skip optimisation. The benchmarks do not.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
# A second run finds its programs in pytest's own folder.
_cache = pathlib.Path(__file__).parent / ".pytest_cache" / "jax"
jps.use_compilation_cache(os.environ.get("JAX_COMPILATION_CACHE_DIR", _cache))
# Tracing makes millions of objects that live on, and Python would look them over again and again.
gc.set_threshold(200_000, 50, 1000)
# There is a worker for each core already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_flags = "--xla_disable_hlo_passes=tree_reduction_rewriter --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):  # later versions reject this flag
    _flags += " --xla_cpu_use_fusion_emitters=false"
os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_flags}"


@pytest.fixture(autouse=True)
def _close_figures() -> Iterator[None]:
    yield
    plt.close("all")
