import datetime
import pickle

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases

Z = stats.norm.ppf(0.975)
TIME, EVENT = cases.lifetimes(0, 20, digits=1)
AT = [0.3, 0.7]


def classical(time, event=None, **options):
    return jps.presmooth(time, event, presmoothing="none", **options)


def test_the_median_of_an_even_count_is_the_middle_despite_rounding():
    assert classical([2, 4, 8, 10]).quantile(0.5).value == 6
    assert classical(np.arange(1, 61)).quantile([0.1, 0.5, 1]).value.tolist() == [6.5, 30.5, 60]
    assert "median    6\n" in f"{classical([2, 4, 8, 10])}\n"


def test_a_median_that_is_not_reached_says_so():
    fit = classical([1, 2, 3, 4], [1, 0, 0, 0])
    assert "median    not reached" in repr(fit)
    assert fit.quantile(0.5).value == fit.quantile(0.5).upper == np.inf
    assert "not reached" in repr(fit.quantile(0.5))


def test_limits_where_survival_is_1_or_0():
    lower, upper = classical([1, 2, 3], [0, 0, 1]).interval([2, 3])
    assert (lower.tolist(), upper.tolist()) == ([1, 0], [1, 1])
    fit = classical([1, 2, 3])
    assert fit.interval(3) == (0, fit.interval(2)[1])
    assert fit.standard_error(3) == 0


def test_the_restricted_mean_by_hand():
    mean = classical([2, 4, 6, 8]).restricted_mean([3, 8, 20])
    assert mean.value == pytest.approx([2.75, 5, 5])
    assert mean.standard_error**2 == pytest.approx([3 / 64, 1.25, 1.25])
    assert (mean.lower[1], mean.upper[1]) == pytest.approx((5 - Z * 1.25**0.5, 5 + Z * 1.25**0.5))
    with pytest.warns(jps.PresmoothWarning, match="horizon 9 is past the last time, 4"):
        assert classical([2, 4], [1, 0]).restricted_mean(9).value == 5.5


def test_a_horizon_warns_if_presmoothing_keeps_the_curve_above_0():
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        jps.presmooth([1, 2, 3], [1, 0, 1], bandwidth=3).restricted_mean(9)


def test_the_last_subjects_event_is_as_uncertain_as_in_aalens_formula():
    rows = [1, 2, 3, 4], [1, 0, 1, 1]
    limits = jps.presmooth(*rows, estimand="H", bandwidth=0.5).interval([3, 4])
    np.testing.assert_allclose(limits, classical(*rows, estimand="H").interval([3, 4]))


def test_limits_do_not_smooth_across_a_mass_of_censoring():
    """All other rows are events, so kept apart they stay events."""
    time, event = np.r_[np.arange(1, 31), np.full(30, 15.5)], np.arange(60) < 30
    fit = jps.presmooth(time, event, bandwidth=3)
    bias, error = fit(15) - classical(time, event)(15), fit.standard_error(15)
    assert fit.value_at(15).standard_error == pytest.approx(np.hypot(bias, error))


def test_a_presmoothed_summary_is_that_of_the_presmoothed_curve_whatever_the_estimand():
    survival = jps.presmooth(TIME, EVENT, bandwidth=0.6)
    hazard = jps.presmooth(TIME, EVENT, estimand="hazard", bandwidth=(0.6, 1))
    area = np.mean(survival(np.arange(0.005, 1, 0.01)))
    for fit in (survival, hazard):
        median, mean = fit.quantile(0.5), fit.restricted_mean(1)
        assert median.value == survival.times[survival.estimate <= 0.5][0]
        assert median.lower == survival.times[survival.interval()[0] <= 0.5][0]
        assert mean.lower < mean.value == pytest.approx(area)


def test_durations_can_be_asked_for():
    fit = classical(np.array([2, 4, 6, 8], "m8[D]"))
    assert fit.restricted_mean(datetime.timedelta(days=8)).value == pytest.approx(5)


def everything(fit):
    mean, median = fit.restricted_mean(1), fit.quantile(0.5)
    return np.hstack([fit.standard_error(AT), *fit.interval(AT), mean.lower, median.lower])


