"""Presmoothed survival, cumulative hazard, density and hazard curves, on JAX.

Start with `presmooth`. For jit, vmap and grad, use `core` and `bandwidths`.
"""

from jaxpresmooth import bandwidths, core, datasets, inference, simulate
from jaxpresmooth.analysis._bandwidth import Bandwidth
from jaxpresmooth.analysis._cache import use_compilation_cache
from jaxpresmooth.analysis._conditional import conditional
from jaxpresmooth.analysis._control import Control
from jaxpresmooth.analysis._fit import Fit
from jaxpresmooth.analysis._fits import Fits, Incidences
from jaxpresmooth.analysis._incidence import cumulative_incidence
from jaxpresmooth.analysis._logrank import logrank
from jaxpresmooth.analysis._logrank_result import LogRank
from jaxpresmooth.analysis._presmooth import presmooth
from jaxpresmooth.analysis._sizer import sizer
from jaxpresmooth.analysis._sizer_result import Sizer
from jaxpresmooth.analysis._summaries import Summaries, Summary
from jaxpresmooth.analysis._warnings import PresmoothWarning
from jaxpresmooth.bandwidths import Pilots, Status
from jaxpresmooth.core import Kernel

__version__ = "0.1.0"

__all__ = [
    "Bandwidth",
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
