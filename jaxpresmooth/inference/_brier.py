"""The Brier score of predicted survival curves, for censored outcomes."""

from __future__ import annotations

import jax
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import divide, dot
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._sorting import argsort
from jaxpresmooth.core._censoring import CensoringModel, Checked, case_weights, evaluate_censoring
from jaxpresmooth.core._make_sample import SLACK
from jaxpresmooth.core._sample import Sample, in_dtype, sorted_rows
from jaxpresmooth.core._status import Status, worst_status


def brier_score(
    sample: Sample, predicted: ArrayLike, at: ArrayLike, *, censoring: CensoringModel | None = None
) -> Checked:
    """The mean squared error of predicted survival at each time, allowing for censoring.

    It is the weighted mean of vᵢ·(Yᵢ − predictedᵢ)², where Yᵢ is 1 if the row has had no event by
    then, and vᵢ is from `core.censoring_weights`. With competing risks, only the one cause counts
    as the event.

    Args:
        sample: The data, not presmoothed.
        predicted: Survival probabilities, with a row for each row that `make_sample` was given, in
            that order, and then the shape of `at`.
        at: Times, in any shape.
        censoring: Another sample to estimate the censoring from, such as a training set; or your
            own model of it, as a function that `core.censoring_weights` describes.

    Returns:
        A named tuple of the `value` and a `status`, each in the shape of `at`. The status is
        that of `core.censoring_weights`, or `INVALID_ARGUMENT` for predictions outside [0, 1].

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(inference.brier_score(sample, jnp.full(4, 0.5), 10).value)
        0.25
    """
    at, predicted = in_dtype(sample, at), in_dtype(sample, predicted)
    return _brier_score(sample, predicted, at, evaluate_censoring(censoring, sample, at))


@jax.jit
def _brier_score(
    sample: Sample, predicted: Array, at: Array, censoring: Sample | Array | None
) -> Checked:
    xp = namespace(sample.time)
    if predicted.shape != (*sample.time.shape, *at.shape):
        raise ValueError(
            "predicted must have a row for each subject and a column for each time, in shape "
            f"{(*sample.time.shape, *at.shape)}; got {predicted.shape}."
        )
    predicted = sorted_rows(sample, "predicted", predicted).reshape(len(predicted), -1)
    failed, spared, status = case_weights(sample, at.ravel(), censoring)
    errors = failed * predicted**2 + spared * (1 - predicted) ** 2
    score = dot(divide(sample.weight, xp.sum(sample.weight)), errors)
    is_wrong = ~(xp.abs(predicted - 0.5) <= 0.5 + SLACK) & (sample.weight != 0)[:, None]
    status = xp.maximum(status, worst_status((xp.any(is_wrong, axis=0), Status.INVALID_ARGUMENT)))
    return Checked(score.reshape(at.shape), status.reshape(at.shape))


def integrated_brier_score(
    sample: Sample, predicted: ArrayLike, at: ArrayLike, *, censoring: CensoringModel | None = None
) -> Checked:
    """The mean of `brier_score` from the first time to the last, by the trapezoid rule.

    Args:
        sample: The data, not presmoothed.
        predicted: Survival probabilities, with a row for each row that `make_sample` was given, in
            that order, and a column for each time.
        at: A vector of two times or more.
        censoring: Another sample to estimate the censoring from, such as a training set; or your
            own model of it, as a function that `core.censoring_weights` describes.

    Returns:
        A named tuple of the `value` and the worst `status`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> at = jnp.array([3, 10])
        >>> print(inference.integrated_brier_score(sample, jnp.full((4, 2), 0.5), at).value)
        0.25
    """
    xp = namespace(sample.time)
    at = xp.asarray(at, sample.time.dtype)
    if at.ndim != 1 or len(at) < 2:
        raise ValueError(f"at must be a vector of two times or more; got shape {at.shape}.")
    scores, status = brier_score(sample, predicted, at, censoring=censoring)
    order = argsort(at)
    area = xp.trapezoid(scores[order], at[order])
    return Checked(divide(area, xp.ptp(at), xp.mean(scores)), xp.max(status))
