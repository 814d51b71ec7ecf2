"""Likelihoods, concordance and censoring weights, against R and against slow versions."""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases

IN_R = json.loads((cases.DATA / "cox_expected.json").read_text())
COLON, ROW = jps.datasets.colon(), np.arange(929)
TIME, EVENT, RISK = np.ceil(COLON["days"] / 91), COLON["died"], COLON["age"] / 20
LATE, STRATA = {"entry": np.floor(TIME * (ROW % 3) / 3)}, {"strata": ROW % 4}
SAMPLED = LATE | STRATA | {"weight": COLON["age"] / 50}
CASES = {
    "plain": {},
    "breslow": {"ties": "breslow"},
    "counts": STRATA | {"weight": 1 + ROW % 5},
    "late": LATE,
    "sampled": SAMPLED,
    "clustered": SAMPLED | {"ties": "breslow", "cluster": ROW // 9},
}


def padded(values):
    return np.pad(np.asarray(values, float), (0, 71), constant_values=np.nan)


@pytest.mark.parametrize("name", CASES)
def test_the_partial_likelihood_and_concordance_equal_rs_despite_padding(name):
    case = {k: v if k == "ties" else padded(v) for k, v in CASES[name].items()}
    weight = np.nan_to_num(case.get("weight", padded(ROW * 0 + 1)))
    sample = core.make_sample(padded(TIME), padded(EVENT), weight, case.get("entry"))
    options = {k: case[k] for k in ("ties", "strata") if k in case}
    found = inference.partial_likelihood(sample, padded(RISK), **options)
    assert found == pytest.approx(IN_R[name]["likelihood"][0], rel=1e-12)
    assert inference.concordance(sample, padded(RISK)) == pytest.approx(
        IN_R[name]["harrell"][0], 1e-10
    )


def test_unos_concordance_equals_rs():
    sample, weighted = (core.make_sample(TIME, EVENT, w) for w in (None, SAMPLED["weight"]))
    jobs = (sample, None), (sample, 24), (weighted, None)
    found = [inference.concordance(s, RISK, method="uno", horizon=t) for s, t in jobs]
    np.testing.assert_allclose(found, IN_R["uno"], rtol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_hazard_ratios_equal_coxphs(name):
    model = jps.hazard_ratio(TIME, EVENT, by=COLON["treatment"], **CASES[name])
    for arm, log_ratio, error in zip(
        ("Lev+5FU", "Obs"), IN_R[name]["log_ratios"], IN_R[name]["errors"], strict=True
    ):
        found = model.ratio(arm, "Lev")
        assert np.log(found.value) == pytest.approx(log_ratio, abs=1e-9)
        assert np.log(found.upper / found.value) == pytest.approx(1.959963984540054 * error, 1e-8)
        assert found.p_value == pytest.approx(math.erfc(abs(log_ratio / error) / 2**0.5), 1e-7)


@pytest.mark.parametrize("is_late", [False, True])
def test_log_risks_of_80_keep_their_value_and_gradient_in_float32(is_late):
    time, event, entry = cases.late_entrants(0, 200)
    risk, strata = np.random.default_rng(0).uniform(-80, 80, 200), np.arange(200) % 3 * is_late
    entry, risk[np.argsort(time)[-9:]] = entry * is_late, -80
    at_risk = (time >= time[:, None]) & (entry < time[:, None]) & (strata == strata[:, None])
    logs = np.where(at_risk, risk, -np.inf)
    totals = logsumexp(logs, axis=1)
    with jax.enable_x64(False):
        sample = core.make_sample(time, event, entry=entry if is_late else None)
        options = {"strata": strata} if is_late else {}
        loss = jax.value_and_grad(lambda x: inference.partial_likelihood(sample, x, **options))
        value, gradient = jax.jit(loss)(jnp.asarray(risk))
    assert value.dtype == np.float32
    assert value == pytest.approx(event @ (risk - totals), rel=1e-5)
    np.testing.assert_allclose(gradient, event - event @ np.exp(logs - totals[:, None]), atol=2e-4)


def test_a_minibatch_without_events_has_no_loss_and_no_concordance():
    sample, risk = core.make_sample(np.arange(1.0, 9), np.zeros(8)), np.linspace(-80, 80, 8)
    value, gradient = jax.value_and_grad(inference.partial_likelihood, 1)(sample, risk)
    assert value == 0
    np.testing.assert_array_equal(gradient, 0)
    assert np.isnan(inference.concordance(sample, risk))


def test_the_piecewise_likelihood_by_hand():
    sample = core.make_sample([5.0, 2, 1], [1, 1, 0], [2, 1, 1], [1, 0, 0])
    hazards = np.array([[0.1, 0.2, 0.3], [0.5, 9, 9], [0.7, 9, 9]])
    expected = 2 * (np.log(0.3) - 0.1 - 0.4 - 0.3) + np.log(0.5) - 1 - 0.7
    assert inference.piecewise_likelihood(
        sample, np.log(hazards), np.array([2, 4])
    ) == pytest.approx(expected)
    assert np.isnan(inference.piecewise_likelihood(sample, np.log(hazards), np.array([4, 2])))
    with pytest.raises(ValueError, match="one more column"):
        inference.piecewise_likelihood(sample, hazards, np.array([2]))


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


def test_a_competing_cause_is_a_known_outcome_in_the_brier_score():
    curve = jps.censoring([1, 2, 3, 4], ["death", "relapse", "alive", "death"], cause="relapse")
    assert curve.brier_score([0.9] * 4, 3.5) == pytest.approx((0.01 + 0.81 + 2 * 0.01) / 4)


def test_a_group_without_events_is_named_and_leaves_the_others_ratio():
    time, event, arm = [1, 2, 3, 4, 5, 6, 7], [1, 1, 1, 1, 0, 0, 0], list("ababbcc")
    with pytest.warns(jps.PresmoothWarning, match="Group c: There are no events"):
        model = jps.hazard_ratio(time, event, by=arm)
    assert (model.ratio("c", "a").value, model.ratio("a", "c").value) == (0, np.inf)
    assert np.isnan(model.ratio("c", "a").p_value)
    alone = jps.hazard_ratio(time[:5], event[:5], by=arm[:5])
    assert model.ratio("a", "b").value == pytest.approx(alone.ratio("a", "b").value)
    assert "unbounded" in repr(model)
    with pytest.warns(jps.PresmoothWarning, match="one has no event while the other is at risk"):
        assert jps.hazard_ratio([1, 2, 3, 4], by=list("aabb")).ratio("a", "b").value == np.inf


def test_a_hazard_ratios_plot_shows_the_overall_one():
    rows = {"time": "time", "event": "delta", "data": jps.datasets.alloauto(), "by": "type"}
    overall, ratio = (
        jps.hazard_ratio(**rows).ratio(1, 2),
        jps.presmooth(**rows, estimand="h").ratio(1, 2),
    )
    for asked in (True, overall):
        (line,) = (x for x in ratio.plot(overall=asked).lines if "Overall" in x.get_label())
        assert line.get_ydata()[0] == pytest.approx(overall.value)
    assert list(overall.to_frame("pandas")) == [
        "contrast",
        "value",
        "standard_error",
        "lower",
        "upper",
        "p_value",
    ]


def test_groups_that_share_no_stratum_are_told_so():
    with pytest.warns(jps.PresmoothWarning, match="never at risk together"):
        model = jps.hazard_ratio([1, 2, 3, 4], by=list("abab"), strata=list("abab"))
    assert np.isnan(model.ratio("a", "b").value)


def test_frequency_weights_repeat_rows_under_breslows_method_and_efrons_says_so():
    time, arm, weight = np.array([1, 1, 2, 2, 3, 3]), np.arange(6) % 2, [6, 3, 2, 3, 1, 4]
    weighted = jps.hazard_ratio(time, by=arm, weight=weight, ties="breslow")
    repeated = jps.hazard_ratio(time.repeat(weight), by=arm.repeat(weight), ties="breslow")
    assert weighted.ratio(1, 0).upper == pytest.approx(repeated.ratio(1, 0).upper)
    assert "Efron's method counts rows" in str(jps.hazard_ratio(time, by=arm, weight=weight))
