"""Log-likelihoods of predicted hazards: Cox's partial one, and a piecewise-constant hazard's."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_centred, as_codes, public_jit
from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array, namespace
from jaxpresmooth._numerics._loops import when
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._options import check_option
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._risk_sets import over_risk_sets, risk_totals, while_at_risk, within_strata
from jaxpresmooth.core._sample import (
    Sample,
    check_sample,
    in_dtype,
    on_tied_rows,
    pool_ties,
    sorted_column,
    sorted_rows,
    tie_totals,
)

Ties = Literal["efron", "breslow"]


@public_jit("ties", log_risk=as_centred, strata=as_codes)
def partial_likelihood(
    sample: Sample, log_risk: ArrayLike, *, ties: Ties = "efron", strata: ArrayLike | None = None
) -> Array:
    """Cox's log partial likelihood of each row's log relative risk. Negate it for a loss.

    It allows for the sample's weights, late entry and padding, and is 0 without events. With
    competing risks it is the one cause's. Log risks of any size are safe, also in float32. A row
    whose log risk is −∞ adds nothing to any risk set, and its event would be impossible.

    Args:
        sample: The data, not presmoothed.
        log_risk: In shape (n,), in the order that `make_sample` was given.
        ties: "efron" or "breslow". As in R, Efron's method counts a tie's rows, whatever their
            weights.
        strata: A label for each row, in that order too. Rows are compared only within a stratum.

    Returns:
        The sum over the events, as a scalar.

    References:
        R's `survival::coxph`.

    Examples:
        >>> import jax
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import core, inference
        >>> pbc = jps.datasets.pbc()
        >>> sample = core.make_sample(pbc["time"], pbc["status"] == 2)
        >>> def loss(slope):
        ...     return -inference.partial_likelihood(sample, slope * pbc["age"] / 10)
        >>> print(f"{jax.grad(loss)(0.0):.0f}")
        -64
    """
    check_sample(sample)
    check_option("ties", ties, get_args(Ties))
    xp, sample = namespace(sample.time), of_cause(sample)
    log_risk = sorted_column(sample, "log_risk", log_risk)
    if strata is not None:
        sample, log_risk, _ = by_strata(sample, strata, log_risk)
    is_immune = log_risk == -xp.inf
    is_impossible = xp.any(is_immune & (sample.weight * sample.event > 0))
    sample = dataclasses.replace(sample, weight=xp.where(is_immune, 0, sample.weight))
    found = log_likelihood(risk_sets(sample, ties), xp.where(is_immune, 0, log_risk))
    return xp.where(is_impossible, -xp.inf, found)


def sorted_strata(sample: Sample, strata: ArrayLike) -> Array:
    """A caller's `strata`, checked for shape and put in the order of the sample's sorted rows."""
    if np.shape(strata) != sample.time.shape:
        raise ValueError(f"strata must have one number for each row; got {np.shape(strata)}.")
    return sorted_rows(sample, "strata", strata)


def by_strata(sample: Sample, strata: ArrayLike, values: Array) -> tuple[Sample, Array, Array]:
    """The sample ordered by a caller's `strata`, and `values` and the labels in that new order.

    `values` must be in the sample's sorted order. They become NaN where a label is NaN.
    """
    xp, labels = namespace(values), sorted_strata(sample, strata)
    is_unlabelled = xp.isnan(labels).reshape(-1, *[1] * (values.ndim - 1))
    values = xp.where(is_unlabelled, xp.nan, values)
    sample, (values, labels) = within_strata(sample, labels, values, labels)
    return sample, values, labels


class RiskSets(NamedTuple):
    """The denominators of Cox's partial likelihood: sums over risk sets, each stored at a row.

    Breslow's method has one for each time, at its first row. If any events are tied, Efron's has
    one at each event: the kth of d tied events leaves out a share (k − 1)/d of all d.

    Attributes:
        sample: The rows, which may be stratified.
        weight: The exponent of each row's denominator in the likelihood; 0 if it has none.
        gone: The share of the tied events that each denominator leaves out; None for Breslow's.
    """

    sample: Sample
    weight: Array
    gone: Array | None

    def totals(self, values: Array) -> Array:
        """For each denominator, the total of `values` over the rows in its risk set."""
        return self.by_efron(over_risk_sets(self.sample, values), lambda: values)

    def by_efron(self, totals: Array, values: Callable[[], Array]) -> Array:
        """Apply Efron's correction to `totals`, the sums of `values()` over whole risk sets."""
        sample, gone = self.sample, self.gone
        if gone is None:
            return totals
        return when(
            (gone != 0).any(),
            lambda: (
                on_tied_rows(sample, totals) - gone * tie_totals(sample, sample.event * values())
            ),
            totals,
        )

    def transposed(self, values: Array) -> Array:
        """The transpose of `totals`: each row's sum of `values` over the denominators it is in."""
        sample, gone = self.sample, self.gone
        if gone is None:
            return while_at_risk(sample, values)
        is_tied = (gone != 0).any()
        found = while_at_risk(sample, when(is_tied, lambda: pool_ties(sample, values), values))
        return when(
            is_tied, lambda: found - sample.event * tie_totals(sample, gone * values), found
        )


