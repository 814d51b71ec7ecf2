"""Bandwidth selectors, as pure functions for jit, vmap and grad."""

from jaxpresmooth._methods._default._estimator import auto, default_estimator
from jaxpresmooth.bandwidths._bootstrap import bootstrap
from jaxpresmooth.bandwidths._covariate import covariate
from jaxpresmooth.bandwidths._plugin import plugin, plugin_estimator
from jaxpresmooth.bandwidths._selection import Pilots, Selection, Surface
from jaxpresmooth.bandwidths._subdensity import subdensity
from jaxpresmooth.bandwidths._varying import varying
from jaxpresmooth.core._status import Status

__all__ = [
    "Pilots",
    "Selection",
    "Status",
    "Surface",
    "auto",
    "bootstrap",
    "covariate",
    "default_estimator",
    "plugin",
    "plugin_estimator",
    "subdensity",
    "varying",
]
