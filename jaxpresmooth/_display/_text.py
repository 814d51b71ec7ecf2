"""The types of what users pass and get, and numbers and labels as people read them."""

from __future__ import annotations

import datetime
import math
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


def number(value: float) -> str:
    """A count in full, and anything else to four significant digits."""
    if 1000 <= abs(value) < 1e15 or (abs(value) < 1000 and value == round(value)):
        return f"{value:,.0f}"
    return f"{value:.4g}"


def label_text(label: Label) -> str:
    """A group's label."""
    return ", ".join(map(label_text, label)) if isinstance(label, tuple) else str(label)


def listed(values: Sequence[object], most: int = 8) -> str:
    """Some values, for a message."""
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(repr, values[:most])) + more


def in_prose(names: Sequence[str]) -> str:
    """Names as a sentence lists them: "age, sex and site"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def group_prefix(label: Label) -> str:
    """What a warning about one group starts with."""
    return f"Group {label_text(label)}: "


def contrast_label(first: Label, second: Label, *, is_ratio: bool) -> str:
    """Which two groups are compared, and how."""
    return f"{label_text(first)} {'/' if is_ratio else '−'} {label_text(second)}"


def p_text(p_value: float) -> str:
    """A p-value, which is never 0 although it may be too small for a float."""
    if math.isnan(p_value):
        return "unknown"
    return "< 1e-300" if p_value < 1e-300 else f"{p_value:.3g}"


def reached(value: float) -> str:
    """A number that is infinite if the curve never gets there."""
    return "not reached" if np.isinf(value) else number(value)


def unbounded(value: float) -> str:
    """A number that may be infinite or unknown."""
    if np.isinf(value):
        return "unbounded" if value > 0 else "unbounded below"
    return "unknown" if np.isnan(value) else number(value)
