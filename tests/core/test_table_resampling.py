"""Resamples of a life table, as counts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth.core._sample import untied_sample
from jaxpresmooth.core._table_resampling import Population, chunk_keys, resample_table

KEY = jax.random.key(0)


@pytest.mark.parametrize("draws", [40, 10], ids=["all subjects", "rescaled"])
def test_resamples_have_the_multinomial_mean_and_covariance(draws):
    weight, p = np.array([20.0, 12, 0, 8]), np.array([0.5, 0.25, 0.5, 1])
    population = Population(
        untied_sample(jnp.arange(4.0), p, weight, None), None, None, jnp.int32(draws)
    )
    samples = jax.jit(jax.vmap(resample_table, (0, None)))(
        jax.random.split(KEY, 40_000), population
    )
    counts = np.hstack([samples.weight * samples.event, samples.weight * (1 - samples.event)])
    shares = np.append(weight * p, weight * (1 - p)) / 40
    # Five standard errors, for variances of at most 7.5.
    np.testing.assert_allclose(counts.mean(axis=0), 40 * shares, atol=0.07)
    np.testing.assert_allclose(
        np.cov(counts.T), 40 * (np.diag(shares) - np.outer(shares, shares)), atol=0.27
    )


def test_resamples_from_an_rbg_key_do_not_depend_on_their_chunk():
    def draws(chunk, size):
        keys = chunk_keys(jax.random.key(0, impl="rbg"), chunk, size, 4)[0]
        return jax.vmap(jax.random.uniform)(keys)

    np.testing.assert_array_equal(draws(1, 2), draws(0, 4)[2:])
