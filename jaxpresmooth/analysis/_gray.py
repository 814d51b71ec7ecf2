"""The entry point for Gray's test."""

from __future__ import annotations

import dataclasses
import math
import numbers

from jaxpresmooth._progress import showing_progress
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._tests import numbered_groups, run_test
from jaxpresmooth.analysis._types import Codes, Column, Table
from jaxpresmooth.analysis.fitting import Comparison, Control, read_control
from jaxpresmooth.analysis.input import (
    DroppingRule,
    as_table,
    find_column,
    name_of,
    read_causes,
    read_dataset,
    without_unknown_events,
)
from jaxpresmooth.analysis.results import Gray


def gray(
    time: Column,
    cause: Column,
    data: Table | None = None,
    *,
    by: Column,
    strata: Column | None = None,
    rho: float = 0.0,
    censored: Codes | None = None,
    missing: DroppingRule = "raise",
    control: Control | None = None,
) -> Gray:
    """Test, for each competing cause, whether groups have the same cumulative incidence.

    Args:
        time: As in `cumulative_incidence`.
        cause: As in `cumulative_incidence`.
        data: As in `cumulative_incidence`.
        by: One or more grouping columns.
        strata: One or more columns. Groups are compared within their values only.
        rho: Times count as (1 − F)^rho, with F the pooled incidence, so rho = 1 stresses early
            differences.
        censored: As in `cumulative_incidence`.
        missing: What to do with a missing cause: "raise" or "drop".
        control: As in `cumulative_incidence`.

    Returns:
        A `Gray` that maps each cause to its test.

    References:
        Gray (1988), as computed by R's `cmprsk::cuminc`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> tests = jps.gray("time", "status", jps.datasets.pbc(), by="sex")
        >>> print(round(tests[2].statistic, 3), tests[2].df)
        2.533 1
    """
    control, table = read_control(control), as_table(data, time, cause, by, strata)
    if not (isinstance(rho, numbers.Real) and math.isfinite(rho)):
        raise ValueError(f"rho must be a finite number; got {rho!r}.")
    column = find_column("cause", cause, table)
    causes = read_causes(column, censored, None, name_of(cause, table))
    dataset = read_dataset(
        table,
        {"time": time, "cause": column},
        {"by": by, "strata": strata},
        causes=causes,
        missing=without_unknown_events(missing, "gray"),
        weight_kind="auto",
        can_use_unknown=False,
        tie_tolerance=control.tie_tolerance,
    )
    labels, group, stratum = numbered_groups(dataset)
    tests, notes, concerns = {}, dataset.source.notes, []
    for name, is_own in zip(
        causes.labels, causes.indicators(dataset.observations.row), strict=True
    ):
        rows = dataclasses.replace(dataset.observations, cause=is_own)
        with showing_progress(control.progress):
            tests[name] = run_test(Comparison(rows, group, stratum, float(rho)), labels, dataset)
        concerns += [f"Cause {name!r}: {concern}" for concern in tests[name].warnings[len(notes) :]]
    for concern in concerns:
        warn(concern)
    return Gray((*notes, *concerns), tests, name_of(cause, table) or "cause")
