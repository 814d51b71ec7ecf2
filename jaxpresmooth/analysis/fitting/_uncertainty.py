"""Running the pure layer's errors, limits and summaries on a fitted curve."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Literal, TypedDict, get_args

import jax
import numpy as np

from jaxpresmooth import core, inference
from jaxpresmooth._numerics import PyTree
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth.analysis._device import at_points, host_jit
from jaxpresmooth.analysis._types import Floats, Keywords, Numbers
from jaxpresmooth.analysis._warnings import warn
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._memory import check_numbers, check_resamples
from jaxpresmooth.analysis.input import as_array, as_numbers, numbers_in, read_seed
from jaxpresmooth.core._internal import DISTRIBUTION
from jaxpresmooth.inference._internal import RESAMPLES, Scale, as_scale

_STATIC = ("scale", "undersmooth", "resamples", "bins")
# These take a pass over the sample for each point, so only the smallest samples are light work.
_LIGHT_ROWS = 128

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
    check_count("resamples", resamples, least=2)
    check_resamples(resamples)
    check_numbers(resamples * (curve.bins or len(curve.observations.time)), "fewer resamples")
    with jax.enable_x64(True):
        key = jax.random.key(curve.seed if seed is None else read_seed(seed))
    return {"key": key, "resamples": resamples}


@functools.cache
def _compiled(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    def sample_first(sample: core.Sample, **arguments: object) -> PyTree:
        return function(sample=sample, **arguments)

    return host_jit(*_STATIC, rows=_LIGHT_ROWS)(sample_first)


def _along(
    function: Callable[..., PyTree], curve: Curve, at: np.ndarray, **options: object
) -> PyTree:
    """`standard_error`, `interval` or `band` at points of any shape."""
    run = functools.partial(
        _compiled(function), curve.sample, estimator=curve.estimator, bins=curve.bins, **options
    )
    found = at_points(lambda t: run(at=t), curve.past_rounding(at), least=1)
    return jax.tree.map(lambda values: values[()], found)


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


def curve_interval(
    curve: Curve,
    at: np.ndarray,
    level: float,
    scale: Scale = "auto",
    undersmooth: bool = True,
    method: ErrorMethod = "analytic",
    resamples: int = RESAMPLES,
    seed: int | None = None,
) -> tuple[Floats, Floats]:
    """See `Fit.interval`."""
    options = _resampling(curve, method, resamples, seed) | _limit_options(level, undersmooth)
    return _along(
        inference.interval, curve, at, scale=as_scale(scale, curve.method.estimand), **options
    )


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
    options = _resampling(curve, "bootstrap", resamples, seed) | _limit_options(level, undersmooth)
    return _along(
        inference.band, curve, at, scale=as_scale(scale, curve.method.estimand), **options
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
    options = _limit_options(level, undersmooth) | {"scale": as_scale(scale, DISTRIBUTION)}
    run = functools.partial(_compiled(inference.quantile), curve.sample, bins=curve.bins, **options)
    return at_points(
        lambda p: run(estimator=curve.distribution, probability=p), probability, least=1
    )


def curve_restricted_mean(
    curve: Curve, horizon: np.ndarray, level: float, undersmooth: bool
) -> inference.Bounded:
    """Restricted means with their limits."""
    options = _limit_options(level, undersmooth)
    if horizon.ndim > 1 or not (horizon.size and np.all((horizon > 0) & (horizon < np.inf))):
        raise ValueError(f"horizon must be positive and finite times; got {horizon.tolist()}.")
    last = curve.observations.time[-1]
    if horizon.max() > curve.past_rounding(last) and _outlives(curve):
        warn(
            f"The horizon {horizon.max():g} is past the last time, {last:g}, so survival is taken "
            "to stay level from there. Choose a horizon within follow-up."
        )
    run = functools.partial(_compiled(inference.restricted_mean), curve.sample, **options)
    found = [run(estimator=curve.distribution, horizon=one) for one in horizon.ravel()]
    return jax.tree.map(lambda *values: np.reshape(values, horizon.shape), *found)


def _outlives(curve: Curve) -> bool:
    """Whether anyone may still be free of events after the last time."""
    time = curve.observations.time
    event = np.asarray(curve.presmoothed.event)[: len(time)]
    return bool(np.mean(event[time == time[-1]]) < 1 - 1e-9)
