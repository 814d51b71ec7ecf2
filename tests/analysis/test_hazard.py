"""The default hazard, whole periods, and the checks of fit of the published estimators."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases

LIFE_TABLE = {"event": [1, 1, 1, 1, 1, 0], "weight": [100, 90, 81, 73, 66, 590], "estimand": "h"}
ROUND = {"up": np.ceil, "down": np.floor, "nearest": np.round}


def quantiles(n):
    return (np.arange(n) + 0.5) / n


def rounded_table(rounding, period=1.0):
    """Exponential lifetimes of mean 8 periods, censored at 28, as counts."""
    life = -8 * np.log(quantiles(100_000))
    rows, counts = np.unique(
        np.c_[ROUND[rounding](np.minimum(life, 28)), life < 28], axis=0, return_counts=True
    )
    return {"time": period * rows[:, 0], "event": rows[:, 1], "weight": counts}


@pytest.mark.parametrize("period", [1, 7, 1 / 12])
@pytest.mark.parametrize("scale", [1, 0.0137], ids=["counts", "shares"])
def test_a_life_table_has_its_rate_in_every_period(period, scale):
    options = LIFE_TABLE | {"weight": scale * np.array(LIFE_TABLE["weight"])}
    fit = jps.presmooth(period * np.array([1, 2, 3, 4, 5, 5]), **options)
    rtol = 0.005 if scale == 1 else 0.05  # as sampling weights, the six rows are six subjects
    np.testing.assert_allclose(period * fit(period * np.arange(6)), -np.log(0.9), rtol=rtol)
    assert f"rounded up to periods of {period:.4g} (assumed" in repr(fit)


@pytest.mark.parametrize("rounding", ROUND)
@pytest.mark.parametrize(
    "options", [{}, {"rounding": None}, {"rounding": None, "bandwidth": (2, 3)}], ids=str
)
@pytest.mark.slow
def test_a_flat_hazard_is_flat_to_both_ends(rounding, options):
    options = options | {"rounding": rounding} if options else options
    at = np.array([0, 0.25, 0.5, 7, 13.5, 13.75, 14])
    fit = jps.presmooth(**rounded_table(rounding, 0.5), estimand="h", **options)
    np.testing.assert_allclose(fit(at), 0.25, rtol=0.01)
    assert rounding in fit._facts()["times"]
    assert ("assumed; see rounding=" in repr(fit)) == (not options)


@pytest.mark.parametrize("options", [{}, {"bandwidth": (0, 2)}], ids=str)
def test_a_density_of_whole_periods_is_that_of_the_exact_times(options):
    at = np.array([0.5, 3, 10, 20])
    fit = jps.presmooth(**rounded_table("up"), estimand="f", rounding="up", **options)
    np.testing.assert_allclose(fit(at), np.exp(-at / 8) / 8, rtol=0.02)


def test_calendar_months_and_midpoints_are_periods_too():
    table = rounded_table("up")
    months = np.cumsum([0, *[31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 3])
    in_days = jps.presmooth(**table | {"time": months[table["time"].astype(int)]}, estimand="h")
    np.testing.assert_allclose(in_days([31, 400, 800]), 1 / (8 * 30.4), rtol=0.02)
    midpoints = jps.presmooth(**table | {"time": table["time"] - 0.5}, estimand="h")
    np.testing.assert_allclose(midpoints([0, 14, 26]), 1 / 8, rtol=0.01)
    assert "nearest" in repr(midpoints)


def test_whole_years_of_entry_and_exit_give_a_level_hazard_from_the_start_on():
    """Each year 500 enter for two years. A quarter of those at risk have an event each year."""
    time = np.tile(np.arange(62.0, 70), 3) - np.repeat([1, 0, 0], 8)
    entry, weight = np.tile(np.arange(60.0, 68), 3), np.repeat([128, 96, 288], 8)
    fit = jps.presmooth(time, np.arange(24) < 16, weight=weight, entry=entry, estimand="h")
    np.testing.assert_allclose(fit([60, 60.5, 64, 69]), -np.log(0.75), rtol=0.005)


def test_a_spike_in_one_period_of_a_large_table_keeps_its_height():
    chance = np.where(np.arange(1, 37) % 12 == 0, 0.2, 0.02)
    alive = 10**6 * np.cumprod(np.r_[1, 1 - chance])
    weight = np.r_[-np.diff(alive), alive[-1]].round()
    fit = jps.presmooth(np.r_[1:37, 36], np.arange(37) < 36, weight=weight, estimand="h")
    np.testing.assert_allclose(fit(np.arange(36) + 0.5), -np.log1p(-chance), rtol=0.02)


def test_exact_times_are_no_lattice_and_a_rounding_that_cannot_be_is_refused():
    rows = cases.lifetimes(0)
    auto, none = (jps.presmooth(*rows, estimand="h", rounding=r) for r in ("auto", "none"))
    np.testing.assert_array_equal(auto.estimate, none.estimate)
    assert "rounded" not in repr(auto)
    for function in (jps.presmooth, jps.sizer):
        with pytest.raises(ValueError, match="rounding='up' needs times that are whole periods"):
            function(*rows, estimand="h", rounding="up")
    with pytest.raises(ValueError, match="Did you mean 'nearest'"):
        jps.presmooth(*rows, rounding="near")
    sparse = jps.presmooth([2, 5, 5, 7, 12], estimand="h", rounding="down")
    assert "down to periods of 1\n" in repr(sparse)


def test_a_heavy_tail_is_followed():
    tail = stats.lognorm(4, scale=np.e**3)
    at = tail.ppf([0.05, 0.5, 0.9])
    fit = jps.presmooth(tail.ppf(quantiles(60)), estimand="h")
    np.testing.assert_allclose(fit(at), tail.pdf(at) / tail.sf(at), rtol=0.15)


def test_seasons_show_and_a_kernel_that_smooths_them_away_warns():
    grid = np.linspace(0, 10, 10001)
    total = 0.1 * (grid + 0.3 * (1 - np.cos(2 * np.pi * grid)) / (2 * np.pi))
    time = np.interp(-np.log(quantiles(50_000)), total, grid)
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


def test_a_published_curve_that_is_off_kaplan_meier_says_where_and_by_how_much():
    life = -np.log(quantiles(1000))
    with pytest.warns(jps.PresmoothWarning) as caught:
        fit = jps.presmooth(np.minimum(life, 1), life < 1, bandwidth=0.5)
    worst = fit.times[np.argmax(np.abs(fit.estimate - np.exp(-fit.times)))]
    expected = f"At time {worst:g} the curve is {fit(worst):.3g}, but Kaplan-Meier gives"
    assert [str(warning.message)[: len(expected)] for warning in caught] == [expected]
    with pytest.warns(jps.PresmoothWarning, match="Nelson-Aalen gives"):
        jps.presmooth(np.minimum(life, 1), life < 1, bandwidth=0.5, estimand="H")
    assert not jps.presmooth(np.minimum(life, 1), life < 1, bandwidth=0.005).warnings


@pytest.mark.parametrize("estimand", ["hazard", "density"])
def test_a_false_fall_at_the_end_of_follow_up_warns(estimand):
    life = -np.log(quantiles(2000))
    options = {"event": life < 0.5, "estimand": estimand, "bandwidth": (0, 0.25)}
    with pytest.warns(jps.PresmoothWarning, match=r"to 0\.\d+ the curve expects.*boundary='both'"):
        jps.presmooth(np.minimum(life, 0.5), **options)
    assert not jps.presmooth(np.minimum(life, 0.5), boundary="both", **options).warnings


@pytest.mark.slow
def test_a_published_hazard_of_a_life_table_warns_unless_told_the_rounding():
    time, options = [1, 2, 3, 4, 5, 5], LIFE_TABLE | {"presmoothing": "none"}
    with pytest.warns(jps.PresmoothWarning) as caught:
        jps.presmooth(time, **options)
    assert "whole periods of 1" in str(caught[-1].message)
    fit = jps.presmooth(time, rounding="up", **options)
    np.testing.assert_allclose(fit(np.arange(6)), -np.log(0.9), rtol=0.01)
    lower, upper = fit.interval([1, 5])
    assert np.all((lower > 0.05) & (lower < 0.105) & (upper > 0.106) & (upper < 0.2))
