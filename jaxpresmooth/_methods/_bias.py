"""Limits about a kernel estimate that allow for its smoothing bias.

At the bandwidths that are best for an estimate, its bias is about half its standard error, so the
usual limits miss the truth too often. Limits at much narrower bandwidths would be wide and rough.
So a narrower estimate serves only to measure the bias, and the bias raises the critical value
(Armstrong and Kolesár 2020).
"""

import dataclasses
import functools
from collections.abc import Callable

import jax

from jaxpresmooth._methods._errors import aalen_excess
from jaxpresmooth._numerics._arithmetic import divide, root
from jaxpresmooth._numerics._arrays import Array, PyTree, as_float, namespace
from jaxpresmooth._numerics._calculus import midpoints
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._variance._limits import Scale, symmetric_limits
from jaxpresmooth.core._binning import BinnedSample, bin_sample, time_quantile
from jaxpresmooth.core._curves import survival
from jaxpresmooth.core._estimator import (
    BANDWIDTHS,
    Estimator,
    estimand_of,
    is_unsmoothed,
    presmoother_of,
    smoothing_of,
)
from jaxpresmooth.core._kernels import Varying, as_kernel, at_bandwidth, roughness
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._presmoother_kinds import OWN
from jaxpresmooth.core._presmoothers import rule_of_thumb_presmoothing, usual_tie_limit
from jaxpresmooth.core._sample import Sample, in_dtype, squared_weight, time_origin, weighted_range

# The bias of a density or hazard grows as the squared bandwidths, so it can be estimated from a
# second estimate whose bandwidths are narrower by this factor.
_NARROWER = 0.7
# The estimated bias B is noisy, so it shifts a limit by only `_LOCAL_SHARE`·B. It also multiplies
# the squared critical value by 1 + `_OVERALL`·(ΣB²/Σse² − `_NOISE`), if that exceeds 1.
_LOCAL_SHARE, _OVERALL, _NOISE = 0.4, 1.5, 0.4
# ΣB²/Σse² is summed over this many points between the 20% and 80% quantiles of the times.
_POINTS = 16
# Noise alone adds about this many variances to the squared bias of a user's presmoother.
_OWN_NOISE = 0.15
# Presmoothing shrinks what one event adds to a curve. The limits assume at least this share.
_LEAST_EVENT = 0.5

# Maps (estimator, sample, times) to standard errors.
Error = Callable[[Estimator, Sample, Array], Array]


def error_with_bias(estimator: Estimator, error: Array, bias: Array, critical: Array) -> Array:
    """The standard `error` of a step curve or restricted mean, inflated to allow for `bias`.

    It is the root mean squared error, until the bias is so large that only one tail counts. From
    there, `critical` times the result is `critical`·`error` + |`bias`|.
    """
    xp = namespace(error)
    if presmoother_of(estimator) is OWN:
        bias = root(xp.maximum(bias**2 - _OWN_NOISE * error**2, 0))
    return xp.minimum(root(error**2 + bias**2), error + xp.abs(bias) / critical)


def rate_limits(
    estimator: Estimator, sample: Sample, at: Array, critical: Array, error_at: Error, scale: Scale
) -> tuple[Array, Array, Array]:
    """The lower and upper limits of a density or hazard at `at`, and its standard error."""
    xp, estimand = namespace(at), estimand_of(estimator)
    start, stop = (time_quantile(sample, in_dtype(sample, share)) for share in (0.2, 0.8))
    points = xp.append(at.ravel(), midpoints(start, stop, _POINTS)[0])
    value = estimator(sample, points)
    bias = (value - undersmoothed(estimator, sample)(sample, points)) / (1 - _NARROWER**2)
    variance = error_at(estimator, sample, points) ** 2 + aalen_excess(estimator, sample, points)
    # Treat the rate as a Poisson count of events that each add `size` = variance/value. With few
    # events the estimated variance is too low to trust, so `size` has a floor.
    whole = _one_event(estimator, sample, points)
    least = whole * divide(_LEAST_EVENT * value + whole, value + whole)
    size = xp.maximum(divide(variance, xp.maximum(value, root(variance))), least)
    overall = divide(xp.sum(bias[-_POINTS:] ** 2), xp.sum((size * value)[-_POINTS:]))
    critical = critical * xp.sqrt(1 + _OVERALL * xp.maximum(overall - _NOISE, 0))

    def limits(centre: Array) -> tuple[Array, Array]:
        if scale == "auto":
            return _score_limits(centre, critical**2 * size)
        return symmetric_limits(centre, root(variance), critical, estimand, scale)

    # The centre is lowered by a factor, and not by subtraction, so that it stays positive.
    lower = limits(value * divide(value, value + _LOCAL_SHARE * xp.maximum(bias, 0)))[0]
    upper = limits(value - _LOCAL_SHARE * xp.minimum(bias, 0))[1]
    lower, upper, error = (x[: at.size].reshape(at.shape) for x in (lower, upper, root(variance)))
    return *_opened_outside_the_data(sample, at, lower, upper), error


