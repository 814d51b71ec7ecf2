"""The text that describes a fit: the facts and notes of its print, and a sentence for a paper."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxpresmooth._display._text import Label, in_prose, label_text, listed, number, quantile_text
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
    """The title of a fit's print: the estimand, with the estimator in brackets."""
    return f"{curve.quantity} ({curve.wording.title})"


def facts(curve: Curve, dropped: int) -> dict[str, str]:
    """The lines of a fit's print, as text by heading: counts, median, rounding and bandwidths."""
    found = _about_rows(curve.observations, dropped)
    if curve.observations.kernel_weight is not None or curve.observations.propensity is not None:
        found["effective size"] = number(round(curve.observations.effective_size, 1))
    if not (curve.settings.has_causes or curve.observations.has_repeats):
        found["median"] = quantile_text(curve.quantile(0.5))
    if curve.lattice is not None and curve.lattice.period > 0:
        found["times"] = lattice_text(curve.lattice, curve.settings.rounding)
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
    """A print's notes on how weights, event codes, repeats and given probabilities were read."""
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
    """Notes on which values of the event column were read as censoring, and which as terminal."""
    found: tuple[str, ...] = ()
    if source.censoring_labels:
        found += (f"Read as censoring: {listed(source.censoring_labels)}.",)
    if source.terminal is not None:
        found += (f"Taken as terminal: {listed(source.terminal) or 'no cause'} (see terminal=).",)
    return found


def about_times(curve: Curve) -> tuple[str, ...]:
    """A note on the rounding of the times, if a density or hazard read them as whole periods."""
    if curve.lattice is None or curve.lattice.period == 0:
        return ()
    return (f"The times are {lattice_text(curve.lattice, curve.settings.rounding)}.",)


def _about_weights(rows: Observations) -> tuple[str, ...]:
    """A note on the kind of weights, if it was inferred, and on how to choose the other kind."""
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
    """The text of each bandwidth and of the selector, keyed by its heading in a print."""
    bandwidth, settings, names, found = (
        curve.bandwidth,
        curve.settings,
        curve.wording.bandwidths,
        {},
    )
    if bandwidth.subdensities is not None:
        found["subdensity bandwidths"] = ", ".join(number(float(b)) for b in bandwidth.subdensities)
    elif settings.presmoother.has_bandwidth and names["presmoothing"]:
        found["presmoothing bandwidth"] = number(bandwidth.presmoothing)
        if bandwidth.presmoothing == np.inf and settings.presmoother.at_infinity:
            found["presmoothing bandwidth"] += f" ({settings.presmoother.at_infinity})"
    for role in ("smoothing", "covariate", "cause"):
        if getattr(bandwidth, role) is not None:
            found[names.get(role) or f"{role} bandwidth"] = number(getattr(bandwidth, role))
    if bandwidth.varying is not None:
        ends = np.min(bandwidth.varying.values), np.max(bandwidth.varying.values)
        role = "presmoothing" if settings.is_step else "smoothing"
        found[f"{role} bandwidth"] = " to ".join(number(float(end)) for end in ends)
    if bandwidth.selector != "fixed":
        at_limit = ", at the upper limit" if bandwidth.status == Status.UPPER_LIMIT else ""
        used = dict.fromkeys(filter(None, (bandwidth.subdensity_selector, bandwidth.selector)))
        found["selector"] = " and ".join(_SELECTORS.get(name, name) for name in used) + at_limit
    return found


def lattice_text(lattice: Lattice, rounding: Rounding) -> str:
    """A phrase such as "rounded up to periods of 7", marked as assumed if `rounding` is "auto"."""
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
    """A sentence for a paper on the method that `curves` share. A lone curve's label is None."""
    curve = max(curves.values(), key=lambda one: len(one.observations.time))
    quantity = curve.quantity[0].lower() + curve.quantity[1:]
    quantity += " function" * (quantity in ("survival", "distribution"))
    quantity = "transition " * (curve.observations.states is not None) + quantity
    clauses = [curve.wording.citation, *_data_clauses(curve), *_bandwidth_clauses(curves)]
    limits = curve.wording.limits.format(_variance_name(curve))
    limits += ", and include the fit of the weights" * (curve.observations.propensity is not None)
    return (
        f"The {quantity} was estimated with {', '.join(clauses)}; pointwise confidence limits "
        f"are {limits} (jaxpresmooth {version})."
    )


