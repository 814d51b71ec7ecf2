"""A fit's method, as a sentence for a paper."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping

from jaxpresmooth.analysis._text import label_text, number
from jaxpresmooth.analysis._types import Label
from jaxpresmooth.analysis.fitting import Curve, DefaultCurve
from jaxpresmooth.analysis.results._describe import about_bandwidths, lattice_text
from jaxpresmooth.core._internal import CLASSICAL, is_unsmoothed, presmoother_of
from jaxpresmooth.inference._internal import has_textbook_variance

_CLASSICAL_SOURCES = {
    "Kaplan-Meier": "Kaplan and Meier 1958",
    "Nelson-Aalen": "Nelson 1972; Aalen 1978",
    "Aalen-Johansen": "Aalen and Johansen 1978",
    "Ghosh-Lin": "Ghosh and Lin 2000",
    "Tanner-Wong": "Tanner and Wong 1983",
    "Földes-Rejtö-Winter": "Földes, Rejtö and Winter 1981",
}
_SELECTORS = {
    "plugin": "the plug-in method",
    "varying": "a local plug-in method",
    "bootstrap": "the bootstrap",
}


def method_sentence(curves: Mapping[Label, Curve], version: str) -> str:
    """For one curve, whose label is None, or for several that share a method."""
    curve = max(curves.values(), key=lambda one: len(one.observations.time))
    quantity = curve.quantity[0].lower() + curve.quantity[1:]
    quantity += " function" * (quantity in ("survival", "distribution"))
    clauses = [_estimator(curve), *_design(curve), *_bandwidths(curves)]
    return (
        f"The {quantity} was estimated with {', '.join(clauses)}; pointwise confidence limits "
        f"are {_limits(curve)} (jaxpresmooth {version})."
    )


def _estimator(curve: Curve) -> str:
    method = curve.method
    classical = f"{method.classical_name} estimator ({_CLASSICAL_SOURCES[method.classical_name]})"
    if isinstance(curve, DefaultCurve):
        model = "a Gaussian-process model of the log hazard"
        moved = f"the {classical}, moved towards {model} by at most 0.75 of its standard error"
        imputed = ", with unknown events imputed by kernel regression" * method.presmoother.imputes
        own = "jaxpresmooth's own method, which has not been published"
        return f"{own}: {moved if method.is_step else model}{imputed}"
    presmoother = presmoother_of(curve.estimator)  # which is the classical one at bandwidth 0
    if presmoother.source is None:
        return f"the {presmoother.label.format(classical)}"
    name = presmoother.label.format(f"{method.classical_name} estimator")
    return f"the {name}{' estimator' * ('estimator' not in name)} ({presmoother.source})"


def _design(curve: Curve) -> Iterator[str]:
    rows = curve.observations
    if rows.kernel_weight is not None:
        yield "using Beran's (1981) kernel weights in the covariate"
    if rows.weight is not None:
        yield f"using {rows.weight_kind} weights"
    if rows.start is not None:
        yield f"{'from' if rows.has_repeats else 'given survival to'} time {number(rows.start)}"
    elif rows.entry is not None and rows.subject is None:
        yield "allowing for late entry"
    if curve.lattice is not None and curve.lattice.period > 0:
        yield f"treating the times as {lattice_text(curve.lattice, 'none')}"


def _bandwidths(curves: Mapping[Label, Curve]) -> Iterator[str]:
    curve, parts = next(iter(curves.values())), _each_bandwidth(curves)
    if isinstance(curve, DefaultCurve):
        yield from [f"using {' and '.join(parts)}"] if parts else []
        return
    selector, has_covariate = curve.bandwidth.selector, curve.bandwidth.covariate is not None
    if not parts or (is_unsmoothed(curve.estimator) and selector == "fixed" and not has_covariate):
        return
    yield f"using {' and '.join([_kernel(curve), *parts])}"
    if selector != "fixed":
        yield f"chosen by {_SELECTORS.get(selector, f'the {selector.upper()} selector')}"


def _kernel(curve: Curve) -> str:
    name, boundary = f"the {curve.method.kernel.name} kernel", curve.method.boundary
    if curve.method.is_step or boundary == "none":
        return name
    return f"{name} (corrected at {'both ends' if boundary == 'both' else f'the {boundary} end'})"


def _each_bandwidth(curves: Mapping[Label, Curve]) -> list[str]:
    """Each role with its value, or with each group's if they differ."""
    by_role: dict[str, dict[Label, str]] = {}
    for label, curve in curves.items():
        for role, value in about_bandwidths(curve).items():
            if role not in ("selector", "equivalent bandwidth"):  # which no estimate depends on
                by_role.setdefault(role, {})[label] = value

    def listing(values: dict[Label, str]) -> str:
        if len(distinct := set(values.values())) == 1:
            return distinct.pop()
        return ", ".join(f"{value} (group {label_text(label)})" for label, value in values.items())

    return [f"{role} {listing(values)}" for role, values in by_role.items()]


def _limits(curve: Curve) -> str:
    estimand, variance = curve.method.estimand, _variance(curve)
    if isinstance(curve, DefaultCurve):
        if estimand.is_step:
            return (
                f"Jeffreys-type {'gamma' if estimand.is_hazard else 'beta'} limits from {variance}"
            )
        widened = ", widened by a jackknife over clusters" * (curve.sample._cluster is not None)
        return f"from the model's posterior on the log scale{widened}"
    is_narrowed = curve.observations.kernel_weight is not None or not is_unsmoothed(curve.estimator)
    narrower = " at narrower bandwidths" * is_narrowed
    return f"on the {estimand.scales[0]} scale, from {variance}{narrower}"


def _variance(curve: Curve) -> str:
    rows, estimator = curve.observations, curve.estimator
    if curve.sample._cluster is not None:
        if rows.has_repeats and rows.cluster is None and rows.terminal is None:
            return "the robust variance of Lawless and Nadeau (1995)"
        return (
            f"the infinitesimal jackknife over {'subjects' if rows.cluster is None else 'clusters'}"
        )
    if isinstance(curve, DefaultCurve) and not curve.method.presmoother.imputes:
        estimator = dataclasses.replace(estimator, presmoother=CLASSICAL.name)
    if not has_textbook_variance(estimator, curve.sample):
        return "the infinitesimal jackknife"
    return "Aalen's variance" if curve.method.estimand.is_hazard else "Greenwood's variance"
