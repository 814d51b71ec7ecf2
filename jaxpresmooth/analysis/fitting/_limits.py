"""Standard errors, limits, bands and pseudo-values of a `Curve`, by formula or by bootstrap."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxpresmooth._display._text import Floats, Numbers
from jaxpresmooth._methods._fitted import VALUE, Fitted, Options, SummaryKind, WithLimits
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth._variance._limits import Scale, as_scale
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import (
    BATCHED_ROWS,
    MANY_GROUPS,
    for_each_group,
    host_jit,
    on_numpy,
    pad,
    padded_size,
)
from jaxpresmooth.analysis.fitting._cautions import past_follow_up, refuse_repeats
from jaxpresmooth.analysis.fitting._control import check_numbers
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._resampled import (
    BY_FORMULA,
    Resampling,
    ResamplingOptions,
    curve_draws,
    limits_from_draws,
)
from jaxpresmooth.analysis.fitting._shared_errors import with_fitted_weights
from jaxpresmooth.analysis.input._columns import as_array
from jaxpresmooth.analysis.input._values import as_numbers, numbers_in
from jaxpresmooth.core._estimands import DISTRIBUTION
from jaxpresmooth.inference._limits import (
    PseudoTarget,
    fitted_pseudo_values,
    pseudo_kind,
    subject_pseudo_values,
)
from jaxpresmooth.inference._summaries import wald_limits


class MeanOptions(ResamplingOptions, total=False):
    """The keywords of `Fit.restricted_mean`."""

    undersmooth: bool


class IntervalOptions(MeanOptions, total=False):
    """The keywords of `Fit.interval` and `Fit.quantile`."""

    scale: Scale


def read_level(level: float) -> np.ndarray:
    (value,) = numbers_in("level", level, 1)
    if not 0 < value < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    return np.asarray(value)


def _resampled_points(curve: Curve, at: np.ndarray, *, is_band: bool) -> int:
    """The number of times at which each resample's curve is held, for the check of memory."""
    rows, points = len(curve.sample.time), padded_size(at.size)
    is_binned = rows > (curve.bins or rows) and curve.sample._cluster is None
    if is_band or is_binned:
        return min(points, curve.bins or points)
    return min(points, rows) if curve.settings.is_step else points


def _uses_own_limits(curve: Curve, kind: SummaryKind, how: Resampling) -> bool:
    """Whether the limits come from the `Fitted` curve, and not from `curve_draws`.

    They do for "analytic". They also do for "bootstrap" on a curve's values at fixed bandwidths, if
    the `Fitted` draws its own resamples when it is given a key.
    """
    if how.method != "bootstrap":
        return how.method == "analytic"
    is_fixed = not (how.reselect or how.chooses_smoothness(curve, kind))
    return kind.is_of_curve and is_fixed and curve.fitted.has_own_resamples


def _resampling_key(
    curve: Curve, at: np.ndarray, how: Resampling, *, is_band: bool = False
) -> Array | None:
    """The key for a `Fitted`'s own resamples, or None if it needs none. Also checks memory."""
    if curve.fitted.has_closed_band if is_band else how.method == "analytic":
        return None
    points = _resampled_points(curve, at, is_band=is_band)
    check_numbers(3 * how.resamples * points, "fewer resamples or times")
    return how.key(curve)


def curve_standard_error(curve: Curve, at: np.ndarray, how: Resampling) -> Floats:
    """The standard error of `curve` at the times `at`. See `Fit.standard_error`."""
    if not _uses_own_limits(curve, VALUE, how):
        return limits_from_draws(curve_draws(curve, VALUE, at, how), 0.95, how)[3]
    options = Options(resamples=how.resamples, bins=curve.bins)
    error = curve.ask(_standard_error, VALUE, at, _resampling_key(curve, at, how), options)[()]
    if curve.observations.propensity is None:
        return error
    return with_fitted_weights(curve, VALUE, at, (*[curve(at)] * 3, error))[3]


def _standard_error(fitted: Fitted, at: Array, key: Array | None, options: Options) -> Array:
    return fitted.standard_error(at, key, options)


def with_limits(
    curve: Curve,
    kind: SummaryKind,
    at: np.ndarray,
    level: float,
    scale: Scale = "auto",
    undersmooth: bool = True,
    how: Resampling = BY_FORMULA,
) -> tuple[Floats, Floats, Floats, Floats]:
    """(estimate, lower, upper, standard error) of values, quantiles or restricted means."""
    estimand, checked = (
        curve.settings.estimand if kind.is_of_curve else DISTRIBUTION,
        read_level(level),
    )
    as_scale(scale, estimand)
    if _uses_own_limits(curve, kind, how):
        options = Options(scale, bool(undersmooth), how.resamples, curve.bins)
        found = curve.ask(
            kind.with_limits, kind, at, checked, _resampling_key(curve, at, how), options
        )
        return with_fitted_weights(curve, kind, at, [values[()] for values in found])
    value, lower, upper, error = limits_from_draws(curve_draws(curve, kind, at, how), level, how)
    if how.from_quantiles is None:
        with on_numpy():
            lower, upper = map(
                np.asarray, wald_limits(value, error, checked, kind, estimand, scale)
            )
    return value, np.asarray(lower)[()], np.asarray(upper)[()], error


