"""The concordance of predicted risks with censored outcomes, in time n log n."""

from __future__ import annotations

from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_ranks, public_jit
from jaxpresmooth._numerics._arithmetic import divide, previous
from jaxpresmooth._numerics._arrays import Array, as_float, scatter, segment_sum
from jaxpresmooth._numerics._loops import map_over, repeat
from jaxpresmooth._numerics._running import cummax, cumsum, cumsum_from_end
from jaxpresmooth._options import check_option
from jaxpresmooth.core._censoring import chance_observed
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import Sample, check_sample, in_dtype, sorted_rows

ConcordanceMethod = Literal["harrell", "uno"]


@public_jit("method", risk=as_ranks)
def concordance(
    sample: Sample,
    risk: ArrayLike,
    *,
    method: ConcordanceMethod = "harrell",
    horizon: ArrayLike | None = None,
) -> Array:
    """The share of comparable pairs in which the one who fails first has the higher risk.

    An event is comparable with each row that is then at risk and has no event at that time. Equal
    risks count as half. Weights, late entry and padding are allowed for. With competing risks, the
    other causes count as censoring. Its gradient in the risks is 0, so it is a score and no loss.

    Args:
        sample: The data, not presmoothed.
        risk: In shape (n,), in the order that `make_sample` was given. Only its ranks matter.
        method: "harrell" counts all pairs alike. "uno" divides by the squared chance of being
            under observation, so that the result does not depend on the censoring.
        horizon: Events after this time are left out. Uno's weights are unstable without one. With
            an array of times there is a value for each.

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
    failing = sample.weight * sample.event
    if method == "uno":
        failing = divide(failing, chance_observed(sample, sample.time) ** 2)
    if horizon is None:
        return _concordant_share(sample, risk, failing)
    return map_over(
        lambda until: _concordant_share(sample, risk, jnp.where(sample.time > until, 0, failing)),
        in_dtype(sample, horizon),
    )


def _concordant_share(sample: Sample, risk: Array, failing: Array) -> Array:
    """The concordance of the sorted rows' risks, where `failing` is the weight of each event."""
    rows = jnp.arange(len(risk), dtype=np.int32)
    # In a tie, events come first. An entry takes back its row's weight from the times before it.
    tie_start = rows if sample._tie_start is None else sample._tie_start
    columns = 2 * tie_start + (sample.event == 0).astype(np.int32), risk, failing, sample.weight
    if sample._entry_row is not None:
        entries = jnp.maximum(2 * sample._entry_row - 1, 0), risk, 0 * failing, -sample.weight
        columns = jax.tree.map(jnp.append, columns, entries)
    order = jnp.lexsort(jax.lax.stop_gradient(columns[:2]))
    stage, risk, failing, weight = (column[order] for column in columns)
    later = cumsum_from_end(segment_sum(weight, stage, 2 * len(rows) + 1))
    pairs = jnp.sum(failing * later[stage + 1])
    is_new = risk != previous(risk, jnp.nan)
    same_stage = is_new | (stage != previous(stage, -1))
    tied = jnp.sum(weight * (_so_far(failing, is_new) - _so_far(failing, same_stage)))
    found = _inversions(stage, failing, weight, (2 * len(rows) - 1).bit_length()) + tied / 2
    return jnp.where(jnp.isnan(risk[-1]), jnp.nan, divide(found, pairs, jnp.nan))


def _so_far(values: Array, is_start: Array) -> Array:
    """The total of the earlier values since the last start."""
    rows, before = jnp.arange(len(values), dtype=np.int32), cumsum(values) - values
    return before - before[cummax(jnp.where(is_start, rows, 0))]


def _inversions(stage: Array, failing: Array, weight: Array, bits: int) -> Array:
    """Σ failingᵢ·weightⱼ over the pairs with j before i, and a later stage for j.

    Such stages first differ in some bit. From the highest bit down, each pass counts the pairs that
    differ there, and then partitions the rows by it, so that those with equal bits stay together.
    """
    rows = jnp.arange(len(stage), dtype=np.int32)

    def count(state: tuple[Array, ...]) -> tuple[Array, ...]:
        total, bit, stage, failing, weight = state
        leading, is_late = stage >> (bit + 1), (stage >> bit) & 1
        late = _so_far(jnp.where(is_late == 1, weight, 0), leading != previous(leading, -1))
        total += jnp.sum(jnp.where(is_late == 1, 0, failing * late))
        ones = cumsum(is_late)
        order = scatter(rows, jnp.where(is_late == 1, len(rows) - ones[-1] + ones - 1, rows - ones))
        return total, bit - 1, stage[order], failing[order], weight[order]

    start: tuple[Array, ...] = 0 * weight[0], jnp.int32(bits - 1), stage, failing, weight
    return repeat(count, start, bits)[0]
