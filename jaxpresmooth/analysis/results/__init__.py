"""The objects that the entry points return, with their tables and text."""

from jaxpresmooth.analysis.results._censoring import Censoring
from jaxpresmooth.analysis.results._contrast import Contrast
from jaxpresmooth.analysis.results._features import Feature
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._fits import Fits, Incidences
from jaxpresmooth.analysis.results._logrank import Gray, LogRank
from jaxpresmooth.analysis.results._sizer import Sizer
from jaxpresmooth.analysis.results._summaries import Summaries, Summary
from jaxpresmooth.analysis.results._table import ResultTable

__all__ = [
    "Censoring",
    "Contrast",
    "Feature",
    "Fit",
    "Fits",
    "Gray",
    "Incidences",
    "LogRank",
    "ResultTable",
    "Sizer",
    "Summaries",
    "Summary",
]
