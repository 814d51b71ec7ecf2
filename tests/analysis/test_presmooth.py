import warnings

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths
from tests import cases

ALLO = cases.alloauto("allo")
FEW = jps.Control(resamples=50)


def test_fixed_bandwidths_give_float64_curves_without_changing_jax():
    expected, at = cases.EXPECTED["allo"]["fixed"][3], cases.EXPECTED["allo"]["at"]
    for estimand, name in (
        ("S", "survival"),
        ("H", "cumulative_hazard"),
        ("f", "density_both"),
        ("h", "hazard_both"),
    ):
        bandwidth = (7, 10) if estimand.islower() else 7
        fit = jps.presmooth(*ALLO, estimand=estimand, bandwidth=bandwidth, boundary="both", at=at)
        np.testing.assert_allclose(fit.estimate, expected[name], rtol=0, atol=1e-9)
        np.testing.assert_array_equal(fit(at), fit.estimate)
    assert not jax.config.jax_enable_x64


def test_the_plugin_reports_what_it_chose():
    fit, expected = (
        jps.presmooth(*ALLO, bandwidth="plugin"),
        cases.EXPECTED["allo"]["selectors"]["biweight"],
    )
    assert fit.bandwidth.presmoothing == pytest.approx(expected["step_plugin"], rel=0.02)
    assert fit.bandwidth.pilots.curvature == pytest.approx(
        expected["step_pilots"]["curvature"], rel=0.02
    )
    assert (fit.bandwidth.selector, fit.bandwidth.smoothing) == ("plugin", None)


@pytest.mark.parametrize("selector", ["plugin", "bootstrap"])
@pytest.mark.slow
def test_every_setting_reaches_its_selector(selector):
    settings = {
        "pilot_grid": np.array([9.0, 11]),
        "mixture_start": np.array([1, 5, 2, 20, 3, 40, 0.3, 0.3]),
        "weight_quantiles": (0.1, 0.9),
        "upper_limit": 0.5,
        "integration_points": 60,
        "bins": 32,
        "pilots": jps.Pilots(time_density=5.0),
    }
    if selector == "bootstrap":
        settings |= {
            "resamples": 50,
            "presmoothing_grid": np.array([4.0]),
            "smoothing_grid": np.array([1.0, 10, 60]),
        }
    found = jps.presmooth(
        *ALLO, estimand="f", bandwidth=selector, seed=3, control=jps.Control(**settings)
    ).bandwidth
    with jax.enable_x64(True):
        key = [jax.random.key(3)] if selector == "bootstrap" else []
        expected = getattr(bandwidths, selector)(*key, cases.padded(*ALLO), "f", **settings)
    np.testing.assert_allclose(found.surface.mise, np.asarray(expected.surface.mise), rtol=1e-9)
    assert round(found.pilots.event_probability, 9) in (9, 11)


def test_the_seed_decides_the_resamples():
    mise = [
        jps.presmooth(*ALLO, bandwidth="bootstrap", seed=s, control=FEW).bandwidth.surface.mise
        for s in (0, 0, 1)
    ]
    np.testing.assert_array_equal(mise[0], mise[1])
    assert not np.allclose(mise[0], mise[2])


def test_a_bandwidth_at_the_edge_of_its_grid_warns_at_the_callers_line():
    control = jps.Control(resamples=50, presmoothing_grid=np.linspace(30, 50, 32))
    with pytest.warns(jps.PresmoothWarning, match="edge of its grid.*wider grid") as caught:
        fit = jps.presmooth(*ALLO, bandwidth="bootstrap", control=control)
    assert caught[0].filename == __file__
    assert fit.bandwidth.status is jps.Status.GRID_EDGE
    assert "wider grid" in repr(fit)


@pytest.mark.parametrize(
    ("estimand", "value"), [("survival", 1), ("cumulative_hazard", 0), ("hazard", 0)]
)
def test_no_events_give_a_flat_curve_and_a_warning(estimand, value):
    with pytest.warns(jps.PresmoothWarning, match="no bandwidth can be chosen"):
        fit = jps.presmooth([1, 2, 3], [0, 0, 0], estimand=estimand)
    assert np.all(fit.estimate == value)


@pytest.mark.parametrize("bandwidth", ["auto", "plugin", "bootstrap"])
@pytest.mark.parametrize("estimand", ["survival", "hazard"])
@pytest.mark.parametrize(
    "rows",
    [
        ([3], [1]),
        ([2, 2, 2], [1, 0, 1]),
        ([0, 0], [1, 1]),
        ([0, 3, 5], [1, 1, 1]),
        (np.arange(50), np.arange(50) == 2),
    ],
    ids=["one row", "one time", "all at 0", "a time of 0", "one event"],
)
def test_degenerate_data_gives_a_finite_fit(rows, estimand, bandwidth):
    with warnings.catch_warnings(action="ignore", category=jps.PresmoothWarning):
        fit = jps.presmooth(*rows, estimand=estimand, bandwidth=bandwidth, control=FEW)
    assert cases.all_finite([fit.times, fit.estimate, fit.event_probability])
    assert np.all(fit.estimate >= 0)


def test_steps_are_not_interpolated_and_end_where_the_data_do():
    assert jps.presmooth([2, 6], presmoothing="none")(4) == 0.5
    fit = jps.presmooth([2, 5, 9], [1, 1, 0], presmoothing=False)
    assert fit.estimate[-1] == fit(1e9) == pytest.approx(1 / 3)
    assert fit([[-1, 0], [2, 3]]).round(3).tolist() == [[1, 1], [0.667, 0.667]]


def test_the_default_hazard_of_exponential_draws_is_flat_from_time_zero():
    fit = jps.presmooth(np.random.default_rng(0).exponential(1 / 2, 2000), estimand="hazard")
    np.testing.assert_allclose(fit([0, 0.3, 0.6]), 2, rtol=0.15)


@pytest.mark.parametrize("estimand", ["survival", "hazard"])
def test_days_years_and_seconds_give_the_same_curves(estimand):
    fits = {
        unit: jps.presmooth(ALLO[0] * unit, ALLO[1], estimand=estimand)
        for unit in (1, 1 / 365.25, 86400)
    }
    for unit, fit in fits.items():
        np.testing.assert_allclose(fit.times / unit, fits[1].times)
        np.testing.assert_allclose(
            fit.estimate * unit ** (estimand == "hazard"), fits[1].estimate, rtol=1e-6, atol=1e-12
        )


def test_event_probabilities_follow_the_rows_of_the_input():
    fit = jps.presmooth([3, 1, 2], [1, 1, 0], bandwidth=2)
    np.testing.assert_allclose(fit.event_probability, [16 / 25, 16 / 25, 9 / 17])


@pytest.mark.parametrize("estimand", ["survival", "hazard"])
@pytest.mark.slow
def test_the_default_is_the_pure_automatic_method_in_any_row_order(estimand):
    time, event = cases.alloauto("allo")
    fit, backwards = (jps.presmooth(time[::s], event[::s], estimand=estimand) for s in (1, -1))
    with jax.enable_x64(True):
        sample = cases.padded(time, event)
        pure = np.asarray(jps.bandwidths.auto(sample, estimand).estimator(sample, fit.times))
    assert fit.bandwidth.selector == "model_average"
    np.testing.assert_allclose(fit.estimate, backwards.estimate, rtol=1e-12)
    np.testing.assert_allclose(fit.estimate, pure)
    kernel = jps.presmooth(time, event, bandwidth=fit.bandwidth.presmoothing)
    np.testing.assert_allclose(fit.event_probability, kernel.event_probability)
