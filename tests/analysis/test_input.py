import datetime as dt
import decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxpresmooth as jps

TIME, EVENT = [2, 5, 9, 11], [1, 0, 1, 0]
SURVIVAL = [0.75, 0.75, 0.375, 0.375]
DAY = dt.timedelta(days=1)


def kaplan_meier(*arguments, **options):
    return jps.presmooth(*arguments, presmoothing="none", **options)


def each(**named):
    return pytest.mark.parametrize("column", named.values(), ids=named.keys())


@each(
    tuple=tuple(TIME),
    unsigned=np.array(TIME, np.uint8),
    objects=np.array([2, 5.0, decimal.Decimal(9), np.float32(11)], object),
    text=["2", " 5.0", "9e0", "11 "],
    text_array=np.array(TIME).astype(str),
    raw_bytes=np.array(TIME).astype(bytes),
    column_vector=np.array(TIME)[:, None],
    nested_list=[[t] for t in TIME],
    jax=jnp.array(TIME),
    jax_scalars=list(jnp.array(TIME, float)),
    dict_values=dict(enumerate(TIME)).values(),
    pandas=pd.Series(TIME, index=[7, 3, 3, 0]),
    pandas_nullable=pd.Series(TIME, dtype="Int64"),
    pandas_arrow=pd.Series(TIME, dtype="double[pyarrow]"),
    pandas_categorical=pd.Series(TIME, dtype="category"),
    pandas_text=pd.Series(TIME).astype("string"),
    pandas_index=pd.Index(TIME),
    pandas_array=pd.array(TIME),
    pandas_one_column=pd.DataFrame({"t": TIME}),
    polars=pl.Series(TIME),
    polars_wide=pl.Series(TIME, dtype=pl.Int128),
    polars_decimal=pl.Series(TIME).cast(pl.Decimal(5, 1)),
    polars_one_column=pl.DataFrame({"t": TIME}),
    arrow=pa.array(TIME),
    arrow_chunked=pa.chunked_array([TIME[:1], TIME[1:]]),
)
def test_every_kind_of_time_column(column):
    fit = kaplan_meier(column, EVENT)
    assert (fit.times.tolist(), fit.estimate.tolist()) == (TIME, SURVIVAL)
    assert fit.estimate.dtype == np.float64


