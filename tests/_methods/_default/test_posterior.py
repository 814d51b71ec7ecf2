"""The posterior of the default's log hazard."""

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth._methods._default import _laplace, _posterior
from tests import cases

AT = np.array([0.3, 0.6, 1.0])


@pytest.mark.x64_off
def test_the_log_densitys_variance_is_that_of_the_dense_posterior():
    rng, nodes = np.random.default_rng(0), np.linspace(0.1, 2, 12)
    precision, log_hazard = rng.uniform(0, 9, 12), rng.normal(0, 0.3, 12)
    prior = jax.tree.map(lambda x: x[..., 8], _laplace.smooth_priors(nodes, np.float64(0.3))[0])
    # Each state as a linear function of the first level, the first slope and the noise terms.
    state, levels = np.eye(2, 14), []
    for k in range(12):
        levels.append(state[0])
        state = np.array([[prior.memory[k], prior.gap[k]], [0, prior.decay[k]]]) @ state
        state[1, k + 2] = 1
    of_prior = (
        levels * np.r_[prior.first_level, prior.first_slope, prior.noise] @ np.transpose(levels)
    )
    covariance = np.linalg.solve(np.eye(12) + of_prior * precision, of_prior)
    edges = np.r_[0, (nodes[1:] + nodes[:-1]) / 2, 2]
    overlap = np.clip(nodes[:, None], edges[:-1], edges[1:]) - edges[:-1]
    gradient = np.eye(12) - overlap * np.exp(log_hazard)
    found = _posterior._log_density(prior, precision, nodes, log_hazard)
    np.testing.assert_allclose(found[0], log_hazard - overlap @ np.exp(log_hazard))
    np.testing.assert_allclose(found[1], np.diag(gradient @ covariance @ gradient.T))


def test_a_fit_that_is_stopped_early_says_so(monkeypatch):
    time, event = cases.lifetimes(0, 100, shapes=(6, 4))
    monkeypatch.setattr(_posterior, "_SMOOTH_STEPS", 1)
    with pytest.warns(jps.PresmoothWarning, match="did not converge"):
        fit = jps.presmooth(time, event)
    np.testing.assert_allclose(fit(AT), jps.presmooth(time, event, presmoothing="none")(AT))
