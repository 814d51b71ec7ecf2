"""What a fit says about itself, in words."""

import numpy as np

from jaxpresmooth.analysis._bandwidth import Bandwidth
from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._method import Method
from jaxpresmooth.analysis._observations import Observations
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
_SELECTORS = {"plugin": "plug-in", "model_average": "model average"}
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
    name = method.estimand.replace("_", " ")
    if method.has_causes:
        name = "cumulative incidence" if name == "distribution" else f"cause-specific {name}"
    return name.capitalize()


def classical_name(method: Method) -> str:
    """The estimator that presmoothing starts from."""
    is_incidence = method.has_causes and method.estimand == "distribution"
    return "Aalen-Johansen" if is_incidence else _CLASSICAL[method.estimand]


def title(curve: Curve) -> str:
    """The estimand and the estimator."""
    method, has_model = curve.method, curve.bandwidth._model is not None
    if has_model and not method.is_step:
        return f"{quantity(method)} (an average of smooth models)"
    details = [_ESTIMATORS[method.presmoother].format(classical_name(method))]
    details[0] += " moved towards a smooth model" * has_model
    if method.has_presmoothing_bandwidth or not method.is_step:
        details.append(f"{method.kernel.name} kernel")
    if not method.is_step:
        details.append(f"boundary correction: {method.boundary}")
    return f"{quantity(method)} ({', '.join(details)})"


def facts(curve: Curve, dropped: int) -> dict[str, str]:
    """The rows, events, median and bandwidths."""
    found = _about_rows(curve.observations, dropped)
    if curve.observations.closeness is not None:
        found["effective size"] = number(round(curve.effective_size, 1))
    if not curve.method.has_causes:
        found["median"] = reached(curve.quantile(0.5))
    return found | _about_bandwidths(curve.bandwidth, curve.method)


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


def _about_bandwidths(bandwidth: Bandwidth, method: Method) -> dict[str, str]:
    found = {}
    if bandwidth.subdensities is not None:
        found["subdensity bandwidths"] = ", ".join(map(number, bandwidth.subdensities))
    elif method.has_presmoothing_bandwidth:
        is_constant = bandwidth.presmoothing == np.inf and method.presmoother == "kernel"
        found["presmoothing bandwidth"] = (
            number(bandwidth.presmoothing) + " (Koziol-Green)" * is_constant
        )
    for role in ("smoothing", "covariate", "cause"):
        if getattr(bandwidth, role) is not None:
            found[f"{role} bandwidth"] = number(getattr(bandwidth, role))
    if bandwidth._model is not None and not method.is_step:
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