@each(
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
    assert kaplan_meier(TIME, column).estimate.tolist() == SURVIVAL


COLUMNS = {"t": TIME, "e": EVENT}


@each(
    dict=COLUMNS,
    records=pd.DataFrame(COLUMNS).to_dict("records"),
    structured=pd.DataFrame(COLUMNS).to_records(),
    pandas=pd.DataFrame(COLUMNS),
    pandas_with_repeated_names=pd.DataFrame(np.c_[TIME, EVENT, TIME, TIME], columns=list("texx")),
    polars=pl.DataFrame(COLUMNS),
    polars_lazy=pl.LazyFrame(COLUMNS),
    arrow=pa.table(COLUMNS),
)
def test_every_kind_of_table(column):
    assert kaplan_meier("t", "e", column).estimate.tolist() == SURVIVAL
    assert kaplan_meier("t", np.array(EVENT), column).estimate.tolist() == SURVIVAL


def test_numbered_columns():
    assert kaplan_meier(0, 1, pd.DataFrame(np.c_[TIME, EVENT])).estimate.tolist() == SURVIVAL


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
    assert kaplan_meier(TIME, event, event_value=value).estimate.tolist() == SURVIVAL


@pytest.mark.parametrize("event", [[1, 1, 1], None])
def test_all_events_and_a_time_of_zero(event):
    assert kaplan_meier([0, 3, 5], event)(0) == pytest.approx(2 / 3)


@each(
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
        fit = kaplan_meier(column, [1, its_event, 0, 1, 0])
    assert [warning.filename for warning in caught] == [__file__]
    assert (fit.estimate.tolist(), fit.dropped, fit.rows.tolist()) == (SURVIVAL, 1, [0, 2, 3, 4])


@each(
    nan=[1, np.nan, 0, 1, 0],
    text=["yes", " ", "no", "yes", "no"],
    pandas=pd.Series([True, None, False, True, False], dtype="boolean"),
    pandas_categorical=pd.Series(["yes", None, "no", "yes", "no"], dtype="category"),
    polars=pl.Series([True, None, False, True, False]),
)
def test_a_missing_event_needs_a_decision(column):
    with pytest.raises(ValueError, match=r"row 1.*'dikta'.*'ipw'.*'drop'"):
        kaplan_meier([2, 3, 5, 9, 11], column)
    with pytest.warns(jps.PresmoothWarning, match="missing event"):
        assert kaplan_meier([2, 3, 5, 9, 11], column, missing="drop").estimate.tolist() == SURVIVAL


@each(
    python=[3 * DAY, dt.timedelta(hours=36)],
    numpy=np.array([72, 36], "timedelta64[h]"),
    numpy_scalars=[np.timedelta64(3, "D"), np.timedelta64(36, "h")],
    pandas=pd.Series(pd.to_timedelta(["3 days", "36 hours"])),
    pandas_arrow=pd.Series([3 * DAY, 1.5 * DAY], dtype="duration[s][pyarrow]"),
    polars=pl.Series([3 * DAY, 1.5 * DAY]),
    arrow=pa.array([3 * DAY, 1.5 * DAY]),
)
def test_durations_count_in_days(column):
    fit = kaplan_meier(column, [1, 1])
    assert (fit.times.tolist(), fit.unit) == ([1.5, 3], "days")
    assert "days" in repr(fit)
    assert (
        fit(2) == fit(2 * DAY) == fit(np.timedelta64(48, "h")) == fit(pd.Timedelta(2 * DAY)) == 0.5
    )


def test_times_that_differ_by_rounding_are_tied():
    rows = [0.3, 0.1 + 0.2, 1], [0, 1, 1]
    assert kaplan_meier(*rows)(0.5) == pytest.approx(2 / 3)
    assert kaplan_meier(*rows, control=jps.Control(tie_tolerance=0))(0.5) == 0.5
    assert kaplan_meier([0.1 + 0.2, 1])(0.3) == 0.5
    assert kaplan_meier([0.1 + 0.2, 1, 2], entry=[0, 0, 0.3])(0.5) == 0.5


def test_an_entry_at_the_exit_drops_its_row():
    with pytest.warns(jps.PresmoothWarning, match="entry equals their time"):
        fit = kaplan_meier([3, 5, 6, 4], [1, 0, 0, 1], entry=[0, 0, 3, 4])
    assert (fit(3), fit(4), fit.dropped) == (0.5, 0.5, 1)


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


@pytest.mark.parametrize(
    "setting",
    [
        {"resamples": 0},
        {"resamples": 2.5},
        {"weight_quantiles": (0.8, 0.2)},
        {"weight_quantiles": (20, 80)},
        {"upper_limit": 0},
        {"upper_limit": None},
        {"smoothing_grid": [0, 1]},
        {"presmoothing_grid": []},
        {"presmoothing_grid": "R"},
        {"pilot_grid": [[1, 2], [3]]},
        {"mixture_start": [1] * 8},
        {"pilots": {"curvature": -1}},
        {"bins": 1},
        {"tie_tolerance": 1},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        jps.Control(**setting)


def test_a_tracer_is_sent_to_the_pure_layer():
    with pytest.raises(ValueError, match=r"jaxpresmooth\.core"):
        jax.jit(lambda time: jps.presmooth(time, EVENT))(jnp.array(TIME))


def test_the_callers_arrays_are_left_alone():
    time, at = np.array([0.1 + 0.2, 0.3, 0.1]), np.array([1.0])
    kaplan_meier(time, at=at)
    assert time.tolist() == [0.1 + 0.2, 0.3, 0.1]
    assert time.flags.writeable
    assert at.flags.writeable


def test_times_that_differ_in_their_last_bits_are_sorted():
    time = np.append(1 + np.random.default_rng(0).permutation(50) * 2.0**-52, [-0.0, 0.5])
    fit = kaplan_meier(time, control=jps.Control(tie_tolerance=0))
    assert fit.times.tolist() == sorted(time)
