"""The default's Kalman filter in a GPU's form."""

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core
from jaxpresmooth._numerics._devices import only_form
from tests import cases

pytestmark = pytest.mark.slow

AT = np.array([0.3, 0.9])


@pytest.mark.parametrize("shape", [0.5, 4.0])
def test_the_parallel_filter_is_stable_in_float32(shape):
    time, event = cases.lifetimes(0, 20_000, (shape, 1.0))
    estimator = bandwidths.default_estimator("hazard")
    expected = jps.presmooth(time, event, estimand="hazard")(AT)
    with jax.enable_x64(False), only_form("accelerator"):
        found = estimator(core.make_sample(time, event), AT)
    np.testing.assert_allclose(found, expected, rtol=2e-3)
