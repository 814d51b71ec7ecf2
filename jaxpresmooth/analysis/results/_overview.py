"""The usual table of a study: counts, the median, some values and the restricted mean."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxpresmooth.analysis._text import label_text, number
from jaxpresmooth.analysis._types import Label, LibraryName
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.analysis.results._frames import stack
from jaxpresmooth.analysis.results._report import Report
from jaxpresmooth.analysis.results._summaries import Summary, reached, unbounded
from jaxpresmooth.analysis.results._table import ResultTable

_MOST_COLUMNS = 4


class Cell(NamedTuple):
    """An entry as it prints, and the columns that it has in a frame."""

    heading: str
    text: str
    numbers: dict[str, float]


def count_cells(rows: Observations) -> list[Cell]:
    """The subjects, events and censorings. The last are only printed."""
    subjects, events, censored = rows.counts()
    return [
        Cell(rows.unit_name, number(subjects), {"subjects": subjects}),
        Cell("events", number(events), {"events": events}),
        Cell("censored", number(censored), {}),
    ]


def summary_cells(summary: Summary, name: str) -> Iterator[Cell]:
    """One for each of its values; with the number at risk, if those are of a curve."""
    is_median, key = (
        summary._argument == "probability",
        name.lower().replace(" ", "_").replace("-", "_"),
    )
    text = reached if is_median else unbounded
    for at, value, _, lower, upper, at_risk in zip(*summary._columns().values(), strict=True):
        heading, column = name.lower(), key
        if summary._argument == "time":
            heading, column = f"{heading} at {number(at)}", f"{key}_{at:.12g}"
        numbers = {column: value, f"{column}_lower": lower, f"{column}_upper": upper}
        if summary._argument == "horizon":
            heading, numbers = f"{heading} to {number(at)}", {"horizon": at} | numbers
        yield Cell(heading, f"{text(value)} ({text(lower)} to {text(upper)})", numbers)
        if summary._argument == "time":
            yield Cell(f"at risk at {number(at)}", number(at_risk), {f"at_risk_{at:.12g}": at_risk})


def overview(
    cells: Mapping[Label, list[Cell]],
    by: Sequence[str],
    about: Report,
    level: float,
    library: LibraryName | None,
) -> ResultTable:
    """The frame has a row for each group. In print each group is a column, if they are few."""
    parts = {
        label: {name: np.array([x]) for cell in row for name, x in cell.numbers.items()}
        for label, row in cells.items()
    }
    lines = [[", ".join(by), *(cell.heading for cell in next(iter(cells.values())))]]
    lines += [[label_text(label), *(cell.text for cell in row)] for label, row in cells.items()]
    header, *rows = lines if len(cells) > _MOST_COLUMNS else zip(*lines, strict=True)
    title = f"{about.title}, with {100 * level:g}% limits"
    report = dataclasses.replace(about, title=title, header=header if by else (), rows=rows)
    return ResultTable(stack(by, parts), library, report)
