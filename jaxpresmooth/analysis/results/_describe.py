"""What a fit says about itself: in its print, and as a sentence for a paper."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxpresmooth._display._text import Label, in_prose, label_text, listed, number, reached
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._resampled import Resampling
from jaxpresmooth.analysis.input._dataset import Source
from jaxpresmooth.analysis.input._observations import Observations, count_distinct
from jaxpresmooth.core._estimator import is_unsmoothed
from jaxpresmooth.core._lattice import SHARE_AFTER, Rounding
from jaxpresmooth.core._sample import Lattice
from jaxpresmooth.core._status import Status

_SELECTORS = {"plugin": "plug-in", "model_average": "model average"}


def title(curve: Curve) -> str:
    """The estimand and the estimator."""
    return f"{curve.quantity} ({curve.wording.title})"


def facts(curve: Curve, dropped: int) -> dict[str, str]:
    """The rows, events, median and bandwidths."""
    found = _about_rows(curve.observations, dropped)
    if curve.observations.kernel_weight is not None or curve.observations.propensity is not None:
        found["effective size"] = number(round(curve.observations.effective_size, 1))
    if not (curve.method.has_causes or curve.observations.has_repeats):
        found["median"] = reached(curve.quantile(0.5))
    if curve.lattice is not None and curve.lattice.period > 0:
        found["times"] = lattice_text(curve.lattice, curve.method.rounding)
    return found | _about_bandwidths(curve)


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
        found["given survival to" if rows.states is None else "start"] = number(rows.start)
    is_plain = rows.start is None and rows.states is None
    if rows.entry is not None and (is_plain or rows.origin > (rows.start or 0)):
        found["first entry"] = number(rows.entry.min())
    if rows.unit:
        found["time unit"] = rows.unit
    return found


def assumptions(rows: Observations, source: Source) -> tuple[str, ...]:
    """How the columns were read, where that was not plain."""
    found = _about_weights(rows) + about_codes(source)
    if rows.propensity is not None:
        found += (f"Adjusted for {in_prose(rows.propensity.names)}, by propensity weights.",)
    if rows.probability is not None:
        found += (
            "The event probabilities count as known. If they were fitted to these rows, the limits "
            "are too narrow. To include the fit, pass "
            "estimator=core.Estimator(presmoother=function).",
        )
    if rows.has_repeats and rows.cause is None:
        found += ("No event was taken to be terminal. If death is, use cumulative_incidence.",)
    return found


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


def _about_weights(rows: Observations) -> tuple[str, ...]:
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


def _about_bandwidths(curve: Curve) -> dict[str, str]:
    """Each bandwidth by its role, and the selector."""
    bandwidth, method, names, found = curve.bandwidth, curve.method, curve.wording.bandwidths, {}
    if bandwidth.subdensities is not None:
        found["subdensity bandwidths"] = ", ".join(number(float(b)) for b in bandwidth.subdensities)
    elif method.presmoother.has_bandwidth and names["presmoothing"]:
        found["presmoothing bandwidth"] = number(bandwidth.presmoothing)
        if bandwidth.presmoothing == np.inf and method.presmoother.at_infinity:
            found["presmoothing bandwidth"] += f" ({method.presmoother.at_infinity})"
    for role in ("smoothing", "covariate", "cause"):
        if getattr(bandwidth, role) is not None:
            found[names.get(role) or f"{role} bandwidth"] = number(getattr(bandwidth, role))
    if bandwidth.varying is not None:
        ends = np.min(bandwidth.varying.values), np.max(bandwidth.varying.values)
        role = "presmoothing" if method.is_step else "smoothing"
        found[f"{role} bandwidth"] = " to ".join(number(float(end)) for end in ends)
    if bandwidth.selector != "fixed":
        at_limit = ", at the upper limit" if bandwidth.status == Status.UPPER_LIMIT else ""
        used = dict.fromkeys(filter(None, (bandwidth.subdensity_selector, bandwidth.selector)))
        found["selector"] = " and ".join(_SELECTORS.get(name, name) for name in used) + at_limit
    return found


def lattice_text(lattice: Lattice, rounding: Rounding) -> str:
    """How the times were read, and whether that was inferred."""
    name = next(name for name, share in SHARE_AFTER.items() if share == lattice.share_after)
    how = "to the nearest period" if name == "nearest" else f"{name} to periods"
    text = f"rounded {how} of {number(float(lattice.period))}"
    return f"{text} (assumed; see rounding=)" if rounding == "auto" else text


_SELECTORS_IN_PROSE = {
    "plugin": "the plug-in method",
    "varying": "a local plug-in method",
    "bootstrap": "the bootstrap",
}


def method_sentence(curves: Mapping[Label, Curve], version: str) -> str:
    """For one curve, whose label is None, or for several that share a method."""
    curve = max(curves.values(), key=lambda one: len(one.observations.time))
    quantity = curve.quantity[0].lower() + curve.quantity[1:]
    quantity += " function" * (quantity in ("survival", "distribution"))
    quantity = "transition " * (curve.observations.states is not None) + quantity
    clauses = [curve.wording.citation, *_design(curve), *_bandwidths(curves)]
    limits = curve.wording.limits.format(_variance(curve))
    limits += ", and include the fit of the weights" * (curve.observations.propensity is not None)
    return (
        f"The {quantity} was estimated with {', '.join(clauses)}; pointwise confidence limits "
        f"are {limits} (jaxpresmooth {version})."
    )


def _design(curve: Curve) -> Iterator[str]:
    rows = curve.observations
    if rows.kernel_weight is not None:
        yield "using Beran's (1981) kernel weights in the covariate"
    if rows.propensity is not None:
        kind = "multinomial " * (len(rows.propensity.assignment.members) > 2)
        yield (
            "weighting each subject by the inverse of the chance of its own group (Xie and Liu "
            f"2005), from a {kind}logistic regression on {in_prose(rows.propensity.names)}"
        )
    yield from _sampling(rows)
    if curve.lattice is not None and curve.lattice.period > 0:
        yield f"treating the times as {lattice_text(curve.lattice, 'none')}"


def _sampling(rows: Observations) -> Iterator[str]:
    if rows.weight is not None:
        yield f"using {rows.weight_kind} weights"
    if rows.start is not None:
        is_lifetime = not rows.has_repeats and rows.states is None
        yield f"{'given survival to' if is_lifetime else 'from'} time {number(rows.start)}"
    elif rows.entry is not None and rows.subject is None:
        yield "allowing for late entry"


def _bandwidths(curves: Mapping[Label, Curve]) -> Iterator[str]:
    curve, parts = next(iter(curves.values())), _each_bandwidth(curves)
    if curve.observations.states is not None and parts and curve.bandwidth.selector != "fixed":
        parts = ["a presmoothing bandwidth for each transition"]
    if not curve.wording.has_kernel:
        yield from [f"using {' and '.join(parts)}"] if parts else []
        return
    selector, has_covariate = curve.bandwidth.selector, curve.bandwidth.covariate is not None
    if not parts or (is_unsmoothed(curve.estimator) and selector == "fixed" and not has_covariate):
        return
    yield f"using {' and '.join([_kernel(curve), *parts])}"
    if selector != "fixed":
        yield f"chosen by {_SELECTORS_IN_PROSE.get(selector, f'the {selector.upper()} selector')}"


def _kernel(curve: Curve) -> str:
    name, boundary = f"the {curve.method.kernel.name} kernel", curve.method.boundary
    if curve.method.is_step or boundary == "none":
        return name
    return f"{name} (corrected at {'both ends' if boundary == 'both' else f'the {boundary} end'})"


def _each_bandwidth(curves: Mapping[Label, Curve]) -> list[str]:
    """Each role with its value, or with each group's if they differ."""
    by_role: dict[str, dict[Label, str]] = {}
    for label, curve in curves.items():
        for role, value in _about_bandwidths(curve).items():
            if role not in ("selector", "equivalent bandwidth"):  # which no estimate depends on
                by_role.setdefault(role, {})[label] = value

    def listing(values: dict[Label, str]) -> str:
        if len(distinct := set(values.values())) == 1:
            return distinct.pop()
        return ", ".join(f"{value} (group {label_text(label)})" for label, value in values.items())

    return [f"{role} {listing(values)}" for role, values in by_role.items()]


