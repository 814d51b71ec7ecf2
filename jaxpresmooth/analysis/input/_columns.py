"""From whatever holds a column (a frame, a series, an array, a list) to a NumPy vector."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from typing import cast, get_args

import narwhals.stable.v2 as nw
import numpy as np

from jaxpresmooth._display._text import Column, Frame, Label, LibraryName, Table
from jaxpresmooth._options import near_match
from jaxpresmooth.analysis.input._values import refuse_traced


def as_table(data: Table | None, *arguments: object) -> Frame:
    """`data` in a form whose columns `table[name]` returns, or None if there is none.

    Of a lazy frame, only the columns that `arguments` name are computed.
    """
    if data is None or isinstance(data, Mapping) or nw.dependencies.is_pandas_dataframe(data):
        return data
    if isinstance(data, np.ndarray) and data.dtype.names:
        return data
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return {name: [row.get(name) for row in data] for name in names}
    if type(data).__name__ == "RecordBatch" and library_of(data) == "pyarrow":
        return data
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        return _collected(frame, arguments)
    if isinstance(frame, nw.DataFrame):
        return data
    raise ValueError(
        "data must be a data frame (pandas, polars or pyarrow), a dict of columns or a structured "
        f"array; got {type(data).__name__}. Read a file first, and pass other options by name."
    )


def _collected(frame: nw.LazyFrame, arguments: Sequence[object]) -> dict[str, object]:
    """The columns of `frame` that `arguments` name. Others map to None, to suggest in errors."""
    items = [x for one in arguments for x in (one if isinstance(one, list | tuple) else [one])]
    names, named = frame.collect_schema().names(), {x for x in items if isinstance(x, str)}
    used = frame.select([name for name in names if name in named] or names[:1]).collect()
    columns: dict[str, object] = {name: used[name].to_native() for name in used.columns}
    return columns | {name: None for name in names if name not in columns}


def column_names(table: Frame) -> list[Label]:
    """The names of a table's columns."""
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names or ())
    return list(table.column_names if hasattr(table, "column_names") else table.columns)


def is_name(value: object, table: Frame) -> bool:
    """Whether `value` is a column name, not a column: text, or an integer if there is a table."""
    return isinstance(value, str) or (table is not None and isinstance(value, int | np.integer))


def find_column(argument: str, value: Column, table: Frame) -> Column:
    """The column of `table` that `value` names, or else `value`. Errors call it `argument`."""
    if not is_name(value, table):
        return value
    if table is None:
        raise ValueError(f"{argument}={value!r} is a column name, so pass its table as data=.")
    names = column_names(table)
    if value not in names:
        shown = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
        raise ValueError(
            f"{argument}: there is no column {value!r}.{near_match(value, names)} "
            f"The columns are {shown}."
        )
    if names.count(value) > 1:
        raise ValueError(f"{argument}: several columns are called {value!r}. Rename them.")
    return table[value]


def as_array(argument: str, column: object) -> np.ndarray:
    """`column` as a NumPy array of any shape. Missing cells are those that `is_missing` knows."""
    refuse_traced(argument, column, *_first_item(column))
    if isinstance(column, Mapping | Set):
        raise ValueError(f"{argument} is a {type(column).__name__}, which has no row order.")
    if isinstance(column, Iterator | ValuesView):
        column = list(column)
    if isinstance(column, np.ma.MaskedArray):
        return _unmask(column)
    if isinstance(column, list | tuple):
        return _from_sequence(argument, column)
    series = _as_series(column)
    return np.asarray(column) if series is None else _from_series(series)


def as_column(argument: str, column: object) -> np.ndarray:
    """`column` as a NumPy vector. A scalar or a table is refused, under the name `argument`."""
    values = as_array(argument, column)
    if values.dtype.names or (values.ndim == 2 and min(values.shape) > 1) or values.ndim > 2:
        raise ValueError(
            f"{argument} must be one column; got a table of shape {values.shape}. "
            "Pass a table as data=, and name its columns."
        )
    if values.ndim == 0:
        raise ValueError(f"{argument} must have a value for each row; got {column!r}.")
    return values.ravel()


def categories(column: object) -> list[Label]:
    """A categorical column's levels in their declared order, if it declares one."""
    if library_of(column) == "pandas":
        dtype = getattr(column, "dtype", None)
        if hasattr(dtype, "pyarrow_dtype"):
            return categories(getattr(column, "array", column).__arrow_array__())  # type: ignore[attr-defined]
        return list(getattr(dtype, "categories", ()))
    if library_of(column) == "pyarrow" and getattr(getattr(column, "type", None), "ordered", False):
        chunks: Frame = getattr(column, "chunks", [column])
        return list(
            dict.fromkeys(level for chunk in chunks for level in chunk.dictionary.to_pylist())
        )
    series = _as_series(column)
    if series is not None and isinstance(series.dtype, nw.Enum):
        return list(series.dtype.categories)
    return []


