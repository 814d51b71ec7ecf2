"""What a column's or an option's values mean: numbers, durations, labels, or nothing."""

from __future__ import annotations

import datetime
import decimal
import math
import numbers
import re
import unicodedata
from typing import cast

import jax
import numpy as np

from jaxpresmooth._options import check_count

_MISSING_TEXT = frozenset(
    ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", ".", "?", "missing", "unknown"]
)
# What registries and their exports write in place of a value.
_PLACEHOLDER = re.compile(
    r"[\[(](not .+|unknown|missing|discrepancy|pending)[\])]|'?--|unk|no data|"
    r"not[ _](available|reported|evaluated|known|recorded)|#(value!|ref!|null!|div/0!)"
)
MAKE_IT_MISSING = (
    "If that value is unknown, or the row is a total or a note, make the cell missing: replace it "
    "with None or NaN, or name it in read_csv's na_values= or null_values=."
)
_DAY = np.timedelta64(1, "D")


def is_missing(value: object) -> bool:
    """Whether a cell is None, NaN, NaT, NA or masked."""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return bool(value != value) if np.ndim(cast(float, value)) == 0 else False


def spells_missing(value: object) -> bool:
    """Whether a cell is text that often stands for a missing value."""
    return isinstance(value, str) and (tidy_text(value) in _MISSING_TEXT or is_placeholder(value))


def is_placeholder(value: object) -> bool:
    """Whether a cell is a note such as "[Not Available]", which no study uses as a label."""
    return isinstance(value, str) and bool(_PLACEHOLDER.fullmatch(tidy_text(value)))


def tidy_text(cell: object) -> str:
    """A cell's text without its case and outer spaces."""
    return str(cell).strip().casefold()


def as_it_prints(cell: object) -> str:
    """`tidy_text` in Unicode NFKC form, so that accents and full-width forms have one spelling."""
    return unicodedata.normalize("NFKC", tidy_text(cell)).casefold()


def plain(value: object) -> object:
    """A cell as a Python object, for labels and messages."""
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item() if "n" in value.dtype.str else value.item()
    if isinstance(value, np.float32 | np.float16):
        return float(_as_written(np.asarray(value)))
    if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def as_numbers(argument: str, values: np.ndarray) -> tuple[np.ndarray, str | None]:
    """`values` as floats, NaN where missing; and their unit: "days" for durations, else None."""
    kind = values.dtype.kind
    if kind == "M":
        raise _dates_error(argument)
    if kind == "c":
        raise ValueError(f"{argument} holds complex numbers.")
    if kind == "m":
        return _in_days(argument, values), "days"
    if kind in "OUST":
        return _parse_cells(argument, values)
    is_short = kind == "f" and values.dtype.itemsize < 8
    return _as_written(values) if is_short else values.astype(float, copy=False), None


def _as_written(values: np.ndarray) -> np.ndarray:
    """float32 or float16 values as the decimals that they stand for: 0.1, not 0.10000000149."""
    exact = found = values.astype(float)
    with np.errstate(all="ignore"):
        leading = np.floor(np.log10(np.abs(exact)))
        # The rounding with the fewest digits that converts back to the same value wins.
        for digits in np.finfo(values.dtype).precision + np.array([1, 0]):
            places = digits - 1 - leading
            up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
            written = np.round(exact * up / down) * down / up
            found = np.where(written.astype(values.dtype) == values, written, found)
    return found


