"""Laplace's method by a Kalman filter, against dense matrices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxpresmooth._methods._default import _laplace


def dense_covariance(prior):
    """The log hazards' prior covariance, by writing each as a sum of the independent terms."""
    size = len(prior.gap)
    level, slope, rows = np.eye(size + 2)[0], np.eye(size + 2)[1], []
    for k in range(size):
        rows.append(level)
        level = prior.memory[k] * level + prior.gap[k] * slope
        slope = prior.decay[k] * slope + np.eye(size + 2)[k + 2]
    return (
        np.array(rows) * np.r_[prior.first_level, prior.first_slope, prior.noise] @ np.array(rows).T
    )


@pytest.mark.parametrize("library", [np, jnp], ids=["NumPy", "JAX"])
@pytest.mark.parametrize("size", [0.5, 10, 1e5])
def test_laplaces_method_finds_the_mode_its_variance_and_the_evidence(size, library):
    z, rng = np.linspace(-1, 1, 12), np.random.default_rng(1)
    at_risk = size * np.linspace(2, 0.1, 12)
    events = rng.poisson(at_risk * np.exp(np.sin(3 * z))).astype(float)

    def both(memory, noise):
        columns = (
            np.full(12, memory),
            rng.uniform(0.1, 0.3, 12),
            np.full(12, 0.8),
            np.full(12, noise),
        )
        prior = _laplace.Prior(*columns, np.array(3.0), np.array(2.0))
        precision = np.linalg.inv(dense_covariance(prior))
        mode = optimize.root(
            lambda f: events - at_risk * np.exp(f) - precision @ f, np.sin(3 * z)
        ).x
        covariance = np.linalg.inv(precision + np.diag(at_risk * np.exp(mode)))
        fit = events @ mode - at_risk @ np.exp(mode) - mode @ precision @ mode / 2
        data = jax.tree.map(library.asarray, (prior, events, at_risk))
        ours = _laplace.start_at(_laplace.first_guess(*data[1:]))
        step = _laplace.newton_step if library is np else jax.jit(_laplace.newton_step)
        for _ in range(12):
            ours = step(*data, ours)
        evidence = float(_laplace.log_evidence_of(ours, *data[1:]))
        ours = jax.tree.map(np.asarray, ours)
        np.testing.assert_allclose(ours.log_hazard, mode, atol=1e-6)
        np.testing.assert_allclose(ours.variance, np.diag(covariance), rtol=1e-5)
        rises = np.diag(np.diff(np.diff(covariance, axis=0), axis=1))
        np.testing.assert_allclose(ours.rise_variance[:-1], rises, rtol=1e-5)
        return evidence - fit - np.linalg.slogdet(covariance @ precision)[1] / 2

    assert both(1.0, 0.5) == pytest.approx(both(0.7, 9.0), abs=1e-5)
