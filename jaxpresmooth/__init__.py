"""Presmoothed survival, cumulative hazard, density and hazard curves, on JAX.

Start with `presmooth`. For jit, vmap and grad, use `core` and `bandwidths`.
"""

import sys

from jaxpresmooth import _storage, bandwidths, core, datasets, inference, simulate
from jaxpresmooth._upgrades import install_upgrades
from jaxpresmooth._version import VERSION
from jaxpresmooth.analysis import (
    Bandwidth,
    Censoring,
    Contrast,
    Control,
    Fit,
    Fits,
    Gray,
    Incidences,
    LogRank,
    PresmoothWarning,
    ResultTable,
    Sizer,
    Summaries,
    Summary,
    censoring,
    conditional,
    cumulative_incidence,
    gray,
    logrank,
    presmooth,
    sizer,
    use_compilation_cache,
)
from jaxpresmooth.bandwidths import Pilots
from jaxpresmooth.core import Kernel
from jaxpresmooth.core._internal import Status

__version__ = VERSION

__all__ = [
    "Bandwidth",
    "Censoring",
    "Contrast",
    "Control",
    "Fit",
    "Fits",
    "Gray",
    "Incidences",
    "Kernel",
    "LogRank",
    "Pilots",
    "PresmoothWarning",
    "ResultTable",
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
    "gray",
    "inference",
    "logrank",
    "presmooth",
    "simulate",
    "sizer",
    "use_compilation_cache",
]


_storage.publish(sys.modules[__name__])
install_upgrades()
