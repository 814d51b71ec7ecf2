"""A user's arguments as groups of checked rows, with the names that results should carry."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NotRequired, TypedDict, Unpack, cast, get_args

import numpy as np

from jaxpresmooth._display._text import Codes, Column, Label, LibraryName, Table, Times, listed
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth._version import VERSION
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis.input._columns import (
    as_column,
    as_table,
    check_aligned,
    find_column,
    library_of,
    pandas_index,
)
from jaxpresmooth.analysis.input._covariates import Covariate, Design, make_design, read_covariates
from jaxpresmooth.analysis.input._events import Causes, read_causes, read_events, suggests_censoring
from jaxpresmooth.analysis.input._groups import (
    Grouping,
    Units,
    check_subjects,
    has_repeats,
    name_of,
    read_grouping,
    read_units,
)
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.input._reading import (
    DroppingRule,
    MissingRule,
    WeightKindOption,
    read_observations,
)
from jaxpresmooth.analysis.input._values import distinct
from jaxpresmooth.core._lattice import Rounding
from jaxpresmooth.core._presmoother_kinds import KeepingRule

# `_MANY_GROUPS` groups or more, of under `_FEW_EACH` subjects on average, suggest `by` is an id.
_MANY_GROUPS, _FEW_EACH, _MOST_TINY_GROUPS = 50, 3, 10_000


@dataclasses.dataclass(frozen=True)
class Source(Stored):
    """What a result records of its input: names, dropped rows, warnings and codes."""

    time_name: str | None
    library: LibraryName | None  # of the data frame
    dropped: int  # how many input rows were left out
    notes: tuple[str, ...]  # the warnings given while reading
    version: str = "0.1.0"  # of this package; storage format 1 lacks it
    # The values that were read as censoring, with `event_value=` or a column of causes or states.
    censoring_labels: tuple[object, ...] = ()
    terminal: tuple[object, ...] | None = None  # for a mean count, the causes that end events


@dataclasses.dataclass(frozen=True)
class Dataset:
    """The usable rows of all groups, with all else that `read_dataset` read from the columns."""

    observations: Observations
    source: Source
    groupings: Mapping[str, Grouping]  # by argument, such as "by" or "strata"
    dropped_rows: np.ndarray  # positions in the input
    by_looks_like_id: bool  # whether `by` seems to be an id
    index: Collection[Label] | None  # the pandas index of the columns, if any has one
    causes: Causes | None  # from a column of causes or states
    ids: Units | None
    numbers: Mapping[str, np.ndarray]  # each column of numbers or events, in the input's order
    design: Design | None = None  # of `observations`, if `adjust=` has any usable column

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the grouping columns, if any."""
        return self.groupings["by"].names if "by" in self.groupings else ()

    def groups(self) -> Iterator[tuple[Label, Observations, Source]]:
        """The label, rows and `Source` of each group of `by=`."""
        grouping = self.groupings["by"]
        lost = self.dropped_rows[~grouping.lacking[self.dropped_rows]]
        dropped = {label: len(rows) for label, rows in grouping.split(lost)} if len(lost) else {}
        for label, members in grouping.split(self.observations.row):
            source = dataclasses.replace(self.source, dropped=dropped.get(label, 0), notes=())
            yield label, self.observations.take(members), source


class ReadingRules(TypedDict):
    """What `read_dataset` passes on to `read_observations`."""

    missing: MissingRule
    weight_kind: WeightKindOption
    tie_tolerance: float
    can_use_unknown: NotRequired[bool]


