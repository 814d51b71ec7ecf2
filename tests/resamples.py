"""Resamples in bulk, and a statistic for them."""

import jax
import jax.numpy as jnp

from jaxpresmooth import inference

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 4000)


def mean_time(rows):
    """The weighted mean of a sample's times, as a statistic to resample."""
    return jnp.sum(rows.weight * rows.time) / jnp.sum(rows.weight)


def many_resamples(sample, *covariates, **options):
    """A batch of resamples, with one for each of the KEYS."""
    return jax.jit(jax.vmap(lambda key: inference.resample(key, sample, *covariates, **options)))(
        KEYS
    )
