"""What a fit says about itself, in words."""

import numpy as np

from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._method import Method
from jaxpresmooth.analysis._report import number
from jaxpresmooth.analysis._summaries import reached
from jaxpresmooth.bandwidths import Status

_CLASSICAL = {
    "survival": "Kaplan-Meier",
    "distribution": "Kaplan-Meier",
    "cumulative_hazard": "Nelson-Aalen",
    "density": "Földes-Rejtő-Winter",
    "hazard": "Tanner-Wong",
}
_ESTIMATORS = {
    "none": "{}",
    "kernel": "presmoothed {}",
    "local_linear": "{} with local-linear presmoothing",
    "logistic": "{} with logistic presmoothing",
    "given": "{} with given event probabilities",
    "product": "product-type",
    "dikta": "Dikta-type {}",
    "ipw": "inverse-probability-weighted {}",
}


def quantity(method: Method) -> str:
    """The estimand, as an axis label."""
    return method.estimand.replace("_", " ").capitalize()


def classical_name(method: Method) -> str:
    """The estimator that presmoothing starts from."""
    return _CLASSICAL[method.estimand]


def title(method: Method) -> str:
    """The estimand and the estimator."""
    details = [_ESTIMATORS[method.presmoothing].format(classical_name(method))]
    if method.has_presmoothing_bandwidth or not method.is_step:
        details.append(f"{method.kernel.name} kernel")
    if not method.is_step:
        details.append(f"boundary correction: {method.boundary}")
    return f"{quantity(method)} ({', '.join(details)})"


def facts(curve: Curve, dropped: int) -> dict[str, str]:
    """The rows, events, median and bandwidths."""
    rows, bandwidth = curve.observations, curve.bandwidth
    found = {"rows": number(len(rows.time)), "events": number(int((rows.event == 1).sum()))}
    if unknown := int(np.isnan(rows.event).sum()):
        found["unknown events"] = number(unknown)
    if dropped:
        found["dropped"] = number(dropped)
    if rows.weight is not None:
        found["weight"] = f"{number(rows.weight.sum())} ({rows.weight_kind})"
    if rows.entry is not None:
        found["first entry"] = number(rows.entry.min())
    if rows.unit:
        found["time unit"] = rows.unit
    found["median"] = reached(curve.quantile(0.5))
    if bandwidth.subdensities is not None:
        found["subdensity bandwidths"] = ", ".join(map(number, bandwidth.subdensities))
    elif bandwidth.pointwise is not None:
        least, greatest = np.min(bandwidth.pointwise.values), np.max(bandwidth.pointwise.values)
        found["presmoothing bandwidth"] = f"{number(float(least))} to {number(float(greatest))}"
    elif curve.method.has_presmoothing_bandwidth:
        is_constant = bandwidth.presmoothing == np.inf and curve.method.presmoothing == "kernel"
        found["presmoothing bandwidth"] = (
            number(bandwidth.presmoothing) + " (Koziol-Green)" * is_constant
        )
    if bandwidth.smoothing is not None:
        found["smoothing bandwidth"] = number(bandwidth.smoothing)
    if bandwidth.selector != "fixed":
        at_limit = ", at the upper limit" if bandwidth.status == Status.UPPER_LIMIT else ""
        found["selector"] = bandwidth.selector.replace("plugin", "plug-in") + at_limit
    return found
