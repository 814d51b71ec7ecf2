"""Conversions of pickled fields and module paths from earlier formats to today's.

The number in a name, as in `_curve_2`, is the format whose fields the function takes.
"""

from __future__ import annotations

import dataclasses
import itertools
import operator
import sys
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpresmooth._methods._default._estimator import Automatic, DefaultEstimator
from jaxpresmooth._methods._default._exposure import Quantiles
from jaxpresmooth._methods._default._posterior import Posterior
from jaxpresmooth._methods._fitted import fit, summary_kind
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._storage import UPGRADES, Fields
from jaxpresmooth._upgrades._default_1 import FirstDefault, HazardModel
from jaxpresmooth.analysis._host import host_jit
from jaxpresmooth.analysis._sizer import Feature
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._settings import (
    NOT_USED_BY_DEFAULT,
    Bandwidth,
    Settings,
    default_estimator_for,
    published_estimator,
)
from jaxpresmooth.analysis.fitting._states import StateCurve
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.analysis.results._contrast import Contrast
from jaxpresmooth.analysis.results._summaries import Summary
from jaxpresmooth.core._estimands import as_estimand
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._presmoother_kinds import as_presmoother
from jaxpresmooth.core._sample import Sample

# Python pickles a class or function by its module, and format 1 did so for some instances too. This
# maps each module that old pickles name to what it held, by today's paths within the package.
_FORMER_HOMES = {
    "analysis._bandwidth": "Bandwidth",
    "analysis._cache": "use_compilation_cache",
    "analysis._control": "Control",
    "analysis._fit": "Fit",
    "analysis._fits": "Fits Incidences",
    "analysis._logrank": "logrank",
    "analysis._logrank_result": "LogRank",
    "analysis._sizer_result": "Feature Sizer",
    "analysis._summaries": "Summaries Summary",
    "analysis._warnings": "PresmoothWarning",
    "analysis.fitting._bandwidth": "Bandwidth",
    "analysis.results._censoring": "Censoring",
    "analysis.results._sizer": "Sizer",
    "analysis.results._table": "ResultTable",
    "bandwidths._auto": "Automatic bandwidths.auto",
    "bandwidths._result": "Pilots Status bandwidths.Selection bandwidths.Surface",
    "core._kernels._kernel": "Kernel",
    "core._kernels._varying": "core.Varying",
    "core._presmoothers._missing": "core.Subdensities",
    "core._sample": "core.make_sample",
    "core._varying": "core.Varying",
    "simulate._lifetimes": "simulate.chen simulate.weibull",
    "simulate._results": "simulate.Estimate simulate.median simulate.ratio_of_means",
    "inference._jackknife": "inference.jackknife",
}
# Format 1 kept a curve's model and tie limit in its `Bandwidth`, which is unpickled first. They
# wait here until `_curve_1` rebuilds the curve.
_HELD_FOR_CURVE: weakref.WeakKeyDictionary[Bandwidth, Fields] = weakref.WeakKeyDictionary()


def _bandwidth_2(**fields: Any) -> Bandwidth:
    return Bandwidth(**fields, _note=NOT_USED_BY_DEFAULT * (fields["selector"] == "model_average"))


def _bandwidth_1(_tie_limit: float | None, _model: object, **fields: Any) -> Bandwidth:
    bandwidth = _bandwidth_2(**fields)
    _HELD_FOR_CURVE[bandwidth] = {"tie_limit": _tie_limit, "model": _model}
    return bandwidth


def _curve_2(tie_limit: float | None, method: Settings, **fields: Any) -> Curve:
    estimator = published_estimator(method, fields["bandwidth"])
    estimator = dataclasses.replace(estimator, tie_limit=tie_limit)
    return Curve(**fields, settings=method, estimator=estimator).with_state()


def _default_curve_2(
    tie_limit: float | None, fitted: PyTree, quantiles: tuple[float, float], **fields: Any
) -> Curve:
    settings = fields.pop("method")
    estimator = default_estimator_for(settings, fields["bandwidth"], quantiles)
    estimator = dataclasses.replace(estimator, tie_limit=tie_limit)
    if isinstance(fitted, _Posterior2):
        fitted = fitted.of_hazard if settings.estimand.is_hazard else fitted.of_density
    return Curve(**fields, settings=settings, estimator=estimator, stored=fitted)


