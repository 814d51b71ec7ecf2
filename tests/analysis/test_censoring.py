"""`censoring`: the censoring curve, its weights and its Brier scores."""

import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases, slow

R, PBC = json.loads((cases.DATA / "survival_expected.json").read_text()), jps.datasets.pbc()


def test_events_come_first_in_a_tie():
    # At time 2, three are at risk of censoring once the event has happened.
    curve = jps.censoring([2, 1, 2, 3, 4], [1, 1, 0, 1, 0])
    np.testing.assert_allclose(curve([1.9, 2, 3.9, 4]), [1, 2 / 3, 2 / 3, 0])
    np.testing.assert_allclose(curve.weights(3.5), [1, 1, 0, 1.5, 1.5])
    assert "median follow-up  4" in repr(pickle.loads(pickle.dumps(curve)))
    # By hand: (0.2² + 0.4² + 1.5·0.5² + 1.5·0.1²)/5.
    assert curve.brier_score([0.2, 0.4, 0.7, 0.5, 0.9], 3.5) == pytest.approx(0.118)


def test_censoring_weights_are_rs_on_tied_times_and_give_kaplan_meier():
    time, event, at = np.ceil(PBC["time"] / 365), PBC["status"] == 2, np.array([4, 7.5])
    weights = jps.censoring(time, event).weights(at)
    np.testing.assert_allclose(weights[:40].ravel(), R["censoring_weights"], rtol=1e-12)
    died = np.mean(weights * (event[:, None] & (time[:, None] <= at)), axis=0)
    np.testing.assert_allclose(1 - died, slow.curve("survival", time, 1.0 * event, at))


def test_kaplan_meiers_own_brier_score_is_its_variance_and_integrates_by_trapezoids():
    (time, event), at = cases.lifetimes(0, digits=1), np.array([0.3, 0.5, 1.05])
    survival, curve = slow.curve("survival", time, event, at), jps.censoring(time, event)
    predicted, expected = np.tile(survival, (50, 1)), survival * (1 - survival)
    np.testing.assert_allclose(curve.brier_score(predicted, at), expected)
    assert curve.integrated_brier_score(predicted, at) == pytest.approx(
        np.trapezoid(expected, at) / 0.75
    )


def test_a_censoring_curve_of_zero_is_an_error_or_a_status():
    training, test = jps.censoring([1, 2], [1, 0]), jps.censoring([1, 5], [1, 1])
    with pytest.raises(ValueError, match="censoring curve is 0"):
        test.brier_score([0.5, 0.5], 3, censoring=training)
    with pytest.raises(ValueError, match="follow-up has ended"):
        test.brier_score([0.5, 0.5], 3, censoring=jps.censoring([1, 2], [0, 1]))
    with pytest.raises(ValueError, match="must come from"):
        test.brier_score([0.5, 0.5], 3, censoring="training")
    with pytest.raises(ValueError, match="shape"):
        test.brier_score([0.5, 0.5], [1, 2])
    sample = core.make_sample(np.arange(7.0).clip(max=3), np.arange(7) < 3, np.full(7, 0.1))
    found = jax.device_get(inference.brier_score(sample, np.full((7, 2), 0.5), np.array([3, 3.5])))
    assert found.status.tolist() == [jps.Status.OK, jps.Status.PAST_FOLLOW_UP]
    assert found.value[0] == pytest.approx(0.25)


def test_a_training_sets_censoring_does_not_extend_a_test_sets_follow_up():
    training = jps.censoring([2, 4, 6, 8], [1, 0, 1, 0])
    with pytest.raises(ValueError, match="follow-up has ended"):
        jps.censoring([1, 2, 3], [1, 0, 0]).brier_score([0, 0, 0], 5, censoring=training)


def test_predictions_in_another_order_are_refused():
    frame = pd.DataFrame({"t": [1, 2, 3, 4], "e": [1, 1, 0, 1]}, index=[*"abcd"])
    curve, predicted = jps.censoring("t", "e", frame), pd.Series([0, 0, 1, 1.0], frame.index)
    assert curve.brier_score(predicted, 2.5) == 0
    assert curve.brier_score(predicted.reset_index(drop=True), 2.5) == 0
    with pytest.raises(ValueError, match="index labels in different places"):
        curve.brier_score(predicted[::-1], 2.5)
    with pytest.raises(ValueError, match="as its columns"):
        curve.brier_score(pd.DataFrame({2.5: predicted, 1.5: predicted}), [1.5, 2.5])
    with pytest.raises(ValueError, match="index labels in different places"):
        jps.presmooth("t", "e", frame, by=[frame.e, predicted[::-1]])
