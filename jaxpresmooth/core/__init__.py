"""Samples, kernels, presmoothers and curves, as pure functions for jit, vmap and grad."""

from jaxpresmooth.core._censoring import censoring_survival, censoring_weights
from jaxpresmooth.core._covariate import conditional, localize
from jaxpresmooth.core._curves import (
    cumulative_hazard,
    density,
    distribution,
    hazard,
    smooth_survival,
    survival,
)
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._kernel_sums import kernel_sum
from jaxpresmooth.core._kernels import Kernel, Varying
from jaxpresmooth.core._make_sample import make_sample, reweight, take
from jaxpresmooth.core._missing import Subdensities, dikta_events, ipw_events, subdensity
from jaxpresmooth.core._presmoothers import (
    local_linear_events,
    logistic_events,
    product_hazard,
    smooth_events,
)
from jaxpresmooth.core._row_order import in_time_order
from jaxpresmooth.core._sample import Sample, with_event, with_weight
from jaxpresmooth.core._summaries import quantile, restricted_mean

__all__ = [
    "Estimator",
    "Kernel",
    "Sample",
    "Subdensities",
    "Varying",
    "censoring_survival",
    "censoring_weights",
    "conditional",
    "cumulative_hazard",
    "density",
    "dikta_events",
    "distribution",
    "hazard",
    "in_time_order",
    "ipw_events",
    "kernel_sum",
    "local_linear_events",
    "localize",
    "logistic_events",
    "make_sample",
    "product_hazard",
    "quantile",
    "restricted_mean",
    "reweight",
    "smooth_events",
    "smooth_survival",
    "subdensity",
    "survival",
    "take",
    "with_event",
    "with_weight",
]
