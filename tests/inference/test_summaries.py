"""The status and the derivatives of a summary with its limits."""

import pickle

import jax
import jax.numpy as jnp
import pytest

from jaxpresmooth import Status, bandwidths, core, inference
from tests import cases

CLASSICAL = core.Estimator(presmoother="none")


@pytest.mark.parametrize("method", [CLASSICAL, bandwidths.default_estimator()])
@pytest.mark.slow
def test_a_restricted_mean_past_follow_up_has_a_status_and_still_unpacks_into_four(method):
    open_ended, ended = (cases.padded([2, 5, 10], [1, 1, last]) for last in (0, 1))
    horizon = jnp.array([10.0, 24, -1])
    found = inference.restricted_mean(method, open_ended, horizon)
    value, _, _, _ = found
    expected = [Status.OK, Status.PAST_FOLLOW_UP, Status.INVALID_ARGUMENT]
    assert value is found.value
    for one in (found, pickle.loads(pickle.dumps(found)), inference.difference(found, found)):
        assert one.status.tolist() == expected
    assert inference.restricted_mean(method, ended, horizon).status[1] == Status.OK


def test_a_bounded_still_has_a_jacobian_and_can_be_made_by_hand(sample):
    slopes = jax.jacfwd(lambda h: inference.restricted_mean(CLASSICAL, sample, h))(0.5)
    assert slopes.value == pytest.approx(core.survival(sample, 0.5))
    by_hand = inference.Bounded(*jnp.ones((4, 3)))
    assert jax.vmap(inference.difference)(by_hand, by_hand).status.tolist() == [0, 0, 0]
