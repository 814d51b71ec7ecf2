"""Reading the columns of `adjust=`: numbers as they are, and categories as indicators."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxpresmooth._display._text import Column, Frame, Label, label_text, listed
from jaxpresmooth._numerics._arithmetic import standardised
from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis.input._columns import as_column, categories, column_names, find_column
from jaxpresmooth.analysis.input._groups import encode, named_columns
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._values import as_numbers, distinct, meaning_of, spells_missing

# A text column with more distinct numerals than this is read as a measurement, not as categories.
_MOST_NUMERIC_CODES = 12
# `_MANY_LEVELS` categories or more, of under `_FEW_EACH` subjects on average, suggest an id.
_MANY_LEVELS, _FEW_EACH = 10, 3
_NAME_OF_AN_ID = re.compile(r"(.*[ _.]|pat|patient|subject|subj|usubj)?id", re.IGNORECASE)
MOST_TERMS = 1000
# A term is collinear with earlier ones if they leave less than this share of its variance.
_UNEXPLAINED = 1e-9


class Covariate(NamedTuple):
    """One column of `adjust=`."""

    name: str
    given: Column
    values: np.ndarray  # numbers, or positions among the levels; NaN where missing
    levels: list[Label] | None  # None for numbers


@dataclasses.dataclass(frozen=True)
class Design:
    """The design matrix of `adjust=`. A term is a numeric column, or a category's indicator."""

    columns: tuple[str, ...]  # the name of each term's column
    levels: tuple[str | None, ...]  # the category of each term; None for a number
    x: np.ndarray  # (terms, rows)
    is_free: np.ndarray  # whether a term has a coefficient: not a reference, nor collinear
    references: tuple[str, ...]  # the terms that are reference categories
    notes: tuple[str, ...]  # warnings of the columns and terms that were left out

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns that have at least one term with a coefficient."""
        return tuple(dict.fromkeys(self.columns[i] for i in np.flatnonzero(self.is_free)))

    @property
    def terms(self) -> list[str]:
        """What each term is called, such as "age" or "site: North"."""
        pairs = zip(self.columns, self.levels, strict=True)
        return [name if level is None else f"{name}: {level}" for name, level in pairs]


def read_covariates(adjust: Column, table: Frame) -> tuple[Covariate, ...]:
    """Look up the columns of `adjust`, and read each as numbers or as categories."""
    found = tuple(_covariate(*pair) for pair in _columns_by_name(adjust, table).items())
    if len(lengths := {len(one.values) for one in found}) > 1:
        raise ValueError(f"The columns of adjust differ in length: {sorted(lengths)}.")
    return found


def _columns_by_name(adjust: Any, table: Frame) -> dict[str, Column]:
    """The columns of `adjust` by name. It is a dict, a list, a frame, or an array of names."""
    if isinstance(adjust, Mapping):
        return {str(name): find_column("adjust", x, table) for name, x in adjust.items()}
    known = [] if table is None else column_names(table)
    is_short = len(getattr(adjust, "shape", ())) == 1 and len(adjust) <= len(known)
    if is_short and all(isinstance(x, str) and x in known for x in adjust):
        adjust = list(adjust)
    found: dict[str, Column] = {}
    for name, column in zip(*named_columns("adjust", adjust, table), strict=True):
        # Names can repeat: in pandas, a column computed from another keeps its name.
        found[f"{name} (column {len(found) + 1})" if name in found else name] = column
    return found


def _covariate(name: str, column: Column) -> Covariate:
    argument = f"adjust ({name!r})"
    values = as_column(argument, column)
    if categories(column) or (values.dtype.kind in "OUST" and _holds_labels(argument, values)):
        levels, codes = encode(argument, column)
        return Covariate(name, column, np.where(codes < 0, np.nan, codes), levels)
    numbers = as_numbers(argument, values)[0]
    if np.isinf(numbers).any():
        row = int(np.isinf(numbers).argmax())
        raise ValueError(f"{argument} must be finite; row {row} has {numbers[row]:g}.")
    if _is_an_id(name, numbers[~np.isnan(numbers)]):
        warn(
            f"{argument} looks like an id: every row has its own whole number. If so, leave it out."
        )
    return Covariate(name, column, numbers, None)


def _holds_labels(argument: str, values: np.ndarray) -> bool:
    """Whether a text column holds categories, and not numbers that a stray word turned to text."""
    found = [x for x in distinct(argument, values)[0] if x is not None and x != ""]
    cells = [x for x in found if not spells_missing(x)]
    if not any(isinstance(cell, str) for cell in cells):
        return False
    numbers = [x for x in map(meaning_of, cells) if isinstance(x, float)]
    # Decimal commas and bounds such as "<5" count as numerals, so that `as_numbers` reports them.
    numerals = sum(
        bool(re.fullmatch(r"[-+<>=\u2264\u2265\s]*[\d.,]+\s*%?", str(cell))) for cell in cells
    )
    are_codes = numerals <= _MOST_NUMERIC_CODES and all(x.is_integer() for x in numbers)
    if 2 * numerals <= len(cells) or (are_codes and not len(found) > len(cells) == len(numbers)):
        return True
    if len(numbers) == len(cells):
        warn(
            f"{argument} is text that spells numbers, and was read as numbers. To silence this, "
            "convert it to numbers; or if it holds codes, make it categorical."
        )
    return False


def _is_an_id(name: str, numbers: np.ndarray) -> bool:
    if len(numbers) < 2 * _MANY_LEVELS or np.any(numbers % 1):
        return False
    is_serial = np.ptp(numbers) < 1.25 * len(numbers) or _NAME_OF_AN_ID.fullmatch(name)
    return bool(is_serial) and len(np.unique(numbers)) == len(numbers)


def make_design(covariates: tuple[Covariate, ...], rows: Observations) -> Design:
    """The `Design` for `rows`, with a warning message for each constant or collinear column."""
    columns, levels, parts = list[str](), list[str | None](), list[np.ndarray]()
    reference_terms, notes = [], []
    for name, _, values, labels in covariates:
        values = values[rows.row]
        if values.min() == values.max():
            notes.append(f"adjust ({name!r}) has the same value in every row, so it was left out.")
        elif labels is None:
            columns, levels, parts = [*columns, name], [*levels, None], [*parts, values[None]]
        else:
            _check_levels(name, len(present := np.unique(values)), len(columns), rows)
            parts.append(present[:, None] == values)
            # Against a reference without events, every other category's ratio would be infinite.
            reference_terms.append(len(columns) + int(np.argmax(parts[-1] @ (rows.event == 1))))
            columns += [name] * len(present)
            levels += [label_text(labels[int(k)]) for k in present]
    x, is_free = np.vstack([np.empty((0, len(rows.row))), *parts]), np.zeros(len(columns), bool)
    others = np.delete(np.arange(len(columns)), reference_terms)
    is_free[others] = _is_independent(x[others])
    design = Design(tuple(columns), tuple(levels), x, is_free, (), ())
    terms = design.terms
    if redundant := [terms[i] for i in others[~is_free[others]]]:
        notes.append(f"Left {listed(redundant)} out of adjust: the columns before say the same.")
    return dataclasses.replace(
        design, references=tuple(terms[i] for i in reference_terms), notes=tuple(notes)
    )


def _check_levels(name: str, count: int, earlier: int, rows: Observations) -> None:
    """Refuse `count` categories that suggest an id, or are too many after `earlier` terms."""
    each = max(rows.counts().subjects, len(rows.row) * (rows.subject is None)) / count
    if count >= _MANY_LEVELS and each < _FEW_EACH:
        raise ValueError(
            f"adjust ({name!r}) has {count:,} categories of {each:.2g} subjects on average, too "
            "few to adjust for. If it is an id, leave it out. If it is a measurement, convert it "
            "to numbers. For matched sets, use strata= of hazard_ratio or logrank."
        )
    if earlier + count > MOST_TERMS:
        raise ValueError(
            f"adjust ({name!r}) has {count:,} categories, and more than {MOST_TERMS:,} terms in "
            "all are refused. Merge some, or use strata= of hazard_ratio or logrank."
        )
    check_memory(32 * (earlier + count) * len(rows.row), f"fewer categories of {name!r}")


def _is_independent(x: np.ndarray) -> np.ndarray:
    """Whether each row of `x` is linearly independent of a constant and the rows before it."""
    x = np.asarray(standardised(x, np.ones(x.shape[1]))[0])
    # Gaussian elimination of the correlations leaves each term's unexplained variance as its pivot.
    left, adds = x @ x.T / x.shape[1], np.zeros(len(x), bool)
    for i in range(len(x)):
        adds[i] = left[i, i] > _UNEXPLAINED
        if adds[i]:
            left[i:, i:] -= np.outer(left[i, i:], left[i, i:] / left[i, i])
    return adds
