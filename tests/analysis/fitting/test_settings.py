"""Each choice of presmoother and bandwidth gives its estimator, or is refused."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core
from tests import cases, slow

TIME, EVENT = cases.lifetimes(0)
UNKNOWN = np.random.default_rng(0).random(50) < 0.3
INCOMPLETE = np.where(UNKNOWN, np.nan, EVENT)
AT = np.linspace(0.1, 1.2, 5)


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
