"""Kernels: their constants, their checks and their pickles."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import core
from jaxpresmooth.core import _kernels
from jaxpresmooth.core._kernels import as_kernel
from tests import slow

BIWEIGHT = as_kernel("biweight")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((lambda u: 1 + u,), "symmetric"),
        ((lambda u: 0.5 - u**2,), "non-negative"),
        ((lambda u: 1 - u**2, 0), "support"),
    ],
)
def test_a_bad_kernel_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        core.Kernel(*arguments)


def test_a_misspelt_kernel_gets_its_near_match():
    with pytest.raises(ValueError, match="Did you mean 'biweight'"):
        as_kernel("biwieght")


def test_a_built_in_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(as_kernel("triweight"))) is as_kernel("triweight")


def test_kernel_constants_equal_the_fractions_worked_by_hand():
    found = [
        _kernels.second_moment(BIWEIGHT),
        _kernels.variance_gain(BIWEIGHT),
        *(_kernels.roughness(BIWEIGHT, derivative) for derivative in range(3)),
    ]
    np.testing.assert_allclose(found, [1 / 7, 25 / 231, 5 / 7, 15 / 7, 45 / 2], rtol=1e-13)


@pytest.mark.parametrize("ratio", [0.01, 0.4, 1.0, 2.5])
def test_combined_roughness_is_that_of_the_convolution(ratio):
    u, step = np.linspace(-4, 4, 16001, retstep=True)
    convolution = np.convolve(slow.kernel(u), slow.kernel(u / ratio) / ratio) * step
    found = _kernels.combined_roughness(BIWEIGHT, jnp.asarray(ratio))
    assert found == pytest.approx(np.sum(convolution**2) * step, rel=1e-5)
