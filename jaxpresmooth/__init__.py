"""Presmoothed survival, cumulative hazard, density and hazard curves, on JAX.

Start with `presmooth`. For jit, vmap and grad, use `core` and `bandwidths`.
"""

import sys

from jaxpresmooth import _storage, bandwidths, core, datasets, inference, simulate
from jaxpresmooth._upgrades import install_upgrades
from jaxpresmooth.analysis import (
    Bandwidth,
    Censoring,
    Control,
    Fit,
    Fits,
    Incidences,
    LogRank,
    PresmoothWarning,
    Sizer,
    Summaries,
    Summary,
    censoring,
    conditional,
    cumulative_incidence,
    logrank,
    presmooth,
    sizer,
    use_compilation_cache,
)
from jaxpresmooth.bandwidths import Pilots
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import Status

__version__ = "0.1.0"

__all__ = [
    "Bandwidth",
    "Censoring",
    "Control",
    "Fit",
    "Fits",
    "Incidences",
    "Kernel",
    "LogRank",
    "Pilots",
    "PresmoothWarning",
    "Sizer",
    "Status",
    "Summaries",
    "Summary",
    "bandwidths",
    "censoring",
    "conditional",
    "core",
    "cumulative_incidence",
    "datasets",
    "inference",
    "logrank",
    "presmooth",
    "simulate",
    "sizer",
    "use_compilation_cache",
]


_storage.publish(sys.modules[__name__])
install_upgrades()
