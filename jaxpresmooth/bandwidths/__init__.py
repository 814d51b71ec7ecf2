"""Bandwidth selectors, as pure functions for jit, vmap and grad."""

from jaxpresmooth.bandwidths._auto import auto
from jaxpresmooth.bandwidths._bootstrap import bootstrap
from jaxpresmooth.bandwidths._covariate import covariate
from jaxpresmooth.bandwidths._plugin import plugin
from jaxpresmooth.bandwidths._result import Pilots, Selection, Status, Surface
from jaxpresmooth.bandwidths._subdensity import subdensity
from jaxpresmooth.bandwidths._varying import varying

__all__ = [
    "Pilots",
    "Selection",
    "Status",
    "Surface",
    "auto",
    "bootstrap",
    "covariate",
    "plugin",
    "subdensity",
    "varying",
]
