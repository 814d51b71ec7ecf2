"""The limits from which a difference or ratio is built.

Before the first event, R's limits are the estimate itself, and a quantile's lower limit can be
infinite. A contrast would take either for a certainty, and find one event against none significant.
"""

from __future__ import annotations

import numpy as np

from jaxpresmooth import bandwidths, inference
from jaxpresmooth._default import known_outcomes
from jaxpresmooth._numerics import PyTree
from jaxpresmooth.analysis._device import on_numpy
from jaxpresmooth.analysis._types import Floats
from jaxpresmooth.analysis.fitting._curve import Curve


def open_limits(
    curve: Curve, argument: str, at: np.ndarray, level: float, limits: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The limits of values, restricted means or quantiles, without such false certainty."""
    lower, upper = limits
    if argument == "probability":
        return np.minimum(lower, curve.observations.time[-1]), upper
    is_closed = lower == upper
    if not np.any(is_closed) or (argument == "time" and not curve.method.is_step):
        return lower, upper
    least, most = _from_counts(curve, argument, at, level)
    return np.where(is_closed, least, lower), np.where(is_closed, most, upper)


def _from_counts(curve: Curve, argument: str, at: PyTree, level: float) -> PyTree:
    """The default's limits, which are Clopper and Pearson's where there is no event."""
    with on_numpy():
        sample = known_outcomes(curve.estimator, curve.sample)
        if argument == "horizon":
            return inference.restricted_mean(bandwidths.default_estimator(), sample, at, level)[1:3]
        estimator = bandwidths.default_estimator(curve.method.estimand.name)
        return inference.interval(estimator, sample, curve.past_rounding(at), level)
