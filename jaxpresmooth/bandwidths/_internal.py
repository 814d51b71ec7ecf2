"""What `bandwidths` offers to the other packages, beyond its public names."""

from jaxpresmooth.bandwidths._bootstrap import default_resamples
from jaxpresmooth.bandwidths._composite import (
    FOR_SUBDENSITIES,
    cause_bandwidth,
    product_bandwidths,
    shared_by_causes,
    smoothing_with_unknown_events,
    subdensity_bandwidths,
)
from jaxpresmooth.bandwidths._cross_validation import cross_validated
from jaxpresmooth.bandwidths._grids import GridName, grid_size
from jaxpresmooth.bandwidths._step_pilots import Reference
from jaxpresmooth.bandwidths._subdensity import SUBDENSITY_RESAMPLES, SubdensitySelector

__all__ = [
    "FOR_SUBDENSITIES",
    "SUBDENSITY_RESAMPLES",
    "GridName",
    "Reference",
    "SubdensitySelector",
    "cause_bandwidth",
    "cross_validated",
    "default_resamples",
    "grid_size",
    "product_bandwidths",
    "shared_by_causes",
    "smoothing_with_unknown_events",
    "subdensity_bandwidths",
]
