"""Bootstrap limits on a data frame."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases

ARM, AT = np.arange(500) % 2, np.array([0.4, 0.8])


@pytest.fixture(scope="module")
def fits():
    return jps.presmooth(*cases.lifetimes(0, 500), by=ARM, presmoothing="none")


def assert_near(found, expected):
    np.testing.assert_allclose(found.value, expected.value)
    np.testing.assert_allclose(found.standard_error, expected.standard_error, rtol=0.2)
    for side in ("lower", "upper"):
        gap = np.abs(getattr(found, side) - getattr(expected, side))
        assert np.all(gap < 0.7 * expected.standard_error)


@pytest.mark.parametrize("method", ["bootstrap", "percentile", "bca"])
@pytest.mark.parametrize(
    ("name", "at"), [("value_at", AT), ("quantile", 0.3), ("restricted_mean", 1)]
)
@pytest.mark.slow
def test_summaries_and_their_contrasts_are_near_greenwoods(fits, method, name, at):
    found, expected = getattr(fits, name)(at, method=method), getattr(fits, name)(at)
    assert_near(found[0], expected[0])
    assert_near(found.ratio(0, 1), expected.ratio(0, 1))
    assert_near(pickle.loads(pickle.dumps(found)).difference(0, 1), expected.difference(0, 1))
    assert "from 1,000 resamples" in repr(found.difference(0, 1))


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_a_p_value_is_the_level_at_which_the_limits_reach_no_difference(fits, method):
    p = fits.restricted_mean(1, method=method).difference(0, 1).p_value
    found = fits.restricted_mean(1, 1 - p, method=method).difference(0, 1)
    assert min(abs(found.lower), abs(found.upper)) < 0.02 * found.standard_error


def test_tables_bands_plots_and_curves_of_contrasts_take_the_method(fits):
    row = fits.table(AT, horizon=1, method="bca").to_frame("pandas").iloc[1]
    assert row.restricted_mean_lower == fits[1].restricted_mean(1, method="bca").lower
    for curve in (fits[0], fits.difference(0, 1)):
        band, pointwise = (f(AT, method="percentile") for f in (curve.band, curve.interval))
        assert np.all((band[0] < pointwise[0]) & (band[1] > pointwise[1]))
    shade = fits[0].plot(method="percentile").collections[0].get_paths()[0].vertices
    assert fits[0].interval(fits[0].times, method="percentile")[0][99] in shade[:, 1]


def test_clusters_in_both_groups_are_drawn_once_for_both():
    time, event = (np.repeat(column, 2) for column in cases.lifetimes(0, 60))
    twins = jps.presmooth(time, event, by=ARM[:120], cluster=np.arange(120) // 2, bandwidth=0)
    found = twins.value_at(0.5, method="percentile")
    assert found[0].standard_error == pytest.approx(twins[0].standard_error(0.5), rel=0.1)
    assert found.difference(0, 1).standard_error == 0


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"bandwidth": "plugin"}])
def test_a_hazard_that_chooses_its_smoothness_is_not_misled_by_repeated_times(options):
    def hazard(seed):
        return jps.presmooth(*cases.lifetimes(seed, 128), estimand="h", **options)

    at = np.array([0.4, 0.5, 0.6, 0.7])
    truth = np.std([hazard(seed)(at) for seed in range(150)], axis=0)
    how = {"method": "bootstrap", "reselect": True, "resamples": 60}
    errors = [hazard(seed).standard_error(at, **how) for seed in range(12)]
    assert 0.8 < np.mean(errors) / truth.mean() < 1.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reselect": True}, "needs method="),
        ({"reselect": True, "method": "bca"}, "selector is 'fixed'"),
    ],
)
def test_choosing_again_needs_resamples_and_a_selector(fits, options, message):
    with pytest.raises(ValueError, match=message):
        fits[0].interval(AT, **options)


def one_event_against_none():
    time = np.append(np.arange(6.0, 26), np.append(3, np.arange(7.0, 26)))
    return jps.presmooth(time, by=np.repeat([*"ab"], 20), estimand="distribution", bandwidth=0)


@pytest.mark.parametrize("method", ["percentile", "bca"])
@pytest.mark.parametrize("contrast", ["ratio", "difference"])
def test_a_group_without_events_gives_a_contrast_its_analytic_limits(method, contrast):
    fits = one_event_against_none()
    expected = getattr(fits.value_at(5), contrast)("a", "b")
    with pytest.warns(jps.PresmoothWarning, match="resamples cannot show its uncertainty"):
        found = getattr(fits.value_at(5, method=method), contrast)("a", "b")
    with pytest.warns(jps.PresmoothWarning, match="resamples cannot show its uncertainty"):
        limits = getattr(fits, contrast)("a", "b").interval(5, method=method)
    assert limits == (found.lower, found.upper) == (expected.lower, expected.upper)
    assert found.lower <= (contrast == "ratio") < found.upper
    assert not found.p_value < 0.05


def test_a_mean_count_before_its_first_event_is_no_certainty():
    time, entry = np.tile([8.0, 12], 40), np.tile([0.0, 8], 40)
    time[40], entry[41] = 3, 3
    rows = {"entry": entry, "id": np.arange(80) // 2, "by": np.repeat([*"ab"], 40)}
    fits = jps.cumulative_incidence(time, np.tile([1, 0], 40), **rows, estimand="mean_count")
    with pytest.warns(jps.PresmoothWarning, match="resamples cannot show its uncertainty"):
        resampled = fits.value_at(5, method="percentile").ratio(("a", 1), ("b", 1))
    for found in (resampled, fits.value_at(5).ratio(("a", 1), ("b", 1))):
        assert found.upper > 1
        assert not found.p_value < 0.05
    with pytest.warns(jps.PresmoothWarning, match="resamples cannot show its uncertainty"):
        fits["a", 1].interval(5, method="percentile")


def test_resamples_that_reach_neither_median_are_counted():
    time = np.tile(np.arange(1.0, 17), 2)
    fits = jps.presmooth(time, time < 10, by=np.repeat([*"ab"], 16), presmoothing="none")
    with pytest.warns(jps.PresmoothWarning, match="of 1,000 resamples .* not reached"):
        (message,) = fits.quantile(method="percentile").difference("a", "b").warnings
    # A median is not reached if under 8 of the 16 draws are among the 9 events.
    chance = stats.binom.cdf(7, 16, 9 / 16) ** 2
    assert abs(int(message.split()[0]) - 1000 * chance) < 3 * np.sqrt(1000 * chance)


def test_the_bootstrap_interval_is_near_the_analytic_one():
    fit = jps.presmooth(*cases.alloauto("allo"), bandwidth=5)
    found = fit.interval([6, 12], method="bootstrap")
    np.testing.assert_allclose(found, fit.interval([6, 12]), atol=0.015)
    assert not np.array_equal(found, fit.interval([6, 12]))