def tied_in_float32(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`times`, each replaced by the last of the ascending `others` that equals it in float32."""
    with np.errstate(over="ignore"):
        short, short_others = times.astype(np.float32), others.astype(np.float32)
    last = np.searchsorted(short_others, short, "right") - 1
    return np.where((short_others[last] == short) & np.isfinite(short), others[last], times)


def _dates_error(argument: str) -> ValueError:
    return ValueError(
        f"{argument} holds dates or clock times. Subtract each row's origin to get durations, "
        "as in data['end'] - data['start']."
    )


def _in_days(argument: str, values: np.ndarray | np.timedelta64) -> np.ndarray:
    if np.datetime_data(values.dtype)[0] in ("Y", "M"):
        raise ValueError(
            f"{argument} is in calendar months or years, which have no fixed length. "
            "Convert it to numbers with .astype(float)."
        )
    return np.asarray(values / _DAY)


def _parse_cells(argument: str, values: np.ndarray) -> tuple[np.ndarray, str | None]:
    cells = values.ravel().tolist()
    if set(map(type, cells)) <= {int, float, type(None)}:
        return np.array(cells, float).reshape(values.shape), None
    parsed = [_parse_cell(argument, row, cell) for row, cell in enumerate(cells)]
    units = {unit for number, unit in parsed if not math.isnan(number)}
    if len(units) > 1:
        raise ValueError(f"{argument} mixes durations with plain numbers. Use one or the other.")
    return np.reshape([number for number, _ in parsed], values.shape), next(iter(units), None)


def _parse_cell(argument: str, row: int, cell: object) -> tuple[float, str | None]:
    if isinstance(cell, np.timedelta64):
        return float(_in_days(argument, cell)), "days"
    meaning = meaning_of(cell)
    if meaning is None:
        return math.nan, None
    if isinstance(meaning, float):
        return meaning, None
    if isinstance(meaning, datetime.timedelta):
        return meaning / datetime.timedelta(days=1), "days"
    if isinstance(meaning, datetime.date | datetime.time):
        raise _dates_error(argument)
    advice = "Write plain numbers with a decimal point, mark censoring in event, and turn dates "
    advice = f"{advice}into durations. " * any(map(str.isdigit, str(cell)))
    raise ValueError(
        f"{argument} must hold numbers; row {row} has {plain(cell)!r}. {advice}{MAKE_IT_MISSING}"
    )


def meaning_of(cell: object) -> object:
    """`cell` normalised: None if missing, a float if it spells a number, tidy text, or itself."""
    if is_missing(cell):
        return None
    if (
        getattr(cell, "ndim", None) == 0
        and hasattr(cell, "item")
        and not isinstance(cell, np.generic)
    ):
        cell = cell.item()
    cell = plain(cell)
    if isinstance(cell, numbers.Real | decimal.Decimal):
        return float(cell)
    if not isinstance(cell, str):
        return cell
    text = tidy_text(cell)
    if text in _MISSING_TEXT:
        return None
    try:  # `float` would read the label "1_2" as 12
        return as_it_prints(text) if "_" in text else float(text)
    except ValueError:
        return as_it_prints(text)


def label_key(label: object) -> object:
    """What all spellings of a label share, such as 1, 1.0 and "1", or "Well" and " well"."""
    return tidy_text(label) if spells_missing(label) else meaning_of(label)


def distinct(argument: str, values: np.ndarray) -> tuple[list[object], np.ndarray]:
    """The distinct values, and each row's position among them. Missing values are None."""
    if values.dtype.kind != "O":
        levels, codes = np.unique(values, return_inverse=True)
        return [None if is_missing(level) else plain(level) for level in levels], codes
    seen: dict[object, int] = {}
    try:
        raw = np.array([seen.setdefault(cell, len(seen)) for cell in values], np.intp)
    except TypeError as error:
        raise ValueError(f"{argument} must hold one plain value in each row.") from error
    # NaNs differ from one another, so they are merged afterwards.
    merged: dict[object, int] = {}
    codes = np.array(
        [merged.setdefault(None if is_missing(c) else plain(c), len(merged)) for c in seen], np.intp
    )
    return list(merged), codes[raw]


def read_seed(seed: int) -> int:
    """`seed` as an int, checked to be in the range that JAX can take."""
    check_count("seed", seed, least=0)
    if seed >= 2**63:
        raise ValueError(f"seed must be below 2**63; got {seed}.")
    return int(seed)


def numbers_in(name: str, value: object, length: int | None = None) -> tuple[float, ...]:
    """`value` as a tuple of floats (`length` of them, if given), none negative or NaN."""
    refuse_traced(name, value)
    try:
        array = np.atleast_1d(np.asarray(value))
    except ValueError:
        array = np.array([None])
    if (
        array.dtype.kind not in "iuf"
        or array.ndim != 1
        or len(array) != (length or len(array) or 1)
    ):
        wanted = {None: "numbers, not durations or text", 1: "a number"}.get(
            length, f"{length} numbers"
        )
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    if not np.all(array >= 0):
        raise ValueError(f"{name} must not be negative or NaN; got {array[~(array >= 0)][0]}.")
    return tuple(array.astype(float).tolist())


def positive_numbers(name: str, value: object, length: int | None = None) -> tuple[float, ...]:
    """`value` as a tuple of floats (`length` of them, if given), all positive and finite."""
    values = numbers_in(name, value, length)
    if not 0 < min(values) <= max(values) < np.inf:
        raise ValueError(f"{name} must be positive and finite; got {value!r}.")
    return values


def refuse_traced(argument: str, *values: object) -> None:
    """Raise if any of `values` is a JAX tracer: the data-frame layer needs concrete numbers."""
    if any(isinstance(value, jax.core.Tracer) for value in values):
        raise ValueError(
            f"{argument} is traced by jit, vmap or grad. Inside those, use the pure functions of "
            "jaxpresmooth.core and jaxpresmooth.bandwidths."
        )
