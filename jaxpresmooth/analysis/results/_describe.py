"""What a fit says about itself, in words."""

from __future__ import annotations

import numpy as np

from jaxpresmooth.analysis._text import listed, number
from jaxpresmooth.analysis.fitting import Curve, DefaultCurve
from jaxpresmooth.analysis.input import Observations, Source, count_distinct
from jaxpresmooth.analysis.results._summaries import reached
from jaxpresmooth.core._internal import SHARE_AFTER, Lattice, Rounding, Status

_SELECTORS = {"plugin": "plug-in", "model_average": "model average"}


def title(curve: Curve) -> str:
    """The estimand and the estimator."""
    method = curve.method
    if isinstance(curve, DefaultCurve):
        imputed = ", with unknown events imputed," if method.presmoother.imputes else ""
        steps = f"{method.classical_name}{imputed} moved towards a smooth model"
        return f"{curve.quantity} ({steps if method.is_step else 'Gaussian-process model'})"
    details = [method.presmoother.label.format(method.classical_name)]
    if curve.observations.kernel_weight is not None:
        details.append("weighted by a covariate")
    if method.presmoother.has_bandwidth or not method.is_step:
        details.append(f"{method.kernel.name} kernel")
    if not method.is_step:
        details.append(f"boundary correction: {method.boundary}")
    return f"{curve.quantity} ({', '.join(details)})"


def facts(curve: Curve, dropped: int) -> dict[str, str]:
    """The rows, events, median and bandwidths."""
    found = _about_rows(curve.observations, dropped)
    if curve.observations.kernel_weight is not None:
        found["effective size"] = number(round(curve.effective_size, 1))
    if not (curve.method.has_causes or curve.observations.has_repeats):
        found["median"] = reached(curve.quantile(0.5))
    if curve.lattice is not None and curve.lattice.period > 0:
        found["times"] = lattice_text(curve.lattice, curve.method.rounding)
    return found | about_bandwidths(curve)


def _about_rows(rows: Observations, dropped: int) -> dict[str, str]:
    _, events, censored = rows.counts()
    found = {"rows": number(len(rows.time)), "events": number(events), "censored": number(censored)}
    if rows.subject is not None:
        found = {"subjects": number(count_distinct(rows.subject))} | found
    if rows.cluster is not None:
        found["clusters"] = number(count_distinct(rows.cluster))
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


def assumptions(rows: Observations, source: Source) -> tuple[str, ...]:
    """How the columns were read, where that was not plain."""
    return about_weights(rows) + about_codes(source)


def about_codes(source: Source) -> tuple[str, ...]:
    """Which values of the event or cause were taken to mean what."""
    found: tuple[str, ...] = ()
    if source.censoring_labels:
        found += (f"Read as censoring: {listed(source.censoring_labels)}.",)
    if source.terminal is not None:
        found += (f"Taken as terminal: {listed(source.terminal) or 'no cause'} (see terminal=).",)
    return found


def about_times(curve: Curve) -> tuple[str, ...]:
    """How a density or hazard read the times, if as whole periods."""
    if curve.lattice is None or curve.lattice.period == 0:
        return ()
    return (f"The times are {lattice_text(curve.lattice, curve.method.rounding)}.",)


def about_weights(rows: Observations) -> tuple[str, ...]:
    """What was taken for granted about the weights, and how to say otherwise."""
    if not rows.is_kind_assumed:
        return ()
    if rows.weight_kind == "frequency":
        return (
            "The weights are whole numbers, so they were assumed to count subjects. For survey or "
            "propensity weights, pass weight_kind='sampling'.",
        )
    return (
        "The weights were assumed to be sampling weights, with each row one subject. If they count "
        "subjects, pass weight_kind='frequency'.",
    )


def about_bandwidths(curve: Curve) -> dict[str, str]:
    """Each bandwidth by its role, and the selector."""
    bandwidth, method, found = curve.bandwidth, curve.method, {}
    if bandwidth.subdensities is not None:
        found["subdensity bandwidths"] = ", ".join(number(float(b)) for b in bandwidth.subdensities)
    elif method.presmoother.has_bandwidth and not isinstance(curve, DefaultCurve):
        found["presmoothing bandwidth"] = number(bandwidth.presmoothing)
        if bandwidth.presmoothing == np.inf and method.presmoother.at_infinity:
            found["presmoothing bandwidth"] += f" ({method.presmoother.at_infinity})"
    for role in ("smoothing", "covariate", "cause"):
        if getattr(bandwidth, role) is not None:
            found[f"{role} bandwidth"] = number(getattr(bandwidth, role))
    if isinstance(curve, DefaultCurve) and not method.is_step:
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


def lattice_text(lattice: Lattice, rounding: Rounding) -> str:
    """How the times were read, and whether that was inferred."""
    name = next(name for name, share in SHARE_AFTER.items() if share == lattice.share_after)
    how = "to the nearest period" if name == "nearest" else f"{name} to periods"
    text = f"rounded {how} of {number(float(lattice.period))}"
    return f"{text} (assumed; see rounding=)" if rounding == "auto" else text
