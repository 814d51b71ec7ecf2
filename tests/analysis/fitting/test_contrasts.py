"""The limits and p-values of differences and ratios between groups."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests.calls import fit_arms

PBC = jps.datasets.pbc()


def test_contrasts_of_restricted_means_are_walds_and_keep_their_label():
    means = fit_arms(bandwidth=0).restricted_mean(24)
    (a, ea), (b, eb) = ((one.value, one.standard_error) for one in means.values())
    difference, ratio = means.difference(1, 2), means.ratio(1, 2)
    assert difference.p_value == pytest.approx(2 * stats.norm.sf(abs(a - b) / np.hypot(ea, eb)))
    assert ratio.value == pytest.approx(a / b)
    assert ratio.standard_error == pytest.approx(a / b * np.hypot(ea / a, eb / b))
    frame = pd.concat([one.to_frame("pandas") for one in (difference, ratio)])
    assert frame.contrast.tolist() == ["1 − 2", "1 / 2"]
    assert frame.p_value.tolist() == [difference.p_value, ratio.p_value]


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_a_p_value_agrees_with_its_limits(kind):
    fits, at = (
        jps.presmooth("time", "status", PBC, event_value=2, by="sex"),
        np.linspace(300, 4000, 60),
    )
    found = getattr(fits.value_at(at, 0.9), kind)("f", "m")
    excludes = (found.lower > (kind == "ratio")) | (found.upper < (kind == "ratio"))
    assert 0 < excludes.mean() < 1
    np.testing.assert_array_equal(found.p_value < 0.1, excludes)


def test_one_event_against_none_is_no_evidence():
    time, arm = np.r_[1, np.full(39, 9)], np.arange(40) // 20
    fits = jps.presmooth(time, by=arm, estimand="distribution", presmoothing="none")
    values, most = fits.value_at(5), 1 - 0.025 ** (1 / 20)  # Clopper and Pearson's, for 0 of 20
    assert values[1].upper == 0  # as in R
    expected = 0.05 - np.hypot(0.05 - values[0].lower, most)
    assert values.difference(0, 1).lower == pytest.approx(expected, abs=0.005)
    assert fits.difference(0, 1).interval(5)[0] == values.difference(0, 1).lower
    assert values.difference(0, 1).p_value > 0.5
    assert values.ratio(1, 0).lower == 0
    assert values.ratio(1, 0).upper > 1 > values.ratio(0, 1).lower
    with pytest.warns(jps.PresmoothWarning, match="rests on few events"):
        assert fits.restricted_mean(5).difference(0, 1).upper > 0.4


def test_a_median_that_is_not_reached_is_known_only_to_be_late():
    time, arm = np.r_[1:22, np.full(19, 30)], np.arange(40) // 20
    medians = jps.presmooth(time, time < 30, by=arm, presmoothing="none").quantile()
    assert medians.ratio(0, 1).upper == pytest.approx(medians[0].upper / 30)
    assert "unbounded below" in repr(medians.difference(0, 1))


def two_arms(seed, shape, n=100, **options):
    """Weibull lifetimes with a hazard ratio of 0.7."""
    rng, arm = np.random.default_rng(seed), np.arange(2).repeat(n)
    life = (rng.exponential(size=2 * n) / 0.7**arm) ** (1 / shape)
    censoring = rng.uniform(0, 3, 2 * n)
    rows = np.minimum(life, censoring), life <= censoring
    return jps.presmooth(*rows, by=arm, estimand="hazard", **options)


def share_of_own_widths(fits, at, **options):
    """The ratio's reach above its estimate, over what the groups' own limits add up to."""
    above = np.log(fits[1].interval(at, **options)[1] / fits[1](at))
    below = np.log(fits[0].interval(at, **options)[0] / fits[0](at))
    ratio = fits.ratio(1, 0)
    return np.log(ratio.interval(at, **options)[1] / ratio(at)) / np.hypot(above, below)


@pytest.mark.slow
def test_a_hazard_ratio_drops_only_the_spare_allowance_for_bias():
    at, level = np.array([0.5, 0.8]), two_arms(0, 1)
    np.testing.assert_allclose(share_of_own_widths(level, at), 0.75**0.5, atol=0.02)
    np.testing.assert_allclose(share_of_own_widths(two_arms(0, 6), at + 0.3), 1)
    np.testing.assert_allclose(share_of_own_widths(two_arms(0, 1, n=1500), at), 1)
    resampled = {"method": "bootstrap", "resamples": 20}
    np.testing.assert_allclose(share_of_own_widths(level, at, **resampled), 1)
    for options in ({}, resampled):
        found = level.value_at(at, **options).ratio(1, 0)
        expected = level.ratio(1, 0).interval(at, **options)
        np.testing.assert_allclose([found.lower, found.upper], expected)


@pytest.mark.slow
def test_a_hazard_ratios_limits_cover_near_their_level():
    at = np.linspace(0.2, 1.1, 5)
    lower, upper = np.swapaxes(
        [two_arms(k, 1.2).ratio(1, 0).interval(at) for k in range(300)], 0, 1
    )
    assert 0.93 < np.mean((lower < 0.7) & (upper > 0.7)) < 0.975
