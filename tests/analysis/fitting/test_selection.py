"""The selectors, as `presmooth` runs them with the user's settings."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core
from tests import cases, slow

TIME, EVENT = cases.lifetimes(0)
UNKNOWN = np.random.default_rng(0).random(50) < 0.3
INCOMPLETE = np.where(UNKNOWN, np.nan, EVENT)
AT = np.linspace(0.1, 1.2, 5)
FEW = jps.Control(resamples=32)
ALLO = cases.alloauto("allo")
FIFTY_RESAMPLES = jps.Control(resamples=50)


@pytest.mark.parametrize("missing", ["dikta", "ipw"])
@pytest.mark.parametrize("estimand", ["survival", "hazard"])
@pytest.mark.slow
def test_the_papers_selector_is_the_two_step_eisb_and_the_default_uses_it(missing, estimand):
    column = pd.Series(INCOMPLETE).astype("boolean")
    options = {"estimand": estimand, "missing": missing, "control": FEW, "at": AT}
    fit, default = (jps.presmooth(TIME, column, bandwidth=b, **options) for b in ("eisb", "auto"))
    with jax.enable_x64(True):
        sample = cases.padded(TIME, INCOMPLETE)
        three = [
            float(bandwidths.subdensity(jax.random.key(0), sample, of, resamples=32).bandwidth)
            for of in core.Subdensities._fields
        ]
        filled = getattr(core, f"{missing}_events")(sample, tuple(three))
        expected = (
            core.survival(filled, AT)
            if estimand == "survival"
            else core.hazard(filled, AT, fit.bandwidth.smoothing, boundary="left")
        )
    np.testing.assert_allclose(fit.bandwidth.subdensities, three)
    np.testing.assert_allclose(fit.estimate, np.asarray(expected))
    assert default.bandwidth.subdensities == fit.bandwidth.subdensities
    assert default.bandwidth.subdensity_selector == "eisb"
    assert fit._facts()["unknown events"] == str(UNKNOWN.sum())
    assert "complete rows only" in fit.plot(classical=True).get_legend().get_texts()[0].get_text()


def test_a_fixed_end_of_follow_up_leaves_the_bandwidths_alone():
    life = np.random.default_rng(0).exponential(2, 2000)
    event = np.where(np.arange(2000) % 5, life <= 1, np.nan)
    options = {"bandwidth": "tsb", "at": 0.5}
    fit = jps.presmooth(np.minimum(life, 1), event, missing="dikta", **options)
    assert min(fit.bandwidth.subdensities) > 0.02
    weighted = jps.presmooth(np.minimum(life, 1), event, missing="ipw", **options)
    np.testing.assert_allclose(
        [fit(0.5), weighted(0.5), weighted(1)], np.exp([-0.25, -0.25, -0.5]), atol=0.03
    )


def test_the_product_hazard_cross_validates_with_its_own_kernel():
    fit = jps.presmooth(
        *cases.alloauto("allo"), estimand="h", presmoothing="product", kernel="triweight"
    )
    assert (
        round(fit.bandwidth.presmoothing, 2)
        == cases.EXPECTED["allo"]["selectors"]["triweight"]["cv_pilot"]
    )


def test_a_logistic_hazard_selects_its_bandwidth_despite_missing_events():
    fit = jps.presmooth(
        TIME, INCOMPLETE, estimand="h", presmoothing="logistic", missing="dikta", boundary="none"
    )
    assert fit.bandwidth.status <= jps.Status.UPPER_LIMIT
    p = jps.presmooth(TIME[~UNKNOWN], EVENT[~UNKNOWN], presmoothing="logistic").event_probability
    line = np.polyfit(TIME[~UNKNOWN], special.logit(p), 1)
    everywhere = special.expit(np.polyval(line, TIME))
    np.testing.assert_allclose(
        fit(AT), slow.curve("hazard", TIME, everywhere, AT, fit.bandwidth.smoothing)
    )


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
        jps.presmooth(
            *ALLO, bandwidth="bootstrap", seed=s, control=FIFTY_RESAMPLES
        ).bandwidth.surface.mise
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
