"""Refusing bad settings, and jobs that could not finish."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases


@pytest.mark.parametrize(
    "setting",
    [
        {"resamples": 0},
        {"resamples": 2.5},
        {"weight_quantiles": (0.8, 0.2)},
        {"weight_quantiles": (20, 80)},
        {"upper_limit": 0},
        {"upper_limit": None},
        {"smoothing_grid": [0, 1]},
        {"presmoothing_grid": []},
        {"presmoothing_grid": "R"},
        {"pilot_grid": [[1, 2], [3]]},
        {"mixture_start": [1] * 8},
        {"pilots": {"curvature": -1}},
        {"bins": 1},
        {"tie_tolerance": 1},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        jps.Control(**setting)


@pytest.mark.parametrize(
    ("estimand", "selector", "settings"),
    [
        ("S", "bootstrap", {"resamples": 10**12}),
        (
            "h",
            "bootstrap",
            dict.fromkeys(("presmoothing_grid", "smoothing_grid"), np.arange(1, 10**6)),
        ),
        ("h", "plugin", {"integration_points": 10**12}),
    ],
)
def test_an_absurd_job_is_refused_with_its_limit(estimand, selector, settings):
    with pytest.raises(ValueError, match=r"limit (of|is) \d"):
        jps.presmooth(
            *cases.lifetimes(0),
            estimand=estimand,
            bandwidth=selector,
            control=jps.Control(**settings),
        )
