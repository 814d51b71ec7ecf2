"""A CPU's sort, against NumPy's."""

import jax
import numpy as np
import pytest

from jaxpresmooth._numerics._sorting import argsort

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("dtype", "n"), [("f", 1), ("f", 600), ("f", 5000), ("f", 9000), ("d", 600)]
)
def test_a_cpus_sort_is_numpys_stable_one(dtype, n):
    rng = np.random.default_rng(0)
    neighbours = 1 + rng.integers(0, 9000, n) * np.finfo(dtype).eps
    odd = rng.choice([0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf, -1, -2.5, 3], n)
    values = np.where(rng.random(n) < 0.7, neighbours, odd).astype(dtype)
    np.testing.assert_array_equal(jax.jit(argsort)(values), np.argsort(values, kind="stable"))
