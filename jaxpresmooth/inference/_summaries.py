"""Quantiles and restricted means with their intervals, and differences between them."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._methods._default._estimator import default_estimator
from jaxpresmooth._methods._fitted import Fitted, Options, SummaryKind, WithLimits, fit
from jaxpresmooth._numerics._arguments import public_jit
from jaxpresmooth._numerics._arithmetic import epsilon, root
from jaxpresmooth._numerics._arrays import Array, namespace, normal_tail
from jaxpresmooth._storage import Reduced, stored_as
from jaxpresmooth._variance._jackknife import cluster_totals
from jaxpresmooth._variance._limits import Scale, normal_critical, symmetric_limits
from jaxpresmooth.core._binning import FINE_BINS
from jaxpresmooth.core._estimands import Estimand
from jaxpresmooth.core._estimator import Estimator, as_method
from jaxpresmooth.core._make_sample import SLACK
from jaxpresmooth.core._sample import Sample, in_dtype, weighted_range
from jaxpresmooth.core._status import Status, worst_status


class _Limits(NamedTuple):
    value: Array
    lower: Array
    upper: Array
    standard_error: Array


class Bounded(_Limits):
    """An estimate with its confidence limits: a named tuple of four, which also has a `status`.

    Attributes:
        value: The estimate.
        lower: Its lower limit.
        upper: Its upper limit.
        standard_error: The standard error that goes with the limits.

    Examples:
        >>> from jaxpresmooth import inference
        >>> inference.Bounded(10, 7, 13, 1.5).upper
        13
    """

    # The status is held as a float, so that a function that returns a `Bounded` has a Jacobian.
    _code: Array | None = None

    @property
    def status(self) -> Array:
        """A `Status` code for each value, such as `PAST_FOLLOW_UP`. It is `OK` if none was set."""
        xp = namespace(self.value)
        return xp.asarray(xp.zeros_like(self.value) if self._code is None else self._code, np.int32)

    def _tree_flatten(self) -> tuple[list[tuple[object, Array | None]], None]:
        named = self._asdict() | {"status": self._code}
        return [(jax.tree_util.GetAttrKey(name), leaf) for name, leaf in named.items()], None

    def __reduce__(self) -> Reduced:
        return _store(**self._asdict(), code=self._code)


def _bounded(
    value: Array, lower: Array, upper: Array, standard_error: Array, code: Array | None = None
) -> Bounded:
    found = Bounded(value, lower, upper, standard_error)
    found._code = code
    return found


_store = stored_as("Bounded", _bounded)
jax.tree_util.register_pytree_with_keys(
    Bounded, Bounded._tree_flatten, lambda _, leaves: _bounded(*leaves)
)


def _with_status(found: WithLimits, status: Array | None) -> Bounded:
    """`found` as a `Bounded`, with any `status` broadcast to the shape of its value."""
    value, lower, upper, error = found
    if status is None:
        return Bounded(*found)
    code = namespace(value).broadcast_to(status, value.shape).astype(value.dtype)
    return _bounded(value, lower, upper, error, code)


def _checked(found: WithLimits, sample: Sample, is_valid: Array, is_past: ArrayLike) -> Bounded:
    """`found` as a `Bounded`, whose status flags a bad argument or sample, or a late horizon."""
    xp = namespace(sample.time)
    status = worst_status(
        (xp.isnan(found[0]) & is_valid, Status.INVALID_SAMPLE),
        (is_past, Status.PAST_FOLLOW_UP),
        (~is_valid, Status.INVALID_ARGUMENT),
    )
    return _with_status(found, status)


def _is_past_follow_up(sample: Sample, horizon: Array) -> Array:
    """Whether the horizon is after the last time, and some rows were censored then."""
    last = weighted_range(sample, sample.time)[1]
    outlive = (sample.time == last) & (sample.weight != 0) & ~(sample.event >= 1 - SLACK)
    return (horizon > last * (1 + 4 * epsilon(last))) & namespace(last).any(outlive)


@public_jit("scale", "undersmooth", "bins", estimator=as_method)
def quantile(
    estimator: Estimator,
    sample: Sample,
    probability: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    scale: Scale = "auto",
    undersmooth: bool = True,
    bins: int | None = FINE_BINS,
) -> Bounded:
    """A quantile of the estimator's F, with its limits. What is never reached is infinite.

    The limits are where those of `interval` for F cross the probability (Brookmeyer and Crowley's
    method). The standard error is the one that their distance implies.

    Args:
        estimator: A `core.Estimator` of any method, or the result of a selector for this sample.
        sample: The data, not presmoothed.
        probability: Shares in (0, 1], in any shape.
        level: The confidence level.
        scale: Where the limits are symmetric: "log-log", "logit", "log", "cube-root" or "linear".
            "auto" takes the usual limits of the curve and method.
        undersmooth: Whether the limits allow for smoothing bias.
        bins: A sample with more rows than this is binned, for speed. None never bins.

    Returns:
        A `Bounded`, with fields in that shape.

    Examples:
        >>> from jaxpresmooth import core, datasets, inference
        >>> data = datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"])
        >>> method = core.Estimator("survival", presmoothing=7.0)
        >>> print(f"{inference.quantile(method, sample, 0.25).value:.1f}")
        5.9
    """
    fitted, options = fit(estimator, sample), Options(scale, undersmooth, bins=bins)
    probability, level = in_dtype(sample, probability), in_dtype(sample, level)
    is_valid = (probability >= 0) & (probability <= 1) & (level > 0) & (level < 1)
    return _checked(fitted.quantile(probability, level, options), sample, is_valid, is_past=False)


@public_jit("undersmooth", estimator=as_method)
def restricted_mean(
    estimator: Estimator,
    sample: Sample,
    horizon: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    undersmooth: bool = True,
) -> Bounded:
    """The area under the estimator's S, with its limits.

    Args:
        estimator: A `core.Estimator` of any method, or the result of a selector for this sample.
        sample: The data, not presmoothed.
        horizon: Finite times, in any shape.
        level: The confidence level.
        undersmooth: Whether the limits allow for smoothing bias.

    Returns:
        A `Bounded`, with fields in that shape. Its `status` is `PAST_FOLLOW_UP` for a horizon to
        which nobody was followed, although some were alive: S is then taken to stay level.

    Examples:
        >>> from jaxpresmooth import core, datasets, inference
        >>> data = datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"])
        >>> method = core.Estimator("survival", presmoothing=7.0)
        >>> found = inference.restricted_mean(method, sample, 24)
        >>> print(f"{found.value:.1f} ({found.lower:.1f} to {found.upper:.1f})")
        15.5 (13.6 to 17.4)
    """
    fitted, options = fit(estimator, sample), Options(undersmooth=undersmooth)
    horizon, level = in_dtype(sample, horizon), in_dtype(sample, level)
    found = fitted.restricted_mean(horizon, level, options)
    is_valid = (horizon >= 0) & (horizon < np.inf) & (level > 0) & (level < 1)
    return _checked(found, sample, is_valid, _is_past_follow_up(sample, horizon))


@jax.jit
def difference(first: Bounded, second: Bounded) -> Bounded:
    """One independent estimate less another.

    Each limit combines the two distances on its side in quadrature (Zou and Donner's method), so
    skewed intervals stay skewed. If both values are infinite, their difference is NaN.

    Args:
        first: One estimate.
        second: The estimate to subtract from it.

    Returns:
        A `Bounded`, with the worse of their statuses.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import inference
        >>> first = inference.Bounded(*jnp.array([10.0, 7, 13, 1.5]))
        >>> second = inference.Bounded(*jnp.array([4.0, 0, 8, 2]))
        >>> print(inference.difference(first, second).lower)  # 6 − √(3² + 4²)
        1.0
    """
    worst = jnp.maximum(first.status, second.status)
    return _with_status(_correlated_difference(first, second, 0.0), worst)


def _correlated_difference(first: Bounded, second: Bounded, correlation: ArrayLike) -> Bounded:
    """`first` − `second` with Zou and Donner's limits, if their errors have this `correlation`."""
    xp = namespace(first.value)
    value = first.value - second.value

    def combined(ours: Array, theirs: Array) -> Array:
        is_bounded = xp.isfinite(ours + theirs)
        ours, theirs = (xp.where(is_bounded, x, 0) for x in (ours, theirs))
        return xp.where(
            is_bounded, root(ours**2 + theirs**2 - 2 * correlation * ours * theirs), xp.inf
        )

    def limit(ours: Array, theirs: Array, side: int) -> Array:
        reach = combined(xp.abs(ours - first.value), xp.abs(theirs - second.value))
        # If a value is infinite, distances from it mean nothing, so the limits are subtracted.
        found = xp.where(xp.isfinite(value), value + side * reach, ours - theirs)
        found = xp.where(xp.isinf(ours) & xp.isinf(theirs), side * xp.inf, found)
        return xp.where(xp.isnan(ours) | xp.isnan(theirs), xp.nan, found)

    lower, upper = limit(first.lower, second.upper, -1), limit(first.upper, second.lower, 1)
    errors = first.standard_error, second.standard_error
    return Bounded(value, lower, upper, xp.where(xp.isnan(sum(errors)), xp.nan, combined(*errors)))


def _logarithm(one: Bounded) -> Bounded:
    xp = namespace(one.value)
    return Bounded(
        xp.log(one.value), xp.log(one.lower), xp.log(one.upper), one.standard_error / one.value
    )


def contrast(
    first: Bounded, second: Bounded, correlation: ArrayLike, level: Array, *, is_ratio: bool
) -> tuple[Bounded, Array]:
    """The difference or ratio of two estimates, and the p-value for their being equal.

    A ratio is a difference of logarithms. The p-value is Wald's, with the error implied by the
    limit nearer to equality, so it is below 1 − `level` exactly when the limits exclude equality.
    """
    xp = namespace(first.value)
    if is_ratio:
        first, second = _logarithm(first), _logarithm(second)
    found = value, lower, upper, error = _correlated_difference(first, second, correlation)
    reach = xp.where(value > 0, value - lower, upper - value)
    z = xp.where(value == 0, 0, normal_critical(level) * xp.abs(value) / reach)
    if is_ratio:
        found = Bounded(xp.exp(value), xp.exp(lower), xp.exp(upper), xp.exp(value) * error)
    return found, 2 * normal_tail(z)


def contrast_ready_limits(
    fitted: Fitted, kind: SummaryKind, at: Array, level: Array, limits: tuple[Array, Array]
) -> tuple[Array, Array]:
    """A summary's `limits`, adjusted for use in a difference or ratio. This runs on NumPy.

    Before the first event, R's limits are the estimate itself, and a quantile's lower limit can be
    infinite. A contrast would take either for a certainty, and find one event against none
    significant. So limits of no width give way to the default method's, which there are Clopper and
    Pearson's, and a quantile's lower limit is capped at the last time.
    """
    lower, upper = limits
    if kind.is_a_time:
        return np.minimum(lower, weighted_range(fitted.sample, fitted.sample.time)[1]), upper
    if kind.is_of_curve and not fitted.estimand.is_step:
        return fitted.limits_for_contrast(at, lower, upper)
    is_closed = lower == upper
    if not np.any(is_closed):
        return lower, upper
    from_counts = fitted
    if not fitted.allows_for_few_events:
        from_counts = fit(default_estimator(fitted.estimand.name), fitted.known)
    _, least, most, _ = kind.with_limits(from_counts, at, level, None, Options())
    return np.where(is_closed, least, lower), np.where(is_closed, most, upper)


def cluster_scores(
    fitted: Fitted, kind: SummaryKind, times: Array, relative_error: Array, cluster: Array
) -> Array:
    """Each cluster's influence on a summary over its standard error, in shape (times, clusters).

    The products of two groups' scores add up to the correlation of their estimates. The influences
    are the classical curve's. `cluster` numbers each row's cluster, alike in both groups.
    """
    xp, sample = namespace(times), dataclasses.replace(fitted.known, _cluster=cluster)
    if kind.is_of_curve or kind.is_a_time:
        times = xp.minimum(times, weighted_range(sample, sample.time)[1])
    derivatives = fitted.classical_influence(kind, times)
    totals = cluster_totals(sample, derivatives)
    # A rate's influences are smoothed widely, so their norm would understate its error.
    is_rate = kind.is_of_curve and not fitted.estimand.is_step
    return totals / (relative_error if is_rate else xp.linalg.norm(totals, axis=1))[:, None]


def wald_limits(
    value: Array, error: Array, level: Array, kind: SummaryKind, estimand: Estimand, scale: Scale
) -> tuple[Array, Array]:
    """Wald's limits: on `scale` for a curve's value, and otherwise linear and not below 0."""
    xp, critical = namespace(value, level), normal_critical(level)
    if kind.is_of_curve:
        return symmetric_limits(value, error, critical, estimand, scale)
    lower = xp.where(xp.isinf(error), 0, xp.maximum(value - critical * error, 0))
    return lower, value + critical * error
