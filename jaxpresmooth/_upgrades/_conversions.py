"""From the fields and names of earlier formats to today's."""

from __future__ import annotations

import dataclasses
import sys
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any, cast

import jax
import numpy as np

from jaxpresmooth._default import Automatic, auto
from jaxpresmooth._numerics import PyTree
from jaxpresmooth._storage import REBUILDERS, UPGRADES, Fields
from jaxpresmooth._upgrades._default_1 import HazardModel
from jaxpresmooth._warnings import PresmoothWarning
from jaxpresmooth.analysis import (
    Bandwidth,
    Control,
    Curve,
    DefaultCurve,
    Feature,
    Fit,
    Fits,
    Incidences,
    LogRank,
    Sizer,
    Summaries,
    Summary,
    host_jit,
    use_compilation_cache,
)
from jaxpresmooth.core import Estimator, Sample, Subdensities, Varying, make_sample
from jaxpresmooth.core._internal import Status, as_estimand, as_presmoother
from jaxpresmooth.simulate import make_mesh

# Format 1 named these by the module that defined them.
_FORMER_HOMES: dict[str, tuple[Callable[..., object], ...]] = {
    "analysis._bandwidth": (Bandwidth,),
    "analysis._cache": (use_compilation_cache,),
    "analysis._control": (Control,),
    "analysis._fit": (Fit,),
    "analysis._fits": (Fits, Incidences),
    "analysis._logrank_result": (LogRank,),
    "analysis._sizer_result": (Feature, Sizer),
    "analysis._summaries": (Summaries, Summary),
    "analysis._warnings": (PresmoothWarning,),
    "bandwidths._auto": (Automatic, auto),
    "bandwidths._result": (Status,),
    "core._missing": (Subdensities,),
    "core._sample": (make_sample,),
    "core._varying": (Varying,),
    "simulate._run": (make_mesh,),
}
# Format 1 kept a curve's model inside its bandwidths, which are restored first.
_HELD_FOR_CURVE: weakref.WeakKeyDictionary[Bandwidth, Fields] = weakref.WeakKeyDictionary()


def _bandwidth(**fields: Any) -> Bandwidth:
    held = {name: fields.pop(f"_{name}") for name in ("tie_limit", "model")}
    bandwidth = Bandwidth(**fields)
    _HELD_FOR_CURVE[bandwidth] = held
    return bandwidth


def _curve(**fields: Any) -> Curve:
    held = _HELD_FOR_CURVE[fields["bandwidth"]]
    curve = Curve(**fields, tie_limit=held["tie_limit"])
    if not isinstance(held["model"], HazardModel):
        return curve
    estimator = dataclasses.replace(curve.estimator, _model=held["model"])
    fitted = jax.tree.map(np.array, _stored_part(curve.sample, estimator))
    return DefaultCurve(**fields, tie_limit=curve.tie_limit, fitted=fitted)


@host_jit()
def _stored_part(sample: Sample, estimator: Estimator) -> PyTree:
    return cast(HazardModel, estimator._model).fit(estimator, sample).stored


def _method(fields: Fields) -> Fields:
    return fields | {
        "estimand": as_estimand(fields["estimand"]),
        "presmoother": as_presmoother(fields["presmoother"]),
        "rounding": "none",
    }


def _renamed(old: str, new: str) -> Callable[[Fields], Fields]:
    return lambda fields: {new if name == old else name: value for name, value in fields.items()}


def install_upgrades() -> None:
    """Register the conversions, and put each moved name back where old pickles look for it."""
    REBUILDERS["Bandwidth", 1] = _bandwidth
    REBUILDERS["Curve", 1] = _curve
    UPGRADES["Method", 1] = _method
    UPGRADES["Observations", 1] = _renamed("closeness", "kernel_weight")
    UPGRADES["Sample", 1] = _renamed("_closeness", "_kernel_weight")
    for home, values in _FORMER_HOMES.items():
        name = f"jaxpresmooth.{home}"
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module).update({value.__name__: value for value in values})
