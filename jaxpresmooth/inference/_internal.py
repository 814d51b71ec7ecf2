"""What `inference` offers to the other packages, beyond its public names."""

from jaxpresmooth.inference._errors import RESAMPLES
from jaxpresmooth.inference._logrank import Scores
from jaxpresmooth.inference._scales import Scale, as_scale
from jaxpresmooth.inference._sizer import SizerMap, SmootherName, Threshold
from jaxpresmooth.inference._slopes import as_gaussian_bandwidth

__all__ = [
    "RESAMPLES",
    "Scale",
    "Scores",
    "SizerMap",
    "SmootherName",
    "Threshold",
    "as_gaussian_bandwidth",
    "as_scale",
]