def _score_limits(rate: Array, unseen: Array) -> tuple[Array, Array]:
    """Poisson score limits of `rate`, where `unseen` is the upper limit for a rate of 0."""
    upper = rate + unseen / 2 + root(unseen * (rate + unseen / 4))
    return rate * divide(rate, upper), upper  # the two limits multiply to rate²


def _opened_outside_the_data(
    sample: Sample, at: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Set `lower` to 0 outside the range of the events, and `upper` to ∞ after the last time."""
    xp, may_be_event = namespace(at), (sample.weight != 0) & (of_cause(sample).event != 0)
    first = xp.min(sample.time, where=may_be_event, initial=xp.inf)
    last = xp.max(sample.time, where=may_be_event, initial=0)
    return (
        xp.where((at < first) | (at > last), 0, lower),
        xp.where(at > weighted_range(sample, sample.time)[1], xp.inf, upper),
    )


def _one_event(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """What one subject's event near `at` adds to the density or hazard there, on average."""
    xp = namespace(at)
    subject = xp.sum(squared_weight(sample)) / xp.sum(sample.weight)
    row = search_sorted(sample.time, xp.minimum(at, weighted_range(sample, sample.time)[1]))
    share = divide(subject, xp.maximum(sample.at_risk[row], subject))
    if not estimand_of(estimator).is_hazard:
        share *= survival(estimator.presmooth(sample), at)
    width = at_bandwidth(lambda _, b: b, at, smoothing_of(estimator))
    height = roughness(as_kernel(estimator.kernel)) / width
    return xp.where(at < time_origin(sample), 0, share * height)


def undersmoothed(estimator: Estimator, sample: Sample) -> Estimator:
    """`estimator` with less bias: narrower bandwidths, and large ties not presmoothed."""
    if is_unsmoothed(estimator):
        return estimator
    narrower = dataclasses.replace(_narrower(estimator, sample), tie_limit=usual_tie_limit(sample))
    widths = {name: getattr(narrower, name) for name in BANDWIDTHS}
    return dataclasses.replace(
        narrower, **jax.tree.map(functools.partial(in_dtype, sample), widths)
    )


def _narrower(estimator: Estimator, sample: Sample) -> Estimator:
    """`estimator` with a step curve's bandwidth capped, or a rate's scaled by `_NARROWER`."""
    xp = namespace(sample.time)
    kernel = as_kernel(estimator.kernel)
    if estimand_of(estimator).is_step:
        cap = rule_of_thumb_presmoothing(sample, kernel)
        if presmoother_of(estimator) is OWN:
            # A user's presmoother has no bandwidth to narrow, so compare with kernel regression.
            # Dikta's form of it also allows unknown events.
            return dataclasses.replace(estimator, presmoother="dikta", presmoothing=cap)
        capped = _map_bandwidths(lambda b: xp.minimum(b, cap), estimator.presmoothing)
        return dataclasses.replace(estimator, presmoothing=capped)
    binned = _bin_times(sample)
    floor = binned.unit * binned.narrowest(kernel)

    def narrow(bandwidth: Array) -> Array:
        return xp.clip(floor, bandwidth * _NARROWER, bandwidth)

    both = _map_bandwidths(narrow, (estimator.presmoothing, estimator.smoothing))
    return dataclasses.replace(estimator, presmoothing=both[0], smoothing=both[1])


def _bin_times(sample: Sample) -> BinnedSample:
    """Bin the exit times with every row marked as an event, so that no NaN event spreads."""
    leaving = dataclasses.replace(
        sample, event=namespace(sample.time).ones_like(sample.event), cause=None
    )
    return bin_sample(leaving, (0.2, 0.8))[0]


def _map_bandwidths(function: Callable[[Array], Array], bandwidths: PyTree) -> PyTree:
    """Apply a function to each bandwidth in a pytree, but not to the times of a `Varying` one."""

    def apply(leaf: Array | Varying) -> Array | Varying:
        if isinstance(leaf, Varying):
            return Varying(leaf.times, function(as_float(leaf.values)))
        return function(leaf)

    return jax.tree.map(apply, bandwidths, is_leaf=lambda leaf: isinstance(leaf, Varying))
