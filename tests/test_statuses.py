"""The pure functions say when a result cannot be trusted, and take rows in the user's order."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import Status, bandwidths, core, inference
from tests import cases

CLASSICAL = core.Estimator(presmoother="none")


@pytest.fixture
def sample():
    return cases.padded(*cases.lifetimes(0))


def test_losses_flag_presmoothed_events_and_logits(sample):
    half, smooth = jnp.full(64, 0.5), core.smooth_events(sample, 0.3)
    assert inference.brier_score(sample, half, 0.5).status == Status.OK
    assert inference.brier_score(smooth, half, 0.5).status == Status.SMOOTHED_EVENTS
    assert core.censoring_weights(smooth, 0.5).status == Status.SMOOTHED_EVENTS
    assert core.censoring_weights(sample, 0.5, censoring=smooth).status == Status.OK
    for wrong in (-1.2, 1.7, np.nan):
        found = inference.brier_score(sample, half.at[3].set(wrong), 0.5)
        assert found.status == Status.INVALID_ARGUMENT


@pytest.mark.parametrize(
    "call",
    [
        lambda s, b: core.smooth_events(s, b).event,
        lambda s, b: core.local_linear_events(s, b).event,
        lambda s, b: core.dikta_events(s, b).event,
        lambda s, b: core.ipw_events(s, b).event,
        lambda s, b: core.hazard(s, 0.5, b),
        lambda s, b: core.smooth_survival(s, 0.5, b),
        lambda s, b: core.survival(core.localize(s, s.time, 0.5, b), 0.5),
        lambda s, b: inference.logrank(s, s.order % 2, presmoothing=b).observed,
    ],
)
def test_a_negative_bandwidth_gives_nan(sample, call):
    assert np.isnan(call(sample, -0.3)).all()
    assert np.isfinite(call(sample, 0.3)).all()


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


def test_text_for_a_bandwidth_names_the_remedy():
    with pytest.raises(ValueError, match=r"Estimator\(presmoother='none'\)"):
        core.Estimator(presmoothing="none")


@pytest.mark.parametrize("kind", ["frequency", "sampling"])
def test_rows_are_taken_and_reweighted_in_the_users_order(kind):
    rng, (time, event, entry) = np.random.default_rng(0), cases.late_entrants(0, 64)
    columns = {"time": time, "event": event, "weight": rng.integers(1, 4, 64), "entry": entry}
    columns |= {"cause": rng.integers(0, 2, 64), "cluster": np.arange(64) // 3}
    whole = core.make_sample(**columns, weight_kind=kind)
    rows, mask = rng.integers(0, 64, 64), rng.random(64) < 0.6
    for found, expected in (
        (core.take(whole, rows), {name: column[rows] for name, column in columns.items()}),
        (core.take(whole, mask), {name: column[mask] for name, column in columns.items()}),
        (core.reweight(whole, mask), columns | {"weight": columns["weight"] * mask}),
    ):
        expected = core.make_sample(**expected, weight_kind=kind)
        jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, atol=1e-12), found, expected)


def test_bad_rows_or_factors_spoil_the_curves_or_are_refused(sample):
    assert np.isnan(core.survival(core.take(sample, np.arange(64) + 1), 0.5))
    assert np.isnan(core.survival(core.reweight(sample, -np.ones(64)), 0.5))
    with pytest.raises(ValueError, match=r"pass a mask to core\.reweight"):
        jax.jit(core.take)(sample, np.ones(64, bool))


def test_a_jackknifes_covariates_suit_the_functions_that_take_the_users_order(sample):
    mask = np.arange(64) % 3 > 0
    found = inference.jackknife(lambda s, x: core.survival(core.reweight(s, x), 0.5), sample, mask)
    greenwood = inference.standard_error(CLASSICAL, core.reweight(sample, mask), 0.5)
    assert found == pytest.approx(greenwood**2)
