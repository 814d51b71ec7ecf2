"""What a fit says about itself, in words."""

from __future__ import annotations

import numpy as np

from jaxpresmooth.analysis._text import number
from jaxpresmooth.analysis.fitting import Curve
from jaxpresmooth.analysis.input import Observations
from jaxpresmooth.analysis.results._summaries import reached
from jaxpresmooth.core._internal import Status

_SELECTORS = {"plugin": "plug-in", "model_average": "model average"}


def title(curve: Curve) -> str:
    """The estimand and the estimator."""
    method, has_model = curve.method, curve.model is not None
    if has_model and not method.is_step:
        return f"{method.quantity} (an average of smooth models)"
    estimator = method.presmoother.label.format(method.classical_name)
    details = [f"{estimator} moved towards a smooth model" if has_model else estimator]
    if method.presmoother.has_bandwidth or not method.is_step:
        details.append(f"{method.kernel.name} kernel")
    if not method.is_step:
        details.append(f"boundary correction: {method.boundary}")
    return f"{method.quantity} ({', '.join(details)})"


def facts(curve: Curve, dropped: int) -> dict[str, str]:
    """The rows, events, median and bandwidths."""
    found = _about_rows(curve.observations, dropped)
    if curve.observations.kernel_weight is not None:
        found["effective size"] = number(round(curve.effective_size, 1))
    if not curve.method.has_causes:
        found["median"] = reached(curve.quantile(0.5))
    return found | _about_bandwidths(curve)


def _about_rows(rows: Observations, dropped: int) -> dict[str, str]:
    found = {"rows": number(len(rows.time)), "events": number(int((rows.outcome == 1).sum()))}
    if unknown := int(np.isnan(rows.outcome).sum()):
        found["unknown events"] = number(unknown)
    if dropped:
        found["dropped"] = number(dropped)
    if rows.weight is not None:
        found["weight"] = f"{number(rows.weight.sum())} ({rows.weight_kind})"
    if rows.start is not None:
        found["given survival to"] = number(rows.start)
    elif rows.entry is not None:
        found["first entry"] = number(rows.entry.min())
    if rows.unit:
        found["time unit"] = rows.unit
    return found


def _about_bandwidths(curve: Curve) -> dict[str, str]:
    bandwidth, method, found = curve.bandwidth, curve.method, {}
    if bandwidth.subdensities is not None:
        found["subdensity bandwidths"] = ", ".join(number(float(b)) for b in bandwidth.subdensities)
    elif method.presmoother.has_bandwidth:
        found["presmoothing bandwidth"] = number(bandwidth.presmoothing)
        if bandwidth.presmoothing == np.inf and method.presmoother.at_infinity:
            found["presmoothing bandwidth"] += f" ({method.presmoother.at_infinity})"
    for role in ("smoothing", "covariate", "cause"):
        if getattr(bandwidth, role) is not None:
            found[f"{role} bandwidth"] = number(getattr(bandwidth, role))
    if curve.model is not None and not method.is_step:
        found.pop("presmoothing bandwidth", None)
        found["equivalent bandwidth"] = found.pop("smoothing bandwidth")
    if bandwidth.varying is not None:
        ends = np.min(bandwidth.varying.values), np.max(bandwidth.varying.values)
        role = "presmoothing" if method.is_step else "smoothing"
        found[f"{role} bandwidth"] = " to ".join(number(float(end)) for end in ends)
    if bandwidth.selector != "fixed":
        at_limit = ", at the upper limit" if bandwidth.status == Status.UPPER_LIMIT else ""
        names = dict.fromkeys(filter(None, (bandwidth.subdensity_selector, bandwidth.selector)))
        found["selector"] = " and ".join(_SELECTORS.get(name, name) for name in names) + at_limit
    return found
