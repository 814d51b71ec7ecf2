import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core
from jaxpresmooth._numerics import _loops
from jaxpresmooth.core._kernels import as_kernel
from tests import cases, slow

GAUSSIAN = core.Kernel(lambda u: jnp.exp(-(u**2) / 2), support=8)
# Large enough for sums by moments, with ties and a far, sparse tail.
TIME = np.sort(np.append(cases.lifetimes(0, 696, digits=3)[0], [9, 9.01, 40, 1e4]))
VALUES = np.random.default_rng(1).random((700, 2))
AT = np.concatenate([TIME, np.linspace(-1, 10, 98), [np.inf, -np.inf]])


@pytest.mark.parametrize(
    ("name", "derivative"),
    [("biweight", 0), ("biweight", 1), ("biweight", 2), ("triweight", 2), ("epanechnikov", 0)],
)
@pytest.mark.parametrize("points", [10, len(AT)], ids=["direct", "by moments"])
def test_sums_equal_the_slow_ones(name, derivative, points):
    sample = core.make_sample(TIME, np.ones(700))
    for bandwidth in (1.2345e-4, 0.03217, 0.7123, 50.17):
        sums = core.kernel_sum(
            sample, VALUES, AT[:points], bandwidth, kernel=name, derivative=derivative
        )
        expected = slow.kernel_sum(TIME, VALUES, AT[:points], bandwidth, name, derivative)
        np.testing.assert_allclose(sums, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


def test_a_kernel_of_ones_own_is_normalised_and_summed_in_batches():
    at = np.linspace(0, 3, 3100)
    sums = core.kernel_sum(core.make_sample(TIME, np.ones(700)), VALUES, at, 0.1, kernel=GAUSSIAN)
    np.testing.assert_allclose(sums, stats.norm.pdf(at[:, None], TIME, 0.1) @ VALUES, atol=1e-9)


def test_a_polynomial_of_ones_own_is_summed_in_linear_time():
    wide = core.Kernel(lambda u: jnp.maximum(4 - u**2, 0) ** 2, support=2)
    sample = core.make_sample(TIME, np.ones(700))
    np.testing.assert_allclose(
        core.kernel_sum(sample, VALUES, AT, 0.1, kernel=wide),
        slow.kernel_sum(TIME, VALUES, AT, 0.2),
        atol=1e-9,
    )

    def operations(n):
        sample = core.make_sample(np.arange(n), np.ones(n))
        program = core.kernel_sum.lower(sample, sample.weight, sample.time, 0.1, kernel=wide)
        return program.cost_analysis()["flops"]

    assert operations(8000) < 10 * operations(1000)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("method", [_loops._in_sequence, _loops._in_parallel])
def test_the_cpu_and_gpu_running_sums_restart_in_each_cell(method, reverse):
    columns = np.arange(1, 8, dtype="float32")[:, None], np.array([0, 0, 0, 4, 5, 5, 5])
    sums = jax.jit(lambda columns: method(lambda row: row, columns, reverse=reverse))(columns)
    assert sums[:, 0].tolist() == ([6, 5, 3, 4, 18, 13, 7] if reverse else [1, 3, 6, 4, 5, 11, 18])


def test_rows_exactly_a_bandwidth_away_are_outside_the_window():
    time, uniform = np.arange(700.0) % 100, core.Kernel(lambda u: 1.0)
    sample = core.make_sample(time, np.ones(700))
    sums = core.kernel_sum(sample, sample.weight, 3 + time % 94, 3.0, kernel=uniform)
    np.testing.assert_allclose(sums, 5 * 7 / 6)


def test_a_bandwidth_below_the_times_precision_is_no_smoothing():
    event = (VALUES[:, 0] < 0.5).astype(float)
    sample = core.make_sample(np.arange(1.0, 701), event)
    for bandwidth in (0.5, 1e-12, 1e-30):
        np.testing.assert_allclose(core.smooth_events(sample, bandwidth).event, event, atol=1e-12)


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
