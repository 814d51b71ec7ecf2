"""Missing events and the other presmoothers, through `presmooth`."""

import pickle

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


def test_given_subdensity_bandwidths():
    def three(bandwidth, **options):
        return jps.presmooth(
            TIME, INCOMPLETE, missing="ipw", bandwidth=bandwidth, **options
        ).bandwidth.subdensities

    assert three(0.5) == (0.5, 0.5, 0.5)
    assert three((1, 2, 3)) == three(((1, 2, 3), 0.4), estimand="hazard") == (1, 2, 3)


def test_a_models_probabilities_as_a_function_or_a_column():
    expected = slow.curve("survival", TIME, np.exp(-TIME), AT)
    for given in (lambda t: np.exp(-t), pd.Series(np.exp(-TIME))):
        for event, missing in ((EVENT, "raise"), (INCOMPLETE, "dikta")):
            fit = jps.presmooth(TIME, event, presmoothing=given, missing=missing, at=AT)
            np.testing.assert_allclose(fit.estimate, expected)
            np.testing.assert_allclose(fit.event_probability, np.exp(-TIME))


def test_an_infinite_bandwidth_is_koziol_green():
    fit = jps.presmooth(TIME, EVENT, estimand="H", bandwidth=np.inf, at=AT)
    np.testing.assert_allclose(
        fit.estimate, EVENT.mean() * slow.curve("cumulative_hazard", TIME, 1 + 0 * EVENT, AT)
    )
    assert "Koziol-Green" in repr(fit)


PURE = {
    "logistic": (
        {"presmoothing": "logistic"},
        lambda s, b: core.survival(core.logistic_events(s), AT),
    ),
    "local linear": (
        {"presmoothing": "local_linear"},
        lambda s, b: core.survival(core.local_linear_events(s, b.presmoothing), AT),
    ),
    "varying": (
        {"bandwidth": "varying"},
        lambda s, b: core.survival(core.smooth_events(s, b.varying), AT),
    ),
    "product": (
        {"presmoothing": "product", "estimand": "h"},
        lambda s, b: core.product_hazard(s, AT, b.presmoothing, b.smoothing, boundary="left"),
    ),
}


TITLES = {
    "logistic": "Survival (Kaplan-Meier with logistic presmoothing)",
    "local linear": "Survival (Kaplan-Meier with local-linear presmoothing, biweight kernel)",
    "varying": "Survival (presmoothed Kaplan-Meier, biweight kernel)",
    "product": "Hazard (product-type, biweight kernel, boundary correction: left)",
}


@pytest.mark.parametrize("name", PURE)
def test_each_estimator_is_its_pure_function_and_can_be_stored(name):
    options, pure = PURE[name]
    fit = pickle.loads(pickle.dumps(jps.presmooth(TIME, EVENT, **options)))
    with jax.enable_x64(True):
        expected = np.asarray(pure(cases.padded(TIME, EVENT), fit.bandwidth))
    np.testing.assert_allclose(fit(AT), expected)
    assert repr(fit).splitlines()[0] == TITLES[name]
    assert repr(fit) == repr(jps.presmooth(TIME, EVENT, **options))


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


BAD = {
    "'dikta' is not supported with 'none'": {"missing": "dikta", "presmoothing": "none"},
    "'ipw' is not supported with 'logistic'": {"missing": "ipw", "presmoothing": "logistic"},
    "'tsb' is not supported without": {"bandwidth": "tsb"},
    "'varying' is not supported": {"bandwidth": "varying", "missing": "ipw"},
    "only for the hazard": {"presmoothing": "product"},
    "needs a positive": {"presmoothing": "product", "estimand": "h", "bandwidth": (0, 1)},
    "that differ must be positive": {"missing": "ipw", "bandwidth": (0, 1, 2)},
    r"in \[0, 1\]; row 0 has 2": {"presmoothing": np.full(50, 2.0)},
    r"in \[0, 1\]; row \d+ has nan": {"presmoothing": lambda t: t * np.nan},
    "one probability for each time": {"presmoothing": lambda t: t[:3]},
    "missing in every row": {"event": TIME * np.nan, "missing": "dikta"},
}


@pytest.mark.parametrize("cause", BAD)
def test_what_cannot_work_is_refused(cause):
    with pytest.raises(ValueError, match=cause):
        jps.presmooth(**{"time": TIME, "event": EVENT} | BAD[cause])