def check_aligned(columns: Mapping[str, object]) -> None:
    """Refuse pandas columns whose indexes pair their rows differently than their positions do."""
    indexes = {k: c.index for k, c in columns.items() if nw.dependencies.is_pandas_series(c)}
    for name, index in indexes.items():
        first_name, first = next(iter(indexes.items()))
        if len(index) != len(first) or index.equals(first):
            continue
        if _indexes_conflict(index, first):
            raise ValueError(
                f"{name} and {first_name} have the same pandas index labels in different places, "
                "so it is unclear which rows belong together. Take both from one frame, or pass "
                "their .to_numpy() to pair them by position."
            )


def pandas_index(columns: Iterable[object]) -> Collection[Label] | None:
    """The index of the first pandas series among `columns`, or None."""
    return next((x.index for x in columns if nw.dependencies.is_pandas_series(x)), None)


def check_predictions_aligned(predicted: Frame, index: np.ndarray | None, at: np.ndarray) -> None:
    """Refuse pandas predictions whose labels put rows or times in another order."""
    is_frame = nw.dependencies.is_pandas_dataframe(predicted)
    if not (is_frame or nw.dependencies.is_pandas_series(predicted)):
        return
    own = np.asarray(predicted.index)
    is_comparable = index is not None and len(own) == len(index) and np.any(own != index)
    if is_comparable and _indexes_conflict(own, cast(np.ndarray, index)):
        raise ValueError(
            "predicted and the data have the same pandas index labels in different places, so it "
            "is unclear which rows belong together. Reindex predicted like the data, or pass its "
            ".to_numpy() to pair them by position."
        )
    times, columns = at.ravel().tolist(), list(predicted.columns) if is_frame else []
    if set(columns) == set(times) and columns != times and columns != list(range(len(times))):
        raise ValueError(f"predicted has the times {columns} as its columns, but t is {times}.")


def _indexes_conflict(index: Collection[Label], other: Collection[Label]) -> bool:
    """Whether two unequal pandas indexes share labels, so that pairing by position is in doubt.

    A default index 0, 1, ... may just number a column that was built for the other index. So if
    either is one, they conflict only when they share all labels.
    """
    shared = set(index) & set(other)
    if any(list(one) == list(range(len(one))) for one in (index, other)):
        return len(shared) == len(index)
    return bool(shared)


def _first_item(column: object) -> list[object]:
    return list(column[:1]) if isinstance(column, list | tuple) else []


def _as_series(column: object) -> nw.Series | None:
    if nw.dependencies.is_pandas_index(column):
        column = column.to_series()
    elif type(column).__module__.startswith("pyarrow") and hasattr(column, "null_count"):
        import pyarrow

        column = pyarrow.chunked_array([column]) if isinstance(column, pyarrow.Array) else column
    series = nw.from_native(column, series_only=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def _from_series(series: nw.Series) -> np.ndarray:
    dtype = series.dtype
    is_whole = (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)) or dtype == nw.Boolean
    if dtype.is_float() or dtype == nw.Duration or (is_whole and series.null_count() == 0):
        return np.asarray(series.to_numpy())
    native = series.to_native()
    if (
        library_of(native) == "pandas"
        and native.dtype == "category"
        and native.cat.categories.dtype.kind == "f"
    ):
        return np.asarray(native)  # a list would lose the dtype float32
    # A list keeps integers beside missing cells as integers, where `to_numpy` would make floats.
    return np.fromiter(series.to_list(), object, len(series))


def _from_sequence(argument: str, values: Sequence[object]) -> np.ndarray:
    kinds = set(map(type, values))
    # NumPy would turn a mix of numbers and text into text, and NaN into "nan".
    plain = kinds <= {int, float} or (len(kinds) == 1 and not kinds & {list, tuple})
    try:
        return np.array(values) if plain else np.array(values, object)
    except ValueError as error:
        raise ValueError(f"{argument} has entries of different shapes.") from error


def _unmask(column: np.ma.MaskedArray) -> np.ndarray:
    values = np.ma.getdata(column)
    if values.dtype.kind in "fmM":
        return column.filled(np.nan if values.dtype.kind == "f" else values.dtype.type("NaT"))
    return np.where(np.ma.getmaskarray(column), np.array(None), values.astype(object))


def library_of(column: object) -> LibraryName | None:
    """The data frame library that a column belongs to, if any."""
    package = type(column).__module__.partition(".")[0]
    return next((name for name in get_args(LibraryName) if name == package), None)
