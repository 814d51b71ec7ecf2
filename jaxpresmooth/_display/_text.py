"""Type aliases for users' arguments and results, and the formatting of numbers and labels."""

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
# A group label's type depends on the data, and a data frame's on the installed library.
Label = Any
Frame = Any
LibraryName = Literal["pandas", "polars", "pyarrow"]


# Keyword arguments that are passed on to a function that declares their types.
Keywords = dict[str, Any]


def number(value: float) -> str:
    """`value` as text: to the unit if it is whole or 1,000 or more, otherwise to four digits."""
    if 1000 <= abs(value) < 1e15 or (abs(value) < 1000 and value == round(value)):
        return f"{value:,.0f}"
    return f"{value:.4g}"


def label_text(label: Label) -> str:
    """A group's label as text, with commas between the parts of a tuple."""
    return ", ".join(map(label_text, label)) if isinstance(label, tuple) else str(label)


def listed(values: Sequence[object], most: int = 8) -> str:
    """The reprs of the first `most` values, and how many more there are, for a message."""
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(repr, values[:most])) + more


def in_prose(names: Sequence[str]) -> str:
    """Names as a sentence lists them: "age, sex and site"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def group_prefix(label: Label) -> str:
    """What a warning about one group starts with."""
    return f"Group {label_text(label)}: "


def contrast_label(first: Label, second: Label, *, is_ratio: bool) -> str:
    """The name of a comparison of two groups: "A / B" for a ratio, and otherwise "A − B"."""
    return f"{label_text(first)} {'/' if is_ratio else '−'} {label_text(second)}"


def p_text(p_value: float) -> str:
    """A p-value as text. One that underflows prints as a bound, and never as 0."""
    if math.isnan(p_value):
        return "unknown"
    return "< 1e-300" if p_value < 1e-300 else f"{p_value:.3g}"


def quantile_text(value: float) -> str:
    """A quantile or its limit as text: "not reached" if it is infinite."""
    return "not reached" if np.isinf(value) else number(value)


def limit_text(value: float) -> str:
    """`value` as text, with "unbounded" for an infinity and "unknown" for NaN."""
    if np.isinf(value):
        return "unbounded" if value > 0 else "unbounded below"
    return "unknown" if np.isnan(value) else number(value)
