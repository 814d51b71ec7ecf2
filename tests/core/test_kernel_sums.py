"""Kernel sums and boundary kernels, against slow versions."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core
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
    ("kernel", "base"),
    [
        ("triweight", lambda u, q: (1 + u) ** 3 * (q - u) ** 2),
        (core.Kernel(lambda u: 1 - u**4), lambda u, q: 1 - u**4),
        (core.Kernel(lambda u: 1 - jnp.abs(u)), lambda u, q: 1 - np.abs(u)),
    ],
    ids=["triweight", "own polynomial", "own triangle"],
)
def test_boundary_kernels_equal_the_slow_ones(kernel, base):
    time, event = cases.lifetimes(4, 700)
    distinct, steps = slow.increments(time, event)
    at, end = np.linspace(0, time.max(), 300), time.max()
    found = core.hazard(core.make_sample(time, event), at, 0.5, kernel, "both")
    for i in (1, 20, 150, 280, 298):
        side, room = (1, at[i] / 0.5) if at[i] < 0.5 else (-1, min((end - at[i]) / 0.5, 1))
        weights = slow.boundary_kernel(lambda u, room=room: base(u, room), room)
        expected = weights(side * (at[i] - distinct) / 0.5) @ steps / 0.5
        assert found[i] == pytest.approx(max(expected, 0), abs=1e-9)


def test_each_boundary_corrects_its_own_end():
    time, event = cases.lifetimes(4)
    sample, at = cases.padded(time, event), np.array([0.05, time.max() - 0.05])
    found = {b: core.hazard(sample, at, 0.6, boundary=b) for b in ("none", "left", "right", "both")}
    np.testing.assert_allclose(found["left"], [found["both"][0], found["none"][1]])
    np.testing.assert_allclose(found["right"], [found["none"][0], found["both"][1]])
    assert np.all(np.abs(found["both"] - found["none"]) > 0.01)
