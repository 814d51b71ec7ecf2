"""Running the pure layer's errors, limits and summaries on a fitted curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, TypedDict, cast, get_args

import jax
import numpy as np
from jax import Array

from jaxpresmooth import inference
from jaxpresmooth._default import remembering
from jaxpresmooth._numerics import PyTree
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth.analysis._batches import BATCHED_ROWS, for_each_group
from jaxpresmooth.analysis._device import pad, padded_size
from jaxpresmooth.analysis._types import Floats, Keywords, Numbers
from jaxpresmooth.analysis.fitting._concerns import refuse_repeats
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._default_curve import DefaultCurve
from jaxpresmooth.analysis.fitting._memory import check_numbers, check_resamples
from jaxpresmooth.analysis.input import as_array, as_numbers, numbers_in, read_seed
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import DISTRIBUTION, Estimand, Scale, as_scale
from jaxpresmooth.inference._internal import RESAMPLES, limited

ErrorMethod = Literal["analytic", "bootstrap"]


class MeanOptions(TypedDict, total=False):
    """The keywords of `Fit.restricted_mean`."""

    undersmooth: bool


class QuantileOptions(MeanOptions, total=False):
    """The keywords of `Fit.quantile`."""

    scale: Scale


class IntervalOptions(QuantileOptions, total=False):
    """The keywords of `Fit.interval`."""

    method: ErrorMethod
    resamples: int
    seed: int | None


def _limit_options(level: float, undersmooth: bool) -> Keywords:
    """The checked arguments that all limits take."""
    (value,) = numbers_in("level", level, 1)
    if not 0 < value < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    return {"level": value, "undersmooth": bool(undersmooth)}


def _resampling(curve: Curve, method: ErrorMethod, resamples: int, seed: int | None) -> Keywords:
    """The arguments that ask the pure layer for the bootstrap; none for the analytic method."""
    if check_option("method", method, get_args(ErrorMethod)) == "analytic":
        return {}
    seed = _check_resampling(curve, resamples, seed)
    with jax.core.eval_context(), jax.enable_x64(True):
        return {"key": jax.random.key(seed), "resamples": resamples}


def _check_resampling(curve: Curve, resamples: int, seed: int | None) -> int:
    """Refuse bad settings, and return the seed."""
    check_count("resamples", resamples, least=2)
    check_resamples(resamples)
    return curve.seed if seed is None else read_seed(seed)


def _along(
    function: Callable[..., PyTree], curve: Curve, at: np.ndarray, **options: object
) -> PyTree:
    """`standard_error`, `limited` or `band` at points of any shape."""
    if options.get("key") is not None:
        points = _resampled_points(curve, at, is_band=function is inference.band)
        check_numbers(3 * cast(int, options["resamples"]) * points, "fewer resamples or times")
    found = curve.infer(function, "at", curve.past_rounding(at), bins=curve.bins, **options)
    return jax.tree.map(lambda values: values[()], found)


def _resampled_points(curve: Curve, at: np.ndarray, *, is_band: bool) -> int:
    """At how many times each resample's curve is held."""
    rows, points = len(curve.sample.time), padded_size(at.size)
    is_binned = rows > (curve.bins or rows) and curve.sample._cluster is None
    if is_band or is_binned:
        return min(points, curve.bins or points)
    return min(points, rows) if curve.method.is_step else points


def curve_standard_error(
    curve: Curve,
    at: np.ndarray,
    method: ErrorMethod = "analytic",
    resamples: int = RESAMPLES,
    seed: int | None = None,
) -> Floats:
    """See `Fit.standard_error`."""
    return _along(
        inference.standard_error, curve, at, **_resampling(curve, method, resamples, seed)
    )


def curve_limited(
    curve: Curve,
    at: np.ndarray,
    level: float,
    scale: Scale = "auto",
    undersmooth: bool = True,
    method: ErrorMethod = "analytic",
    resamples: int = RESAMPLES,
    seed: int | None = None,
) -> tuple[Floats, Floats, Floats]:
    """The limits of `Fit.interval`, and the standard error that goes with them."""
    options = _resampling(curve, method, resamples, seed) | _limit_options(level, undersmooth)
    return _along(limited, curve, at, scale=_read_scale(scale, curve.method.estimand), **options)[
        1:
    ]


