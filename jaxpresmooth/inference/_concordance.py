"""How well predicted risks rank censored outcomes: the concordance and the AUC, in time n log n."""

from __future__ import annotations

from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_array, as_codes, as_ranks, public_jit
from jaxpresmooth._numerics._arithmetic import as_probability, divide, dot, previous
from jaxpresmooth._numerics._arrays import Array, as_float, scatter, segment_sum
from jaxpresmooth._numerics._loops import map_over, repeat
from jaxpresmooth._numerics._running import cummax, cumsum, cumsum_from_end, from_zero
from jaxpresmooth._numerics._sorting import argsort, search_sorted
from jaxpresmooth._options import check_option
from jaxpresmooth.core._censoring import (
    CensoringModel,
    Checked,
    case_weights,
    chance_observed,
    evaluate_censoring,
)
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._risk_sets import survival_in_strata
from jaxpresmooth.core._sample import Sample, check_sample, in_dtype, sorted_rows
from jaxpresmooth.core._status import Status, worst_status
from jaxpresmooth.inference._likelihoods import by_strata

ConcordanceMethod = Literal["harrell", "uno"]


@public_jit("method", risk=as_ranks, strata=as_codes)
def concordance(
    sample: Sample,
    risk: ArrayLike,
    *,
    method: ConcordanceMethod = "harrell",
    horizon: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> Array:
    """The share of comparable pairs in which the one who fails first has the higher risk.

    An event is comparable with each row that is then at risk and has no event at that time. Equal
    risks count as half. Weights, late entry and padding are allowed for. With competing risks, the
    other causes count as censoring. Its gradient in the risks is 0, so it cannot serve as a loss.

    Args:
        sample: The data, not presmoothed.
        risk: In shape (n,), in the order that `make_sample` was given. Only its ranks matter.
        method: "harrell" counts all pairs alike. "uno" divides by the squared chance of being
            under observation, so that the result does not depend on the censoring.
        horizon: Events after this time are left out. Uno's weights are unstable without one. With
            an array of times there is a value for each.
        strata: A label for each row, in that order too. Only pairs within a stratum count, and
            Uno's weights come from its own censoring.

    Returns:
        A scalar, or an array in the shape of `horizon`. It is NaN if no pair is comparable.

    References:
        R's `survival::concordance`, with `reverse = TRUE`, and for Uno's `timewt = "n/G2"`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import core, inference
        >>> pbc = jps.datasets.pbc()
        >>> sample = core.make_sample(pbc["time"], pbc["status"] == 2)
        >>> print(f"{inference.concordance(sample, pbc['age']):.3f}")
        0.616
    """
    check_sample(sample)
    check_option("method", method, get_args(ConcordanceMethod))
    # The risks keep their own precision, which may be higher than the sample's.
    sample, risk = of_cause(sample), sorted_rows(sample, "risk", as_float(risk))
    if risk.ndim != 1:
        raise ValueError(f"risk must be a vector with one number for each row; got {risk.shape}.")
    if strata is not None:
        sample, risk, strata = by_strata(sample, strata, risk)
    failing = sample.weight * sample.event
    if method == "uno":
        failing = divide(failing, _chance_observed(sample, strata) ** 2)

    def until(time: Array) -> Array:
        return _concordant_share(sample, risk, jnp.where(sample.time > time, 0, failing), strata)

    return map_over(until, in_dtype(sample, jnp.inf if horizon is None else horizon))


def _chance_observed(sample: Sample, strata: Array | None) -> Array:
    """Each row's chance of being under observation at its time: r/(n·S), within its stratum."""
    if strata is None:
        return chance_observed(sample, sample.time)
    stratum = cumsum(strata != jnp.roll(strata, 1)) % len(strata)
    size = segment_sum(sample.weight, stratum, len(strata))[stratum]
    return divide(sample.at_risk, size * survival_in_strata(sample, stratum))


def _concordant_share(sample: Sample, risk: Array, failing: Array, strata: Array | None) -> Array:
    """The concordance of `risk`, where `failing` is each row's weight as an event.

    Each row gets an integer stage that orders the times, with events before censorings in a tie. An
    event is comparable with all rows at later stages. Once the rows are sorted by risk, the
    concordant pairs are therefore the inversions of the stages.
    """
    rows = jnp.arange(len(risk), dtype=np.int32)
    # A late entry is an extra row of negative weight, which cancels its row at earlier stages.
    tie_start = rows if sample._tie_start is None else sample._tie_start
    columns = 2 * tie_start + (sample.event == 0).astype(np.int32), risk, failing, sample.weight
    if sample._entry_row is not None:
        entries = jnp.maximum(2 * sample._entry_row - 1, 0), risk, 0 * failing, -sample.weight
        columns = jax.tree.map(jnp.append, columns, entries)
    # Sorting by stratum first means that no pair across strata is counted and then cancelled.
    within = [] if strata is None else [jnp.tile(strata, 2)]
    order = jnp.lexsort(jax.lax.stop_gradient([*columns[:2], *within]))
    stage, risk, failing, weight = (column[order] for column in columns)
    later = cumsum_from_end(segment_sum(weight, stage, 2 * len(rows) + 1))
    pairs = jnp.sum(failing * later[stage + 1])
    is_new = risk != previous(risk, jnp.nan)
    for stratum in within:
        is_new |= stratum[order] != jnp.roll(stratum[order], 1)
    same_stage = is_new | (stage != previous(stage, -1))
    tied = jnp.sum(weight * (_total_in_run(failing, is_new) - _total_in_run(failing, same_stage)))
    found = _inversions(stage, failing, weight, (2 * len(rows) - 1).bit_length()) + tied / 2
    return jnp.where(jnp.isnan(risk).any(), jnp.nan, divide(found, pairs, jnp.nan))


def _total_in_run(values: Array, is_start: Array) -> Array:
    """For each row, the total of the earlier `values` in its run. `is_start` marks new runs."""
    rows, before = jnp.arange(len(values), dtype=np.int32), cumsum(values) - values
    return before - before[cummax(jnp.where(is_start, rows, 0))]


def _inversions(stage: Array, failing: Array, weight: Array, bits: int) -> Array:
    """Σ failingᵢ·weightⱼ over the pairs in which row j comes before row i but has a later `stage`.

    This is a radix sort of the stages, which have at most `bits` bits. From the highest bit down,
    each pass counts the pairs whose stages first differ in that bit, and then partitions the rows
    by it, so that rows with equal leading bits stay together.
    """
    rows = jnp.arange(len(stage), dtype=np.int32)

    def count(state: tuple[Array, ...]) -> tuple[Array, ...]:
        total, bit, stage, failing, weight = state
        leading, is_late = stage >> (bit + 1), (stage >> bit) & 1
        late = _total_in_run(jnp.where(is_late == 1, weight, 0), leading != previous(leading, -1))
        total += jnp.sum(jnp.where(is_late == 1, 0, failing * late))
        ones = cumsum(is_late)
        order = scatter(rows, jnp.where(is_late == 1, len(rows) - ones[-1] + ones - 1, rows - ones))
        return total, bit - 1, stage[order], failing[order], weight[order]

    start: tuple[Array, ...] = 0 * weight[0], jnp.int32(bits - 1), stage, failing, weight
    return repeat(count, start, bits)[0]


def auc(
    sample: Sample, risk: ArrayLike, at: ArrayLike, *, censoring: CensoringModel | None = None
) -> Checked:
    """The cumulative/dynamic area under the ROC curve at each time, allowing for censoring.

    It is the chance that one who has had the event by then has a higher risk than one who has not.
    Equal risks count as half, and each row has its weight from `core.censoring_weights`. With
    competing risks, those who left by another cause have not had the event.

    Args:
        sample: The data, not presmoothed.
        risk: In shape (n,), in the order that `make_sample` was given; or with the shape of `at`
            after that, for risks that change with time, such as 1 − `predicted_survival`. Only
            their ranks matter.
        at: Times, in any shape.
        censoring: Another sample to estimate the censoring from, such as a training set; or your
            own model of it, as a function that `core.censoring_weights` describes.

    Returns:
        A named tuple of the `value` and a `status`, each in the shape of `at`. The value is NaN
        with `NO_EVENTS` before the first event, with `PAST_FOLLOW_UP` once nobody is left, and with
        `INVALID_ARGUMENT` if a risk is NaN. Other statuses are those of `core.censoring_weights`.

    References:
        Uno and others (2007); scikit-survival's `cumulative_dynamic_auc`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import core, inference
        >>> pbc = jps.datasets.pbc()
        >>> sample = core.make_sample(pbc["time"], pbc["status"] == 2)
        >>> print(f"{inference.auc(sample, pbc['age'], 1826).value:.2f}")
        0.63
    """
    check_sample(sample)
    at = in_dtype(sample, as_array("at", at))
    return _auc(sample, risk, at, evaluate_censoring(censoring, sample, at))


@public_jit(risk=as_ranks)
def _auc(sample: Sample, risk: ArrayLike, at: Array, censoring: Sample | Array | None) -> Checked:
    risk = sorted_rows(sample, "risk", as_float(risk))
    if risk.shape[1:] not in ((), at.shape):
        raise ValueError(
            "risk must have a number for each row, or one for each row and time, in shape "
            f"{(len(risk), *at.shape)}; got {risk.shape}."
        )
    failed, spared, status = case_weights(sample, at.ravel(), censoring)
    cases, controls = (sample.weight[:, None] * x for x in (failed, spared))
    # Risks that are the same at all times are sorted once.
    axes = None if risk.ndim == 1 else 1, 1, 1
    risk = risk if risk.ndim == 1 else risk.reshape(len(risk), -1)
    value, lacking = jax.vmap(_area, axes)(risk, cases, controls)
    return Checked(value.reshape(at.shape), jnp.maximum(status, lacking).reshape(at.shape))


def _area(risk: Array, cases: Array, controls: Array) -> tuple[Array, Array]:
    """The AUC of `risk` and a status, given each row's weight in the `cases` and `controls`."""
    order = argsort(risk)
    risk, cases, below = risk[order], cases[order], from_zero(controls[order])
    lower, not_higher = (below[search_sorted(risk, risk, side)] for side in ("left", "right"))
    is_nan, pairs = jnp.isnan(risk[-1]), jnp.sum(cases) * below[-1]
    status = worst_status(
        (jnp.sum(cases) == 0, Status.NO_EVENTS),
        (below[-1] == 0, Status.PAST_FOLLOW_UP),
        (is_nan, Status.INVALID_ARGUMENT),
    )
    area = as_probability(divide(dot(cases, lower + not_higher) / 2, pairs, jnp.nan))
    return jnp.where(is_nan, jnp.nan, area), status
