"""Which estimator was asked for."""

import dataclasses
from typing import Any

from jaxpresmooth._options import check_option
from jaxpresmooth._storage import Stored
from jaxpresmooth.core._boundary import BOUNDARIES
from jaxpresmooth.core._curves import STEP_ESTIMANDS, as_estimand
from jaxpresmooth.core._kernels import Kernel, as_kernel

PRESMOOTHERS = ("kernel", "none", "logistic", "local_linear", "product")
MISSING_RULES = ("raise", "drop", "dikta", "ipw")
# What each presmoother becomes under a rule that keeps unknown events. Other pairs are refused.
_WITH_UNKNOWN_EVENTS = {
    ("dikta", "kernel"): "dikta",
    ("dikta", "logistic"): "logistic",
    ("dikta", "given"): "given",
    ("ipw", "kernel"): "ipw",
    ("ipw", "none"): "ipw",
}


@dataclasses.dataclass(frozen=True)
class Method(Stored):
    """The static part of an estimator. Each distinct one is compiled once."""

    estimand: str
    presmoother: str  # one of PRESMOOTHERS, or "given", "dikta" or "ipw"
    kernel: Kernel
    boundary: str
    has_causes: bool = False  # whether the curve is that of one competing cause

    @property
    def is_step(self) -> bool:
        """Whether the curve is a step function, and so has no smoothing bandwidth."""
        return self.estimand in STEP_ESTIMANDS

    @property
    def has_presmoothing_bandwidth(self) -> bool:
        """Whether a kernel acts on the events."""
        return self.presmoother not in ("none", "logistic", "given")

    @property
    def has_subdensities(self) -> bool:
        """Whether that kernel has three bandwidths."""
        return self.presmoother in ("dikta", "ipw")


def read_method(
    estimand: Any, presmoothing: Any, kernel: Any, boundary: Any, missing: Any
) -> Method:
    """Check the arguments that name an estimator."""
    estimand = as_estimand(estimand)
    if isinstance(presmoothing, bool):
        name = "kernel" if presmoothing else "none"
    elif callable(presmoothing) or (
        hasattr(presmoothing, "__len__") and not isinstance(presmoothing, str)
    ):
        name = "given"
    else:
        name = check_option("presmoothing", presmoothing, PRESMOOTHERS)
    if name == "product" and estimand != "hazard":
        raise ValueError(
            f"presmoothing='product' is not supported for the {estimand}, only for the hazard."
        )
    if check_option("missing", missing, MISSING_RULES) in ("dikta", "ipw"):
        if (missing, name) not in _WITH_UNKNOWN_EVENTS:
            raise ValueError(
                f"missing={missing!r} is not supported with {name!r} presmoothing. "
                "'dikta' works with 'kernel', 'logistic' and given probabilities, "
                "and 'ipw' with 'kernel' and 'none'."
            )
        name = _WITH_UNKNOWN_EVENTS[missing, name]
    return Method(estimand, name, as_kernel(kernel), check_option("boundary", boundary, BOUNDARIES))
