"""The max-combo test, against its weighted log-rank tests and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import core, inference, simulate
from jaxpresmooth.inference._max_combo import most_extreme
from tests import cases

KEY = jax.random.key(0)
CONTROL = simulate.weibull(1.0, 12.0)
ARMS = CONTROL, CONTROL.with_hazard_ratio(0.65)
TIME, EVENT, ENTRY = cases.late_entrants(0, 64)
ROW = np.arange(64)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("shift", [0.0, 1.5, -2.5])
@pytest.mark.slow
def test_the_max_combo_p_value_is_scipys(alternative, shift):
    sample, arm, _ = simulate.trial(KEY, ARMS, 100, accrual=24.0, events=70)
    correlation = np.asarray(inference.max_combo(sample, arm).correlation)
    z = shift + np.array([0.3, -0.4, 0.6, 0.1])
    bound = {"two-sided": abs(z), "less": -z, "greater": z}[alternative].max()
    lower = np.full(4, -bound if alternative == "two-sided" else -np.inf)
    normal = stats.multivariate_normal(cov=correlation, allow_singular=True, seed=0)
    expected = 1 - normal.cdf(np.full(4, bound), lower_limit=lower)
    found = most_extreme(z, correlation, alternative).p_value
    assert found == pytest.approx(expected, rel=0.01)


def test_the_max_combo_holds_each_weighted_test_and_keeps_its_level():
    data = jps.datasets.alloauto()
    sample, group = core.make_sample(data["time"], data["delta"]), data["type"] - 1
    found = inference.max_combo(sample, group)
    for z, (rho, gamma) in zip(found.z, [(0, 0), (0, 1), (1, 0), (1, 1)], strict=True):
        test = jps.logrank(
            "time", "delta", data, by="type", rho=rho, gamma=gamma, presmoothing="none"
        )
        assert z == pytest.approx(test.z)
        assert test.z**2 == pytest.approx(test.statistic)
        assert np.sign(test.z) == np.sign(test.observed[1] - test.expected[1])
    np.testing.assert_allclose(test.max_combo().to_frame("pandas")["p_value"], found.p_value)

    def p_value(key):
        sample, arm, _ = simulate.trial(key, [CONTROL] * 2, 300, accrual=24.0, events=200)
        return inference.max_combo(sample, arm).p_value < jnp.array([0.05, 0.5])

    level = simulate.run(p_value, 3000)
    assert np.all(abs(level.mean - [0.05, 0.5]) < 3 * level.standard_error)


@pytest.mark.slow
def test_a_stratified_max_combo_adds_up_its_strata():
    sample, arm, site = core.make_sample(TIME, EVENT, entry=ENTRY), ROW % 2, ROW % 3
    found = inference.max_combo(sample, arm, [(0, 0), (1, 1)], strata=np.array(list("xyz"))[site])
    for z, power in zip(found.z, (0.0, 1.0), strict=True):
        parts = [
            inference.logrank(core.reweight(sample, site == k), arm, rho=power, gamma=power)
            for k in range(3)
        ]
        assert z == pytest.approx(inference.z_score(jax.tree.map(lambda *x: sum(x), *parts)))
    assert np.isnan(inference.max_combo(sample, arm, strata=np.where(ROW, site, np.nan)).p_value)