class _Posterior2(NamedTuple):
    of_hazard: Posterior
    of_density: Posterior


def _posterior_2(cumulative_variance: Array, **fields: Any) -> _Posterior2:
    """Split format 2's one posterior into the hazard's and the density's. It stored no counts."""
    zeros = np.zeros_like(fields["nodes"])
    found = Posterior(**fields, at_risk=zeros, freedom=zeros[0])
    added = np.interp(found.nodes, found.edges, cumulative_variance)
    return _Posterior2(found, found._replace(variance=found.variance + added))


def _curve_1(**fields: Any) -> Curve:
    tie_limit, model = _HELD_FOR_CURVE[fields["bandwidth"]].values()
    if not isinstance(model, HazardModel):
        return _curve_2(tie_limit, **fields)
    plain = published_estimator(fields["method"], fields["bandwidth"])
    estimator = _estimator(**vars(plain) | {"tie_limit": tie_limit, "_model": model})
    state = jax.tree.map(np.array, _state(fields["observations"].sample, estimator))
    return _default_curve_2(tie_limit, state, (0.2, 0.8), **fields)


@host_jit()
def _state(sample: Sample, estimator: Estimator) -> PyTree:
    return fit(estimator, sample).state


def _estimator(_model: HazardModel | Quantiles | None, **fields: Any) -> Estimator:
    """Today's estimator from formats 1 and 2, where a `_model` field marked the default method."""
    if _model is None:
        return Estimator(**fields)
    if fields["presmoother"] == "none":  # as at bandwidth 0; the default ignored it
        fields["presmoother"] = "kernel"
    if isinstance(_model, HazardModel):
        return FirstDefault(**fields, model=_model)
    return DefaultEstimator(**fields, weight_quantiles=_model)


def _settings_1(estimand: str, presmoother: str, **fields: Any) -> Settings:
    return Settings(as_estimand(estimand), as_presmoother(presmoother), **fields, rounding="none")


def _summary(_argument: str, **fields: Any) -> Summary:
    return Summary(**fields, _kind=summary_kind(_argument))


def _contrast(_label: str, **fields: Any) -> Contrast:
    """Today's contrast from formats 2 to 4, which joined the two groups' names in one label."""
    first, second = _label.split(" / " if fields["_is_ratio"] else " − ", 1)
    return Contrast(**fields, _groups=(first, second))


def _renaming(make: Callable[..., object], old: str, new: str) -> Callable[..., object]:
    """A conversion that calls `make` with the field `old` renamed to `new`."""
    return lambda **fields: make(**{new if k == old else k: v for k, v in fields.items()})


def install_upgrades(package: ModuleType) -> None:
    """Register the conversions, and put each moved name back where old pickles look for it."""
    UPGRADES.update({
        ("Bandwidth", 1): _bandwidth_1,
        ("Bandwidth", 2): _bandwidth_2,
        ("Contrast", 2): lambda **fields: _contrast(**fields, _keeps_to_events=False),
        ("Curve", 1): _curve_1,
        ("Curve", 2): _curve_2,
        ("Default", 2): lambda quantiles: quantiles,
        ("DefaultCurve", 2): _default_curve_2,
        ("Estimator", 1): _estimator,
        ("Estimator", 2): _estimator,
        ("HazardModel", 2): lambda quantiles, **fields: HazardModel(**fields),
        ("Method", 1): _settings_1,
        ("Method", 2): Settings,
        ("Observations", 1): _renaming(Observations, "closeness", "kernel_weight"),
        ("Posterior", 2): _posterior_2,
        ("Sample", 1): _renaming(Sample, "_closeness", "_kernel_weight"),
        ("Summary", 1): _summary,
        ("Summary", 2): _summary,
    })  # fmt: skip
    for kind, version in itertools.product((Curve, StateCurve), (3, 4)):
        UPGRADES[kind.__name__, version] = _renaming(kind, "method", "settings")
    UPGRADES.update({("Contrast", version): _contrast for version in (3, 4)})
    private = {"Automatic": Automatic, "Feature": Feature}
    for home, names in _FORMER_HOMES.items():
        path = f"{package.__name__}.{home}"
        module = sys.modules.setdefault(path, ModuleType(path))
        for name in names.split():
            value = private.get(name) or operator.attrgetter(name)(package)
            setattr(module, name.rpartition(".")[2], value)
