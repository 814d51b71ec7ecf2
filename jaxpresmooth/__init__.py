"""Presmoothed survival, cumulative hazard, density and hazard curves, on JAX.

Start with `presmooth`. For jit, vmap and grad, use `core` and `bandwidths`.
"""

import sys

from jaxpresmooth import _storage, bandwidths, core, datasets, inference, simulate
from jaxpresmooth._upgrades._conversions import install_upgrades
from jaxpresmooth._version import VERSION
from jaxpresmooth._warnings import PresmoothWarning
from jaxpresmooth.analysis._censoring import Censoring, censoring
from jaxpresmooth.analysis._conditional import conditional
from jaxpresmooth.analysis._hazard_ratio import HazardRatios, hazard_ratio
from jaxpresmooth.analysis._host import use_compilation_cache
from jaxpresmooth.analysis._incidence import cumulative_incidence
from jaxpresmooth.analysis._multi_state import illness_death, multi_state
from jaxpresmooth.analysis._presmooth import presmooth
from jaxpresmooth.analysis._sizer import Sizer, sizer
from jaxpresmooth.analysis._tests import gray, logrank
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.analysis.fitting._settings import Bandwidth
from jaxpresmooth.analysis.results._contrast import Contrast
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._fits import Fits, Incidences
from jaxpresmooth.analysis.results._logrank import Gray, LogRank
from jaxpresmooth.analysis.results._report import ResultTable
from jaxpresmooth.analysis.results._summaries import Summaries, Summary
from jaxpresmooth.analysis.results._transitions import Transitions
from jaxpresmooth.bandwidths._selection import Pilots
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._status import Status

__version__ = VERSION

__all__ = [
    "Bandwidth",
    "Censoring",
    "Contrast",
    "Control",
    "Fit",
    "Fits",
    "Gray",
    "HazardRatios",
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
    "Transitions",
    "bandwidths",
    "censoring",
    "conditional",
    "core",
    "cumulative_incidence",
    "datasets",
    "gray",
    "hazard_ratio",
    "illness_death",
    "inference",
    "logrank",
    "multi_state",
    "presmooth",
    "simulate",
    "sizer",
    "use_compilation_cache",
]


_storage.publish(sys.modules[__name__])
install_upgrades(sys.modules[__name__])
