"""Opening pickles of earlier formats."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any

from jaxpresmooth._default import Automatic, auto
from jaxpresmooth._storage import REBUILDERS, UPGRADES, Fields
from jaxpresmooth.analysis import (
    Bandwidth,
    Control,
    Feature,
    Fit,
    Fits,
    Incidences,
    LogRank,
    Sizer,
    Summaries,
    Summary,
    use_compilation_cache,
)
from jaxpresmooth.core import Subdensities, Varying
from jaxpresmooth.core._internal import Status, as_estimand, as_presmoother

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
    "bandwidths._auto": (Automatic, auto),
    "bandwidths._result": (Status,),
    "core._missing": (Subdensities,),
    "core._varying": (Varying,),
}
# Format 1 kept a curve's model inside its bandwidths, which are restored first.
_HELD_FOR_CURVE: weakref.WeakKeyDictionary[Bandwidth, Fields] = weakref.WeakKeyDictionary()


def _bandwidth(**fields: Any) -> Bandwidth:
    held = {name: fields.pop(f"_{name}") for name in ("tie_limit", "model")}
    bandwidth = Bandwidth(**fields)
    _HELD_FOR_CURVE[bandwidth] = held
    return bandwidth


def _curve(fields: Fields) -> Fields:
    return fields | _HELD_FOR_CURVE[fields["bandwidth"]]


def _method(fields: Fields) -> Fields:
    return fields | {
        "estimand": as_estimand(fields["estimand"]),
        "presmoother": as_presmoother(fields["presmoother"]),
    }


def _renamed(old: str, new: str) -> Callable[[Fields], Fields]:
    return lambda fields: {new if name == old else name: value for name, value in fields.items()}


def install() -> None:
    """Register the conversions, and put each moved name back where old pickles look for it."""
    REBUILDERS["Bandwidth", 1] = _bandwidth
    UPGRADES["Curve", 1] = _curve
    UPGRADES["Method", 1] = _method
    UPGRADES["Observations", 1] = _renamed("closeness", "kernel_weight")
    UPGRADES["Sample", 1] = _renamed("_closeness", "_kernel_weight")
    for home, values in _FORMER_HOMES.items():
        name = f"jaxpresmooth.{home}"
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module).update({value.__name__: value for value in values})
