"""The usual measures of a method's performance, as in Morris, White and Crowther (2019)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from jaxpresmooth.simulate._summaries import Estimate, ratio_of_means

MeasureName = Literal[
    "bias", "empirical_se", "model_se", "mse", "relative_precision", "mise", "mise_ratio",
    "integrated_squared_bias", "integrated_variance", "coverage", "worst_coverage", "power",
]  # fmt: skip
# One method's outputs by field, such as "value" or "lower", each with a row for each replicate.
Columns = Mapping[str, np.ndarray]


def number_measures(
    own: Columns, truth: float, base: Columns | None, level: float, null: float
) -> Iterator[tuple[MeasureName, Estimate]]:
    """The performance of one method, `own`, for a scalar. `base` is the reference method."""
    if "value" in own:
        yield "bias", _mean(own["value"] - truth)
        yield "empirical_se", _deviation(own["value"])
        yield "mse", _mean((own["value"] - truth) ** 2)
    if "standard_error" in own:
        variance, error, failed = _mean(own["standard_error"] ** 2)
        yield "model_se", Estimate(variance**0.5, error / (2 * variance**0.5 or 1), failed)
    if base is not None and "value" in own and "value" in base:
        yield "relative_precision", _precision(own["value"], base["value"])
    if "lower" in own:
        lower, upper = own["lower"], own["upper"]
        yield "coverage", _share((lower <= truth) & (truth <= upper), lower, upper)
    if "p_value" in own:
        yield "power", _share(own["p_value"] < 1 - level, own["p_value"])
    elif "lower" in own:
        yield "power", _share((lower > null) | (upper < null), lower, upper)


def curve_measures(
    own: Columns, truth: np.ndarray, base: Columns | None, at: np.ndarray
) -> Iterator[tuple[MeasureName, Estimate]]:
    """The performance measures of a whole curve, with integrals over `at` by the trapezoid rule."""
    widths = np.convolve(np.diff(at), [0.5, 0.5])
    if "value" in own:
        squared_error = (own["value"] - truth) ** 2 @ widths
        yield "mise", _mean(squared_error)
        yield from _parts_of_mise((own["value"] - truth) * np.sqrt(widths))
        if base is not None and "value" in base:
            kept, failed = _finite(squared_error, (base["value"] - truth) ** 2 @ widths)
            is_known = np.isfinite(kept).all() and kept[1].any()
            ratio = ratio_of_means(*kept) if is_known else Estimate(np.nan, np.nan, 0)
            yield "mise_ratio", ratio._replace(failed=failed)
    if "lower" in own:
        lower, upper = own["lower"], own["upper"]
        holds = np.where(
            np.isnan(lower) | np.isnan(upper), np.nan, (lower <= truth) & (truth <= upper)
        )
        yield "coverage", _mean(holds.mean(axis=1))
        each_time = [_share(column, column) for column in holds.T]
        yield "worst_coverage", each_time[np.argmin([one.value for one in each_time])]


def _parts_of_mise(errors: np.ndarray) -> Iterator[tuple[MeasureName, Estimate]]:
    """The integrated squared bias and variance. The squares of a row of `errors` sum to its ISE."""
    kept, failed = _finite(*errors.T)
    bias, count = kept.mean(axis=1), kept.shape[1]
    noise = kept - bias[:, None]
    # The delta method's first-order variance vanishes with the bias, so the second order is added.
    covariance = noise @ noise.T / count
    variance = 4 * bias @ covariance @ bias / count + 2 * np.sum(covariance**2) / count**2
    yield "integrated_squared_bias", Estimate(bias @ bias, np.sqrt(variance), failed)
    yield "integrated_variance", _mean(np.sum(noise**2, axis=0))._replace(failed=failed)


def _finite(*columns: np.ndarray) -> tuple[np.ndarray, int]:
    """The `columns` at the replicates where all are finite, and the number of other replicates.

    If fewer than two remain, two of NaN stand in, so that every measure is NaN.
    """
    is_finite = np.isfinite(columns).all(axis=0)
    kept = (
        np.array(columns)[:, is_finite]
        if is_finite.sum() > 1
        else np.full((len(columns), 2), np.nan)
    )
    return kept, int(np.sum(~is_finite))


def _mean(values: np.ndarray) -> Estimate:
    (kept,), failed = _finite(values)
    return Estimate(kept.mean(), kept.std(ddof=1) / len(kept) ** 0.5, failed)


def _deviation(values: np.ndarray) -> Estimate:
    (kept,), failed = _finite(values)
    return Estimate(kept.std(ddof=1), kept.std(ddof=1) / (2 * len(kept) - 2) ** 0.5, failed)


def _precision(values: np.ndarray, reference: np.ndarray) -> Estimate:
    """The gain in precision of `values` over `reference`, in percent."""
    kept, failed = _finite(values, reference)
    with np.errstate(all="ignore"):
        ratio, correlation = kept[1].var() / kept[0].var(), np.corrcoef(kept)[0, 1]
        error = 200 * ratio * np.sqrt((1 - correlation**2) / (kept.shape[1] - 1))
    return Estimate(100 * (ratio - 1), error, failed)


def _share(holds: np.ndarray, *compared: np.ndarray) -> Estimate:
    """The share of replicates in which `holds`, among those where no `compared` value is NaN."""
    (kept,), failed = _finite(np.where(np.isnan(compared).any(axis=0), np.nan, holds))
    return Estimate(kept.mean(), (kept.mean() * (1 - kept.mean()) / len(kept)) ** 0.5, failed)
