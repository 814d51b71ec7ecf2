"""The jackknife's standard error through the plug-in selector, over the true deviation.

Usage: python -m benchmarks.accuracy.jackknife
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import print_table
from benchmarks.accuracy._models import PAPER
from benchmarks.accuracy._studies import in_parallel
from jaxpresmooth import bandwidths, core, inference

N, SAMPLES, ESTIMANDS = 150, 300, ("survival", "hazard")


@functools.partial(jax.jit, static_argnums=0)
def with_errors(estimand: str, _: jax.Array, sample: core.Sample, at: jax.Array) -> tuple:
    """The estimate, and its standard error through the selector and with the bandwidths held."""
    method = bandwidths.plugin_estimator(estimand)
    through = jnp.sqrt(inference.jackknife(lambda rows: method(rows, at), sample))
    return method(sample, at), through, inference.standard_error(method, sample, at)


def main() -> None:
    """Print a row for each curve and model, at the median of the observed time."""
    rows = []
    for estimand in ESTIMANDS:
        for name, model in PAPER.items():
            program, at = functools.partial(with_errors, estimand), model.observed.quantile(0.5)
            value, *errors = in_parallel(program, model, N, SAMPLES, at)
            through, held = (error / value.std() for error in errors)
            figures = np.mean(through**2) ** 0.5, through.max(), np.mean(held**2) ** 0.5
            rows.append([estimand, name, *(f"{x:.2f}" for x in figures)])
    header = ["Curve", "Model", "Root mean square", "Greatest", "With the bandwidths held"]
    print_table("The jackknife's error over the true deviation", header, rows)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
