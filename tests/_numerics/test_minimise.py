"""The optimiser, and the derivatives of its minimum."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._numerics._minimise import minimise


def _rosenbrock(x, a):
    return (a - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2


def test_the_optimiser_and_its_implicit_derivatives():
    # The minimum is at (a, a²).
    def second(a):
        return minimise(_rosenbrock, jnp.array([-1.0, 1.0]), a).parameters[1]

    found = [f(1.5) for f in (second, jax.grad(second), jax.grad(jax.grad(second)))]
    np.testing.assert_allclose(found, [2.25, 3, 2], rtol=1e-9)