def _data_clauses(curve: Curve) -> Iterator[str]:
    rows = curve.observations
    if rows.kernel_weight is not None:
        yield "using Beran's (1981) kernel weights in the covariate"
    if rows.propensity is not None:
        kind = "multinomial " * (len(rows.propensity.assignment.members) > 2)
        yield (
            "weighting each subject by the inverse of the chance of its own group (Xie and Liu "
            f"2005), from a {kind}logistic regression on {in_prose(rows.propensity.names)}"
        )
    yield from _sampling_clauses(rows)
    if curve.lattice is not None and curve.lattice.period > 0:
        yield f"treating the times as {lattice_text(curve.lattice, 'none')}"


def _sampling_clauses(rows: Observations) -> Iterator[str]:
    if rows.weight is not None:
        yield f"using {rows.weight_kind} weights"
    if rows.start is not None:
        is_lifetime = not rows.has_repeats and rows.states is None
        yield f"{'given survival to' if is_lifetime else 'from'} time {number(rows.start)}"
    elif rows.entry is not None and rows.subject is None:
        yield "allowing for late entry"


def _bandwidth_clauses(curves: Mapping[Label, Curve]) -> Iterator[str]:
    curve, parts = next(iter(curves.values())), _each_bandwidth(curves)
    if curve.observations.states is not None and parts and curve.bandwidth.selector != "fixed":
        parts = ["a presmoothing bandwidth for each transition"]
    if not curve.wording.has_kernel:
        yield from [f"using {' and '.join(parts)}"] if parts else []
        return
    selector, has_covariate = curve.bandwidth.selector, curve.bandwidth.covariate is not None
    if not parts or (is_unsmoothed(curve.estimator) and selector == "fixed" and not has_covariate):
        return
    yield f"using {' and '.join([_kernel_phrase(curve), *parts])}"
    if selector != "fixed":
        yield f"chosen by {_SELECTORS_IN_PROSE.get(selector, f'the {selector.upper()} selector')}"


def _kernel_phrase(curve: Curve) -> str:
    name, boundary = f"the {curve.settings.kernel.name} kernel", curve.settings.boundary
    if curve.settings.is_step or boundary == "none":
        return name
    return f"{name} (corrected at {'both ends' if boundary == 'both' else f'the {boundary} end'})"


def _each_bandwidth(curves: Mapping[Label, Curve]) -> list[str]:
    """A phrase for each kind of bandwidth: its name and value, or each group's if they differ."""
    by_role: dict[str, dict[Label, str]] = {}
    for label, curve in curves.items():
        for role, value in _about_bandwidths(curve).items():
            if role not in ("selector", "equivalent bandwidth"):  # no estimate depends on these two
                by_role.setdefault(role, {})[label] = value

    def listing(values: dict[Label, str]) -> str:
        if len(distinct := set(values.values())) == 1:
            return distinct.pop()
        return ", ".join(f"{value} (group {label_text(label)})" for label, value in values.items())

    return [f"{role} {listing(values)}" for role, values in by_role.items()]


def _variance_name(curve: Curve) -> str:
    rows = curve.observations
    if curve.sample._cluster is not None:
        if rows.has_repeats and rows.cluster is None and rows.terminal is None:
            return "the robust variance of Lawless and Nadeau (1995)"
        return (
            f"the infinitesimal jackknife over {'subjects' if rows.cluster is None else 'clusters'}"
        )
    if not curve.fitted.has_textbook_variance:
        return "the infinitesimal jackknife"
    return "Aalen's variance" if curve.settings.estimand.is_hazard else "Greenwood's variance"


def about_resampling(how: Resampling) -> tuple[str, ...]:
    """A note on the kind of bootstrap limits and their resamples; none for analytic limits."""
    if how.method == "analytic":
        return ()
    names = {"percentile": "Percentile limits", "bca": "BCa limits", "bootstrap": "Standard errors"}
    anew = ", each with its own bandwidths" * how.reselect
    return (f"{names[how.method]} from {how.resamples:,} resamples{anew}.",)


def contrast_sentence(how: Resampling, *, is_ratio: bool, has_p: bool) -> str:
    """A sentence for a paper on how the limits of a difference or ratio were computed."""
    name = "ratio" if is_ratio else "difference"
    p_value = ", and its p-value inverts them" * has_p
    if how.from_quantiles:
        return f"The {name}'s limits are of the same kind, from its own resamples{p_value}."
    method = f"{' on the log scale' * is_ratio} by Zou and Donner's (2008) method"
    return f"The {name}'s limits combine the groups' own{method}{p_value}."


def design_clauses(rows: Observations, strata: Sequence[str], *, is_robust: bool) -> list[str]:
    """Clauses on strata, weights, late entry and robust variance, for a test or Cox's model."""
    found = [f"stratified by {' and '.join(strata)}"] * bool(strata) + list(_sampling_clauses(rows))
    units = "subjects" if rows.cluster is None else "clusters"
    return found + [f"with a robust variance over {units}"] * is_robust
