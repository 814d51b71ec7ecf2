"""Limits about a kernel estimate that allow for its smoothing bias."""

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases
from tests.calls import classical_fit

pytestmark = pytest.mark.x64_off

Z = stats.norm.ppf(0.975)
TIME, EVENT = cases.lifetimes(0, 20, digits=1)
AT = [0.3, 0.7]


def variation(values):
    return np.abs(np.diff(values)).sum()


@pytest.mark.parametrize("estimand", ["hazard", "density"])
def test_the_published_upper_limit_on_colon_is_about_as_smooth_as_its_curve(estimand):
    fit = jps.presmooth("days", "died", jps.datasets.colon(), estimand=estimand, bandwidth="plugin")
    lower, upper = fit.interval()
    assert variation(upper) < 2 * variation(fit.estimate)
    assert np.all(lower[5:] > 0)
    assert np.median((upper - lower) / fit.standard_error()) < 1.35 * 2 * 1.96


@pytest.mark.filterwarnings("ignore:.*chance does not explain")
@pytest.mark.slow
def test_published_rates_cover_near_their_level():
    at, hits = np.linspace(0.3, 1, 8), []
    for seed in range(150):
        fit = jps.presmooth(*cases.lifetimes(seed, 200), estimand="h", bandwidth=(0.3, 0.5))
        lower, upper = fit.interval(at)
        hits.append((lower <= 1.5 * at**0.5) & (1.5 * at**0.5 <= upper))
    assert 0.93 < np.mean(hits) < 0.975


def test_a_presmoothed_survival_lies_at_the_centre_of_its_limits():
    fit, at = jps.presmooth(*cases.lifetimes(0, 200), bandwidth=0.5), np.linspace(0.3, 1, 8)
    np.testing.assert_allclose(np.mean(fit.interval(at, scale="linear"), axis=0), fit(at))
    mean = fit.restricted_mean(1)
    assert (mean.lower + mean.upper) / 2 == pytest.approx(mean.value)


def test_limits_do_not_smooth_across_a_mass_of_censoring():
    """All other rows are events, so kept apart they stay events."""
    time, event = np.r_[np.arange(1, 31), np.full(30, 15.5)], np.arange(60) < 30
    fit = jps.presmooth(time, event, bandwidth=3)
    bias, error = fit(15) - classical_fit(time, event)(15), fit.standard_error(15)
    assert fit.value_at(15).standard_error == pytest.approx(np.hypot(bias, error))


def test_without_undersmoothing_the_limits_are_about_the_estimate():
    fit = jps.presmooth(TIME, EVENT, bandwidth=0.8)
    power = np.exp(Z * fit.standard_error(AT) / (fit(AT) * -np.log(fit(AT))))
    limits = fit.interval(AT, undersmooth=False)
    np.testing.assert_allclose(limits, [fit(AT) ** power, fit(AT) ** (1 / power)])
