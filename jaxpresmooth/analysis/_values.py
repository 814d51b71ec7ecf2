"""What a column's values mean: numbers, durations, event indicators, labels, or nothing."""

import datetime
import decimal
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxpresmooth._options import near_match

_MISSING_TEXT = frozenset(
    ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", ".", "?", "missing", "unknown"]
)
_TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}
_DAY = np.timedelta64(1, "D")


def is_missing(value: Any) -> bool:
    """Whether a cell is None, NaN, NaT, NA or masked."""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return bool(value != value) if np.ndim(value) == 0 else False


def spells_missing(value: Any) -> bool:
    """Whether a cell is text that often stands for a missing value."""
    return isinstance(value, str) and tidy_text(value) in _MISSING_TEXT


def tidy_text(cell: Any) -> str:
    """A cell's text without its case and outer spaces."""
    return str(cell).strip().casefold()


def plain(value: Any) -> Any:
    """A cell as a Python object, for labels and messages."""
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item() if "n" in value.dtype.str else value.item()
    if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def as_numbers(argument: str, values: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Floats, with NaN where missing, and their unit: "days" for durations, otherwise None."""
    kind = values.dtype.kind
    if kind == "M":
        raise _dates_error(argument)
    if kind == "c":
        raise ValueError(f"{argument} holds complex numbers.")
    if kind == "m":
        return _in_days(argument, values), "days"
    if kind in "OUST":
        return _parse_cells(argument, values)
    return values.astype(float, copy=False), None


def _dates_error(argument: str) -> ValueError:
    return ValueError(
        f"{argument} holds dates or clock times. Subtract each row's origin to get durations, "
        "as in data['end'] - data['start']."
    )


def _in_days(argument: str, values: Any) -> Any:
    if np.datetime_data(values.dtype)[0] in ("Y", "M"):
        raise ValueError(
            f"{argument} is in calendar months or years, which have no fixed length. "
            "Convert it to numbers with .astype(float)."
        )
    return values / _DAY


def _parse_cells(argument: str, values: np.ndarray) -> tuple[np.ndarray, str | None]:
    cells = values.ravel().tolist()
    if set(map(type, cells)) <= {int, float, type(None)}:
        return np.array(cells, float).reshape(values.shape), None
    parsed = [_parse_cell(argument, row, cell) for row, cell in enumerate(cells)]
    units = {unit for number, unit in parsed if not math.isnan(number)}
    if len(units) > 1:
        raise ValueError(f"{argument} mixes durations with plain numbers. Use one or the other.")
    return np.reshape([number for number, _ in parsed], values.shape), next(iter(units), None)


def _parse_cell(argument: str, row: int, cell: Any) -> tuple[float, str | None]:
    if isinstance(cell, np.timedelta64):
        return float(_in_days(argument, cell)), "days"
    meaning = _meaning(cell)
    if meaning is None:
        return math.nan, None
    if isinstance(meaning, float):
        return meaning, None
    if isinstance(meaning, datetime.timedelta):
        return meaning / datetime.timedelta(days=1), "days"
    if isinstance(meaning, datetime.date | datetime.time):
        raise _dates_error(argument)
    raise ValueError(
        f"{argument} must hold numbers; row {row} has {plain(cell)!r}. Write plain numbers with a "
        "decimal point, mark censoring in event, and turn dates into durations."
    )


def _meaning(cell: Any) -> Any:
    """None if missing, a float for any spelling of a number, and otherwise tidy text or itself."""
    if is_missing(cell):
        return None
    if getattr(cell, "ndim", None) == 0 and not isinstance(cell, np.generic):
        cell = cell.item()
    cell = plain(cell)
    if isinstance(cell, numbers.Real | decimal.Decimal):
        return float(cell)
    if not isinstance(cell, str):
        return cell
    text = tidy_text(cell)
    if text in _MISSING_TEXT:
        return None
    try:
        return text if "_" in text else float(text)
    except ValueError:
        return text


def distinct(argument: str, values: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct values, and each row's position among them. Missing values are None."""
    if values.dtype.kind != "O":
        levels, codes = np.unique(values, return_inverse=True)
        return [None if is_missing(level) else plain(level) for level in levels], codes
    seen: dict[Any, int] = {}
    try:
        raw = np.array([seen.setdefault(cell, len(seen)) for cell in values], np.intp)
    except TypeError as error:
        raise ValueError(f"{argument} must hold one plain value in each row.") from error
    # NaNs differ from one another, so they are merged afterwards.
    merged: dict[Any, int] = {}
    codes = np.array(
        [merged.setdefault(None if is_missing(c) else plain(c), len(merged)) for c in seen], np.intp
    )
    return list(merged), codes[raw]


def as_events(values: np.ndarray, event_value: Any) -> np.ndarray:
    """1 for an event, 0 for censoring and NaN for unknown."""
    if event_value is None and values.dtype.kind in "biuf":
        events = values.astype(float, copy=False)
        if np.all((events == 0) | (events == 1) | np.isnan(events)):
            return events
    levels, codes = distinct("event", values)
    present = [level for level in levels if _meaning(level) is not None]
    wanted = _wanted(event_value, present)
    is_event = [math.nan if m is None else float(m in wanted) for m in map(event_code, levels)]
    return np.array(is_event)[codes]


def event_code(cell: Any) -> Any:
    """A cell's meaning as an event code, in which "Yes", " true", True and 1 are all 1.0."""
    meaning = _meaning(cell)
    return _TRUTH.get(meaning, meaning) if isinstance(meaning, str) else meaning


def _wanted(event_value: Any, present: list[Any]) -> set[Any]:
    codes = set(map(event_code, present))
    if event_value is None:
        if codes <= {0.0, 1.0}:
            return {1.0}
        raise ValueError(
            f"event must be 0/1, true/false or yes/no, but it holds {listed(present)}. Say which "
            "value marks an event with event_value=, or check that time and event are not swapped."
        )
    wanted = one_or_several(event_value)
    if any(isinstance(value, bool) for value in wanted) and not codes <= {0.0, 1.0}:
        raise ValueError(f"event_value is true or false, but event holds {listed(present)}.")
    some_occur = any(event_code(value) in codes for value in wanted)
    for value in wanted or [None]:
        # A code may be absent beside others that occur, or where all rows share one code.
        is_slip = (len(codes) > 1 and not some_occur) or (
            isinstance(value, str) and near_match(value, present)
        )
        if event_code(value) not in codes and is_slip:
            raise absent_error("event_value", value, "event", present)
    return set(map(event_code, wanted))


def one_or_several(value: Any) -> list[Any]:
    """An argument's values, whether it is one or a collection of them."""
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if is_collection else [value]


def absent_error(argument: str, value: Any, column: str, present: list[Any]) -> ValueError:
    """For a code that the column does not hold."""
    return ValueError(
        f"{argument}={value!r} does not occur in {column}, which holds {listed(present)}."
        + near_match(value, present)
    )


def listed(values: list[Any], most: int = 8) -> str:
    """Some values, for a message."""
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(repr, values[:most])) + more
