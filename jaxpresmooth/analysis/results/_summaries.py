"""A number with its interval, and a mapping of them by group."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth import inference
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._text import label_text, number
from jaxpresmooth.analysis._types import Floats, Frame, Label, LibraryName
from jaxpresmooth.analysis.results._frames import make_frame, stack
from jaxpresmooth.analysis.results._labelled import Labelled
from jaxpresmooth.analysis.results._report import Report, Reported


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Summary(Stored, Reported):
    """An estimate with its confidence limits: numbers, or arrays if several were asked for.

    A quantile or limit that the curve does not reach is infinite.

    Attributes:
        name: What was estimated.
        at: The probability, horizon or time that it is for.
        level: Of the limits.
    """

    value: Floats
    lower: Floats
    upper: Floats
    standard_error: Floats
    name: str
    at: Floats
    level: float
    _argument: str  # what `at` is
    _library: LibraryName | None
    _rows: np.ndarray  # of the input, that it was made from
    _is_difference: bool = False

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """A table of the argument, `value`, `standard_error`, `lower` and `upper`."""
        return make_frame(self._columns(), library, self._library)

    def _columns(self) -> dict[str, np.ndarray]:
        named = {
            name: getattr(self, name) for name in ("value", "standard_error", "lower", "upper")
        }
        return {name: np.ravel(x) for name, x in ({self._argument: self.at} | named).items()}

    def _report(self) -> Report:
        percent = f"{100 * self.level:g}%"
        header = [self._argument, "value", "standard error", f"lower {percent}", f"upper {percent}"]
        is_quantile = self._argument == "probability" and not self._is_difference
        text = reached if is_quantile else _unbounded
        rows = [
            [number(at), text(value), _unbounded(error), text(lower), text(upper)]
            for at, value, error, lower, upper in zip(*self._columns().values(), strict=True)
        ]
        return Report(self.name, header, rows)


def summary(
    found: Sequence[ArrayLike],
    name: str,
    argument: str,
    at: Floats,
    level: float,
    library: LibraryName | None,
    rows: np.ndarray,
) -> Summary:
    """The pure layer's result, with what it is."""
    value, lower, upper, error, at = (np.array(x)[()] for x in (*found, at))
    return Summary(value, lower, upper, error, name, at, level, argument, library, rows)


def reached(value: float) -> str:
    """A number that is infinite if the curve never gets there."""
    return "not reached" if np.isinf(value) else number(value)


def _unbounded(value: float) -> str:
    return "unknown" if np.isnan(value) else "unbounded" if np.isinf(value) else number(value)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Summaries(Stored, Reported, Labelled[Summary]):
    """A read-only mapping from each group's label to its `Summary`."""

    by: tuple[str, ...]
    _members: dict[Label, Summary]

    def difference(self, first: Label, second: Label) -> Summary:
        """The first group's value less the second's, with its interval."""
        ours, theirs = self[first], self[second]
        rows = np.union1d(ours._rows, theirs._rows)
        if len(rows) < len(ours._rows) + len(theirs._rows):
            raise ValueError(
                "A difference is not supported between estimates that share their subjects."
            )
        with jax.enable_x64(True):
            found = inference.difference(
                *(
                    inference.Bounded(
                        *map(jnp.asarray, (s.value, s.lower, s.upper, s.standard_error))
                    )
                    for s in (ours, theirs)
                )
            )
        name = f"{ours.name}: {label_text(first)} − {label_text(second)}"
        result = summary(found, name, ours._argument, ours.at, ours.level, ours._library, rows)
        return dataclasses.replace(result, _is_difference=True)

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The groups' tables, one under another, with the grouping columns first."""
        columns = stack(self.by, {label: one._columns() for label, one in self.items()})
        return make_frame(columns, library, next(iter(self.values()))._library)

    def _report(self) -> Report:
        reports = {label_text(label): one._report() for label, one in self.items()}
        rows = [[label, *row] for label, report in reports.items() for row in report.rows]
        first = next(iter(reports.values()))
        return Report(first.title, [", ".join(self.by), *first.header], rows)