def _variance(curve: Curve) -> str:
    rows = curve.observations
    if curve.sample._cluster is not None:
        if rows.has_repeats and rows.cluster is None and rows.terminal is None:
            return "the robust variance of Lawless and Nadeau (1995)"
        return (
            f"the infinitesimal jackknife over {'subjects' if rows.cluster is None else 'clusters'}"
        )
    if not curve.fitted.has_textbook_variance:
        return "the infinitesimal jackknife"
    return "Aalen's variance" if curve.method.estimand.is_hazard else "Greenwood's variance"


def about_resampling(how: Resampling) -> tuple[str, ...]:
    """Where the limits came from, if from the bootstrap."""
    if how.method == "analytic":
        return ()
    names = {"percentile": "Percentile limits", "bca": "BCa limits", "bootstrap": "Standard errors"}
    anew = ", each with its own bandwidths" * how.reselect
    return (f"{names[how.method]} from {how.resamples:,} resamples{anew}.",)


def contrast_sentence(how: Resampling, *, is_ratio: bool, has_p: bool) -> str:
    """How the limits of a difference or ratio came about."""
    name = "ratio" if is_ratio else "difference"
    p_value = ", and its p-value inverts them" * has_p
    if how.from_quantiles:
        return f"The {name}'s limits are of the same kind, from its own resamples{p_value}."
    method = f"{' on the log scale' * is_ratio} by Zou and Donner's (2008) method"
    return f"The {name}'s limits combine the groups' own{method}{p_value}."


def design_clauses(rows: Observations, strata: Sequence[str], *, is_robust: bool) -> list[str]:
    """The clauses that describe the rows of a test or of Cox's model."""
    found = [f"stratified by {' and '.join(strata)}"] * bool(strata) + list(_sampling(rows))
    units = "subjects" if rows.cluster is None else "clusters"
    return found + [f"with a robust variance over {units}"] * is_robust