def table_limits(
    curves: Sequence[Curve], times: Sequence[np.ndarray], level: float, scale: Scale
) -> list[tuple[Floats, Floats, Floats]]:
    """Each curve's analytic (lower, upper, standard error) at its `times`, batched if many."""
    pairs = list(zip(curves, times, strict=True))
    can_batch = all(curve.fitted.runs_on_numpy and len(at) for curve, at in pairs)
    can_batch &= all(curve.observations.propensity is None for curve in curves)
    if scale != "auto" or len(pairs) < MANY_GROUPS or not can_batch:
        return [with_limits(curve, VALUE, at, level, scale)[1:] for curve, at in pairs]
    checked, jobs = read_level(level), []
    for curve, at in pairs:
        size = max(padded_size(len(at)), min(len(curve.sample.time), BATCHED_ROWS))
        points = pad(curve.with_tie_tolerance(at), at[-1], size)
        jobs.append((curve.fitted, points, checked, Options(bins=curve.bins)))
    found = for_each_group(_analytic_limits, jobs, "Limits")
    return [
        (lower[: len(at)], upper[: len(at)], error[: len(at)])
        for (lower, upper, error), at in zip(found, times, strict=True)
    ]


def _analytic_limits(
    fitted: Fitted, at: Array, level: Array, options: Options
) -> tuple[Array, ...]:
    return fitted.interval(at, level, None, options)[1:]


def curve_band(
    curve: Curve,
    at: np.ndarray,
    level: float,
    scale: Scale = "auto",
    undersmooth: bool = True,
    how: Resampling = BY_FORMULA,
) -> tuple[Floats, Floats]:
    """The (lower, upper) simultaneous band of `curve` over the times `at`. See `Fit.band`."""
    checked = read_level(level)
    as_scale(scale, curve.settings.estimand)
    if how.method != "analytic":
        return limits_from_draws(curve_draws(curve, VALUE, at, how), level, how, is_band=True)[1:3]
    options = Options(scale, bool(undersmooth), how.resamples, curve.bins)
    found = curve.ask(
        _band, VALUE, at, checked, _resampling_key(curve, at, how, is_band=True), options
    )
    return with_fitted_weights(curve, VALUE, at, [values[()] for values in found])[1:3]


def _band(fitted: Fitted, at: Array, level: Array, key: Array, options: Options) -> WithLimits:
    return fitted.band(at, level, key, options)


def read_probability(probability: Numbers) -> np.ndarray:
    """The checked probabilities of quantiles, as a scalar or a vector."""
    values = as_numbers("probability", as_array("probability", probability))[0]
    if values.ndim > 1 or not (values.size and np.all((values > 0) & (values <= 1))):
        raise ValueError(
            f"probability must be in (0, 1], such as 0.5, or a list of such; got {probability!r}."
        )
    return values


def check_horizon(curve: Curve, horizon: np.ndarray) -> None:
    """Raise unless `curve` has a restricted mean, and `horizon` is positive, finite times."""
    refuse_repeats(curve.observations, "A restricted mean")
    if horizon.ndim > 1 or not (horizon.size and np.all((horizon > 0) & (horizon < np.inf))):
        raise ValueError(f"horizon must be positive and finite times; got {horizon.tolist()}.")


def curve_pseudo_values(curve: Curve, at: np.ndarray, of: PseudoTarget) -> Floats:
    """Pseudo-values at `at` for each row, or each subject with `id=`. See `Fit.pseudo_values`."""
    rows, kind = curve.observations, pseudo_kind(of)
    if rows.propensity is not None:
        raise ValueError(
            "Pseudo-values are not supported with adjust=. Take those of a fit without it, and put "
            "the covariates in your regression."
        )
    if not kind.is_of_curve:
        check_horizon(curve, at)
    warn(*past_follow_up(curve, kind, at))
    fitted = dataclasses.replace(curve.fitted, sample=rows.in_input_order(curve.sample))
    points = curve.with_tie_tolerance(at) if kind.is_of_curve else at
    if fitted.has_closed_influence:
        with on_numpy():
            found = np.asarray(fitted_pseudo_values(fitted, points, kind))[: len(rows.time)]
    else:
        found = np.array(_pseudo_values(fitted, points, kind=kind))[: len(rows.time)]
    if rows.subject is None:
        return found
    order = np.argsort(rows.row)
    _, first_row, subject = np.unique(rows.subject[order], return_index=True, return_inverse=True)
    of_subjects = subject_pseudo_values(found, curve.sample.weight[order], subject)
    return np.asarray(of_subjects)[np.argsort(first_row)]


_pseudo_values = host_jit("kind")(fitted_pseudo_values)
