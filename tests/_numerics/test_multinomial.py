"""Multinomial counts have their distribution at any size, in float32 and in a GPU's form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core
from jaxpresmooth._numerics._devices import only_form
from jaxpresmooth._numerics._multinomial import multinomial
from tests.resamples import KEY, KEYS, many_resamples


@pytest.mark.parametrize("total", [5e6, 4e7, 1e9])
def test_huge_frequency_weights_give_multinomial_counts_in_float32(total):
    weight = np.array([1, total / 2, 1, 3, total / 2, 1])
    with jax.enable_x64(False):
        counts = np.array(
            many_resamples(core.make_sample(np.arange(6.0), np.ones(6), weight)).weight, float
        )
    variance = weight * (1 - weight / weight.sum())
    np.testing.assert_allclose(counts.sum(axis=1), weight.sum(), rtol=2e-7)
    assert np.all(np.abs(counts.mean(axis=0) - weight) < 4 * np.sqrt(variance / len(KEYS)))
    np.testing.assert_allclose(counts.var(axis=0), variance, rtol=0.12)
    assert np.mean(counts[:, [0, 2, 5]] == 0) == pytest.approx(np.exp(-1), abs=0.02)


def test_a_gpus_form_draws_the_same_counts():
    sample = core.make_sample(np.arange(6.0), np.ones(6), [1, 4, 11, 12, 300, 2])
    expected = many_resamples(sample).weight
    with only_form("accelerator"):
        np.testing.assert_array_equal(many_resamples(sample).weight, expected)


@pytest.mark.slow
def test_one_subject_is_drawn_from_millions_of_rows_in_float32():
    shares = jnp.full((2**22, 1), 2.0**-22, np.float32)
    assert multinomial(KEY, shares, jnp.zeros(2**22, np.int32), jnp.ones(1, np.int32)).sum() == 1


@pytest.mark.parametrize("size", [8, 30, 4000])
def test_a_rows_count_and_its_redrawn_events_are_binomial(size):
    sample = core.make_sample([1.0, 2.0], [1, 0], [size, 3 * size])
    drawn = many_resamples(sample, scheme="presmoothed", presmoothing=jnp.inf)
    for counts in (drawn.weight[:, 0], jnp.sum(drawn.weight * drawn.event, axis=1)):
        values = np.unique(counts := np.round(np.array(counts)))
        below = np.searchsorted(np.sort(counts), values, "right") / len(counts)
        # Kolmogorov's bound, which a true distribution passes once in 1,000.
        assert (
            np.abs(below - stats.binom.cdf(values, 4 * size, 0.25)).max() < 1.95 / len(KEYS) ** 0.5
        )
