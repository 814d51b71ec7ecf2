"""Bandwidth selectors, as pure functions for jit, vmap and grad."""

from jaxpresmooth.bandwidths._auto import auto
from jaxpresmooth.bandwidths._bootstrap import bootstrap
from jaxpresmooth.bandwidths._covariate import covariate
from jaxpresmooth.bandwidths._plugin import plugin
from jaxpresmooth.bandwidths._pointwise import pointwise
from jaxpresmooth.bandwidths._result import Pilots, Selection, Status, Surface
from jaxpresmooth.bandwidths._subdensity import subdensity

__all__ = [
    "Pilots",
    "Selection",
    "Status",
    "Surface",
    "auto",
    "bootstrap",
    "covariate",
    "plugin",
    "pointwise",
    "subdensity",
]
