"""Reading a column of events or of causes, however they are coded."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from jaxpresmooth._display._text import Codes, Column, Label, listed
from jaxpresmooth._options import near_match
from jaxpresmooth.analysis.input._columns import as_column, categories
from jaxpresmooth.analysis.input._groups import sorted_labels
from jaxpresmooth.analysis.input._values import (
    MAKE_IT_MISSING,
    distinct,
    is_missing,
    meaning_of,
    spells_missing,
    tidy_text,
)

# A function from a cell to its code: one value for all its spellings, or None if it is missing.
Coding = Callable[[object], object]

_TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}


# A label that starts with its code, as in "0:LIVING" and "1:Recurred/Progressed".
_CODED = re.compile(r"([01]) *[:=] *(\D.*)")


def read_events(argument: str, column: Column, event_value: Codes) -> np.ndarray:
    """A column as 1 for an event, 0 for censoring and NaN for unknown."""
    values = as_column(argument, column)
    if event_value is None and values.dtype.kind in "biuf":
        events = values.astype(float, copy=False)
        if np.all((events == 0) | (events == 1) | np.isnan(events)):
            return events
    levels, codes = distinct(argument, values)
    if event_value is None:
        return _indicators(argument, levels, codes)
    code, declared = _coding(event_value), categories(column)
    present = [level for level in dict.fromkeys([*levels, *declared]) if code(level) is not None]
    wanted = _event_value_codes(argument, event_value, present, code)
    is_event = [math.nan if m is None else float(m in wanted) for m in map(code, levels)]
    return np.array(is_event)[codes]


def _indicators(argument: str, levels: list[object], codes: np.ndarray) -> np.ndarray:
    """Each row's 1, 0 or NaN, for `levels` that need no `event_value=`, such as yes and no."""
    meanings = [_leading_code(_event_code(level)) for level in levels]
    is_stray = np.array([meaning not in (None, 0, 1) for meaning in meanings], bool)[codes]
    if not is_stray.any():
        return np.array(meanings, float)[codes]
    row, present = is_stray.argmax(), [x for x in levels if _event_code(x) is not None]
    raise ValueError(
        f"{argument} must be 0/1, true/false or yes/no, but it holds {listed(present)}; row {row} "
        f"has {levels[codes[row]]!r}. Say which value marks an event with {argument}_value=, or "
        f"check that time and event are not swapped. {MAKE_IT_MISSING}"
    )


def _leading_code(meaning: object) -> object:
    """The digit of a label like "0:living". Others, and any like "1:censored", are unchanged."""
    found = _CODED.fullmatch(meaning) if isinstance(meaning, str) else None
    if found is None or (found[1] == "1" and re.search("censor|alive|living|free", found[2])):
        return meaning
    return float(found[1])


def _event_code(cell: object) -> object:
    """A cell's meaning as an event code, in which "Yes", " true", True and 1 are all 1.0."""
    meaning = None if spells_missing(cell) else meaning_of(cell)
    return _TRUTH.get(meaning, meaning) if isinstance(meaning, str) else meaning


def _coding(named: object) -> Coding:
    """`_event_code`, except that a text in `named`, such as "none", is never read as missing."""
    texts = {tidy_text(value) for value in one_or_several(named) if spells_missing(value)}
    return lambda cell: (
        tidy_text(cell) if spells_missing(cell) and tidy_text(cell) in texts else _event_code(cell)
    )


def _event_value_codes(
    argument: str, event_value: object, present: list[object], code: Coding
) -> set[object]:
    """The codes of `event_value`. One that is not `present` and seems a mistake is refused."""
    codes, wanted = set(map(code, present)), one_or_several(event_value)
    if any(isinstance(value, bool) for value in wanted) and not codes <= {0.0, 1.0}:
        raise ValueError(
            f"{argument}_value is true or false, but {argument} holds {listed(present)}."
        )
    some_occur = any(code(value) in codes for value in wanted)
    for value in wanted or [None]:
        # A code may be absent beside others that occur, or where all rows share one code.
        is_slip = (len(codes) > 1 and not some_occur) or (
            isinstance(value, str) and near_match(value, present)
        )
        if code(value) not in codes and is_slip:
            raise _absent_error(f"{argument}_value", value, argument, present)
    return set(map(code, wanted))


def one_or_several(value: object) -> list[object]:
    """An argument's values, whether it is one or a collection of them."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return [value]


def _absent_error(argument: str, value: object, column: str, present: list[object]) -> ValueError:
    """The error for a `value` of `argument` that is not among those `present` in `column`."""
    return ValueError(
        f"{argument}={value!r} does not occur in {column}, which holds {listed(present)}."
        + near_match(value, present)
    )


def suggests_censoring(name: str | None) -> bool:
    """Whether a column's name suggests that its 0 is the event."""
    return bool(re.search(r"cnsr|(?<!un)(?<!no[nt].)(?<!no[nt])censor", (name or "").casefold()))


_CENSORED = frozenset([0.0, "censored", "censor", "alive"])  # the default of `censored=`
_MOST_CAUSES = 50
_CENSORING, _UNKNOWN_CAUSE, _MISSING = -1, -2, -3  # in `Causes.codes`