def table_limits(
    curves: Sequence[Curve], times: Sequence[np.ndarray], level: float, scale: Scale
) -> list[tuple[Floats, Floats, Floats]]:
    """`curve_limited` for each of many curves, at a vector of times each."""
    pairs = list(zip(curves, times, strict=True))
    if scale != "auto" or not all(curve.is_closed_form() and len(at) for curve, at in pairs):
        return [curve_limited(curve, at, level, scale) for curve, at in pairs]
    checked, jobs = _limit_options(level, undersmooth=True)["level"], []
    for curve, at in pairs:
        size = max(padded_size(len(at)), min(len(curve.sample.time), BATCHED_ROWS))
        points = pad(curve.past_rounding(at), at[-1], size)
        jobs.append((curve.sample, curve.estimator, curve.stored_fit, points, checked))
    found = for_each_group(_usual_limits, jobs, "Limits")
    return [
        (lower[: len(at)], upper[: len(at)], error[: len(at)])
        for (lower, upper, error), at in zip(found, times, strict=True)
    ]


def _usual_limits(
    sample: Sample, estimator: Estimator, stored: PyTree, at: Array, level: Array
) -> tuple[Array, Array, Array]:
    if stored is not None:
        estimator = remembering(estimator, sample, stored)
    return limited(estimator, sample, at, level, scale="auto", undersmooth=True, bins=None)[1:]


def _read_scale(scale: Scale, estimand: Estimand) -> Scale:
    as_scale(scale, estimand)
    return scale


def curve_band(
    curve: Curve,
    at: np.ndarray,
    level: float,
    scale: Scale = "auto",
    undersmooth: bool = True,
    resamples: int = RESAMPLES,
    seed: int | None = None,
) -> tuple[Floats, Floats]:
    """See `Fit.band`."""
    options = _limit_options(level, undersmooth)
    if isinstance(curve, DefaultCurve):  # whose band is in closed form
        _check_resampling(curve, resamples, seed)
        options["key"] = None
    else:
        options |= _resampling(curve, "bootstrap", resamples, seed)
    return _along(
        inference.band, curve, at, scale=_read_scale(scale, curve.method.estimand), **options
    )


def read_probability(probability: Numbers) -> np.ndarray:
    """The levels of quantiles, as a scalar or a vector."""
    values = as_numbers("probability", as_array("probability", probability))[0]
    if values.ndim > 1 or not (values.size and np.all((values > 0) & (values <= 1))):
        raise ValueError(
            f"probability must be in (0, 1], such as 0.5, or a list of such; got {probability!r}."
        )
    return values


def curve_quantile(
    curve: Curve, probability: np.ndarray, level: float, scale: Scale, undersmooth: bool
) -> inference.Bounded:
    """Quantiles with their limits."""
    refuse_repeats(curve.observations, "A quantile")
    options = _limit_options(level, undersmooth) | {"scale": _read_scale(scale, DISTRIBUTION)}
    return curve.infer(inference.quantile, "probability", probability, bins=curve.bins, **options)


def curve_restricted_mean(
    curve: Curve, horizon: np.ndarray, level: float, undersmooth: bool
) -> inference.Bounded:
    """Restricted means with their limits."""
    options = _limit_options(level, undersmooth)
    check_horizon(curve, horizon)
    return curve.infer(inference.restricted_mean, "horizon", horizon, **options)


def check_horizon(curve: Curve, horizon: np.ndarray) -> None:
    """Require one time, or a vector of them, that a restricted mean can run to."""
    refuse_repeats(curve.observations, "A restricted mean")
    if horizon.ndim > 1 or not (horizon.size and np.all((horizon > 0) & (horizon < np.inf))):
        raise ValueError(f"horizon must be positive and finite times; got {horizon.tolist()}.")