def read_dataset(
    data: Table | None,
    columns: Mapping[str, Column | None],
    groups: Mapping[str, Column | None],
    *,
    adjust: Column | None = None,
    lacking: Mapping[str, np.ndarray] | None = None,
    start: Times | None = None,
    event_value: Codes = None,
    first_event_value: Codes = None,
    censored: Codes = None,
    unknown_cause: Codes = None,
    are_records: bool = False,
    rounding: Rounding = "none",
    **rules: Unpack[ReadingRules],
) -> Dataset:
    """Read every column of an entry point, by the role that its argument's name gives it.

    In `columns`, times are "time", "entry" and "first_time"; events are "event" and "first_event";
    codes are "cause" and "state"; and units are "id" and "cluster". `groups` holds the grouping
    arguments. `lacking` masks the missing cells of any column that the caller reads itself.
    With `are_records`, the rows are a multi-state history, whose order the caller checks.
    """
    table = as_table(
        data,
        *columns.values(),
        *groups.values(),
        list(adjust.values()) if isinstance(adjust, Mapping) else adjust,
    )
    covariates = () if adjust is None else read_covariates(adjust, table)
    groupings = {k: read_grouping(k, by, table) for k, by in groups.items() if by is not None}
    found = {
        name: None if column is None else find_column(name, column, table)
        for name, column in columns.items()
    }
    check_aligned(
        found
        | {
            f"{k} ({name})" if len(g.names) > 1 else k: column
            for k, g in groupings.items()
            for name, column in zip(g.names, g.columns, strict=True)
        }
        | {f"adjust ({one.name})": one.given for one in covariates}
    )
    lacking = {name: grouping.lacking for name, grouping in groupings.items()} | dict(lacking or {})
    lacking |= {f"adjust ({one.name!r})": np.isnan(one.values) for one in covariates}
    units = {
        k: read_units(k, one) for k in ("id", "cluster") if (one := found.pop(k, None)) is not None
    }
    lacking |= {name: one.numbers < 0 for name, one in units.items()}
    if "first_time" in columns and "id" in units:  # in illness-death, a row needs no id
        lacking["id"] = np.zeros_like(lacking["id"])
    if "id" in units and found.get("weight") is not None and not are_records:
        rules["weight_kind"] = _kind_with_id(rules["weight_kind"])
    own_names = {argument: name_of(column, table) for argument, column in columns.items()}
    _refuse_own_columns(covariates, own_names, groupings)
    marks = {"event": event_value, "first_event": first_event_value}
    events, doubts = _read_events(found, own_names, marks)
    causes = None
    for argument in found.keys() & {"cause", "state"}:
        column, name = cast(Column, found[argument]), own_names[argument]
        causes = read_causes(argument, column, name, censored, unknown_cause)
        events["event"], doubts = causes.event, causes.notes
    reading = read_observations(
        found,
        events,
        lacking=lacking,
        names=_names_for_messages(own_names, groupings),
        subject=units["id"].numbers if "id" in units else None,
        are_records=are_records,
        **rules,
    )
    rows, notes = reading.observations, doubts + reading.notes
    numbers = {name: one.numbers[rows.row] for name, one in units.items()}
    rows = dataclasses.replace(rows, subject=numbers.get("id"), cluster=numbers.get("cluster"))
    if "id" in units and not are_records:
        strata = groupings["strata"].numbers(rows.row) if "strata" in groupings else None
        check_subjects(rows, units["id"], strata)
        rows = dataclasses.replace(rows, has_repeats=has_repeats(rows))
    labels: Sequence[object] = () if causes is None else causes.censoring
    if event_value is not None:
        labels = distinct("event", as_column("event", found["event"])[rows.row[rows.event == 0]])[0]
    if rounding != "none" and (groupings or start is not None or "covariate" in columns):
        rows = rows.with_lattice(rounding)
    if start is not None:
        rows = rows.since(read_start(start, rows))
        notes += _lost_groups(groupings.get("by"), reading.observations, rows)
    tiny_groups = _tiny_groups_warning(groupings.get("by"), rows)
    design = None if adjust is None else make_design(covariates, rows)
    notes += tiny_groups + (() if design is None else design.notes)
    for note in notes:
        warn(note)
    library, index = library_of(found["time"]), pandas_index(found.values())
    source = Source(own_names["time"], library, len(reading.dropped), notes, VERSION, tuple(labels))
    return Dataset(
        rows, source, groupings, reading.dropped, bool(tiny_groups), index, causes, units.get("id"),
        reading.numbers, design if design and design.names else None,
    )  # fmt: skip


def _refuse_own_columns(
    covariates: Sequence[Covariate],
    names: Mapping[str, str | None],
    groupings: Mapping[str, Grouping],
) -> None:
    """Refuse to adjust for the outcome, for the groups themselves, or for the id."""
    roles = {names.get(role): role for role in ("time", "event", "id")}
    roles |= dict.fromkeys(groupings["by"].names, "by") if "by" in groupings else {}
    for one in covariates:
        if one.name in roles:
            raise ValueError(f"adjust has {one.name!r}, which is {roles[one.name]}. Leave it out.")


