"""The entry point for the censoring curve."""

from __future__ import annotations

import numpy as np

from jaxpresmooth.analysis._types import Codes, Column, Table
from jaxpresmooth.analysis.fitting import Control, read_control
from jaxpresmooth.analysis.input import DroppingRule, read_dataset, without_unknown_events
from jaxpresmooth.analysis.results import Censoring


def censoring(
    time: Column,
    event: Column,
    data: Table | None = None,
    *,
    weight: Column | None = None,
    event_value: Codes | None = None,
    missing: DroppingRule = "raise",
    control: Control | None = None,
) -> Censoring:
    """Estimate the curve of the censoring times, for censoring weights and Brier scores.

    Args:
        time: As in `presmooth`.
        event: As in `presmooth`.
        data: As in `presmooth`.
        weight: As in `presmooth`.
        event_value: As in `presmooth`.
        missing: What to do with a missing event: "raise" or "drop".
        control: As in `presmooth`.

    Returns:
        A `Censoring`.

    References:
        R's `survival::rttright`, for the weights.

    Examples:
        >>> import jaxpresmooth as jps
        >>> print(jps.censoring([1, 2, 3], [1, 0, 1])(2))
        0.5
    """
    dataset = read_dataset(
        data,
        {"time": time, "event": event, "weight": weight},
        {},
        event_value=event_value,
        missing=without_unknown_events(missing, "censoring"),
        weight_kind="auto",
        can_use_unknown=False,
        tie_tolerance=read_control(control).tie_tolerance,
    )
    index = (
        None
        if dataset.index is None
        else np.asarray(dataset.index)[np.sort(dataset.observations.row)]
    )
    return Censoring(dataset.source.notes, dataset.observations, index, dataset.source)
