"""The entry point for log-rank tests."""

from __future__ import annotations

from typing import Literal

import numpy as np

from jaxpresmooth._progress import showing_progress
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._tests import numbered_groups, run_test
from jaxpresmooth.analysis._types import Codes, Column, Table, Times
from jaxpresmooth.analysis.fitting import Comparison, Control, OnOrOff, read_control
from jaxpresmooth.analysis.input import (
    DroppingRule,
    WeightKindOption,
    numbers_in,
    read_dataset,
    without_unknown_events,
)
from jaxpresmooth.analysis.results import LogRank
from jaxpresmooth.core._internal import KernelLike, as_kernel


def logrank(
    time: Column,
    event: Column | None = None,
    data: Table | None = None,
    *,
    by: Column,
    strata: Column | None = None,
    presmoothing: OnOrOff = "kernel",
    bandwidth: float | Literal["auto"] = "auto",
    kernel: KernelLike = "biweight",
    rho: float = 0.0,
    gamma: float = 0.0,
    weight: Column | None = None,
    weight_kind: WeightKindOption = "auto",
    entry: Column | None = None,
    start: Times | None = None,
    event_value: Codes | None = None,
    missing: DroppingRule = "raise",
    control: Control | None = None,
    id: Column | None = None,
    cluster: Column | None = None,
) -> LogRank:
    """Test whether two or more groups have the same hazard.

    Args:
        time: As in `presmooth`.
        event: As in `presmooth`.
        data: As in `presmooth`.
        by: One or more grouping columns.
        strata: One or more columns. Groups are compared within their values only.
        presmoothing: "kernel" smooths each group's events; "none" is the classical test.
        bandwidth: For that: a number, or "auto" for a rule that keeps the test's level.
        kernel: As in `presmooth`.
        rho: Times count as S^rho·(1 − S)^gamma, so rho = 1 stresses early differences.
        gamma: Their other exponent. A value of 1 stresses late differences.
        weight: As in `presmooth`.
        weight_kind: As in `presmooth`.
        entry: As in `presmooth`.
        start: As in `presmooth`.
        event_value: As in `presmooth`.
        missing: What to do with a missing event: "raise" or "drop".
        control: As in `presmooth`.
        id: As in `presmooth`.
        cluster: As in `presmooth`. The test is then the robust score test.

    Returns:
        A `LogRank`.

    References:
        R's `survival::survdiff`, for the classical test.

    Examples:
        >>> import jaxpresmooth as jps
        >>> data = jps.datasets.alloauto()
        >>> test = jps.logrank("time", "delta", data, by="type", presmoothing="none")
        >>> print(round(test.statistic, 3), test.df)
        0.382 1
    """
    control, kernel = read_control(control), as_kernel(kernel)
    width = _read_bandwidth(bandwidth, presmoothing)
    rho, gamma = _exponent("rho", rho), _exponent("gamma", gamma)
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
        start=start,
        event_value=event_value,
        missing=without_unknown_events(missing, "logrank"),
        weight_kind=weight_kind,
        can_use_unknown=False,
        tie_tolerance=control.tie_tolerance,
    )
    labels, group, stratum = numbered_groups(dataset)
    comparison = Comparison(dataset.observations, group, stratum, rho, gamma, width, kernel)
    with showing_progress(control.progress):
        found = run_test(comparison, labels, dataset)
    for concern in found.warnings[len(dataset.source.notes) :]:
        warn(concern)
    return found


def _read_bandwidth(bandwidth: float | Literal["auto"], presmoothing: OnOrOff) -> float | None:
    """The bandwidth, or None if it is to be chosen."""
    if isinstance(presmoothing, bool):
        presmoothing = "kernel" if presmoothing else "none"
    if not isinstance(presmoothing, str) or presmoothing not in ("kernel", "none"):
        raise ValueError(
            f"presmoothing={presmoothing!r} is not supported by logrank. Use 'kernel' or 'none'."
        )
    if isinstance(bandwidth, str):
        if bandwidth != "auto":
            raise ValueError(
                f"bandwidth={bandwidth!r} is not supported by logrank: one selected for a curve "
                "would bias the test. Use 'auto' or a number."
            )
        return None if presmoothing == "kernel" else 0.0
    (width,) = numbers_in("bandwidth", bandwidth, 1)
    if width > 0 and presmoothing == "none":
        raise ValueError("A bandwidth is not supported with presmoothing='none'.")
    return width


def _exponent(name: str, value: float) -> float:
    (exponent,) = numbers_in(name, value, 1)
    if exponent == np.inf:
        raise ValueError(f"{name} must be finite.")
    return exponent
