"""What in the data should make a reader doubt a result."""

from __future__ import annotations

import numpy as np

from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.core._internal import Status, presmoother_of

# A risk set is nearly empty below so many subjects, if later it holds that many.
_FEW, _MANY = 5, 15
_LEAST_EFFECTIVE_SIZE = 10


def concerns(curve: Curve) -> list[str]:
    """The warnings for a fit."""
    status, rows = curve.bandwidth.status, curve.observations
    if rows.probability is None and not np.any(rows.outcome == 1):
        # For a cause the caller says so, since it knows the name.
        status = Status.NO_EVENTS if rows.cause is None else Status.OK
    found = list(thin_risk_set(rows))
    if status >= Status.GRID_EDGE:
        found.append(status.message)
    smooths = presmoother_of(curve.estimator).estimates_p and curve.tie_limit is None
    if smooths and (day := _mass_censoring(rows)) is not None:
        found.append(
            f"Many rows are censored at one time, {day:g}. Presmoothing blurs that jump, which "
            "biases the curve near it. Use the default bandwidth and presmoothing, or "
            "presmoothing='none'."
        )
    if rows.kernel_weight is not None and curve.effective_size < _LEAST_EFFECTIVE_SIZE:
        found.append(
            f"The window holds as much information as {curve.effective_size:.1f} subjects, so the "
            "curve and its limits are unreliable. Raise covariate_bandwidth, or move the value."
        )
    return found


def _mass_censoring(rows: Observations) -> float | None:
    """The time, if any, at which follow-up ends for many: a large, lone tie of censored rows."""
    least = max(10, len(rows.time) // 10)
    if not np.any(rows.time[least - 1 :] == rows.time[: 1 - least]):
        return None
    times, starts, sizes = np.unique(rows.time, return_index=True, return_counts=True)
    censored = np.add.reduceat(rows.event == 0, starts)
    most = int(censored.argmax())
    others = np.delete(sizes, most)
    is_lone = len(others) and censored[most] >= least and censored[most] > 3 * others.max()
    return float(times[most]) if is_lone else None


def thin_risk_set(rows: Observations) -> tuple[str, ...]:
    """A message, if few or none are at risk at some time although more enter later."""
    if rows.entry is None:
        return ()
    is_counted = rows.weight is not None and rows.weight_kind == "frequency"
    subjects = np.maximum(rows.weight, 1) if is_counted else np.ones(len(rows.time))  # type: ignore[arg-type]
    entries = np.sort(rows.entry)
    entered = np.append(0, np.cumsum(subjects[np.argsort(rows.entry)] if is_counted else subjects))
    # Counted just after each time. Within a tie it is too high, but for the tie's last row.
    remaining = entered[np.searchsorted(entries, rows.time, side="right")] - np.cumsum(subjects)
    most_later = np.maximum.accumulate((remaining + subjects)[::-1])[::-1]
    is_empty = (remaining < 0.5) & (rows.time < entries[-1])
    doubtful = np.flatnonzero(is_empty | ((remaining + subjects < _FEW) & (most_later >= _MANY)))
    if not len(doubtful):
        return ()
    remedy = f"Pass a start= after {rows.time[doubtful[-1]]:g}, for curves given survival to it."
    if is_empty.any():
        return (
            f"Nobody is at risk just after time {rows.time[is_empty][-1]:g}, though others enter "
            f"later, so survival past it cannot be estimated. {remedy}",
        )
    return (
        f"Fewer than {_FEW} subjects are at risk at time {rows.time[doubtful[-1]]:g}, though more "
        f"enter later, so chance there sways the whole curve. {remedy}",
    )
