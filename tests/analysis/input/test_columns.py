"""Every kind of column and of table is read alike."""

import decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxpresmooth as jps
from tests.analysis.columns import EVENT, SURVIVAL, TIME, each_column
from tests.calls import classical_fit


@each_column(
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
    fit = classical_fit(column, EVENT)
    assert (fit.times.tolist(), fit.estimate.tolist()) == (TIME, SURVIVAL)
    assert fit.estimate.dtype == np.float64


COLUMNS = {"t": TIME, "e": EVENT}


@each_column(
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
    assert classical_fit("t", "e", column).estimate.tolist() == SURVIVAL
    assert classical_fit("t", np.array(EVENT), column).estimate.tolist() == SURVIVAL


def test_numbered_columns():
    assert classical_fit(0, 1, pd.DataFrame(np.c_[TIME, EVENT])).estimate.tolist() == SURVIVAL


def test_record_batches_and_lazy_frames_with_a_faulty_unused_column():
    columns = {"time": [1.0, 2], "status": [1, 2], "text": ["a", "b"]}
    lazy = pl.LazyFrame(columns).with_columns(faulty=pl.col("text").cast(pl.Int64))
    for data in (pa.record_batch(columns), lazy):
        assert jps.presmooth("time", data=data, by=["text"], bandwidth=0)["b"](1) == 1
        assert (
            jps.cumulative_incidence("time", "status", data, censored=[], bandwidth=0)[1](1) == 0.5
        )
    with pytest.raises(ValueError, match="Did you mean 'faulty'"):
        jps.presmooth("time", data=lazy, by="fauty")
