"""The types of what users pass and get."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol

import numpy as np
import numpy.typing as npt
from narwhals.stable.v2.typing import IntoFrame


class SupportsArray(Protocol):
    """An array or a series of any library. Unlike `ArrayLike`, it leaves out strings."""

    def __array__(self) -> np.ndarray: ...


# A column's values, or its name in a table.
Column = npt.ArrayLike | Iterable[object]
Table = IntoFrame | Mapping[Any, Column] | Sequence[Mapping[Any, object]] | np.ndarray
# One time or an array of times: numbers or durations.
Times = npt.ArrayLike | datetime.timedelta | Iterable[object]
Numbers = float | Sequence[float] | np.ndarray
# One value of a column of codes, or several.
Codes = Hashable | Iterable[Hashable]
# NumPy's float64, in the shape of the argument: a scalar or an array.
Floats = npt.NDArray[np.float64]
# Only the data know a label's type, and only the installed library a frame's.
Label = Any
Frame = Any
LibraryName = Literal["pandas", "polars", "pyarrow"]


# Arguments on their way to a function that declares their types.
Keywords = dict[str, Any]
