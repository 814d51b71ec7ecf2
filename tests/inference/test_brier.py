"""The Brier score with competing causes, and its statuses."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import Status, core, inference


def test_losses_flag_presmoothed_events_and_logits(sample):
    half, smooth = jnp.full(64, 0.5), core.smooth_events(sample, 0.3)
    assert inference.brier_score(sample, half, 0.5).status == Status.OK
    assert inference.brier_score(smooth, half, 0.5).status == Status.SMOOTHED_EVENTS
    assert core.censoring_weights(smooth, 0.5).status == Status.SMOOTHED_EVENTS
    assert core.censoring_weights(sample, 0.5, censoring=smooth).status == Status.OK
    for wrong in (-1.2, 1.7, np.nan):
        found = inference.brier_score(sample, half.at[3].set(wrong), 0.5)
        assert found.status == Status.INVALID_ARGUMENT


def test_a_competing_cause_is_a_known_outcome_in_the_brier_score():
    curve = jps.censoring([1, 2, 3, 4], ["death", "relapse", "alive", "death"], cause="relapse")
    assert curve.brier_score([0.9] * 4, 3.5) == pytest.approx((0.01 + 0.81 + 2 * 0.01) / 4)
