"""Reading a column of events, however they are coded."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from jaxpresmooth._options import near_match
from jaxpresmooth.analysis._text import listed
from jaxpresmooth.analysis.input._values import distinct, meaning_of, spells_missing, tidy_text

# From a cell to its meaning, which is None if it is missing.
Coding = Callable[[object], object]

_TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}


def as_events(values: np.ndarray, event_value: object, declared: list[object]) -> np.ndarray:
    """1 for an event, 0 for censoring and NaN for unknown."""
    if event_value is None and values.dtype.kind in "biuf":
        events = values.astype(float, copy=False)
        if np.all((events == 0) | (events == 1) | np.isnan(events)):
            return events
    levels, codes = distinct("event", values)
    code = coding(event_value)
    known = levels if event_value is None else [*levels, *(x for x in declared if x not in levels)]
    wanted = _wanted(event_value, [level for level in known if code(level) is not None], code)
    is_event = [math.nan if m is None else float(m in wanted) for m in map(code, levels)]
    return np.array(is_event)[codes]


def event_code(cell: object) -> object:
    """A cell's meaning as an event code, in which "Yes", " true", True and 1 are all 1.0."""
    meaning = meaning_of(cell)
    return _TRUTH.get(meaning, meaning) if isinstance(meaning, str) else meaning


def coding(named: object) -> Coding:
    """`event_code`, except that text which the user names, such as "none", is never missing."""
    texts = {tidy_text(value) for value in one_or_several(named) if spells_missing(value)}
    return lambda cell: (
        tidy_text(cell) if spells_missing(cell) and tidy_text(cell) in texts else event_code(cell)
    )


def _wanted(event_value: object, present: list[object], code: Coding) -> set[object]:
    codes = set(map(code, present))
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
    some_occur = any(code(value) in codes for value in wanted)
    for value in wanted or [None]:
        # A code may be absent beside others that occur, or where all rows share one code.
        is_slip = (len(codes) > 1 and not some_occur) or (
            isinstance(value, str) and near_match(value, present)
        )
        if code(value) not in codes and is_slip:
            raise absent_error("event_value", value, "event", present)
    return set(map(code, wanted))


def one_or_several(value: object) -> list[object]:
    """An argument's values, whether it is one or a collection of them."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return [value]


def absent_error(argument: str, value: object, column: str, present: list[object]) -> ValueError:
    """For a code that the column does not hold."""
    return ValueError(
        f"{argument}={value!r} does not occur in {column}, which holds {listed(present)}."
        + near_match(value, present)
    )


def suggests_censoring(name: str | None) -> bool:
    """Whether a column's name suggests that its 0 is the event."""
    return bool(re.search(r"cnsr|(?<!un)(?<!no[nt].)(?<!no[nt])censor", (name or "").casefold()))
