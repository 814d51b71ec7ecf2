"""A `Fit`: its quantiles, restricted means, counts, tables and frames."""

import dataclasses
import datetime

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases
from tests.calls import classical_fit, fit_groups

Z = stats.norm.ppf(0.975)
TIME, EVENT = cases.lifetimes(0, 20, digits=1)


def test_the_median_of_an_even_count_is_the_middle_despite_rounding():
    assert classical_fit([2, 4, 8, 10]).quantile(0.5).value == 6
    assert classical_fit(np.arange(1, 61)).quantile([0.1, 0.5, 1]).value.tolist() == [6.5, 30.5, 60]
    assert "median    6\n" in f"{classical_fit([2, 4, 8, 10])}\n"


def test_a_median_that_is_not_reached_says_so():
    fit = classical_fit([1, 2, 3, 4], [1, 0, 0, 0])
    assert "median    not reached" in repr(fit)
    assert fit.quantile(0.5).value == fit.quantile(0.5).upper == np.inf
    assert "not reached" in repr(fit.quantile(0.5))


def test_the_restricted_mean_by_hand():
    mean = classical_fit([2, 4, 6, 8]).restricted_mean([3, 8, 20])
    assert mean.value == pytest.approx([2.75, 5, 5])
    assert mean.standard_error**2 == pytest.approx([3 / 64, 1.25, 1.25])
    assert (mean.lower[1], mean.upper[1]) == pytest.approx((5 - Z * 1.25**0.5, 5 + Z * 1.25**0.5))
    with pytest.warns(jps.PresmoothWarning, match="horizon 9 is past the last time, 4"):
        assert classical_fit([2, 4], [1, 0]).restricted_mean(9).value == 5.5


def test_a_horizon_warns_if_presmoothing_keeps_the_curve_above_0():
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        jps.presmooth([1, 2, 3], [1, 0, 1], bandwidth=3).restricted_mean(9)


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
    fit = classical_fit(np.array([2, 4, 6, 8], "m8[D]"))
    assert fit.restricted_mean(datetime.timedelta(days=8)).value == pytest.approx(5)


def test_the_plot_and_the_table_show_the_interval():
    fit = classical_fit(TIME, EVENT)
    (shade,) = fit.plot(level=0.9).collections
    heights = shade.get_paths()[0].vertices[:, 1]
    assert set(np.concatenate(fit.interval(level=0.9))) <= set(heights)
    assert not fit.plot(interval=False).collections
    assert fit.to_frame()["lower"].tolist() == fit.interval()[0].tolist()


def test_after_follow_up_the_default_rates_are_unknown_and_a_step_curves_limits_warn():
    for estimand in "hf":
        fit = jps.presmooth(*cases.alloauto("allo"), estimand=estimand)
        assert np.isnan([fit([30, 70]), fit.standard_error([30, 70])]).tolist() == [[0, 1]] * 2
        assert fit.interval(70) == (0, np.inf)
    fit = jps.presmooth(*cases.alloauto("allo"))
    for method in (fit.standard_error, fit.interval, fit.band):
        with pytest.warns(jps.PresmoothWarning, match="past the last time"):
            method([70])


def test_a_table_and_a_frame_take_a_scale():
    fit = jps.presmooth(*cases.alloauto("auto"), presmoothing="none")
    row = fit.table(12, scale="log").to_frame("pandas").iloc[0]
    reach = np.exp(1.959964 * fit.standard_error(12) / fit(12))
    assert row.survival_12_lower == pytest.approx(fit(12) / reach)
    assert row.median_lower == fit.quantile(scale="log").lower
    assert fit.to_frame("pandas", scale="log").lower[5] == fit.interval(scale="log")[0][5]


def test_an_unknown_keyword_is_refused_by_the_public_name():
    fits = jps.presmooth(*cases.lifetimes(0), by=np.arange(50) % 2)
    for method in (fits.restricted_mean, fits.value_at, fits[0].value_at):
        with pytest.raises(TypeError, match=rf"^{method.__name__}\(\) takes no undersmoth=. Did"):
            method(0.5, undersmoth=True)


def test_a_frame_can_be_edited_without_touching_the_fit():
    fit = fit_groups(None)
    frame = fit.to_frame("pandas")
    frame.loc[0, "estimate"] = 7
    assert fit.estimate[0] < 1
    assert fit.to_frame("pyarrow").num_rows == 6


def test_at_risk_counts_those_who_leave_at_that_time():
    assert jps.presmooth([2, 2, 5], bandwidth=0).at_risk([0, 2, 3, 6]).tolist() == [3, 3, 1, 0]
    late = jps.presmooth([3, 5, 6], entry=[1, 1, 3], weight=[1, 2, 4], bandwidth=0)
    assert late.at_risk([0, 1, 3, 3.5]).tolist() == [0, 3, 3, 6]


def test_fits_are_immutable():
    fit = fit_groups("arm")["A"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.estimate = None
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.bandwidth.presmoothing = 1
    for array in (fit.times, fit.estimate, fit.event_probability):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
