"""Reading a column of events or of causes, however they are coded."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxpresmooth as jps
from tests.analysis.columns import EVENT, SURVIVAL, TIME, each_column
from tests.calls import classical_fit


@each_column(
    bools=np.array(EVENT, bool),
    floats=np.array(EVENT, float),
    true_false=["TRUE", "false", "T", "F"],
    yes_no=["Yes", " no", "y", "N"],
    digits=["1", "0", "1.0", " 0"],
    mixed=[True, 0, "yes", 0.0],
    pandas_boolean=pd.Series(EVENT, dtype="boolean"),
    pandas_categorical=pd.Categorical(["yes", "no", "yes", "no"], ["yes", "no", "unused"]),
    pandas_reversed_levels=pd.Series(pd.Categorical(EVENT, [1, 0])),
    polars_boolean=pl.Series(EVENT).cast(bool),
    polars_categorical=pl.Series(["yes", "no"] * 2, dtype=pl.Categorical),
    polars_enum=pl.Series(["yes", "no"] * 2, dtype=pl.Enum(["yes", "no"])),
    arrow_dictionary=pa.array(["yes", "no"] * 2).dictionary_encode(),
)
def test_every_kind_of_event_column(column):
    assert classical_fit(TIME, column).estimate.tolist() == SURVIVAL


@pytest.mark.parametrize(
    ("event", "value"),
    [
        ([2, 1, 2, 1], 2),
        (["dead", "alive", " Dead", "alive"], "dead"),
        ([1, 0, 2, 3], [1, 2, 9]),
        ([0, 1, 0, 1], 0),
        (["2", "1", "2", "1"], 2),
    ],
)
def test_event_value_names_the_event(event, value):
    assert classical_fit(TIME, event, event_value=value).estimate.tolist() == SURVIVAL


@pytest.mark.parametrize("event", [[1, 1, 1], None])
def test_all_events_and_a_time_of_zero(event):
    assert classical_fit([0, 3, 5], event)(0) == pytest.approx(2 / 3)


@each_column(
    nan=[1, np.nan, 0, 1, 0],
    text=["yes", " ", "no", "yes", "no"],
    pandas=pd.Series([True, None, False, True, False], dtype="boolean"),
    pandas_categorical=pd.Series(["yes", None, "no", "yes", "no"], dtype="category"),
    polars=pl.Series([True, None, False, True, False]),
)
def test_a_missing_event_needs_a_decision(column):
    with pytest.raises(ValueError, match=r"row 1.*'dikta'.*'ipw'.*'drop'"):
        classical_fit([2, 3, 5, 9, 11], column)
    with pytest.warns(jps.PresmoothWarning, match="missing event"):
        assert classical_fit([2, 3, 5, 9, 11], column, missing="drop").estimate.tolist() == SURVIVAL


def test_a_cause_column_that_is_named_for_censoring_is_warned_of():
    with pytest.warns(jps.PresmoothWarning, match="censored="):
        jps.cumulative_incidence("t", "CNSR", {"t": [1, 2, 3], "CNSR": [0, 1, 2]}, bandwidth=0)


def test_a_value_that_the_user_names_is_that_value():
    causes = jps.cumulative_incidence(
        [1, 2, 3], ["relapse", "None", "death"], censored="none", bandwidth=0
    )
    assert causes["death"](3) == pytest.approx(2 / 3)
    assert jps.presmooth([1, 2], ["unknown", "x"], event_value="unknown", bandwidth=0)(1) == 0.5


def test_a_declared_level_need_not_occur():
    cause = pd.Series(pd.Categorical(["a", "b"], ["b", "lost", "alive", "a"]))
    for options in ({"censored": "lost"}, {}):
        assert list(jps.cumulative_incidence([1, 2], cause, bandwidth=0, **options)) == ["b", "a"]


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored"])
def test_an_event_column_that_is_named_for_censoring_is_warned_of(name):
    data = {"time": [1, 2], name: [1, 0], "uncensored": [1, 0]}
    with pytest.warns(jps.PresmoothWarning, match="event_value=0"):
        jps.presmooth("time", name, data, bandwidth=0)
    assert jps.presmooth("time", name, data, event_value=0, bandwidth=0)(1) == 1
    assert jps.presmooth("time", "uncensored", data, bandwidth=0)(1) == 0.5


def test_causes_without_censoring_get_a_warning_and_prints_say_what_was_censored():
    time, status, sex = np.arange(1, 13), np.array([2, 1, 2] * 4), np.arange(12) % 2
    for analyse in (jps.gray, jps.cumulative_incidence):
        with pytest.warns(jps.PresmoothWarning, match="No row is censored.*censored=1"):
            assert "No row is censored" in repr(analyse(time, status, by=sex))
        assert "Read as censoring: 1." in repr(analyse(time, status, by=sex, censored=1))
        analyse(time, status, by=sex, censored=[])
    assert "Censored: 4 of 12" in repr(jps.gray(time, status, by=sex, censored=1))
    fit = jps.presmooth(time, status, event_value=2)
    for printed in (fit, fit.table(), jps.censoring(time, status, event_value=2)):
        assert ["censored", "4"] in [line.split() for line in repr(printed).splitlines()]
        assert "Read as censoring: 1." in repr(printed)
