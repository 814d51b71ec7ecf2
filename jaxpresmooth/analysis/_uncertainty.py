"""Running the pure layer's errors, limits and summaries on a fitted curve."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpresmooth import core, inference
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth.analysis._arguments import numbers_in, read_seed
from jaxpresmooth.analysis._columns import as_array
from jaxpresmooth.analysis._curve import Curve
from jaxpresmooth.analysis._device import at_points, light
from jaxpresmooth.analysis._memory import check_numbers, check_resamples
from jaxpresmooth.analysis._values import as_numbers
from jaxpresmooth.analysis._warnings import warn

_STATIC = ("scale", "undersmooth", "resamples", "bins")
# These take a pass over the sample for each point, so only the smallest samples are light work.
_LIGHT_ROWS = 128


def limit_options(level: Any, undersmooth: Any) -> dict[str, Any]:
    """The checked arguments that all limits take."""
    (value,) = numbers_in("level", level, 1)
    if not 0 < value < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    return {"level": value, "undersmooth": bool(undersmooth)}


def resampling(curve: Curve, method: str, resamples: int, seed: int | None) -> dict[str, Any]:
    """The arguments that ask the pure layer for the bootstrap; none for the analytic method."""
    if check_option("method", method, ("analytic", "bootstrap")) == "analytic":
        return {}
    check_count("resamples", resamples, least=2)
    check_resamples(resamples)
    check_numbers(resamples * (curve.bins or len(curve.observations.time)), "fewer resamples")
    with jax.enable_x64(True):
        key = jax.random.key(curve.seed if seed is None else read_seed(seed))
    return {"key": key, "resamples": resamples}


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    def sample_first(sample: core.Sample, **arguments: Any) -> Any:
        return function(sample=sample, **arguments)

    return light(*_STATIC, rows=_LIGHT_ROWS)(sample_first)


def along(function: Callable[..., Any], curve: Curve, at: np.ndarray, **options: Any) -> Any:
    """`standard_error`, `interval` or `band` at points of any shape."""
    run = functools.partial(
        _compiled(function), curve.sample, estimator=curve.estimator, bins=curve.bins, **options
    )
    found = at_points(lambda t: run(at=t), curve.past_rounding(at), least=1)
    return jax.tree.map(lambda values: values[()], found)


def read_probability(probability: Any) -> np.ndarray:
    """The levels of quantiles, as a scalar or a vector."""
    values = as_numbers("probability", as_array("probability", probability))[0]
    if values.ndim > 1 or not (values.size and np.all((values > 0) & (values <= 1))):
        raise ValueError(
            f"probability must be in (0, 1], such as 0.5, or a list of such; got {probability!r}."
        )
    return values


def quantile(curve: Curve, probability: np.ndarray, **options: Any) -> inference.Bounded:
    """Quantiles with their limits."""
    run = functools.partial(_compiled(inference.quantile), curve.sample, bins=curve.bins, **options)
    return at_points(
        lambda p: run(estimator=curve.distribution, probability=p), probability, least=1
    )


def restricted_mean(curve: Curve, horizon: np.ndarray, **options: Any) -> inference.Bounded:
    """Restricted means with their limits."""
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
