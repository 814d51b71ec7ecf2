"""`hazard_ratio`: against R's Cox model, and where a ratio has no finite estimate."""

import math

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases, colon
from tests.analysis.adjusted import DATA, N, adjusted_numbers, ratios
from tests.entry_points import cohort

COLON, MODELS = cases.colon_models()
Warned = jps.PresmoothWarning
BASE = cohort(0)


@pytest.mark.parametrize("name", MODELS)
def test_adjusted_hazard_ratios_equal_coxphs(name):
    model = jps.hazard_ratio(
        "time", "died", COLON, by="treatment", adjust=["age", "nodes"], **MODELS[name]
    )
    found, expected = model.coefficients().to_frame("pandas"), cases.COX_IN_R[name]
    assert found["term"].tolist() == ["treatment: Lev+5FU", "treatment: Obs", "age", "nodes"]
    np.testing.assert_allclose(found["coefficient"], expected["coefficients"], rtol=1e-9)
    np.testing.assert_allclose(found["standard_error"] ** 2, expected["covariance"][::5], 1e-8)
    assert model.ratio("Obs", "Lev").upper == pytest.approx(found["upper"][1])
    assert "adjusting for age and nodes" in model.describe()


def test_a_category_without_events_leaves_the_groups_ratio_and_one_that_is_the_group_does_not():
    is_well = ~DATA["event"] & (np.arange(N) % 2 == 0)
    with pytest.warns(Warned, match="no finite coefficient for 'site: Annex'"):
        model = ratios(DATA | {"site": np.where(is_well, "Annex", DATA["site"])})
    others = ratios({name: x[~is_well] for name, x in DATA.items()})
    np.testing.assert_allclose(adjusted_numbers(model), adjusted_numbers(others), rtol=1e-7)
    assert model.coefficients().to_frame("pandas")["coefficient"].isna().sum() == 1
    assert "Compared with arm: 0; site: North." in str(model.coefficients())
    with pytest.warns(Warned, match="constant within the strata"):
        found = ratios(strata="site")
    np.testing.assert_allclose(
        adjusted_numbers(found), adjusted_numbers(ratios(adjust="age", strata="site"))
    )
    with pytest.raises(ValueError, match="cannot be told apart from the effects of 'dose'"):
        ratios(DATA | {"dose": 50 * DATA["arm"]}, ["age", "dose"])


def test_a_coefficient_survives_tiny_units_and_a_code_for_a_missing_value():
    def of_age(data):
        table = ratios(data, "age").coefficients().to_frame("pandas")
        return table[["coefficient", "standard_error"]].to_numpy()[1]

    np.testing.assert_allclose(of_age(DATA | {"age": DATA["age"] / 1e5}), 1e5 * of_age(DATA))
    # So low a risk is out of every risk set.
    is_coded = np.arange(N) == np.argmin(DATA["event"])
    expected = of_age({name: x[~is_coded] for name, x in DATA.items()})
    np.testing.assert_allclose(
        of_age(DATA | {"age": np.where(is_coded, -99999, DATA["age"])}), expected, 1e-6
    )


@pytest.mark.x64_on
@pytest.mark.parametrize("name", colon.CASES)
def test_hazard_ratios_equal_coxphs(name):
    model = jps.hazard_ratio(
        colon.TIME, colon.EVENT, by=colon.COLON["treatment"], **colon.CASES[name]
    )
    for arm, log_ratio, error in zip(
        ("Lev+5FU", "Obs"), colon.IN_R[name]["log_ratios"], colon.IN_R[name]["errors"], strict=True
    ):
        found = model.ratio(arm, "Lev")
        assert np.log(found.value) == pytest.approx(log_ratio, abs=1e-9)
        assert np.log(found.upper / found.value) == pytest.approx(1.959963984540054 * error, 1e-8)
        assert found.p_value == pytest.approx(math.erfc(abs(log_ratio / error) / 2**0.5), 1e-7)


@pytest.mark.x64_on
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


@pytest.mark.x64_on
def test_groups_that_share_no_stratum_are_told_so():
    with pytest.warns(jps.PresmoothWarning, match="never at risk together"):
        model = jps.hazard_ratio([1, 2, 3, 4], by=list("abab"), strata=list("abab"))
    assert np.isnan(model.ratio("a", "b").value)


@pytest.mark.x64_on
def test_frequency_weights_repeat_rows_under_breslows_method_and_efrons_says_so():
    time, arm, weight = np.array([1, 1, 2, 2, 3, 3]), np.arange(6) % 2, [6, 3, 2, 3, 1, 4]
    weighted = jps.hazard_ratio(time, by=arm, weight=weight, ties="breslow")
    repeated = jps.hazard_ratio(time.repeat(weight), by=arm.repeat(weight), ties="breslow")
    assert weighted.ratio(1, 0).upper == pytest.approx(repeated.ratio(1, 0).upper)
    assert "Efron's method counts rows" in str(jps.hazard_ratio(time, by=arm, weight=weight))


def test_unnamed_strata_are_called_strata():
    found = jps.hazard_ratio(BASE["time"], by=BASE["arm"], strata=BASE["ill"])
    assert "within strata" in repr(found)
