"""The formulas of confidence limits, and the critical values of bands."""

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth._variance import _limits
from jaxpresmooth._variance._classical import Classical
from tests import cases
from tests.calls import classical_fit

Z = stats.norm.ppf(0.975)
TIME, EVENT = cases.lifetimes(0, 20, digits=1)
AT = [0.3, 0.7]


@pytest.mark.parametrize("events", [0, 3, 10, 30, 57, 60])
def test_without_censoring_the_limits_are_jeffreyss_or_at_the_ends_the_exact_ones(events):
    share = np.array(events / 60)
    counts = Classical(share, share * (1 - share) / 60, np.array(1 / 60))
    expected = {0: (0, 1 - 0.025 ** (1 / 60)), 60: (0.025 ** (1 / 60), 1)}.get(
        events, stats.beta.ppf([0.025, 0.975], events + 0.5, 60.5 - events)
    )
    found = _limits.probability_limits(counts, stats.norm.ppf(0.975))
    # The cube root is least exact for a count of 0, where it is 1.3% short.
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_count_has_gamma_limits():
    counts = Classical(np.array([0, 0.07]), np.array([0, 0.0007]), np.full(2, 0.01))
    lower, upper = _limits.hazard_limits(counts, stats.norm.ppf(0.975))
    np.testing.assert_allclose(100 * lower, [0, stats.gamma.ppf(0.025, 7.5)], rtol=0.005)
    np.testing.assert_allclose(100 * upper, stats.gamma.ppf(0.975, [1, 7.5]), rtol=0.01)


@pytest.mark.parametrize("points", [1, 5, 200])
def test_the_bands_critical_values_are_those_of_simulated_processes(points):
    noise, level = np.random.default_rng(0).normal(size=(20000, 200)), np.array(0.95)
    variances = np.geomspace(1, 40, points)
    walk = np.cumsum(noise[:, :points] * np.sqrt(np.diff(variances, prepend=0)), axis=1)
    expected = np.quantile(np.abs(walk / np.sqrt(variances)).max(axis=1), 0.95)
    assert _limits.step_critical(np.diff(np.log(variances)), level) == pytest.approx(
        expected, abs=0.08
    )

    at = np.linspace(50, 150, points)
    weights = stats.norm.pdf(np.arange(200)[:, None], at, 10)
    smooth = noise @ (weights / np.linalg.norm(weights, axis=0))
    expected = np.quantile(np.abs(smooth).max(axis=1), 0.95)
    assert _limits.smooth_critical(at / (10 * 2**0.5), level) == pytest.approx(expected, abs=0.08)


@pytest.mark.x64_off
def test_limits_where_survival_is_1_or_0():
    lower, upper = classical_fit([1, 2, 3], [0, 0, 1]).interval([2, 3])
    assert (lower.tolist(), upper.tolist()) == ([1, 0], [1, 1])
    fit = classical_fit([1, 2, 3])
    assert fit.interval(3) == (0, fit.interval(2)[1])
    assert fit.standard_error(3) == 0


@pytest.mark.x64_off
def test_the_distributions_limits_mirror_those_of_survival():
    mirrored = classical_fit(TIME, EVENT, estimand="distribution").interval(AT)
    np.testing.assert_allclose(
        mirrored[::-1], 1 - np.array(classical_fit(TIME, EVENT).interval(AT))
    )


@pytest.mark.x64_off
def test_a_window_without_events_still_has_an_upper_limit():
    fit = classical_fit([1, 2, *[20] * 10], [1, 1, *[0] * 10], estimand="hazard", bandwidth=3)
    assert fit(10) == 0
    assert fit.interval(10) == pytest.approx((0, Z**2 * 5 / 7 / (3 * 10)))
    assert fit.interval(21) == (0, np.inf)
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        assert "unbounded" in repr(fit.value_at(21))
