"""The entry point for log-rank tests."""

from __future__ import annotations

from typing import Literal

import jax
import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._progress import progress
from jaxpresmooth.analysis._device import host_jit, on_numpy, pad
from jaxpresmooth.analysis._types import Codes, Column, Keywords, Label, Table, Times
from jaxpresmooth.analysis._warnings import warn
from jaxpresmooth.analysis.fitting import Control, OnOrOff, check_numbers, read_control
from jaxpresmooth.analysis.input import (
    Dataset,
    DroppingRule,
    Observations,
    WeightKindOption,
    numbers_in,
    read_dataset,
    without_unknown_events,
)
from jaxpresmooth.analysis.results import LogRank
from jaxpresmooth.core._internal import (
    KernelLike,
    as_kernel,
    counts_subjects,
    rule_of_thumb_presmoothing,
    uncut,
)
from jaxpresmooth.inference._internal import Scores

_NO_INFORMATION = (
    "The groups cannot be compared, so the p-value is 1: at no time that counts is it in doubt "
    "which group an event falls in. Check the events, the entries and the strata."
)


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
) -> LogRank:
    """Test whether two or more groups have the same hazard.

    The columns, `start`, `kernel`, `event_value` and `control` are as in `presmooth`.

    Args:
        by: One or more grouping columns.
        strata: One or more columns. Groups are compared within their values only.
        presmoothing: "kernel" smooths each group's events; "none" is the classical test.
        bandwidth: For that: a number, or "auto" for a rule that keeps the test's level.
        rho: Times count as S^rho·(1 − S)^gamma, so rho = 1 stresses early differences.
        gamma: And gamma = 1 late ones.
        missing: What to do with a missing event: "raise" or "drop".

    >>> import jaxpresmooth as jps
    >>> test = jps.logrank("time", "delta", jps.datasets.alloauto(), by="type", presmoothing="none")
    >>> round(test.statistic, 3), test.df
    (0.382, 1)
    """
    control, kernel = read_control(control), as_kernel(kernel)
    width = _read_bandwidth(bandwidth, presmoothing)
    rho, gamma = _exponent("rho", rho), _exponent("gamma", gamma)
    if by is None:
        raise ValueError("by must name the column, or columns, of the groups to compare.")
    dataset = read_dataset(
        data,
        {"time": time, "event": event, "weight": weight, "entry": entry},
        {"by": by, "strata": strata},
        start=start,
        event_value=event_value,
        missing=without_unknown_events(missing, "logrank"),
        weight_kind=weight_kind,
        can_use_unknown=False,
        tie_tolerance=control.tie_tolerance,
    )
    labels, group = _numbered_groups(dataset)
    if width is None:
        with on_numpy():
            width = float(rule_of_thumb_presmoothing(uncut(dataset.observations.sample), kernel))
    options = {"groups": len(labels), "rho": rho, "gamma": gamma, "kernel": kernel}
    scores = _total_scores(dataset, group, control, presmoothing=width or None, **options)
    with on_numpy():
        statistic, df, p_value = (x.item() for x in inference.chi_square(scores))
    concerns = () if df else (_NO_INFORMATION,)
    for concern in concerns:
        warn(concern)
    names = {name: getattr(dataset.groupings.get(name), "names", ()) for name in ("by", "strata")}
    details: Keywords = scores._asdict() | names
    return LogRank(
        statistic, df, p_value, labels, np.bincount(group), bandwidth=width, rho=rho, gamma=gamma,
        warnings=dataset.source.notes + concerns, _source=dataset.source, **details,
    )  # fmt: skip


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


def _numbered_groups(dataset: Dataset) -> tuple[tuple[Label, ...], np.ndarray]:
    """The labels, and each observation's position among them."""
    groups = dict(dataset.groupings["by"].split(dataset.observations.row))
    if len(groups) < 2:
        raise ValueError(f"A test needs two groups or more; by has only {next(iter(groups))!r}.")
    group = np.empty(len(dataset.observations.row), int)
    check_numbers(4 * len(groups) ** 2 * len(group), "fewer groups")
    for position, members in enumerate(groups.values()):
        group[members] = position
    return tuple(groups), group


def _total_scores(
    dataset: Dataset, group: np.ndarray, control: Control, **options: object
) -> Scores:
    rows, strata = dataset.observations, dataset.groupings.get("strata")
    parts = [np.arange(len(group))] if strata is None else [m for _, m in strata.split(rows.row)]
    found = []
    for members in progress(parts, "Strata", show=control.progress):
        stratum = rows.take(members)
        observed, expected, covariance = _scores(stratum, group[members], options)
        # Each stratum's sampling weights were rescaled on their own. Undo that before adding.
        scale = _weight_scale(stratum)
        found.append(Scores(scale * observed, scale * expected, scale**2 * covariance))
    return jax.tree.map(lambda *fields: sum(fields), *found)


def _weight_scale(rows: Observations) -> float:
    if rows.weight is None or rows.weight_kind == "frequency":
        return 1.0
    return float(np.sum(rows.weight**2) / np.sum(rows.weight))


def _scores(rows: Observations, group: np.ndarray, options: Keywords) -> Scores:
    """Only the classical test with sampling weights needs autodiff, and so compiling."""
    if options["presmoothing"] is None and not counts_subjects(rows.sample):
        return jax.tree.map(np.asarray, _compiled_scores(rows.sample, pad(group, 0), **options))
    with on_numpy():
        return inference.logrank(rows.sample, pad(group, 0), **options)


_compiled_scores = host_jit("groups", "kernel")(inference.logrank)
