"""Censoring weights with late entry, and from a user's model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases


def test_with_late_entry_the_weights_give_kaplan_meier():
    time, event, entry = cases.late_entrants(0, 80)
    at = np.array([0.3, 0.9, 1.5])
    weights = jps.censoring(time, event, entry=entry).weights(at)
    survival = jps.presmooth(time, event, entry=entry, presmoothing="none")(at)
    np.testing.assert_allclose(weights.mean(axis=0), 1)
    np.testing.assert_allclose((weights * (time[:, None] > at)).mean(axis=0), survival)
    assert not weights[entry[:, None] >= at].any()


def test_the_users_model_of_censoring_gives_each_row_its_own_weight():
    time, event, rate = np.array([3.0, 1, 2]), np.array([0, 1, 0]), np.array([0.1, 0.2, 0.3])

    def model(t):
        return jnp.exp(-rate[:, None] * t)

    expected, sample = np.exp([0.25, 0.2, -np.inf]), core.make_sample(time, event)
    np.testing.assert_allclose(jps.censoring(time, event).weights(2.5, censoring=model), expected)
    score = jax.jit(lambda s: inference.brier_score(s, np.full(3, 0.8), 2.5, censoring=model))(
        sample
    )
    assert score.value == pytest.approx(expected @ [0.04, 0.64, 0] / 3)
    assert (
        core.censoring_weights(sample, 2.5, censoring=lambda t: -t).status
        == jps.Status.INVALID_ARGUMENT
    )
