"""The host side: the entry points, over input, fitting, plots and results."""

from jaxpresmooth._warnings import PresmoothWarning
from jaxpresmooth.analysis._censoring import censoring
from jaxpresmooth.analysis._conditional import conditional
from jaxpresmooth.analysis._device import host_jit
from jaxpresmooth.analysis._gray import gray
from jaxpresmooth.analysis._incidence import cumulative_incidence
from jaxpresmooth.analysis._logrank import logrank
from jaxpresmooth.analysis._presmooth import presmooth
from jaxpresmooth.analysis._sizer import sizer
from jaxpresmooth.analysis.fitting import (
    Bandwidth,
    Control,
    Curve,
    DefaultCurve,
    use_compilation_cache,
)
from jaxpresmooth.analysis.results import (
    Censoring,
    Contrast,
    Feature,
    Fit,
    Fits,
    Gray,
    Incidences,
    LogRank,
    ResultTable,
    Sizer,
    Summaries,
    Summary,
)

__all__ = [
    "Bandwidth",
    "Censoring",
    "Contrast",
    "Control",
    "Curve",
    "DefaultCurve",
    "Feature",
    "Fit",
    "Fits",
    "Gray",
    "Incidences",
    "LogRank",
    "PresmoothWarning",
    "ResultTable",
    "Sizer",
    "Summaries",
    "Summary",
    "censoring",
    "conditional",
    "cumulative_incidence",
    "gray",
    "host_jit",
    "logrank",
    "presmooth",
    "sizer",
    "use_compilation_cache",
]