def risk_sets(sample: Sample, ties: Ties) -> RiskSets:
    """The denominators of the partial likelihood, by Efron's or Breslow's method for ties."""
    xp, events = namespace(sample.time), sample.weight * sample.event
    pooled = pool_ties(sample, events)
    if ties == "breslow" or sample._tie_start is None:
        return RiskSets(sample, pooled, None)
    is_event = (events != 0).astype(np.int32)
    earlier = cumsum(is_event) - is_event
    rank, is_event = (
        x.astype(events.dtype) for x in (earlier - earlier[sample._tie_start], is_event)
    )
    share = divide(is_event, tie_totals(sample, is_event))
    weight = xp.where(xp.any(share * rank != 0), share * on_tied_rows(sample, pooled), pooled)
    return RiskSets(sample, weight, share * rank)


def log_likelihood(sets: RiskSets, log_risk: Array) -> Array:
    """Cox's log partial likelihood of finite log risks, in the order of the sample's rows."""
    xp, sample = namespace(log_risk), sets.sample
    events, (total, top) = sample.weight * sample.event, risk_totals(sample, log_risk)
    # Subtracting the log scale `top` first keeps digits that a difference of sums would lose.
    relative = log_risk - top
    total = sets.by_efron(total, lambda: sample.weight * xp.exp(xp.minimum(relative, 1)))
    return xp.sum(events * relative - sets.weight * xp.log(xp.where(total > 0, total, 1)))


@public_jit()
def piecewise_likelihood(sample: Sample, log_hazard: ArrayLike, changes: ArrayLike) -> Array:
    """The log-likelihood of a piecewise-constant hazard that is predicted for each row.

    It is Σ weight·(event·log λ(time) − ∫λ), with the integral from the row's entry to its time.
    With competing risks it is the one cause's.

    Args:
        sample: The data, not presmoothed.
        log_hazard: In shape (n, k), with the rows in the order that `make_sample` was given.
        changes: The k − 1 ascending times at which the hazard changes. The first piece starts at 0,
            the last has no end, and an event at a change is in the piece before it.

    Returns:
        The sum over the rows, as a scalar. It is NaN if the changes do not ascend.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core, inference
        >>> sample, log_hazard = core.make_sample([1, 3], [1, 0]), jnp.zeros((2, 2))
        >>> print(inference.piecewise_likelihood(sample, log_hazard, jnp.array([2])))
        -4.0
    """
    check_sample(sample)
    xp, sample = namespace(sample.time), of_cause(sample)
    changes = in_dtype(sample, changes)
    log_hazard = sorted_rows(sample, "log_hazard", in_dtype(sample, log_hazard))
    if changes.ndim != 1 or log_hazard.shape[1:] != (len(changes) + 1,):
        raise ValueError(
            "log_hazard needs one more column than the vector changes has times; got shapes "
            f"{log_hazard.shape} and {changes.shape}."
        )
    starts, ends = xp.pad(changes, (1, 0)), xp.pad(changes, (0, 1), constant_values=xp.inf)
    entry = 0 * sample.time if sample.entry is None else sample.entry
    exposure = xp.minimum(sample.time[:, None], ends[None]) - xp.maximum(
        entry[:, None], starts[None]
    )
    is_counted = (exposure > 0) & (sample.weight != 0)[:, None]
    expected = xp.maximum(exposure, 0) * xp.exp(
        xp.where(is_counted, log_hazard, log_hazard.clip(max=40))
    )
    own = xp.take_along_axis(log_hazard, search_sorted(changes, sample.time)[:, None], axis=1)[:, 0]
    terms = sample.event * xp.where(xp.isinf(own) & (sample.event == 0), 0, own) - expected.sum(
        axis=1
    )
    return xp.where(xp.all(ends >= starts), xp.sum(sample.weight * terms), xp.nan)
