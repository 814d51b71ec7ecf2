"""The concordance and the AUC: against peers, and against every pair written out."""

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import Status, core, inference
from tests import cases, colon

TIME, EVENT, ENTRY = cases.late_entrants(0, 64)
ROW = np.arange(64)
RISK = np.random.default_rng(0).integers(6, size=(64, 2)).astype(float)
FEW_TIMES, FEW_EVENTS = np.arange(1.0, 13), np.arange(12) % 3 < 2
FEW_RISKS = np.cos(np.arange(12.0))


def test_the_auc_equals_scikit_survivals():
    pbc = jps.datasets.pbc()
    time, age = pbc["time"] + np.arange(418) / 1000, pbc["age"].round()
    sample = core.make_sample(time, pbc["status"] == 2)
    found = inference.auc(sample, age, [500, 1500, 3000])
    # From sksurv.metrics.cumulative_dynamic_auc.
    expected = [0.6429690414024618, 0.6135464864386795, 0.6119824729027711]
    np.testing.assert_allclose(found.value, expected, rtol=1e-10)
    assert not found.status.any()


@pytest.mark.slow
def test_the_auc_weights_each_pair_of_a_case_and_a_control():
    time, weight, is_own, at = TIME.round(1) + 0.1, 1 + ROW % 3, ROW % 4 > 0, np.array([0.6, 1.2])
    sample = core.make_sample(time, EVENT, weight, ENTRY, cause=is_own)
    weights = weight[:, None] * np.asarray(core.censoring_weights(sample, at).value)
    is_case = (time[:, None] <= at) & (EVENT * is_own == 1)[:, None]
    pairs = (weights * is_case)[:, None] * (weights * ~is_case)
    for risk in (RISK, RISK[:, 0]):
        both = np.broadcast_to(risk.reshape(64, -1), (64, 2))
        wins = (1 + np.sign(both[:, None] - both)) / 2
        expected = np.average(wins, (0, 1), pairs)
        np.testing.assert_allclose(inference.auc(sample, risk, at).value, expected)


@pytest.mark.slow
def test_an_auc_without_cases_or_controls_says_so():
    sample = core.make_sample([1, 2, 3, 4], [1, 0, 1, 1])
    found = inference.auc(sample, [4, 1, 0, 2], [0.5, 1, 3, 4])
    # At time 3 the second case stands for 1.5 subjects, and ranks below the control.
    np.testing.assert_allclose(found.value, [np.nan, 1, 0.4, np.nan])
    assert found.status.tolist() == [Status.NO_EVENTS, 0, 0, Status.PAST_FOLLOW_UP]
    assert inference.auc(sample, [4, np.nan, 0, 2], 3).status == Status.INVALID_ARGUMENT
    with pytest.raises(ValueError, match="one for each row and time"):
        inference.auc(sample, np.ones((4, 3)), [1, 2])


@pytest.mark.slow
def test_the_stratified_concordance_equals_rs():
    colon, models = cases.colon_models()
    plain, late = (
        core.make_sample(colon["time"], colon["died"], entry=x)
        for x in (None, models["late"]["entry"])
    )
    found = [
        inference.concordance(sample, colon["nodes"], method=x, strata=models["late"]["strata"])
        for sample, x in ((plain, "harrell"), (late, "harrell"), (plain, "uno"))
    ]
    np.testing.assert_allclose(found, cases.COX_IN_R["concordance"], rtol=1e-10)


@pytest.mark.slow
def test_the_concordance_of_many_matched_pairs_is_exact_in_float32():
    time, risk = np.random.default_rng(0).permuted(np.tile(np.arange(40_000.0), (2, 1)), axis=1)
    expected = np.mean((time[::2] < time[1::2]) == (risk[::2] > risk[1::2]))
    with jax.enable_x64(False):
        sample = core.make_sample(time, np.ones(40_000))
        found = inference.concordance(sample, risk, strata=np.arange(40_000) // 2)
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.x64_off
@pytest.mark.parametrize("horizons", [[3.0, 8.0], FEW_TIMES, [[2.0, 4.0]]], ids=str)
def test_concordance_has_a_value_for_each_horizon(horizons):
    def by_pairs(horizon):
        is_pair = (FEW_EVENTS & (horizon >= FEW_TIMES))[:, None] & (FEW_TIMES[:, None] < FEW_TIMES)
        return np.mean((FEW_RISKS[:, None] > FEW_RISKS)[is_pair])

    found = inference.concordance(
        core.make_sample(FEW_TIMES, FEW_EVENTS), FEW_RISKS, horizon=np.array(horizons)
    )
    np.testing.assert_allclose(found, np.vectorize(by_pairs)(horizons), rtol=1e-6)


def test_unos_concordance_equals_rs():
    sample, weighted = (
        core.make_sample(colon.TIME, colon.EVENT, w) for w in (None, colon.SAMPLED["weight"])
    )
    jobs = (sample, None), (sample, 24), (weighted, None)
    found = [inference.concordance(s, colon.RISK, method="uno", horizon=t) for s, t in jobs]
    np.testing.assert_allclose(found, colon.IN_R["uno"], rtol=1e-10)
