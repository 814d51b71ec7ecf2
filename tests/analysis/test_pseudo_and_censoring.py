"""Pseudo-values, censoring weights and Brier scores."""

import json
import pickle

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases, slow

R, PBC = json.loads((cases.DATA / "survival_expected.json").read_text()), jps.datasets.pbc()


@pytest.mark.parametrize(
    "name", ["survival", "cumulative_hazard", "mean", "incidence", "time_lost"]
)
def test_classical_pseudo_values_are_rs(name):
    if name in ("incidence", "time_lost"):
        fit = jps.cumulative_incidence("time", "status", PBC, presmoothing="none")[2]
    else:
        estimand = "survival" if name == "mean" else name
        fit = jps.presmooth("time", "status", PBC, event_value=2, estimand=estimand, bandwidth=0)
    of = "restricted_mean" if name in ("mean", "time_lost") else "curve"
    found = fit.pseudo_values(R["pseudo"]["at"], of=of)[R["pseudo"]["row"]]
    np.testing.assert_allclose(found.ravel(), R["pseudo"][name], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("bandwidth", [0, 0.4])
@pytest.mark.slow
def test_they_are_the_derivatives_in_the_weights_with_late_entry_and_a_dropped_row(bandwidth):
    (time, event, entry), at = cases.late_entrants(0, 30), np.array([0.3, 1.2])
    weight = 1.0 + np.arange(30) % 3

    def survival(weight):
        p = slow.event_probability(time, event, bandwidth, weight)
        return slow.curve("survival", time, p, at, weight=weight, entry=entry)

    slopes = [cases.finite_difference(survival, weight, one) for one in np.eye(30)]
    columns = [np.insert(x, 4, np.nan) for x in (time, event, weight, entry)]
    with pytest.warns(jps.PresmoothWarning):
        fit = jps.presmooth(*columns[:2], weight=columns[2], entry=columns[3], bandwidth=bandwidth)
    expected = survival(weight) + weight.sum() * np.array(slopes)
    np.testing.assert_allclose(fit.pseudo_values(at), expected, atol=1e-7)
    assert fit.pseudo_values(0.3).shape == fit.rows.shape


@pytest.mark.parametrize("missing", ["raise", "dikta"])
@pytest.mark.slow
def test_the_defaults_average_to_its_estimate_and_spread_as_its_error(missing):
    time, event = cases.lifetimes(0, 60)
    event[::7] = np.nan if missing == "dikta" else event[::7]
    fit = jps.presmooth(time, event, missing=missing)
    values = fit.pseudo_values(0.7)
    assert values.mean() == pytest.approx(fit(0.7))
    assert values.std() / 60**0.5 == pytest.approx(fit.standard_error(0.7), rel=0.1)
    if missing == "raise":
        assert fit.pseudo_values(0.7, of="restricted_mean").mean() == pytest.approx(
            fit.restricted_mean(0.7).value
        )


def test_a_hazard_has_none_and_a_time_past_follow_up_is_warned_of():
    with pytest.raises(ValueError, match="not supported"):
        jps.presmooth(*cases.lifetimes(0), estimand="hazard").pseudo_values(1)
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        jps.presmooth([1, 2], [1, 0], bandwidth=0).pseudo_values(5)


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
