"""The default method, `bandwidth="auto"`: a smooth hazard model, and the curves that rest on it."""

from jaxpresmooth._default._auto import (
    Automatic,
    Default,
    auto,
    default_estimator,
    fit_default,
    fit_default_steps,
    remembering,
    with_rules_of_thumb,
    without_model,
)
from jaxpresmooth._default._counts import count, event_weight, since_last_entry, squared_weights
from jaxpresmooth._default._exposure import Quantiles
from jaxpresmooth._default._fitted import Limited
from jaxpresmooth._default._imputation import has_unknowns, imputed, known_outcomes
from jaxpresmooth._default._posterior import Posterior
from jaxpresmooth._default._smooth_fit import SmoothFit
from jaxpresmooth._default._step_fit import StepFit

__all__ = [
    "Automatic",
    "Default",
    "Limited",
    "Posterior",
    "Quantiles",
    "SmoothFit",
    "StepFit",
    "auto",
    "count",
    "default_estimator",
    "event_weight",
    "fit_default",
    "fit_default_steps",
    "has_unknowns",
    "imputed",
    "known_outcomes",
    "remembering",
    "since_last_entry",
    "squared_weights",
    "with_rules_of_thumb",
    "without_model",
]
