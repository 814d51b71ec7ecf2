"""`presmooth`, from its arguments to its estimates or its refusals."""

import datetime as dt
import warnings

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxpresmooth as jps
from tests import cases
from tests.analysis.columns import DAY, EVENT, TIME

ALLO = cases.alloauto("allo")
FEW = jps.Control(resamples=50)


def test_fixed_bandwidths_give_float64_curves_without_changing_jax():
    expected, at = cases.EXPECTED["allo"]["fixed"][3], cases.EXPECTED["allo"]["at"]
    for estimand, name in (
        ("S", "survival"),
        ("H", "cumulative_hazard"),
        ("f", "density_both"),
        ("h", "hazard_both"),
    ):
        bandwidth = (7, 10) if estimand.islower() else 7
        fit = jps.presmooth(*ALLO, estimand=estimand, bandwidth=bandwidth, boundary="both", at=at)
        np.testing.assert_allclose(fit.estimate, expected[name], rtol=0, atol=1e-9)
        np.testing.assert_array_equal(fit(at), fit.estimate)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("estimand", "value"), [("survival", 1), ("cumulative_hazard", 0), ("hazard", 0)]
)
def test_no_events_give_a_flat_curve_and_a_warning(estimand, value):
    with pytest.warns(jps.PresmoothWarning, match="no bandwidth can be chosen"):
        fit = jps.presmooth([1, 2, 3], [0, 0, 0], estimand=estimand)
    assert np.all(fit.estimate == value)


@pytest.mark.parametrize("bandwidth", ["auto", "plugin", "bootstrap"])
@pytest.mark.parametrize("estimand", ["survival", "hazard"])
@pytest.mark.parametrize(
    "rows",
    [
        ([3], [1]),
        ([2, 2, 2], [1, 0, 1]),
        ([0, 0], [1, 1]),
        ([0, 3, 5], [1, 1, 1]),
        (np.arange(50), np.arange(50) == 2),
    ],
    ids=["one row", "one time", "all at 0", "a time of 0", "one event"],
)
def test_degenerate_data_gives_a_finite_fit(rows, estimand, bandwidth):
    with warnings.catch_warnings(action="ignore", category=jps.PresmoothWarning):
        fit = jps.presmooth(*rows, estimand=estimand, bandwidth=bandwidth, control=FEW)
    assert cases.all_finite([fit.times, fit.estimate, fit.event_probability])
    assert np.all(fit.estimate >= 0)


def test_steps_are_not_interpolated_and_end_where_the_data_do():
    assert jps.presmooth([2, 6], presmoothing="none")(4) == 0.5
    fit = jps.presmooth([2, 5, 9], [1, 1, 0], presmoothing=False)
    assert fit.estimate[-1] == fit(1e9) == pytest.approx(1 / 3)
    assert fit([[-1, 0], [2, 3]]).round(3).tolist() == [[1, 1], [0.667, 0.667]]


def test_the_default_hazard_of_exponential_draws_is_flat_from_time_zero():
    fit = jps.presmooth(np.random.default_rng(0).exponential(1 / 2, 2000), estimand="hazard")
    np.testing.assert_allclose(fit([0, 0.3, 0.6]), 2, rtol=0.15)


@pytest.mark.parametrize("estimand", ["survival", "hazard"])
def test_days_years_and_seconds_give_the_same_curves(estimand):
    fits = {
        unit: jps.presmooth(ALLO[0] * unit, ALLO[1], estimand=estimand)
        for unit in (1, 1 / 365.25, 86400)
    }
    for unit, fit in fits.items():
        np.testing.assert_allclose(fit.times / unit, fits[1].times)
        np.testing.assert_allclose(
            fit.estimate * unit ** (estimand == "hazard"), fits[1].estimate, rtol=1e-6, atol=1e-12
        )


def test_event_probabilities_follow_the_rows_of_the_input():
    fit = jps.presmooth([3, 1, 2], [1, 1, 0], bandwidth=2)
    np.testing.assert_allclose(fit.event_probability, [16 / 25, 16 / 25, 9 / 17])


@pytest.mark.parametrize("estimand", ["survival", "hazard"])
@pytest.mark.slow
def test_the_default_is_the_pure_automatic_method_in_any_row_order(estimand):
    time, event = cases.alloauto("allo")
    fit, backwards = (jps.presmooth(time[::s], event[::s], estimand=estimand) for s in (1, -1))
    with jax.enable_x64(True):
        sample = cases.padded(time, event)
        pure = np.asarray(jps.bandwidths.auto(sample, estimand).estimator(sample, fit.times))
    assert fit.bandwidth.selector == "model_average"
    np.testing.assert_allclose(fit.estimate, backwards.estimate, rtol=1e-12)
    np.testing.assert_allclose(fit.estimate, pure)
    kernel = jps.presmooth(time, event, bandwidth=fit.bandwidth.presmoothing)
    np.testing.assert_allclose(fit.event_probability, kernel.event_probability)


