"""The entry points for the log-rank test and Gray's."""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Literal, cast

import numpy as np

from jaxpresmooth._display._text import Codes, Column, Keywords, Label, Table, Times, group_prefix
from jaxpresmooth._progress import showing_progress
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis.fitting._cautions import few_clusters
from jaxpresmooth.analysis.fitting._comparison import Comparison
from jaxpresmooth.analysis.fitting._control import Control, read_control
from jaxpresmooth.analysis.fitting._given import Method, takes_estimator
from jaxpresmooth.analysis.fitting._settings import Bandwidth, OnOrOff
from jaxpresmooth.analysis.input._dataset import (
    Dataset,
    check_dropping_rule,
    numbered_groups,
    read_dataset,
)
from jaxpresmooth.analysis.input._events import Causes
from jaxpresmooth.analysis.input._reading import DroppingRule, WeightKindOption
from jaxpresmooth.analysis.input._values import numbers_in
from jaxpresmooth.analysis.results._logrank import Gray, LogRank
from jaxpresmooth.core._estimator import Estimator, presmoother_of
from jaxpresmooth.core._kernels import KernelLike, as_kernel
from jaxpresmooth.core._presmoother_kinds import CLASSICAL, NADARAYA_WATSON


@takes_estimator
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
    estimator: Method | None = None,
) -> LogRank:
    """Test whether two or more groups have the same hazard.

    Args:
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        event: 1, true or yes for an event; 0, false or no for censoring.
        data: A pandas, polars or pyarrow frame, or a dict, whose columns other arguments may name.
        by: One or more grouping columns.
        strata: One or more columns. Groups are compared within their values only.
        presmoothing: "kernel" smooths each group's events; "none" is the classical test.
        bandwidth: The presmoothing bandwidth, or "auto" for a rule that keeps the test's level.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        rho: Each time has the weight S^rho·(1 − S)^gamma, so rho = 1 stresses early differences.
        gamma: The exponent of 1 − S in each time's weight; 1 stresses late differences.
        weight: A column of row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        entry: A column of the times at which rows came under observation, if not at time 0.
        start: Use only those who survive to this time.
        event_value: The value, or list of values, that marks an event. Others are censored.
        missing: What to do with a missing event: "raise" or "drop".
        control: A `Control`, with the rarely used settings.
        id: A column that names each row's subject, where a subject has several rows.
        cluster: A column that names each row's site, family or other cluster, for the errors. The
            test is then the robust score test.
        estimator: Any method as a value, such as `core.Estimator(presmoother=function)` for a
            presmoother of your own. Its bias can spoil the test's level.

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
    width, method = _read_smoother(bandwidth, presmoothing, estimator)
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
        missing=check_dropping_rule(missing, "logrank"),
        weight_kind=weight_kind,
        can_use_unknown=False,
        tie_tolerance=control.tie_tolerance,
    )
    labels, group, stratum = numbered_groups(dataset)
    comparison = Comparison(dataset.observations, group, stratum, rho, gamma, width, kernel, method)
    with showing_progress(control.progress):
        found = _run_test(comparison, labels, dataset)
    for concern in found.warnings[len(dataset.source.notes) :]:
        warn(concern)
    return found


def _read_smoother(
    bandwidth: float | Literal["auto"] | Bandwidth, presmoothing: OnOrOff, estimator: Method | None
) -> tuple[float | None, Estimator | None]:
    """The test's bandwidth (None for its rule of thumb), and any estimator to presmooth instead."""
    if not isinstance(bandwidth, Bandwidth):
        return _read_bandwidth(bandwidth, presmoothing if estimator is None else "kernel"), None
    assert isinstance(estimator, Estimator)
    if estimator._adapts:
        return None, None
    if presmoother_of(estimator) in (NADARAYA_WATSON, CLASSICAL) and bandwidth.varying is None:
        return bandwidth.presmoothing, None
    return 0.0, estimator


def _read_bandwidth(bandwidth: float | Literal["auto"], presmoothing: OnOrOff) -> float | None:
    """The presmoothing bandwidth: 0 for the classical test, or None for its rule of thumb."""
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
        time: Time to the event or to censoring: numbers, or durations, which count in days.
        cause: Why each row left: numbers or labels.
        data: A pandas, polars or pyarrow frame, or a dict, whose columns other arguments may name.
        by: One or more grouping columns.
        strata: One or more columns. Groups are compared within their values only.
        rho: Each time has the weight (1 − F)^rho, with F the pooled incidence, so rho = 1 stresses
            early differences.
        censored: The value, or values, that mark censoring. By default 0, "censored", "censor" and
            "alive" do.
        missing: What to do with a missing cause: "raise" or "drop".
        control: A `Control`, with the rarely used settings.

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
    control = read_control(control)
    if not (isinstance(rho, numbers.Real) and math.isfinite(rho)):
        raise ValueError(f"rho must be a finite number; got {rho!r}.")
    dataset = read_dataset(
        data,
        {"time": time, "cause": cause},
        {"by": by, "strata": strata},
        censored=censored,
        missing=check_dropping_rule(missing, "gray"),
        weight_kind="auto",
        can_use_unknown=False,
        tie_tolerance=control.tie_tolerance,
    )
    labels, group, stratum = numbered_groups(dataset)
    causes = cast(Causes, dataset.causes)
    tests, notes, concerns = {}, dataset.source.notes, []
    for name, is_own in zip(
        causes.labels, causes.indicators(dataset.observations.row), strict=True
    ):
        rows = dataclasses.replace(dataset.observations, cause=is_own)
        with showing_progress(control.progress):
            tests[name] = _run_test(Comparison(rows, group, stratum, float(rho)), labels, dataset)
        concerns += [f"Cause {name!r}: {concern}" for concern in tests[name].warnings[len(notes) :]]
    for concern in concerns:
        warn(concern)
    return Gray((*notes, *concerns), tests, causes.name or "cause")


_NO_INFORMATION = (
    "The groups cannot be compared, so the p-value is 1: at no time that counts is it in doubt "
    "which group an event falls in. Check the events, the entries and the strata."
)


def _run_test(comparison: Comparison, labels: tuple[Label, ...], dataset: Dataset) -> LogRank:
    """The result of the test in `comparison`, with its warnings recorded but not yet given."""
    scores, statistic, df, p_value = comparison.test()
    concerns = few_clusters_by_group(comparison, labels) + (() if df else (_NO_INFORMATION,))
    names = {name: getattr(dataset.groupings.get(name), "names", ()) for name in ("by", "strata")}
    details: Keywords = scores._asdict() | names
    return LogRank(
        statistic, df, p_value, labels, np.bincount(comparison.group),
        bandwidth=comparison.bandwidth, rho=comparison.rho, gamma=comparison.gamma,
        warnings=dataset.source.notes + concerns, _source=dataset.source, _comparison=comparison,
        **details,
    )  # fmt: skip


def few_clusters_by_group(comparison: Comparison, labels: tuple[Label, ...]) -> tuple[str, ...]:
    """Warning messages for the groups of `comparison` that have too few clusters of their own."""
    if comparison.observations.cluster is None:
        return ()
    return merged(
        (prefix, message)
        for group, prefix in enumerate(map(group_prefix, labels))
        for message in few_clusters(comparison.observations.take(comparison.group == group), prefix)
    )
