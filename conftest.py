"""Settings for the tests and the docstring examples."""

import jax
import matplotlib

matplotlib.use("Agg")
# Any silent broadcast or change of dtype in the package is an error.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
# The tests spend their time compiling, so they skip optimisation. The benchmarks do not.
jax.config.update("jax_disable_most_optimizations", True)
