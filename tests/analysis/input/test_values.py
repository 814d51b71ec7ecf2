"""What the values of a column mean: float32 times, durations and tracers."""

import datetime as dt

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxpresmooth as jps
from tests.analysis.columns import DAY, EVENT, TIME, each_column
from tests.calls import classical_fit


def test_float32_times_step_where_they_were_written():
    fit = jps.presmooth(np.float32([0.1, 0.2, 0.3, 0.4]), [1, 1, 1, 0], presmoothing="none")
    assert fit([0.1, 0.2, 0.3]).tolist() == [0.75, 0.5, 0.25]
    assert fit.times.tolist() == [0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize(("of_column", "of_points"), [("f4", "f8"), ("f8", "f4"), ("f4", "f4")])
def test_a_float32_ties_with_the_float64_that_it_was_made_from(of_column, of_points):
    time = np.arange(1, 41) / 365.25
    fit = jps.presmooth(time.astype(of_column), presmoothing="none")
    np.testing.assert_allclose(fit(time.astype(of_points)), np.arange(39, -1, -1) / 40, atol=1e-12)
    assert fit.at_risk(time.astype(of_points)).tolist() == list(range(40, 0, -1))


def test_neighbouring_float32_times_stay_apart():
    time = 2**24 - np.arange(1, 50, dtype=np.float32)
    assert jps.presmooth(time, presmoothing="none").times.tolist() == sorted(time.tolist())


@each_column(
    python=[3 * DAY, dt.timedelta(hours=36)],
    numpy=np.array([72, 36], "timedelta64[h]"),
    numpy_scalars=[np.timedelta64(3, "D"), np.timedelta64(36, "h")],
    pandas=pd.Series(pd.to_timedelta(["3 days", "36 hours"])),
    pandas_arrow=pd.Series([3 * DAY, 1.5 * DAY], dtype="duration[s][pyarrow]"),
    polars=pl.Series([3 * DAY, 1.5 * DAY]),
    arrow=pa.array([3 * DAY, 1.5 * DAY]),
)
def test_durations_count_in_days(column):
    fit = classical_fit(column, [1, 1])
    assert (fit.times.tolist(), fit.unit) == ([1.5, 3], "days")
    assert "days" in repr(fit)
    assert (
        fit(2) == fit(2 * DAY) == fit(np.timedelta64(48, "h")) == fit(pd.Timedelta(2 * DAY)) == 0.5
    )


def test_a_tracer_is_sent_to_the_pure_layer():
    with pytest.raises(ValueError, match=r"jaxpresmooth\.core"):
        jax.jit(lambda time: jps.presmooth(time, EVENT))(jnp.array(TIME))
