"""Pseudo-values, by the infinitesimal jackknife."""

from __future__ import annotations

import functools
from typing import Literal, get_args

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxpresmooth import core
from jaxpresmooth._default import has_unknowns, imputed
from jaxpresmooth._numerics import check_memory, map_rows, namespace
from jaxpresmooth._options import check_option
from jaxpresmooth.core import Estimator, Sample
from jaxpresmooth.core._internal import (
    area_influence,
    curve_influence,
    estimand_of,
    given_order,
    keeps_events,
    of_distribution,
)
from jaxpresmooth.inference._jackknife import weight_derivatives

PseudoTarget = Literal["curve", "restricted_mean"]
# The arrays of rows × times that are held at once.
_COPIES = 3


@functools.partial(jax.jit, static_argnames="of")
def pseudo_values(
    estimator: Estimator, sample: Sample, at: ArrayLike, *, of: PseudoTarget = "curve"
) -> Array:
    """Each row's pseudo-value, θ̂ + n·∂θ̂/∂wᵢ, by the infinitesimal jackknife.

    θ̂ is the estimate, wᵢ the row's weight and n the total weight. The default method takes the
    derivatives of the classical curve. Each time costs one pass over the sample.

    Args:
        estimator: The curve and its presmoother.
        sample: The data, not presmoothed.
        at: Times, in any shape.
        of: "curve", for the estimator's step curve; or "restricted_mean", up to `at`.

    Returns:
        An array with a row for each row that `make_sample` was given, in that order, and then the
        shape of `at`.

    References:
        R's `survival::pseudo`.

    Examples:
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> values = inference.pseudo_values(core.Estimator(presmoother="none"), sample, 5)
        >>> print(f"{values[3]:.2f}")
        1.00
    """
    xp = namespace(sample.time)
    at, is_mean = xp.asarray(at, sample.time.dtype), _is_mean(of, estimator)
    check_memory(_COPIES * len(sample.time) * at.size * at.dtype.itemsize, "fewer times at once")
    estimator = of_distribution(estimator) if is_mean else estimator
    value = _statistic(estimator, sample, at.ravel(), is_mean=is_mean)
    slopes = _derivatives(estimator, sample, at.ravel(), is_mean=is_mean)
    return (value[None] + xp.sum(sample.weight) * slopes).reshape(len(slopes), *at.shape)


def _is_mean(of: PseudoTarget, estimator: Estimator) -> bool:
    if check_option("of", of, get_args(PseudoTarget)) == "restricted_mean":
        return True
    if not estimand_of(estimator).is_step:
        raise ValueError(
            f"Pseudo-values of the {estimator.estimand} are not supported. Use the survival, the "
            "distribution, the cumulative hazard or of='restricted_mean'."
        )
    return False


def _statistic(estimator: Estimator, sample: Sample, at: Array, *, is_mean: bool) -> Array:
    return (
        core.restricted_mean(estimator.presmooth(sample), at) if is_mean else estimator(sample, at)
    )


def has_closed_influence(estimator: Estimator) -> bool:
    """Whether its pseudo-values need no autodiff."""
    return keeps_events(estimator) or (estimator._model is not None and not has_unknowns(estimator))


def _derivatives(estimator: Estimator, sample: Sample, at: Array, *, is_mean: bool) -> Array:
    """A row for each that was given, and a column for each time.

    As with its errors, the default has those of the classical curve that bounds it.
    """
    estimand, rows = estimand_of(estimator), given_order(sample)
    if has_closed_influence(estimator):
        if is_mean:
            return map_rows(functools.partial(area_influence, sample), at).T[rows]
        return curve_influence(sample, estimand, at, rows)

    def statistic(point: Array, reweighted: Sample) -> Array:
        if estimator._model is None:
            return _statistic(estimator, reweighted, point, is_mean=is_mean)
        summary = core.restricted_mean if is_mean else estimand.curve
        return summary(imputed(estimator, reweighted)[0], point)

    return map_rows(lambda t: weight_derivatives(functools.partial(statistic, t), sample), at).T[
        rows
    ]
