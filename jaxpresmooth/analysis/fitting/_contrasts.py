"""The limits and p-value of a difference or ratio of two fitted curves, or of their summaries."""

from __future__ import annotations

import numpy as np

from jaxpresmooth._display._text import Floats
from jaxpresmooth._methods._fitted import SummaryKind
from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._limits import curve_band, read_level, with_limits
from jaxpresmooth.analysis.fitting._resampled import (
    BY_FORMULA,
    Resampling,
    curve_draws,
    failures,
    limits_from_draws,
    paired_draws,
)
from jaxpresmooth.analysis.fitting._shared_errors import Estimates, correlation, estimates
from jaxpresmooth.inference._draws import NO_VARIATION, p_value
from jaxpresmooth.inference._summaries import Bounded, contrast, contrast_ready_limits

ANALYTIC_FALLBACK_WARNING = f"{NO_VARIATION} There the contrast is that of method='analytic'."


def contrast_limits(
    curves: tuple[Curve, Curve],
    kind: SummaryKind,
    at: np.ndarray,
    level: float,
    how: Resampling,
    *,
    is_ratio: bool,
    is_band: bool = False,
) -> tuple[tuple[Array, ...], tuple[str, ...]]:
    """A difference or ratio, as ((value, lower, upper, standard error, p-value), warnings).

    Percentile and BCa limits, and bootstrap bands, come from draws of the contrast, except where a
    group's draws do not vary. All other limits combine the groups' own by Zou and Donner's method.
    """
    if not (how.from_quantiles or (is_band and how.method != "analytic")):
        (ours, of_ours), (theirs, of_theirs) = (
            _bounded(curve, kind, at, level, how, is_band=is_band) for curve in curves
        )
        shared = correlation(of_ours, of_theirs)
        with on_numpy():
            limits, chance = contrast(ours, theirs, shared, read_level(level), is_ratio=is_ratio)
        return (*limits, chance), ()
    draws = paired_draws(curves, kind, at, how, is_ratio=is_ratio)
    with on_numpy():
        chance = p_value(draws, float(is_ratio), how.from_quantiles or "percentile")
    found = *limits_from_draws(draws, level, how, is_band=is_band), chance
    lacks_variation = _lacks_variation(curves[0], kind, at, how) | _lacks_variation(
        curves[1], kind, at, how
    )
    concerns = failures(draws, ~lacks_variation)
    if not lacks_variation.any():
        return found, concerns
    usual, _ = contrast_limits(
        curves, kind, at, level, BY_FORMULA, is_ratio=is_ratio, is_band=is_band
    )
    mixed = (np.where(lacks_variation, *pair)[()] for pair in zip(usual, found, strict=True))
    return tuple(mixed), (*concerns, ANALYTIC_FALLBACK_WARNING)


def _lacks_variation(
    curve: Curve, kind: SummaryKind, at: np.ndarray, how: Resampling
) -> np.ndarray:
    """A mask over `at` of where a group's bootstrap draws cannot show its uncertainty.

    Either all draws equal the estimate, or the point precedes the group's first event, where a step
    curve or restricted mean varies only through the smoothing of later events.
    """
    draws, first_event = curve_draws(curve, kind, at, how), curve.observations.kth_event_times(1)[0]
    is_cumulative = not kind.is_a_time and (curve.settings.is_step or not kind.is_of_curve)
    is_early = is_cumulative & (curve.with_tie_tolerance(at) < first_event)
    return is_early | np.all(draws.values == draws.estimate, axis=0)


def _bounded(
    curve: Curve, kind: SummaryKind, at: np.ndarray, level: float, how: Resampling, *, is_band: bool
) -> tuple[Bounded, Estimates]:
    """One group's estimate in two forms: with limits for `contrast`, and for `correlation`."""
    value, lower, upper, error = with_limits(curve, kind, at, level, how=how)
    value = curve(at)[()] if kind.is_of_curve else value
    limits = curve_band(curve, at, level, how=how) if is_band else (lower, upper)
    found = Bounded(value, *limits_for_contrasts(curve, kind, at, level, limits, how), error)
    return found, estimates(curve, kind, at, value, error)


def limits_for_contrasts(
    curve: Curve,
    kind: SummaryKind,
    at: np.ndarray,
    level: float,
    limits: tuple[Floats, Floats],
    how: Resampling,
) -> tuple[Floats, Floats]:
    """A group's `limits` for use in a contrast, adjusted as `contrast_ready_limits` describes."""
    if kind.is_of_curve and not curve.settings.is_step and how.method != "analytic":
        return limits  # bootstrap limits have no allowance for bias to remove
    at = curve.with_tie_tolerance(at) if kind.is_of_curve else at
    with on_numpy():
        lower, upper = contrast_ready_limits(curve.fitted, kind, at, np.asarray(level), limits)
    return np.asarray(lower), np.asarray(upper)
