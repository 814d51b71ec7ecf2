"""Running totals, extremes and products, in a CPU's form and a GPU's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth._numerics import _running as running
from jaxpresmooth._numerics._devices import only_form


@pytest.mark.parametrize("size", [1, 100, 3000])
@pytest.mark.parametrize("form", ["cpu", "accelerator"])
def test_running_totals_and_their_gradients_equal_numpys_in_both_forms(form, size):
    values = np.random.default_rng(0).normal(size=size).astype(np.float32)
    functions = {
        running.cumsum: np.cumsum,
        running.cumsum_from_end: lambda x: np.cumsum(x[::-1])[::-1],
        running.cummax: np.maximum.accumulate,
        running.cummin_from_end: lambda x: np.minimum.accumulate(x[::-1])[::-1],
    }
    for ours, plain in functions.items():
        with only_form(form):
            found, slopes = jax.jvp(ours, (jnp.asarray(values),), (jnp.asarray(values),))
        # Each is homogeneous of degree 1, so its derivative along its argument is itself.
        np.testing.assert_allclose([found, slopes], [plain(values.astype(float))] * 2, atol=1e-4)


@pytest.mark.parametrize("zeros", [[], [2], [1, 3]])
@pytest.mark.parametrize("form", ["cpu", "accelerator"])
def test_a_running_products_gradient_is_the_product_of_the_other_factors(form, zeros):
    factors = np.array([0.9, 0.5, -0.7, 0.3, 0.8])
    factors[zeros] = 0
    others = [
        [(j <= k) * np.prod(factors[: k + 1], where=np.arange(k + 1) != j) for j in range(5)]
        for k in range(5)
    ]
    with only_form(form):
        np.testing.assert_allclose(running.cumprod(jnp.asarray(factors)), np.cumprod(factors))
        np.testing.assert_allclose(jax.jacrev(running.cumprod)(factors), others, atol=1e-15)
