"""Presmoothers: functions from a sample to a sample whose events are probabilities."""

from jaxpresmooth.core._presmoothers._missing import (
    Subdensities,
    SubdensityName,
    dikta_events,
    indicator,
    ipw_events,
    subdensity,
)
from jaxpresmooth.core._presmoothers._nadaraya_watson import event_sums, smooth_events
from jaxpresmooth.core._presmoothers._point_masses import (
    is_point_mass,
    outside_point_masses,
    presmooth_apart,
    usual_tie_limit,
)
from jaxpresmooth.core._presmoothers._product import product_hazard
from jaxpresmooth.core._presmoothers._records import (
    CLASSICAL,
    GIVEN,
    NADARAYA_WATSON,
    PRESMOOTHERS,
    KeepingRule,
    Presmoother,
    PresmootherName,
    PresmoothingName,
    as_presmoother,
)
from jaxpresmooth.core._presmoothers._regressions import local_linear_events, logistic_events
from jaxpresmooth.core._presmoothers._rule_of_thumb import rule_of_thumb_presmoothing

__all__ = [
    "CLASSICAL",
    "GIVEN",
    "NADARAYA_WATSON",
    "PRESMOOTHERS",
    "KeepingRule",
    "Presmoother",
    "PresmootherName",
    "PresmoothingName",
    "Subdensities",
    "SubdensityName",
    "as_presmoother",
    "dikta_events",
    "event_sums",
    "indicator",
    "ipw_events",
    "is_point_mass",
    "local_linear_events",
    "logistic_events",
    "outside_point_masses",
    "presmooth_apart",
    "product_hazard",
    "rule_of_thumb_presmoothing",
    "smooth_events",
    "subdensity",
    "usual_tie_limit",
]
