"""Survival curves from any model's log risks, by Breslow's baseline or a presmoothed one."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._methods._fitted import fit
from jaxpresmooth._numerics._arguments import as_array, as_centred, as_codes, read_together
from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array, is_traced
from jaxpresmooth._numerics._devices import check_memory
from jaxpresmooth._numerics._loops import parallel_scan, when
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth._numerics._sharding import fori_loop
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth.core._estimator import Estimator, as_method
from jaxpresmooth.core._make_sample import reweight
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._risk_sets import risk_totals, within_strata
from jaxpresmooth.core._row_order import in_time_order
from jaxpresmooth.core._sample import (
    Sample,
    check_sample,
    in_dtype,
    sorted_column,
    unless_empty,
    with_event,
    with_weight,
)
from jaxpresmooth.inference._likelihoods import sorted_strata

# Each stratum is presmoothed in a pass over all rows, and under `jit` their number is unknown.
_MOST_SMOOTHED_STRATA = 64


def predicted_survival(
    sample: Sample,
    log_risk: ArrayLike,
    new_log_risk: ArrayLike,
    at: ArrayLike,
    estimator: Estimator | None = None,
    *,
    strata: ArrayLike | None = None,
    new_strata: ArrayLike | None = None,
) -> Array:
    """The survival curves of new subjects, from the log risks of any proportional hazards model.

    A curve is exp(−Λ₀(t)·exp(new_log_risk)). Breslow's baseline Λ₀ adds up each time's events over
    the total of weight·exp(log_risk) at risk. Presmoothing those events lowers its error. Weights,
    late entry and padding are allowed for, and log risks of any size are safe in float32. After the
    last time a curve stays level. With competing risks, the other causes count as censoring.

    Args:
        sample: The data that give the baseline, usually the training set; not presmoothed.
        log_risk: The model's log risks for the sample, in shape (n,), in the order that
            `make_sample` was given. Fit the model to the observed events.
        new_log_risk: The same model's log risks for the subjects to predict, in any shape.
        at: Times, in any shape.
        estimator: Any method, such as `bandwidths.default_estimator()`, to presmooth the baseline's
            events. None gives Breslow's own.
        strata: A label for each row of the sample, in that order too. Each stratum has its own
            baseline. Up to 64 can be presmoothed, each on its own.
        new_strata: With `strata`, the label of each subject to predict, or one for all. A label
            that the sample lacks gives NaN.

    Returns:
        Probabilities, in the shape of `new_log_risk` followed by that of `at`.

    References:
        Breslow (1972); R's `survfit` of a `coxph` model, with `ctype = 1`.

    Examples:
        >>> import numpy as np
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import core, inference
        >>> pbc = jps.datasets.pbc()
        >>> sample = core.make_sample(pbc["time"], pbc["status"] == 2)
        >>> ages = np.array([40, 60])
        >>> curves = inference.predicted_survival(sample, 0.04 * pbc["age"], 0.04 * ages, 1826)
        >>> print("{:.2f} {:.2f}".format(*curves))
        0.81 0.62
    """
    check_sample(sample)
    if (strata is None) != (new_strata is None):
        raise ValueError("strata and new_strata go together. Pass both, or neither.")
    risks = read_together(as_centred, log_risk=log_risk, new_log_risk=new_log_risk)
    labels, count = None, _MOST_SMOOTHED_STRATA
    if strata is not None:
        labels = read_together(as_codes, strata=strata, new_strata=new_strata)
        if not is_traced(labels) and estimator is not None:
            count = len(np.unique(labels[0]))
        if count > _MOST_SMOOTHED_STRATA:
            raise ValueError(
                f"At most {_MOST_SMOOTHED_STRATA} strata can be presmoothed; got {count:,}. Merge "
                "some, or leave estimator out."
            )
    at, method = in_dtype(sample, as_array("at", at)), as_method("estimator", estimator)
    check_memory(np.size(risks[1]) * at.size * at.dtype.itemsize, "fewer subjects or times at once")
    return _predicted_survival(sample, risks, at, method, labels, count)


@functools.partial(jax.jit, static_argnames="count")
def _predicted_survival(
    sample: Sample,
    risks: tuple[Array, Array],
    at: Array,
    estimator: Estimator | None,
    labels: tuple[Array, Array] | None,
    count: int,
) -> Array:
    sample, log_risk = of_cause(sample), sorted_column(sample, "log_risk", risks[0])
    new, passed = in_dtype(sample, risks[1]), search_sorted(sample.time, at.ravel(), "right")
    is_spoilt = jnp.isnan(jnp.sum(sample.weight * log_risk.clip(-1, 1))) | jnp.isnan(at.ravel())
    if labels is None:
        sample = sample if estimator is None else fit(estimator, sample).presmoothed
        steps = _log_baseline(sample, log_risk, jnp.zeros_like(sample.order))
        baseline = jnp.where(passed == 0, -jnp.inf, steps[passed - 1])[None]
    else:
        if labels[1].shape not in ((), new.shape):
            raise ValueError(f"new_strata must be in shape {new.shape}; got {labels[1].shape}.")
        strata = sorted_strata(sample, labels[0])
        is_spoilt |= jnp.isnan(strata).any()
        sample = _presmoothed_in_strata(estimator, sample, strata, count)
        baseline = _in_new_strata(sample, log_risk, strata, labels[1].ravel(), passed)
    # Beyond a log Λ of 7, S is 0 and its gradient would be 0 times infinity.
    log_hazard = (baseline + new.reshape(-1, 1)).clip(max=7)
    found = jnp.where(is_spoilt[None], jnp.nan, jnp.exp(-jnp.exp(log_hazard)))
    return unless_empty(sample, found).reshape(*new.shape, *at.shape)


def _log_baseline(sample: Sample, log_risk: Array, stratum: Array) -> Array:
    """Breslow's log Λ₀ after each row, restarting in each stratum; −∞ before the first event."""
    is_immune = log_risk == -jnp.inf
    at_risk = with_weight(sample, jnp.where(is_immune, 0, sample.weight))
    total, top = risk_totals(at_risk, jnp.where(is_immune, 0, log_risk))
    steps = divide(sample.weight * sample.event, total)

    def add(earlier: tuple[Array, ...], later: tuple[Array, ...]) -> tuple[Array, ...]:
        """Add two partial sums (factor, log scale, stratum), dropping one of an earlier stratum."""
        is_joined = earlier[2] == later[2]
        scale = jnp.where(is_joined, jnp.maximum(earlier[1], later[1]), later[1])
        first, second = (x[0] * jnp.exp((x[1] - scale).clip(max=0)) for x in (earlier, later))
        return jnp.where(is_joined, first, 0) + second, scale, later[2]

    # A row without a step must not set the scale.
    scale = jnp.where(steps == 0, -jnp.max(top), -top)
    runs: tuple[Array, ...] = steps, scale, stratum
    total, scale, _ = parallel_scan(add, runs)
    return jnp.where(total <= 0, -jnp.inf, jnp.log(jnp.where(total <= 0, 1, total)) + scale)


