"""From checked rows to a curve and its limits, by calling the pure layer."""

from jaxpresmooth.analysis.fitting._bandwidth import (
    Bandwidth,
    BandwidthOption,
    SelectorName,
    read_bandwidth,
)
from jaxpresmooth.analysis.fitting._cache import use_compilation_cache
from jaxpresmooth.analysis.fitting._comparison import Comparison
from jaxpresmooth.analysis.fitting._concerns import (
    concerns,
    few_clusters,
    past_follow_up,
    refuse_repeats,
    thin_risk_set,
)
from jaxpresmooth.analysis.fitting._contrast_limits import open_limits
from jaxpresmooth.analysis.fitting._control import Control, read_control
from jaxpresmooth.analysis.fitting._correlation import Estimates, correlation, refuse_shared_rows
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._default_curve import DefaultCurve, fit_default_curves
from jaxpresmooth.analysis.fitting._memory import check_numbers
from jaxpresmooth.analysis.fitting._method import (
    Method,
    OnOrOff,
    PresmoothingOption,
    check_lattice,
    read_method,
)
from jaxpresmooth.analysis.fitting._pseudo_values import curve_pseudo_values
from jaxpresmooth.analysis.fitting._selection import Selector
from jaxpresmooth.analysis.fitting._uncertainty import (
    ErrorMethod,
    IntervalOptions,
    MeanOptions,
    QuantileOptions,
    curve_band,
    curve_limited,
    curve_quantile,
    curve_restricted_mean,
    curve_standard_error,
    read_probability,
    table_limits,
)

__all__ = [
    "Bandwidth",
    "BandwidthOption",
    "Comparison",
    "Control",
    "Curve",
    "DefaultCurve",
    "ErrorMethod",
    "Estimates",
    "IntervalOptions",
    "MeanOptions",
    "Method",
    "OnOrOff",
    "PresmoothingOption",
    "QuantileOptions",
    "Selector",
    "SelectorName",
    "check_lattice",
    "check_numbers",
    "concerns",
    "correlation",
    "curve_band",
    "curve_limited",
    "curve_pseudo_values",
    "curve_quantile",
    "curve_restricted_mean",
    "curve_standard_error",
    "few_clusters",
    "fit_default_curves",
    "open_limits",
    "past_follow_up",
    "read_bandwidth",
    "read_control",
    "read_method",
    "read_probability",
    "refuse_repeats",
    "refuse_shared_rows",
    "table_limits",
    "thin_risk_set",
    "use_compilation_cache",
]
