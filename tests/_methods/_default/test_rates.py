"""The default hazard and density, and their limits."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases

pytestmark = pytest.mark.x64_off


def test_a_heavy_tail_is_followed():
    tail = stats.lognorm(4, scale=np.e**3)
    at = tail.ppf([0.05, 0.5, 0.9])
    fit = jps.presmooth(tail.ppf(cases.even_levels(60)), estimand="h")
    np.testing.assert_allclose(fit(at), tail.pdf(at) / tail.sf(at), rtol=0.15)


def test_seasons_show_and_a_kernel_that_smooths_them_away_warns():
    grid = np.linspace(0, 10, 10001)
    total = 0.1 * (grid + 0.3 * (1 - np.cos(2 * np.pi * grid)) / (2 * np.pi))
    time = np.interp(-np.log(cases.even_levels(50_000)), total, grid)
    at = np.linspace(0.5, 9.5, 37)
    fit = pickle.loads(pickle.dumps(jps.presmooth(time, time < 10, estimand="h")))
    np.testing.assert_allclose(fit(at), 0.1 * (1 + 0.3 * np.sin(2 * np.pi * at)), rtol=0.06)
    with pytest.warns(jps.PresmoothWarning, match="the curve expects .* a narrower bandwidth"):
        jps.presmooth(time, time < 10, estimand="h", bandwidth=(0, 1.5), boundary="both")


def test_limits_are_smooth_and_open_where_the_data_are_silent():
    time = np.linspace(1, 60, 60) ** 1.01
    fit = jps.presmooth(time, np.isin(np.arange(60), [9, 20, 30, 39]), estimand="hazard")
    lower, upper = fit.interval([5, 25, 55, 70])
    assert (lower > 0).tolist() == [False, True, False, False]
    assert np.isfinite(upper).tolist() == [True, True, True, False]
    # Four events cannot place a rate more closely than Poisson's limits do.
    assert upper[1] / lower[1] > stats.gamma.ppf(0.975, 4.5) / stats.gamma.ppf(0.025, 4.5)
    fit = jps.presmooth(*cases.lifetimes(0, 150), estimand="hazard")
    for limit in fit.interval(np.linspace(0.2, 1, 200)):
        assert np.abs(np.diff(np.log(limit), 2)).max() < 2e-3


def test_without_events_the_upper_limit_is_poissons():
    with pytest.warns(jps.PresmoothWarning, match="no events"):
        fit = jps.presmooth([1.5, 2.2, 6.3], [0, 0, 0], estimand="h")
    assert fit.interval(2) == pytest.approx((0, -np.log(0.025) / 10))


@pytest.mark.parametrize("scale", ["auto", "log"])
def test_where_events_have_stopped_the_upper_limit_is_near_poissons(scale):
    upper = jps.presmooth(*cases.EVENTS_STOP, estimand="hazard").interval(
        [2, 35, 40, 55, 60], scale=scale
    )[1]
    whole_stretch, one_unit = stats.gamma.ppf(0.975, 1) / np.array([300 * 30, 300])
    assert np.all((upper > 0.98 * whole_stretch) & (upper < one_unit))
