"""Transition probabilities as fitted curves, by any method."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests.calls import COLON, fit_illness_death, fit_recovery

pytestmark = pytest.mark.x64_off


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"markov": True},
        {"bandwidth": "plugin"},
        pytest.param({"bandwidth": np.inf}, marks=pytest.mark.filterwarnings("ignore:At time")),
        {"presmoothing": "logistic"},
    ],
    ids=str,
)
def test_every_methods_probabilities_add_up_and_stay_near_the_classical_ones(options):
    fits, classical = fit_recovery(start=8, **options), fit_recovery(start=8, presmoothing="none")
    at = np.arange(40.0)
    for source in (1, 2):
        found = np.array([fits[source, state](at) for state in (1, 2, 3)])
        assert np.all((found >= 0) & (found <= 1))
        np.testing.assert_allclose(found.sum(axis=0), 1, atol=1e-12)
        np.testing.assert_array_equal(found[source - 1, :9], 1)
        assert 1e-3 < np.abs(found[2] - classical[source, 3](at))[:25].max() < 0.2


def test_interpolated_errors_are_near_the_exact_ones(monkeypatch):
    fit, at = fit_illness_death(presmoothing="none")[0, 1], np.linspace(100, 2500, 300)
    exact = fit.standard_error(at)
    monkeypatch.setattr("jaxpresmooth._methods._states._MOST_DERIVATIVES", 0)
    np.testing.assert_allclose(fit.standard_error(at), exact, rtol=0.02)


@pytest.mark.parametrize("method", [{"presmoothing": "none"}, {}])
@pytest.mark.slow
def test_a_curve_that_only_rises_or_falls_has_quantiles(method):
    fits = fit_illness_death(start=365, **method)
    is_ill = (COLON["recurred"] == 1) & (COLON["recurrence_days"] <= 365) & (COLON["days"] > 365)
    plain = jps.presmooth(COLON["days"][is_ill], COLON["died"][is_ill], presmoothing="none")
    for state in (1, 2):
        found, expected = fits[1, state].quantile(), plain.quantile()
        assert found.value == pytest.approx(expected.value, rel=0 if method else 0.05)
        assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), 0.05)
    assert fits[1, 2].quantile(method="percentile", resamples=40).lower < found.value
    with pytest.raises(ValueError, match="entered and left"):
        fit_recovery(**method)[1, 1].quantile()


def test_late_exits_leave_the_mean_time_in_a_state_well_bounded():
    with pytest.warns(jps.PresmoothWarning, match="is only 7"):
        fits = fit_illness_death(COLON["treatment"] == "Lev+5FU", start=3000)
    # Nobody leaves. Clopper and Pearson's limits for the 2 who remain and for all 7 bound it.
    assert 0.025 ** (1 / 2) < fits[0, 0].restricted_mean(3300).lower / 300 < 0.025 ** (1 / 7)