def _in_new_strata(
    sample: Sample, log_risk: Array, strata: Array, new_strata: Array, passed: Array
) -> Array:
    """log Λ₀ in each of `new_strata` at each time. `passed` counts the sorted rows up to a time."""
    sample, (log_risk, strata) = within_strata(sample, strata, log_risk, strata)
    steps, kind = _log_baseline(sample, log_risk, strata), sample.time.dtype
    if strata.dtype != new_strata.dtype:
        strata, new_strata = strata.astype(kind), new_strata.astype(kind)
    first, stop = (search_sorted(strata, new_strata, x)[:, None] for x in ("left", "right"))
    # Bisect for each stratum's last row up to each time. Its rows are still in time order.
    end = jnp.broadcast_to(first, (len(first), len(passed)))
    for bit in reversed(range(len(strata).bit_length())):
        further = end + (1 << bit)
        is_passed = (further <= stop) & (sample.order[further - 1] < passed[None])
        end = jnp.where(is_passed, further, end)
    present = jnp.append(0 * first[0], cumsum(sample.weight != 0))
    found = jnp.where(end == first, -jnp.inf, steps[end - 1])
    return jnp.where(present[stop] == present[first], jnp.nan, found)


def _presmoothed_in_strata(
    estimator: Estimator | None, sample: Sample, strata: Array, count: int
) -> Sample:
    """The sample with each stratum presmoothed alone. Strata after the first `count` get NaN."""
    if estimator is None:
        return sample
    stratum = jnp.unique(strata, return_inverse=True, size=len(strata))[1].astype(np.int32)

    @jax.checkpoint
    def smooth(number: Array, event: Array) -> Array:
        is_own = stratum == number

        def own_events() -> Array:
            own = reweight(in_time_order(sample), is_own)
            return jnp.where(is_own, fit(estimator, own).presmoothed.event, event)

        return when(is_own.any(), own_events, event)

    unknown = jnp.full_like(sample.event, jnp.nan)
    return with_event(sample, fori_loop(np.int32(0), np.int32(count), smooth, unknown))
