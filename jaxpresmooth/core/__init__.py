"""Samples, kernels, presmoothers and curves, as pure functions for jit, vmap and grad."""

from jaxpresmooth.core._covariate import conditional, localize
from jaxpresmooth.core._curves import cumulative_hazard, density, distribution, hazard, survival
from jaxpresmooth.core._estimator import Estimator
from jaxpresmooth.core._kernel_sums import kernel_sum
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._missing import Subdensities, dikta_events, ipw_events, subdensity
from jaxpresmooth.core._presmoothers import smooth_events
from jaxpresmooth.core._product import product_hazard
from jaxpresmooth.core._regressions import local_linear_events, logistic_events
from jaxpresmooth.core._sample import Sample, make_sample, with_event
from jaxpresmooth.core._summaries import quantile, restricted_mean
from jaxpresmooth.core._varying import Varying

__all__ = [
    "Estimator",
    "Kernel",
    "Sample",
    "Subdensities",
    "Varying",
    "conditional",
    "cumulative_hazard",
    "density",
    "dikta_events",
    "distribution",
    "hazard",
    "ipw_events",
    "kernel_sum",
    "local_linear_events",
    "localize",
    "logistic_events",
    "make_sample",
    "product_hazard",
    "quantile",
    "restricted_mean",
    "smooth_events",
    "subdensity",
    "survival",
    "with_event",
]