def _read_events(
    found: Mapping[str, Column | None], names: Mapping[str, str | None], marks: Mapping[str, Codes]
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """Each event column as 1, 0 or NaN, by its event value in `marks`; and warnings on coding."""
    events, doubts = {}, []
    for argument, mark in marks.items():
        if (column := found.get(argument)) is not None:
            events[argument] = read_events(argument, column, mark)
        elif mark is not None:
            raise ValueError(f"{argument}_value= needs an event column.")
        if mark is None and suggests_censoring(names.get(argument)):
            doubts.append(
                f"The {argument} column is called {names[argument]!r}, and its 1 was read as an "
                f"event. If 1 marks censoring, pass {argument}_value=0. Otherwise pass "
                f"{argument}_value=1 to silence this."
            )
    return events, tuple(doubts)


def _names_for_messages(
    own: Mapping[str, str | None], groupings: Mapping[str, Grouping]
) -> dict[str, str]:
    """What messages call each argument, such as "time ('days')", if not by its bare name."""
    names = {k: f"{k} ({name!r})" for k, name in own.items() if name not in (None, k)}
    for argument, grouping in groupings.items():
        found = zip(grouping.names, grouping.codes, strict=True)
        names[argument] = f"{argument} ({listed([k for k, codes in found if np.any(codes < 0)])})"
    return names


def _kind_with_id(kind: WeightKindOption) -> WeightKindOption:
    """The kind of weights with `id=`: "auto" means "sampling", and "frequency" is refused."""
    if kind == "frequency":
        raise ValueError(
            "Frequency weights are not supported with id=, where an id is one subject."
        )
    return "sampling" if kind == "auto" else kind


def read_start(start: Times, rows: Observations) -> float:
    """`start=` as one checked time on the axis of `rows`. Curves are conditional on reaching it."""
    time = rows.as_times("start", start)
    if time.ndim or time < 0:
        raise ValueError(f"start must be one time, not negative; got {start!r}.")
    return float(time)


def _tiny_groups_warning(by: Grouping | None, rows: Observations) -> tuple[str, ...]:
    """A warning message if `by` makes many groups of a subject or two. Very many are refused."""
    count = 0 if by is None else int(by.numbers(rows.row).max()) + 1
    subjects = np.sum(np.maximum(rows.frequencies, 1))
    if count < _MANY_GROUPS or subjects >= _FEW_EACH * count:
        return ()
    message = (
        f"by makes {count:,} groups of {subjects / count:.2g} subjects on average, too few "
        "for a curve. If it is an id or a measurement, group by something coarser."
    )
    if count > _MOST_TINY_GROUPS:
        raise ValueError(f"{message} More than {_MOST_TINY_GROUPS:,} such groups are refused.")
    return (message,)


def _lost_groups(by: Grouping | None, before: Observations, after: Observations) -> tuple[str, ...]:
    """A warning message for groups that have rows `before` applying `start=` but not `after`."""
    if by is None:
        return ()
    kept = dict(by.split(after.row))
    lost = [label for label, _ in by.split(before.row) if label not in kept]
    if not lost:
        return ()
    return (f"Left out the groups {listed(lost)}, in which nobody reaches start.",)


def numbered_groups(dataset: Dataset) -> tuple[tuple[Label, ...], np.ndarray, np.ndarray | None]:
    """The groups' labels, each row's group number, and each row's stratum number or None."""
    if "by" not in dataset.groupings:
        raise ValueError("by must name the column, or columns, of the groups to compare.")
    rows, strata = dataset.observations.row, dataset.groupings.get("strata")
    labels = tuple(label for label, _ in dataset.groupings["by"].split(rows))
    if len(labels) < 2:
        raise ValueError(f"A comparison needs two groups or more; by has only {labels[0]!r}.")
    stratum = None if strata is None else strata.numbers(rows)
    return labels, dataset.groupings["by"].numbers(rows), stratum


def check_dropping_rule(missing: DroppingRule, function: str) -> DroppingRule:
    """Check `missing=` for the entry point `function`, which can only "raise" or "drop"."""
    if isinstance(missing, str) and missing in get_args(KeepingRule):
        raise ValueError(f"missing={missing!r} is not supported by {function}. Use missing='drop'.")
    return check_option("missing", missing, get_args(DroppingRule))
