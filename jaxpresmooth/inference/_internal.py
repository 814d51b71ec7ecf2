"""What `inference` offers to the other packages, beyond its public names."""

from jaxpresmooth.inference._contrasts import contrast
from jaxpresmooth.inference._direct_variance import has_textbook_variance
from jaxpresmooth.inference._errors import RESAMPLES
from jaxpresmooth.inference._fit_checks import rate_departure, step_departure
from jaxpresmooth.inference._gray import gray_scores
from jaxpresmooth.inference._intervals import limited
from jaxpresmooth.inference._logrank import Scores, group_table, without_rounding
from jaxpresmooth.inference._pseudo_values import PseudoTarget, has_closed_influence
from jaxpresmooth.inference._scores import score_derivatives
from jaxpresmooth.inference._sizer import SizerMap, SmootherName, sizer_rounding
from jaxpresmooth.inference._slopes import as_gaussian_bandwidth
from jaxpresmooth.inference._thresholds import Threshold

__all__ = [
    "RESAMPLES",
    "PseudoTarget",
    "Scores",
    "SizerMap",
    "SmootherName",
    "Threshold",
    "as_gaussian_bandwidth",
    "contrast",
    "gray_scores",
    "group_table",
    "has_closed_influence",
    "has_textbook_variance",
    "limited",
    "rate_departure",
    "score_derivatives",
    "sizer_rounding",
    "step_departure",
    "without_rounding",
]