@pytest.mark.parametrize("bandwidth", [0, 0.5])
def test_frequency_weights_are_repeated_rows_and_sampling_weights_have_no_scale(bandwidth):
    counts = np.arange(20) % 3 + 1

    def fit(*columns, **options):
        return everything(jps.presmooth(*columns, bandwidth=bandwidth, **options))

    repeated = fit(np.repeat(TIME, counts), np.repeat(EVENT, counts))
    np.testing.assert_allclose(fit(TIME, EVENT, weight=counts), repeated, rtol=1e-10)
    sampled = [fit(TIME, EVENT, weight=c * counts, weight_kind="sampling") for c in (0.37, 10)]
    np.testing.assert_allclose(*sampled, rtol=1e-10)
    assert np.all(sampled[0][:2] > repeated[:2])


def test_without_undersmoothing_the_limits_are_about_the_estimate():
    fit = jps.presmooth(TIME, EVENT, bandwidth=0.8)
    power = np.exp(Z * fit.standard_error(AT) / (fit(AT) * -np.log(fit(AT))))
    limits = fit.interval(AT, undersmooth=False)
    np.testing.assert_allclose(limits, [fit(AT) ** power, fit(AT) ** (1 / power)])


def test_the_distributions_limits_mirror_those_of_survival():
    mirrored = classical(TIME, EVENT, estimand="distribution").interval(AT)
    np.testing.assert_allclose(mirrored[::-1], 1 - np.array(classical(TIME, EVENT).interval(AT)))


@pytest.mark.parametrize(
    "options", [{"bandwidth": 0.5}, {"estimand": "h", "bandwidth": (0.5, 0.6)}]
)
@pytest.mark.slow
def test_the_band_holds_the_interval_which_holds_the_estimate(options):
    fit = jps.presmooth(TIME, EVENT, **options)
    band, interval, narrow = fit.band(), fit.interval(), fit.interval(level=0.5)
    nested = np.array(
        [band[0], interval[0], narrow[0], fit.estimate, narrow[1], interval[1], band[1]]
    )
    assert np.all(np.diff(nested, axis=0) >= -1e-15)
    assert band[0].min() >= 0
    assert np.mean(band[1] - band[0]) > 1.1 * np.mean(interval[1] - interval[0])
    assert np.array_equal(band, fit.band(seed=0))
    assert not np.array_equal(band, fit.band(seed=1))


def test_a_window_without_events_still_has_an_upper_limit():
    fit = classical([1, 2, *[20] * 10], [1, 1, *[0] * 10], estimand="hazard", bandwidth=3)
    assert fit(10) == 0
    assert fit.interval(10) == pytest.approx((0, Z**2 * 5 / 7 / (3 * 10)))
    assert fit.interval(21) == (0, np.inf)
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        assert "unbounded" in repr(fit.value_at(21))


def test_the_bootstrap_interval_is_near_the_analytic_one():
    fit = jps.presmooth(*cases.alloauto("allo"), bandwidth=5)
    found = fit.interval([6, 12], method="bootstrap")
    np.testing.assert_allclose(found, fit.interval([6, 12]), atol=0.015)
    assert not np.array_equal(found, fit.interval([6, 12]))


def test_differences_between_groups():
    fits = classical([2, 4, 6, 8, 1, 2, 3, 4], by=list("aaaabbbb"))
    means = pickle.loads(pickle.dumps(fits.restricted_mean(8)))
    gap, reach = means.difference("a", "b"), Z * (1.25 + 1.25 / 4) ** 0.5
    assert (gap.value, gap.lower, gap.upper) == pytest.approx((2.5, 2.5 - reach, 2.5 + reach))
    assert list(means.to_frame()) == [
        "group",
        "horizon",
        "value",
        "standard_error",
        "lower",
        "upper",
        "at_risk",
    ]
    medians = fits.quantile(0.5).difference("a", "b")
    assert (medians.value, medians.lower, medians.upper) == (2.5, -np.inf, np.inf)
    assert "unbounded" in repr(medians)
    assert fits.value_at(2).difference("a", "b").value == pytest.approx(0.25)
    with pytest.raises(ValueError, match="share their subjects"):
        means.difference("a", "a")


