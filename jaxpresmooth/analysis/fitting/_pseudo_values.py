"""A fitted curve's pseudo-values, in the order of the input."""

from __future__ import annotations

from typing import cast

import numpy as np
from jax import Array

from jaxpresmooth import core, inference
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._device import host_jit, on_numpy
from jaxpresmooth.analysis._types import Floats
from jaxpresmooth.analysis.fitting._concerns import past_follow_up
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._uncertainty import check_horizon
from jaxpresmooth.inference._internal import PseudoTarget, has_closed_influence


def curve_pseudo_values(curve: Curve, at: np.ndarray, of: PseudoTarget) -> Floats:
    """See `Fit.pseudo_values`."""
    rows, is_mean = curve.observations, of == "restricted_mean"
    if is_mean:
        check_horizon(curve, at)
    for message in past_follow_up(
        curve,
        "horizon" if is_mean else "time",
        at,
        is_of_survival=is_mean or curve.method.estimand.is_probability,
    ):
        warn(message)
    sample, points = rows.in_input_order(curve.sample), at if is_mean else curve.past_rounding(at)
    if has_closed_influence(curve.estimator):
        with on_numpy():
            found = np.asarray(inference.pseudo_values(curve.host_estimator, sample, points, of=of))
    else:
        found = np.array(_compiled(sample, curve.estimator, points, of=of))
    found = found[: len(rows.time)]
    return found if rows.subject is None else _by_subject(curve, found)


def _by_subject(curve: Curve, of_rows: np.ndarray) -> np.ndarray:
    """One for each subject, whose derivative is the sum of its rows' own."""
    rows = curve.observations
    order = np.argsort(rows.row)
    _, first_row, subject = np.unique(
        cast(np.ndarray, rows.subject)[order], return_index=True, return_inverse=True
    )
    weight, columns = np.asarray(curve.sample.weight)[order], of_rows.reshape(len(order), -1).T
    # The weighted mean of pseudo-values is the estimate.
    estimates = columns @ weight / weight.sum()
    share = np.sum(weight / np.bincount(subject)[subject]) / weight.sum()
    found = [
        estimate + share * np.bincount(subject, column - estimate)[np.argsort(first_row)]
        for estimate, column in zip(estimates, columns, strict=True)
    ]
    return np.transpose(found).reshape(len(first_row), *of_rows.shape[1:])


@host_jit("of")
def _compiled(sample: core.Sample, estimator: core.Estimator, at: Array, of: PseudoTarget) -> Array:
    return inference.pseudo_values(estimator, sample, at, of=of)
