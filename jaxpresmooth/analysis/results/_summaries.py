"""A number with its interval, and a mapping of them by group."""

from __future__ import annotations

import dataclasses

import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._storage import Stored
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis._text import label_text, number
from jaxpresmooth.analysis._types import Floats, Frame, Keywords, Label, LibraryName
from jaxpresmooth.analysis._warnings import warn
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
        standard_error: The one that goes with the limits.
        at_risk: How many are at risk at the time, horizon or quantile. For a difference, the fewer.
        warnings: The warnings that were given for it.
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
    at_risk: Floats | None = None  # format 1 did not store it
    warnings: tuple[str, ...] = ()

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """A table of the argument, `value`, `standard_error`, `lower`, `upper` and `at_risk`."""
        return make_frame(self._columns(), library, self._library)

    def _bounded(self) -> inference.Bounded:
        return inference.Bounded(*(getattr(self, name) for name in inference.Bounded._fields))

    def _columns(self) -> dict[str, np.ndarray]:
        named = {
            name: getattr(self, name) for name in ("value", "standard_error", "lower", "upper")
        }
        at_risk = np.full_like(self.value, np.nan) if self.at_risk is None else self.at_risk
        columns = {self._argument: self.at} | named | {"at_risk": at_risk}
        return {name: np.ravel(x) for name, x in columns.items()}

    def _report(self) -> Report:
        percent = f"{100 * self.level:g}%"
        header = [self._argument, "value", "standard error", f"lower {percent}", f"upper {percent}"]
        header.append("fewest at risk" if self._is_difference else "at risk")
        is_quantile = self._argument == "probability" and not self._is_difference
        text = reached if is_quantile else _unbounded
        rows = [
            [
                number(at),
                text(value),
                _unbounded(error),
                text(lower),
                text(upper),
                _unbounded(at_risk),
            ]
            for at, value, error, lower, upper, at_risk in zip(
                *self._columns().values(), strict=True
            )
        ]
        return Report(self.name, header, rows, self.warnings)


def warned(found: Summary) -> Summary:
    """Give a summary's warnings."""
    for message in found.warnings:
        warn(message)
    return found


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
        with on_numpy():
            found = inference.difference(ours._bounded(), theirs._bounded())
        fields: Keywords = {name: np.array(x)[()] for name, x in found._asdict().items()}
        if ours.at_risk is not None and theirs.at_risk is not None:
            fields["at_risk"] = np.minimum(ours.at_risk, theirs.at_risk)
        result = dataclasses.replace(
            ours,
            name=f"{ours.name}: {label_text(first)} − {label_text(second)}",
            warnings=ours.warnings + theirs.warnings,
            _rows=rows,
            _is_difference=True,
            **fields,
        )
        return warned(result)

    def to_frame(self, library: LibraryName | None = None) -> Frame:
        """The groups' tables, one under another, with the grouping columns first."""
        columns = stack(self.by, {label: one._columns() for label, one in self.items()})
        return make_frame(columns, library, next(iter(self.values()))._library)

    def _report(self) -> Report:
        reports = {label_text(label): one._report() for label, one in self.items()}
        rows = [[label, *row] for label, report in reports.items() for row in report.rows]
        warnings = [message for report in reports.values() for message in report.warnings]
        first = next(iter(reports.values()))
        return Report(first.title, [", ".join(self.by), *first.header], rows, warnings)