FRAME = pd.DataFrame({"time": TIME, "dead": EVENT})
DATES = pd.to_datetime(["2020-01-01", "2020-02-01"])
BAD = {
    "time must be finite and not negative; row 0 has -2": {"time": [-2, 4, 6]},
    "time must be finite and not negative; row 1 has inf": {"time": [2, np.inf]},
    "weight must be finite and not negative; row 1 has -1": {"time": [2, 3], "weight": [1, -1]},
    "holds 1, 2.*event_value=": {"time": [1, 2, 3], "event": [1, 2, 2]},
    "holds 'alive', 'dead'.*event_value=": {"time": [1, 2], "event": ["dead", "alive"]},
    "Did you mean 'dead'": {"time": [1, 2], "event": ["dead", "alive"], "event_value": "died"},
    "event_value= needs an event": {"time": [1, 2], "event_value": 1},
    "not swapped": {"time": EVENT, "event": TIME},
    "time holds true/false": {"time": [True, False], "event": [1, 0]},
    "row 1 has '1,5'": {"time": ["1", "1,5"]},
    r"row 0 has '12\+'": {"time": ["12+", "3"]},
    "row 0 has '1_0'": {"time": ["1_0", "3"]},
    "dates.*Subtract": {"time": pd.Series(DATES)},
    "dates or clock times": {"time": pl.Series([dt.date(2020, 1, 1)])},
    "holds dates": {"time": pd.Series(DATES.tz_localize("UTC"))},
    "calendar months": {"time": np.array([1, 2], "timedelta64[M]")},
    "mixes durations": {"time": [DAY, 2]},
    "both be durations": {"time": [DAY, 2 * DAY], "entry": [0, 1]},
    "at holds durations": {"time": TIME, "at": [DAY]},
    "at has a missing value": {"time": TIME, "at": [np.nan]},
    "complex": {"time": [1j, 2j]},
    "no rows": {"time": [], "event": []},
    "time is empty": {"time": "time", "by": "dead", "data": FRAME[:0].astype(object)},
    "No usable rows.*missing time": {"time": [None, None]},
    "All weights are 0": {"time": [1, 2], "weight": [0, 0]},
    "time has 4, event has 2": {"time": TIME, "event": [1, 0]},
    "time has 4, by has 2": {"time": TIME, "by": [1, 0]},
    "no column 'tme'. Did you mean 'time'": {"time": "tme", "data": FRAME},
    "by: there is no column 'arm'": {"time": "time", "data": FRAME, "by": ["dead", "arm"]},
    "pass its table as data=": {"time": "time"},
    "Pass a table as data=": {"time": FRAME},
    "data must be a data frame": {"time": "time", "data": "table.csv"},
    "a value for each row": {"time": TIME, "event": 1},
    "no row order": {"time": set(TIME)},
    "same pandas index labels": {"time": FRAME.time[::-1], "event": FRAME.dead},
    "unclear which rows belong": {"time": FRAME.time[1:3], "event": FRAME.dead[2:]},
    "as the text 'None'": {"time": [1, 2], "event": ["None", "Relapse"], "event_value": "Relapse"},
    "as the text 'Unknown'": {"time": [1, 2], "event": ["Dead", "Unknown"], "event_value": "Dead"},
    "event_value is true or false": {"time": [1, 2], "event": [1, 2], "event_value": True},
    "bandwidth must be numbers, not durations": {"time": [DAY], "bandwidth": DAY},
    "entry is after time": {"time": [1, 2], "entry": [0, 3]},
    "Did you mean 'hazard'": {"time": TIME, "estimand": "hazzard"},
    "Did you mean 'plugin'": {"time": TIME, "bandwidth": "plug-in"},
    "Did you mean 'both'": {"time": TIME, "boundary": "boht"},
    "Did you mean 'drop'": {"time": TIME, "missing": "dropp"},
    "Wrap a kernel function": {"time": TIME, "kernel": np.cos},
    "must be a pair": {"time": TIME, "estimand": "h", "bandwidth": 2},
    "must be one number": {"time": TIME, "bandwidth": (1, 2)},
    "must not be negative or NaN; got -1": {"time": TIME, "bandwidth": -1},
    "must not be negative or NaN; got nan": {"time": TIME, "bandwidth": np.nan},
    "positive and finite; got 0": {"time": TIME, "estimand": "f", "bandwidth": (1, 0)},
    "has no presmoothing bandwidth": {"time": TIME, "presmoothing": "none", "bandwidth": 2},
    "seed must be a whole number": {"time": TIME, "seed": 0.5},
    "control must be": {"time": TIME, "control": {"resamples": 5}},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input_names_its_cause(cause):
    with pytest.raises(ValueError, match=cause):
        jps.presmooth(**BAD[cause])
