"""Hazards and densities of times that are whole periods."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases

pytestmark = pytest.mark.x64_off

LIFE_TABLE = {"event": [1, 1, 1, 1, 1, 0], "weight": [100, 90, 81, 73, 66, 590], "estimand": "h"}
ROUND = {"up": np.ceil, "down": np.floor, "nearest": np.round}


def rounded_table(rounding, period=1.0):
    """Exponential lifetimes of mean 8 periods, censored at 28, as counts."""
    life = -8 * np.log(cases.even_levels(100_000))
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


def test_rounding_to_the_nearest_is_found_where_it_shows():
    life = np.random.default_rng(0).exponential(8, 3000)
    assert "nearest period" in repr(jps.presmooth(life.round(), estimand="h"))
