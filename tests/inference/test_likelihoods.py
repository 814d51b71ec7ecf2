"""The partial and the piecewise likelihood, against R and against slow versions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

from jaxpresmooth import core, inference
from tests import cases, colon

TIME, EVENT, RISK = np.arange(1.0, 13), np.arange(12) % 3 < 2, np.cos(np.arange(12.0))


def padded(values):
    return np.pad(np.asarray(values, float), (0, 71), constant_values=np.nan)


@pytest.mark.parametrize("name", colon.CASES)
def test_the_partial_likelihood_and_concordance_equal_rs_despite_padding(name):
    case = {k: v if k == "ties" else padded(v) for k, v in colon.CASES[name].items()}
    weight = np.nan_to_num(case.get("weight", padded(colon.ROW * 0 + 1)))
    sample = core.make_sample(padded(colon.TIME), padded(colon.EVENT), weight, case.get("entry"))
    options = {k: case[k] for k in ("ties", "strata") if k in case}
    found = inference.partial_likelihood(sample, padded(colon.RISK), **options)
    assert found == pytest.approx(colon.IN_R[name]["likelihood"][0], rel=1e-12)
    assert inference.concordance(sample, padded(colon.RISK)) == pytest.approx(
        colon.IN_R[name]["harrell"][0], 1e-10
    )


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


@pytest.mark.x64_off
def test_a_log_risk_of_minus_infinity_is_no_risk():
    sample, others = core.make_sample(TIME, EVENT), np.arange(12) != 8
    risk = np.where(others, RISK, -np.inf)
    value, slope = jax.value_and_grad(lambda x: inference.partial_likelihood(sample, x))(risk)
    assert value == pytest.approx(
        inference.partial_likelihood(core.take(sample, others), RISK[others])
    )
    assert np.isfinite(slope).all()
    assert inference.partial_likelihood(sample, np.roll(risk, 1)) == -np.inf
