"""The overall hazard ratios between groups, by Cox's model."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import get_args

import jax
import numpy as np

from jaxpresmooth._display._tables import Report, Reported, make_frame, stack
from jaxpresmooth._display._text import (
    Codes,
    Column,
    Frame,
    Keywords,
    Label,
    LibraryName,
    Table,
    Times,
    contrast_label,
    group_prefix,
    in_prose,
    label_text,
    limit_text,
    listed,
    number,
    p_text,
)
from jaxpresmooth._methods._fitted import VALUE
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth._version import VERSION
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis._tests import few_clusters_by_group
from jaxpresmooth.analysis.fitting._comparison import Comparison
from jaxpresmooth.analysis.fitting._control import Control, check_numbers, read_control
from jaxpresmooth.analysis.fitting._limits import read_level
from jaxpresmooth.analysis.input._covariates import Design
from jaxpresmooth.analysis.input._dataset import (
    Source,
    check_dropping_rule,
    numbered_groups,
    read_dataset,
)
from jaxpresmooth.analysis.input._reading import DroppingRule, WeightKindOption
from jaxpresmooth.analysis.results._describe import assumptions, design_clauses
from jaxpresmooth.analysis.results._report import ResultTable, member
from jaxpresmooth.analysis.results._summaries import Summary
from jaxpresmooth.inference._hazard_ratios import GroupRisks, group_risks, wald_ratio
from jaxpresmooth.inference._likelihoods import Ties


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HazardRatios(Stored, Reported):
    """Cox's model with a constant hazard ratio between each two groups.

    It prints each group's ratio to the first.

    Attributes:
        groups: The groups' labels.
        by: The names of the grouping columns.
        strata: The names of the strata's columns.
        warnings: The warnings that were given.

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.hazard_ratio("days", "died", jps.datasets.colon(), by="treatment").groups
        ('Lev', 'Lev+5FU', 'Obs')
    """

    groups: tuple[Label, ...]
    by: tuple[str, ...]
    strata: tuple[str, ...]
    warnings: tuple[str, ...]
    _risks: GroupRisks
    _counts: np.ndarray  # (3, groups): the subjects, events and censorings
    _unit_name: str  # "subjects" or "rows"
    _source: Source
    _notes: tuple[str, ...]
    _method: str  # the text of `describe`
    # Each term of `adjust=` that has a coefficient, and whether the data determine it.
    _terms: tuple[tuple[str, bool], ...] = ()
    # The reference category of each categorical column of `adjust=`.
    _references: tuple[str, ...] = ()

    @property
    def dropped(self) -> int:
        """How many rows of the input were left out, each with a warning."""
        return self._source.dropped

    def ratio(self, first: Label, second: Label, level: float = 0.95) -> Summary:
        """The hazard of group `first` over that of `second`, with Wald's limits and p-value.

        Args:
            first: One group's label.
            second: The label of the group that it is compared with.
            level: The confidence level.

        Returns:
            A `Summary`. Its `standard_error` is the ratio times the log ratio's standard error.

        Examples:
            >>> import jaxpresmooth as jps
            >>> model = jps.hazard_ratio("days", "died", jps.datasets.colon(), by="treatment")
            >>> found = model.ratio("Lev+5FU", "Obs")
            >>> print(f"{found.value:.2f} ({found.lower:.2f} to {found.upper:.2f})")
            0.69 (0.55 to 0.87)
        """
        position = {label: i for i, label in enumerate(self.groups)}
        found, p_value = self._risks.ratio(
            member(position, first), member(position, second), read_level(level)
        )
        value, lower, upper, error, p_value, no_time = (
            np.asarray(x, float)[()] for x in (*found, p_value, np.nan)
        )
        label = contrast_label(first, second, is_ratio=True)
        return Summary(
            value, lower, upper, error, f"Hazard ratio: {label}", no_time, float(level), VALUE,
            self._source.library, np.zeros(0, int), _is_difference=True, warnings=self.warnings,
            p_value=p_value, _contrast=label, _notes=self._notes, _method=self._method,
        )  # fmt: skip

    def coefficients(self, level: float = 0.95) -> ResultTable:
        """The whole model: each group against the first, and each term of `adjust=`.

        A numeric column's hazard ratio is per unit. A category's is relative to the first category
        of its column that has an event.

        Args:
            level: The confidence level.

        Returns:
            A `ResultTable` of each `term`, its log ratio as the `coefficient` with a
            `standard_error`, the `hazard_ratio` with `lower` and `upper` limits, and a `p_value`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> colon = jps.datasets.colon()
            >>> model = jps.hazard_ratio("days", "died", colon, by="treatment", adjust="age")
            >>> model.coefficients().to_frame("pandas")["term"].tolist()
            ['treatment: Lev+5FU', 'treatment: Obs', 'age']
        """
        checked, count, by = read_level(level), len(self.groups), ", ".join(self.by)
        terms = [f"{by}: {label_text(label)}" for label in self.groups[1:]]
        logs = [self._risks.log_ratio(group, 0) for group in range(1, count)]
        for at, (term, is_known) in enumerate(self._terms, count):
            own = self._risks.log_risk[at], self._risks.covariance[at, at] ** 0.5
            terms.append(term)
            logs.append(own if is_known else (np.nan, np.nan))
        found = [(*one, *wald_ratio(*one, checked)) for one in logs]
        *values, p_value = np.array([(b, error, *x[:3], p) for b, error, x, p in found], float).T
        names = "coefficient", "standard_error", "hazard_ratio", "lower", "upper"
        numbers = dict(zip(names, values, strict=True))
        header = ["term", "coefficient", "standard error", "hazard ratio"]
        header += [f"lower {100 * level:g}%", f"upper {100 * level:g}%", "p"]
        rows = [
            [term, *map(limit_text, row), p_text(p)]
            for term, p, *row in zip(terms, p_value, *numbers.values(), strict=True)
        ]
        references = f"{by}: {label_text(self.groups[0])}", *self._references
        against = f"Compared with {'; '.join(references)}."
        report = Report("Cox's model", header, rows, self.warnings, (against, *self._notes))
        columns: Keywords = {"term": terms} | numbers | {"p_value": p_value}
        return ResultTable(columns, self._source.library, report)

    def describe(self) -> str:
        """The method, as a sentence for a paper.

        Returns:
            The model, its treatment of ties, the kind of limits, and this package's version.

        Examples:
            >>> import jaxpresmooth as jps
            >>> model = jps.hazard_ratio("time", "delta", jps.datasets.alloauto(), by="type")
            >>> model.describe()[:46]
            "Hazard ratios were estimated with Cox's (1972)"
        """
        return self._method

    def to_frame(self, library: LibraryName | None = None, *, level: float = 0.95) -> Frame:
        """Each group's hazard ratio to the first group, as a data frame.

        Args:
            library: "pandas", "polars" or "pyarrow"; by default that of the input.
            level: The confidence level.

        Returns:
            A frame of each group's `subjects`, `events`, `value`, `lower`, `upper` and `p_value`.

        Examples:
            >>> import jaxpresmooth as jps
            >>> model = jps.hazard_ratio("days", "died", jps.datasets.colon(), by="treatment")
            >>> model.to_frame("pandas")["value"].round(2).tolist()
            [1.0, 0.71, 1.03]
        """
        parts, names = {}, ("value", "lower", "upper", "p_value")
        for label, subjects, events in zip(self.groups, *self._counts[:2], strict=True):
            found = self.ratio(label, self.groups[0], level)
            row = {"subjects": subjects, "events": events} | {x: getattr(found, x) for x in names}
            parts[label] = {name: np.array([x]) for name, x in row.items()}
        return make_frame(stack(self.by, parts), library, self._source.library)

    def _report(self) -> Report:
        rows: list[list[str]] = []
        for label, *counts in zip(self.groups, *self._counts, strict=True):
            found, p_value = self._risks.ratio(len(rows), 0, np.asarray(0.95))
            cells = [*(limit_text(float(x)) for x in found[:3]), p_text(float(p_value))]
            rows.append(
                [label_text(label), *map(number, counts), *(cells if rows else ["1", "", "", ""])]
            )
        header = [", ".join(self.by), self._unit_name, "events", "censored", "hazard ratio"]
        within = f", within {', '.join(self.strata)}" * bool(self.strata)
        title = f"Hazard ratios to {label_text(self.groups[0])} (Cox's model{within})"
        notes = self._notes + ("See coefficients() for the other terms.",) * bool(self._terms)
        return Report(title, [*header, "lower 95%", "upper 95%", "p"], rows, self.warnings, notes)


def hazard_ratio(
    time: Column,
    event: Column | None = None,
    data: Table | None = None,
    *,
    by: Column,
    strata: Column | None = None,
    ties: Ties = "efron",
    weight: Column | None = None,
    weight_kind: WeightKindOption = "auto",
    entry: Column | None = None,
    start: Times | None = None,
    event_value: Codes | None = None,
    missing: DroppingRule = "raise",
    control: Control | None = None,
    id: Column | None = None,
    cluster: Column | None = None,
    adjust: Column | None = None,
) -> HazardRatios:
    """Estimate the overall hazard ratios between groups, by Cox's partial likelihood.

    The variance is the robust one with clusters, repeated events or sampling weights. Nothing is
    presmoothed. For a ratio that changes with time, use `presmooth(..., estimand="hazard").ratio`.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        event: 1, true or yes for an event; 0, false or no for censoring.
        data: A pandas, polars or pyarrow frame, or a dict, whose columns other arguments may name.
        by: One or more grouping columns.
        strata: One or more columns. Groups are compared within their values only.
        ties: "efron" or "breslow", for events at the same time. As in R, Efron's method counts a
            tie's rows, so only under Breslow's is a frequency weight the same as repeated rows.
        weight: A column of row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        entry: A column of the times at which rows came under observation, if not at time 0.
        start: Use only those who survive to this time.
        event_value: The value, or list of values, that marks an event. Others are censored.
        missing: What to do with a missing event: "raise" or "drop".
        control: A `Control`, with the rarely used settings.
        id: A column that names each row's subject, where a subject has several rows.
        cluster: A column that names each row's site, family or other cluster, for the errors.
        adjust: One or more columns of numbers or categories, to include in the model. The ratios
            then compare subjects who are alike in them. `coefficients` gives their own ratios.

    Returns:
        A `HazardRatios`. It prints ratios to the first group, and its `ratio` compares any two.

    References:
        R's `survival::coxph`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> model = jps.hazard_ratio("days", "died", jps.datasets.colon(), by="treatment")
        >>> print(model.ratio("Lev+5FU", "Obs").value.round(2))
        0.69
    """
    check_option("ties", ties, get_args(Ties))
    dataset = read_dataset(
        data,
        {
            "time": time,
            "event": event,
            "weight": weight,
            "entry": entry,
            "id": id,
            "cluster": cluster,
        },
        {"by": by, "strata": strata},
        adjust=adjust,
        start=start,
        event_value=event_value,
        missing=check_dropping_rule(missing, "hazard_ratio"),
        weight_kind=weight_kind,
        can_use_unknown=False,
        tie_tolerance=read_control(control).tie_tolerance,
    )
    (labels, group, stratum), rows = numbered_groups(dataset), dataset.observations
    rows = dataclasses.replace(rows, is_padded=False)
    comparison, size = Comparison(rows, group, stratum, 0.0), len(rows.sample.time)
    design = dataset.design
    x = None if design is None else design.x[design.is_free]
    terms = len(labels) + (0 if x is None else len(x))
    check_numbers(7 * terms * (size + terms), "fewer groups" + " or columns" * (x is not None))
    is_robust = rows.is_dependent or rows.is_weighted
    group, stratum, x = jax.tree.map(
        lambda x: np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, size - x.shape[-1])]),
        (group, stratum, x),
    )
    with on_numpy():
        risks, is_unknown = group_risks(rows.sample, group, stratum, ties, x, is_robust=is_robust)
    counts = comparison.counts()
    concerns = few_clusters_by_group(comparison, labels) + _unbounded_ratio_warnings(
        labels, counts[1], risks
    )
    own_terms, of_terms = ((), ()) if design is None else _terms(design, is_unknown, len(labels))
    concerns += of_terms
    for concern in concerns:
        warn(concern)
    names = getattr(dataset.groupings.get("strata"), "names", ())
    clauses = [
        f"{ties.title()}'s method for ties",
        *design_clauses(rows, names, is_robust=is_robust),
    ]
    notes = assumptions(rows, dataset.source)
    if design is not None:
        clauses.insert(1, f"adjusting for {in_prose(design.names)}")
        notes = (f"Adjusted for {in_prose(design.names)}.", *notes)
    method = (
        f"Hazard ratios were estimated with Cox's (1972) proportional hazards model and "
        f"{', '.join(clauses)}; limits and p-values are Wald's (jaxpresmooth {VERSION})."
    )
    if ties == "efron" and np.any(rows.frequencies != 1):
        notes += ("As in R, Efron's method counts rows. ties='breslow' equals repeating them.",)
    return HazardRatios(
        labels, dataset.by, names, dataset.source.notes + concerns, risks, counts, rows.unit_name,
        dataset.source, notes, method, own_terms, () if design is None else design.references,
    )  # fmt: skip


def _terms(
    design: Design, is_unknown: Array, groups: int
) -> tuple[tuple[tuple[str, bool], ...], tuple[str, ...]]:
    """A pair (name, is determined) for each covariate coefficient; and a warning if any is not.

    `is_unknown` marks the undetermined coefficients: `groups` of the groups first, and then those
    of the free terms of `design`. An undetermined group raises a ValueError.
    """
    of_groups, of_terms = np.split(is_unknown, [groups])
    free = np.flatnonzero(design.is_free)
    names = [design.terms[i] for i in free]
    unknown = [name for name, is_so in zip(names, of_terms, strict=True) if is_so]
    if of_groups.any():
        raise ValueError(
            f"The groups' hazard ratios cannot be told apart from the effects of "
            f"{listed(unknown or names)}. Leave out of adjust any column that gives away the "
            "group or puts the events in perfect order, and look for wildly outlying values."
        )
    message = (
        f"The data give no finite coefficient for {listed(unknown)}, as when a category has no "
        "events, or a column is constant within the strata. The groups' ratios still hold."
    )
    return tuple(zip(names, (~of_terms).tolist(), strict=True)), (message,) * bool(unknown)


def _unbounded_ratio_warnings(
    labels: Sequence[Label], events: np.ndarray, risks: GroupRisks
) -> tuple[str, ...]:
    """Warning messages for groups without events, and for a pair with no finite hazard ratio."""
    consequence = "so the hazard ratio is 0, infinite or unknown, with no limits. Use logrank."
    found = merged(
        (group_prefix(label), f"There are no events, {consequence}")
        for label, count in zip(labels, events, strict=True)
        if not count
    )
    if not events[0] and len(labels) > 2:
        found += ("The printed ratios are to the first group. Compare the others by .ratio().",)
    is_bounded = risks.fails_beside & risks.fails_beside.T
    for a, b in np.argwhere(~is_bounded & (np.outer(events, events) > 0))[:1]:
        sides = risks.fails_beside[a, b], risks.fails_beside[b, a]
        pair = f"{label_text(labels[a])} and {label_text(labels[b])}"
        if any(sides):
            cause = f"Of groups {pair}, one has no event while the other is at risk"
            return (*found, f"{cause}, {consequence}")
        cause = f"Groups {pair} are never at risk together, in one stratum, at an event"
        return (*found, f"{cause}, so their hazard ratio is unknown.")
    return found
