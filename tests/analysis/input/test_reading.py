"""From columns to checked rows: which are dropped, and which times are tied."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxpresmooth as jps
from tests.analysis.columns import DAY, SURVIVAL, each_column
from tests.calls import classical_fit


@each_column(
    nan=[2, np.nan, 5, 9, 11],
    none=[2, None, 5, 9, 11],
    text=["2", "", "5", "9", "11"],
    na_text=np.array(["2", "NA", "5", "9", "11"]),
    masked=np.ma.masked_equal([2, -1, 5, 9, 11], -1),
    pandas=pd.Series([2, None, 5, 9, 11], dtype="Int64"),
    pandas_float=pd.Series([2, None, 5, 9, 11], dtype="Float64"),
    pandas_object=pd.Series([2, pd.NA, 5, 9, 11]),
    pandas_durations=pd.Series(pd.to_timedelta([2, None, 5, 9, 11], "D")),
    duration_list=[2 * DAY, pd.NaT, 5 * DAY, 9 * DAY, 11 * DAY],
    polars=pl.Series([2, None, 5, 9, 11]),
    polars_durations=pl.Series([2 * DAY, None, 5 * DAY, 9 * DAY, 11 * DAY]),
    arrow=pa.array([2, None, 5, 9, 11]),
)
@pytest.mark.parametrize("its_event", [1, None])
def test_a_missing_time_drops_its_row_with_one_warning(column, its_event):
    with pytest.warns(
        jps.PresmoothWarning, match=r"Dropped 1 row \(row 1\) with a missing time"
    ) as caught:
        fit = jps.presmooth(column, [1, its_event, 0, 1, 0], presmoothing="none")
    assert [warning.filename for warning in caught] == [__file__]
    assert (fit.estimate.tolist(), fit.dropped, fit.rows.tolist()) == (SURVIVAL, 1, [0, 2, 3, 4])


def test_times_that_differ_by_rounding_are_tied():
    rows = [0.3, 0.1 + 0.2, 1], [0, 1, 1]
    assert classical_fit(*rows)(0.5) == pytest.approx(2 / 3)
    assert classical_fit(*rows, control=jps.Control(tie_tolerance=0))(0.5) == 0.5
    assert classical_fit([0.1 + 0.2, 1])(0.3) == 0.5
    assert classical_fit([0.1 + 0.2, 1, 2], entry=[0, 0, 0.3])(0.5) == 0.5


def test_an_entry_at_the_exit_drops_its_row():
    with pytest.warns(jps.PresmoothWarning, match="entry equals their time"):
        fit = classical_fit([3, 5, 6, 4], [1, 0, 0, 1], entry=[0, 0, 3, 4])
    assert (fit(3), fit(4), fit.dropped) == (0.5, 0.5, 1)


def test_the_callers_arrays_are_left_alone():
    time, at = np.array([0.1 + 0.2, 0.3, 0.1]), np.array([1.0])
    classical_fit(time, at=at)
    assert time.tolist() == [0.1 + 0.2, 0.3, 0.1]
    assert time.flags.writeable
    assert at.flags.writeable


def test_times_that_differ_in_their_last_bits_are_sorted():
    time = np.append(1 + np.random.default_rng(0).permutation(50) * 2.0**-52, [-0.0, 0.5])
    fit = classical_fit(time, control=jps.Control(tie_tolerance=0))
    assert fit.times.tolist() == sorted(time)


@pytest.mark.parametrize("last", [3, 10])
def test_two_events_at_one_time_both_count(last):
    rows = {
        "id": [1, 1, 2, 1],
        "entry": [3, 0, 0, 3],
        "time": [3, 3, last, 10],
        "event": [1, 1, 0, 0],
    }
    rows = {name: column[: 3 + (last > 3)] for name, column in rows.items()}
    fit = jps.presmooth(**rows, estimand="H", presmoothing="none")
    assert (fit(last), fit.at_risk(3), fit.dropped) == (1, 2, 0)
    assert fit.standard_error(3) == pytest.approx(np.std([2, 0]) / 2**0.5)


def test_a_dropped_row_of_length_0_says_that_it_held_an_event():
    with pytest.warns(jps.PresmoothWarning, match="That loses 1 event"):
        jps.presmooth([3, 3, 10], [1, 1, 0], entry=[0, 3, 0], bandwidth=0)


def test_a_missing_value_is_reported_by_its_columns_name():
    data = {"t": [1, 2, 3, None], "arm": ["a", None, "a", "a"], "site": [1, 1, 1, 1]}
    with pytest.warns(jps.PresmoothWarning, match=r"missing time \('t'\) or by \('arm'\)"):
        jps.presmooth("t", data=data, by=["arm", "site"], bandwidth=0)


def test_open_accounts_without_a_time_get_the_advice_to_censor_them():
    with pytest.warns(jps.PresmoothWarning, match="Only censored rows.*study's end"):
        jps.presmooth([5, 9, None], [1, 1, 0], bandwidth=0)