@dataclasses.dataclass(frozen=True)
class Causes:
    """A column of competing causes, or of states, encoded as labels and codes."""

    labels: list[Label]
    codes: np.ndarray  # each input row's place in `labels`, or a negative code such as `_CENSORING`
    censoring: list[Label]  # the values that were read as censoring
    notes: tuple[str, ...]  # warnings about the coding
    argument: str  # "cause" or "state": the argument that gave the column
    name: str | None  # of the column

    @property
    def event(self) -> np.ndarray:
        """1 for an event of any cause, 0 for censoring, and NaN if that is unknown."""
        return np.where(self.codes == _MISSING, np.nan, self.codes != _CENSORING)

    def named(self, argument: str, values: Codes) -> list[int]:
        """The positions in `labels` of `values`. An absent one is an error about `argument`."""
        position = {_event_code(label): i for i, label in enumerate(self.labels)}
        for value in one_or_several(values):
            if _event_code(value) not in position:
                raise _absent_error(argument, value, self.argument, self.labels)
        return [position[_event_code(value)] for value in one_or_several(values)]

    def indicators(self, rows: np.ndarray) -> np.ndarray:
        """A (causes, `rows`) matrix: 1 at each cause's events, NaN at unknown causes, else 0."""
        codes = self.codes[rows]
        own = codes == np.arange(len(self.labels))[:, None]
        return np.where(codes == _UNKNOWN_CAUSE, np.nan, own)


def read_causes(
    argument: str, column: Column, name: str | None, censored: Codes, unknown_cause: Codes
) -> Causes:
    """Sort a column's values into causes or states, censoring, unknown causes and missing cells."""
    levels, positions = distinct(argument, as_column(argument, column))
    if not levels:
        raise ValueError(f"There are no rows: {argument} is empty.")
    unknown = _unknown_levels(unknown_cause, levels)
    code, declared = _coding(censored), categories(column)
    present = [x for x in levels if x not in unknown and code(x) is not None]
    # A level that is declared may mark censoring although no row has it.
    markers = _CENSORED if censored is None else set(map(code, one_or_several(censored)))
    censoring = _censoring_codes(
        censored, present + [x for x in declared if code(x) in markers], argument
    )
    # Spellings of one cause, such as "Relapse" and " relapse", go by the first of them.
    spelling: dict[object, object] = {}
    for level in present:
        if code(level) not in censoring:
            spelling.setdefault(_event_code(level), _label(level))
    labels = sorted_labels(list(spelling.values()), [_label(level) for level in declared])
    if not 0 < len(labels) <= _MOST_CAUSES:
        raise ValueError(
            f"{argument} must hold between 1 and {_MOST_CAUSES} {argument}s besides censoring, but "
            f"its values are [{listed(present)}]. Check the column, and censored=."
        )
    markers_found = [_label(level) for level in present if code(level) in censoring]
    # States get no such warnings: one may be called "alive", and no history need be censored.
    notes = tuple(_censoring_doubts(labels, censoring, censored)) if argument == "cause" else ()
    if censored is None and censoring and suggests_censoring(name):
        notes += (
            f"The {argument} column is called {name!r}, and its 0 was read as censoring. Say "
            "which values mark censoring with censored=.",
        )
    codes = {None: _MISSING} | {_event_code(label): i for i, label in enumerate(labels)}
    by_level = [_UNKNOWN_CAUSE if x in unknown else codes.get(code(x), _CENSORING) for x in levels]
    return Causes(labels, np.array(by_level)[positions], markers_found, notes, argument, name)


def _censoring_doubts(
    labels: list[Label], censoring: set[object], censored: Codes
) -> Iterator[str]:
    """Warnings that a mark of censoring may have been read as a cause."""
    for label in labels:
        if _event_code(label) in _CENSORED and isinstance(label, str):
            yield f"{label!r} counts as a cause. If it marks censoring, add it to censored=."
    if censored is None and not censoring and len(labels) > 1:
        yield (
            f"No row is censored: {listed(labels)} were all read as causes. If one of them marks "
            f"censoring, name it, as in censored={labels[0]!r}. Otherwise pass censored=[]."
        )


def _label(level: object) -> object:
    """The label of a cause: an int if `level` spells a whole number, as 1.0 and "1" do."""
    code = _event_code(level)
    if isinstance(code, float) and code.is_integer() and not str(level).strip().isalpha():
        return int(code)
    return level


def _unknown_levels(unknown_cause: object, levels: list[object]) -> list[object]:
    """The `levels` that `unknown_cause` names. A text such as "unknown" does not match blanks."""

    def key(cell: object) -> object:
        code = _event_code(cell)
        return tidy_text(cell) if code is None and not is_missing(cell) else code

    if unknown_cause is None:
        return []
    wanted = set(map(key, one_or_several(unknown_cause)))
    found = [level for level in levels if key(level) in wanted]
    if not found and wanted != {None}:
        raise _absent_error("unknown_cause", unknown_cause, "cause", levels)
    return found


def _censoring_codes(censored: object, present: list[object], argument: str) -> set[object]:
    """The codes that mark censoring: those of `censored`, or else the usual ones in `present`."""
    codes = set(map(_coding(censored), present))
    # Among numbers without a 0, nothing is censored. Among text labels, the user must say so.
    is_plainly_uncensored = all(isinstance(code, float) and code != 0 for code in codes)
    if censored is None:
        if not (codes & _CENSORED or is_plainly_uncensored):
            raise ValueError(
                f"{argument} holds {listed(present)}. Say which of them mark censoring with "
                "censored=, or pass censored=[] if none does."
            )
        return codes & _CENSORED
    wanted = {_coding(censored)(value): value for value in one_or_several(censored)}
    for code, value in wanted.items():
        may_be_absent = code in _CENSORED and (is_plainly_uncensored or codes & set(wanted))
        if code not in codes and not may_be_absent:
            raise _absent_error("censored", value, argument, present)
    return set(wanted)