def test_the_plot_and_the_table_show_the_interval():
    fit = classical(TIME, EVENT)
    (shade,) = fit.plot(level=0.9).collections
    heights = shade.get_paths()[0].vertices[:, 1]
    assert set(np.concatenate(fit.interval(level=0.9))) <= set(heights)
    assert not fit.plot(interval=False).collections
    assert fit.to_frame()["lower"].tolist() == fit.interval()[0].tolist()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.interval(1, level=95), "level must be between 0 and 1"),
        (lambda fit: fit.interval(1, scale="loglog"), "Did you mean 'log-log'"),
        (lambda fit: fit.interval(1, method="boot"), "method must be one of"),
        (lambda fit: fit.band(resamples=1), "resamples must be a whole number, at least 2"),
        (lambda fit: fit.band(np.linspace(0, 1, 999), resamples=10**7), "fewer resamples"),
        (lambda fit: fit.standard_error([1, np.nan]), "t has a missing value"),
        (lambda fit: fit.interval(1, scale=["log"]), "scale for the survival must be"),
        (lambda fit: fit.quantile([]), "probability must be in"),
        (lambda fit: fit.quantile(50), "probability must be in"),
        (lambda fit: fit.restricted_mean(np.inf), "horizon must be positive and finite"),
        (lambda fit: fit.plot(interval="bands"), "Did you mean 'band'"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(classical(TIME, EVENT))


class TestLogRank:
    GROUP = np.arange(20) % 2

    def test_it_prints_and_has_no_unit_of_time(self):
        test = pickle.loads(pickle.dumps(jps.logrank(TIME, EVENT, by=self.GROUP)))
        assert test.bandwidth == pytest.approx(
            np.ptp(np.quantile(TIME, [0.2, 0.8])) / 20 ** (1 / 3)
        )
        assert jps.logrank(365 * TIME, EVENT, by=self.GROUP).statistic == pytest.approx(
            test.statistic
        )
        assert repr(test).startswith("Log-rank test (presmoothed with bandwidth")
        assert test.to_frame()["rows"].tolist() == [10, 10]

    @pytest.mark.parametrize("presmoothing", ["none", "kernel"])
    def test_matched_pairs_give_the_sign_test(self, presmoothing):
        first_dies_first = np.arange(10) < 8
        time = np.column_stack([2 - first_dies_first, 1 + first_dies_first]).ravel()
        test = jps.logrank(
            time, by=self.GROUP, strata=np.arange(20) // 2, presmoothing=presmoothing
        )
        assert test.statistic == pytest.approx((8 - 2) ** 2 / 10)

    def test_frequency_weights_are_repeated_rows(self):
        counts = np.arange(20) % 3 + 1
        time, event, group = (np.repeat(x, counts) for x in (TIME, EVENT, self.GROUP))
        weighted = jps.logrank(TIME, EVENT, by=self.GROUP, weight=counts)
        assert weighted.statistic == pytest.approx(jps.logrank(time, event, by=group).statistic)

    def test_the_end_of_one_groups_follow_up_loses_it_no_events(self):
        time = np.r_[np.minimum(np.arange(1, 31), 10.5), np.arange(1, 31)]
        test = jps.logrank(time, time != 10.5, by=np.arange(60) // 30)
        assert (*test.observed, test.statistic) == pytest.approx((10, 30, 0))

    @pytest.mark.parametrize("weight", [None, [0.3, 1.7, 2.2, 0.9]])
    def test_groups_that_never_meet_give_a_warning(self, weight):
        with pytest.warns(jps.PresmoothWarning, match="cannot be compared"):
            test = jps.logrank([1, 2, 5, 6], by=list("aabb"), entry=[0, 0, 3, 3], weight=weight)
        assert (test.statistic, test.df, test.p_value) == (0, 0, 1)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"by": ["a"] * 20}, "two groups or more"),
            ({"by": None}, "by must name"),
            ({"rho": -1}, "rho must not be negative"),
            ({"missing": "dikta"}, "not supported"),
            ({"presmoothing": "logistic"}, "not supported"),
            ({"bandwidth": "plugin"}, "not supported"),
            ({"bandwidth": 1, "presmoothing": "none"}, "not supported"),
        ],
    )
    def test_bad_arguments(self, options, message):
        with pytest.raises(ValueError, match=message):
            jps.logrank(TIME, EVENT, **{"by": self.GROUP} | options)
