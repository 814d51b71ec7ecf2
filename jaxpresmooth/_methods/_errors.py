"""The standard error of a classical or kernel estimator, in time and memory linear in n."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth._methods._imputation import known_outcomes
from jaxpresmooth._numerics._arithmetic import divide, root
from jaxpresmooth._numerics._arrays import Array, namespace, segment_max, segment_sum
from jaxpresmooth._numerics._calculus import interpolate
from jaxpresmooth._numerics._loops import map_resamples
from jaxpresmooth._numerics._running import cummax, cumsum
from jaxpresmooth._numerics._sorting import search_sorted
from jaxpresmooth._variance._classical import textbook_variance
from jaxpresmooth._variance._influence import Presmoothing, jump_influence, leverage
from jaxpresmooth._variance._jackknife import (
    cluster_totals,
    jackknife_each,
    jackknife_steps,
    rate_excess,
    variance_at,
    without_clusters,
)
from jaxpresmooth.core._binning import bin_index, merge, time_quantile, unmerged_table
from jaxpresmooth.core._curves import look_up, product_limit
from jaxpresmooth.core._estimands import Estimand
from jaxpresmooth.core._estimator import (
    Estimator,
    as_plain,
    estimand_of,
    is_unsmoothed,
    keeps_events,
    presmoother_of,
    smoothing_of,
)
from jaxpresmooth.core._kernel_sums import kernel_sum, mass_loadings
from jaxpresmooth.core._kernels import Varying, as_kernel, at_bandwidth
from jaxpresmooth.core._make_sample import sample_from_columns
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._presmoother_kinds import NADARAYA_WATSON, OWN
from jaxpresmooth.core._presmoothers import usual_tie_limit
from jaxpresmooth.core._sample import (
    Sample,
    counts_subjects,
    in_dtype,
    just_before,
    known_events,
    squared_weight,
    subject_count,
    subject_weight,
    tie_totals,
    untied_sample,
    with_event,
    with_fixed_subjects,
    with_weight,
    without_padding,
)
from jaxpresmooth.core._table_resampling import (
    Population,
    chunk_keys,
    draw_count,
    resample_table,
    split_resamples,
)

# A user's presmoother gets an unbinned jackknife up to this many rows × times.
_MOST_UNBINNED = 2**24


def has_textbook_variance(estimator: Estimator, sample: Sample) -> bool:
    """Whether Greenwood's or Aalen's formula applies."""
    is_incidence = estimand_of(estimator).is_distribution and sample.cause is not None
    is_plain = presmoother_of(estimator).is_classical and estimator.cause_bandwidth is None
    are_counts = counts_subjects(sample) and sample._cluster is None
    return is_plain and estimand_of(estimator).is_step and are_counts and not is_incidence


def is_linear_smoother(estimator: Estimator) -> bool:
    """Whether `estimator` is classical or plain kernel regression, with closed-form influences."""
    is_constant = not any(
        isinstance(b, Varying) for b in (estimator.presmoothing, estimator.smoothing)
    )
    is_usual = keeps_events(estimator) or presmoother_of(estimator) is NADARAYA_WATSON
    return (
        is_usual
        and is_constant
        and estimator.cause_bandwidth is None
        and estimator.rounding == "none"
    )


def presmoothing_of(estimator: Estimator, sample: Sample) -> Presmoothing | None:
    """The `Presmoothing` of an estimator that `is_linear_smoother`; None if it is classical."""
    if keeps_events(estimator):
        return None
    apart = estimator._rows_apart(sample)
    weight = sample.weight if apart is None else namespace(apart).where(apart, 0, sample.weight)
    bandwidth = in_dtype(sample, cast(Array, estimator.presmoothing))
    return Presmoothing(estimator.presmooth(sample), weight, bandwidth, as_kernel(estimator.kernel))


def _jackknife_variance(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """The infinitesimal jackknife's variance at the vector `at`, in closed form or by autodiff."""
    if not is_linear_smoother(estimator):
        return jackknife_each(estimator, sample, at)
    sample = without_padding(sample) if namespace(at) is np else sample
    estimand, presmoothing = estimand_of(estimator), presmoothing_of(estimator, sample)
    masses = estimand.jumps(sample if presmoothing is None else presmoothing.sample)

    def influence(time: Array) -> Array:
        if estimand.is_step:
            loadings = (sample.time <= time).astype(time.dtype)
        else:
            smoother = (
                in_dtype(sample, cast(Array, smoothing_of(estimator))),
                as_kernel(estimator.kernel),
            )
            loadings = mass_loadings(sample, masses, time, *smoother, estimator.boundary)
        return jump_influence(sample, estimand, loadings, presmoothing)

    return variance_at(influence, sample, at)


def _approximate_variance(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """A linear-time approximation of the variance, whose ratio to the exact one varies slowly."""
    xp = namespace(at)
    smooth, estimand = estimator.presmooth(sample), estimand_of(estimator)
    if not estimand_of(estimator).is_step:
        return _spread_squares(estimator, smooth, _squared_jumps(smooth, estimand), at)
    # A jackknife that holds p̂ fixed misses the binomial variance of the events, so add that.
    own = smooth if estimand.falls else of_cause(smooth)
    noise = squared_weight(own) * own.event * xp.maximum(1 - own.event, 0)
    if estimand.is_distribution and smooth.cause is not None:
        before = just_before(smooth, product_limit(smooth), 1.0)
        hidden = cumsum(noise * divide(before, smooth.at_risk) ** 2)
    else:
        hidden = cumsum(noise * leverage(smooth, estimand) ** 2)
        hidden *= 1 if estimand.is_hazard else product_limit(smooth) ** 2
    return look_up(smooth, jackknife_steps(smooth, estimand) + hidden, at)


def aalen_excess(estimator: Estimator, sample: Sample, at: Array) -> Array:
    """Σ a²/r, by which Aalen's variance of Λ or λ exceeds the jackknife's; 0 for other curves.

    Here a is a hazard increment and r the risk set. The term matters only where few are at risk:
    the jackknife gives an event of the last subject no variance at all.
    """
    xp = namespace(sample.time)
    if not estimand_of(estimator).is_hazard or has_textbook_variance(estimator, sample):
        return xp.zeros_like(at)
    smooth = estimator.presmooth(sample)
    steps = estimand_of(estimator).jumps(smooth)
    squares = steps * tie_totals(smooth, steps) * divide(subject_weight(smooth), smooth.at_risk)
    if estimand_of(estimator).is_step:
        return look_up(smooth, cumsum(squares), at)
    return _spread_squares(estimator, smooth, squares, at)


def _spread_squares(estimator: Estimator, sample: Sample, squares: Array, at: Array) -> Array:
    """Approximately Σ `squares`·K_b² at `at`. K(0)·K replaces K², since its sums are cheaper."""
    kernel = as_kernel(estimator.kernel)

    def spread(points: Array, bandwidth: Array) -> Array:
        sums = kernel_sum(sample, squares, points, bandwidth, kernel=kernel)
        return sums.clip(0) * kernel(namespace(at).zeros_like(bandwidth)) / bandwidth

    return at_bandwidth(spread, at, smoothing_of(estimator))


def _squared_jumps(sample: Sample, estimand: Estimand) -> Array:
    """The expected square of each row's jump, if each subject has an event with probability p̂."""
    return divide(estimand.jumps(sample) ** 2, of_cause(sample).event * subject_count(sample))


def binned_rows(sample: Sample, bins: int) -> tuple[Sample, Array]:
    """A small binned copy of `sample` for work that is quadratic in n, and the times of its bins.

    The copy has one row for each outcome in each bin of times. With late entry, a row takes the
    entry of whichever of its subjects exits first.
    """
    xp = namespace(sample.time)
    table = unmerged_table(sample)
    index = bin_index(table, bins, time_quantile(sample, xp.asarray(0.8, sample.time.dtype)))
    times = cummax(merge(table, index, bins).time)
    outcome, outcomes = _outcomes(sample)
    cell, cells = index * outcomes + outcome, bins * outcomes

    weight, event_weight, squares = (
        segment_sum(values, cell, cells)
        for values in (sample.weight, sample.weight * sample.event, squared_weight(sample))
    )
    time, entry = xp.repeat(times, outcomes), None
    if sample.entry is not None:
        rows = xp.arange(len(cell), dtype=cell.dtype)
        negated = xp.where(sample.weight != 0, -rows, -rows[-1])
        first = -segment_max(negated, cell, cells).clip(-rows[-1]).astype(rows.dtype)
        entry = xp.minimum(sample.entry[first], time * (1 - 4 * xp.finfo(time.dtype).eps))
    cause = None
    if sample.cause is not None:
        of_cause = segment_sum(sample.weight * sample.event * sample.cause, cell, cells)
        cause = divide(of_cause, event_weight)
    event = divide(event_weight, weight)
    small = sample_from_columns(
        time, event, weight, entry, cause, weight_kind="frequency", assume_sorted=True
    )
    return dataclasses.replace(
        small, _subject_weight=divide(squares, weight), _lattice=sample._lattice
    ), times


def _for_binned_rows(estimator: Estimator, small: Sample) -> Estimator:
    """`estimator` with a `tie_limit` high enough that ordinary bins of `small` are presmoothed."""
    if estimator.tie_limit is None:
        return estimator
    limit = namespace(small.time).maximum(estimator.tie_limit, usual_tie_limit(small))
    return dataclasses.replace(estimator, tie_limit=limit)


def _outcomes(sample: Sample) -> tuple[Array, int]:
    """An integer code for each row's outcome (event and cause), and the number of codes."""
    xp = namespace(sample.time)

    def no_yes_or_unknown(column: Array) -> Array:
        return xp.where(xp.isnan(column), 2, (column > 0.5).astype(xp.int32))

    outcome = no_yes_or_unknown(sample.event)
    if sample.cause is None:
        return outcome, 3
    by_cause = no_yes_or_unknown(sample.cause)
    return xp.where((outcome == 1) & (by_cause > 0), 2 + by_cause, outcome), 5


def resampled_curves(
    key: Array,
    estimator: Estimator,
    sample: Sample,
    at: Array,
    resamples: int,
    bins: int | None,
    cost: int = 0,
) -> Array:
    """The estimate at `at`, a row for each resample. `cost` is one fit's extra memory, in rows."""
    draw = (
        _subject_resampler(estimator, sample, bins)
        if sample._cluster is None
        else _cluster_resampler(sample)
    )
    rows = len(sample.time) + cost
    keys = chunk_keys(key, jnp.int32(0), resamples, resamples)[0]
    batch = split_resamples(resamples, rows, "cpu")[1]
    return map_resamples(lambda key: estimator(draw(key), at), keys, cpu_batch=batch)


def _subject_resampler(
    estimator: Estimator, sample: Sample, bins: int | None
) -> Callable[[Array], Sample]:
    """A function from a key to a resample of subjects, whose events are redrawn from p̂.

    A subject keeps its entry, its weight and an unknown event. With causes it keeps its outcome.
    """
    presmoother = presmoother_of(estimator)
    # Events cannot be redrawn from IPW's values, which are not probabilities, from given ones,
    # which are not data, or from a user's, whose model may be wrong.
    can_redraw = (presmoother.estimates_p and presmoother is not OWN) or presmoother.is_classical
    keeps_events = not can_redraw or sample.cause is not None
    # Only with rounding="none" are the presmoothed events sure to be probabilities.
    plain = dataclasses.replace(as_plain(estimator), rounding="none")
    probability = known_events(sample)[0] if keeps_events else plain.presmooth(sample).event
    subjects = dataclasses.replace(sample, weight=subject_count(sample), event=probability)
    population = Population(subjects, None, None, draw_count(jnp.sum(subjects.weight), bins))

    def draw(key: Array) -> Sample:
        drawn = resample_table(key, population)
        event = jnp.where(keeps_events | jnp.isnan(sample.event), sample.event, drawn.event)
        weight = drawn.weight * subject_weight(sample)
        return with_weight(with_event(with_fixed_subjects(sample), event), weight)

    return draw


def _cluster_resampler(sample: Sample) -> Callable[[Array], Sample]:
    """A function from a key to a resample of whole clusters, with their events as observed."""
    present = (cluster_totals(sample, jnp.ones_like(sample.time)) != 0).astype(sample.time.dtype)
    clusters = untied_sample(sample.time, jnp.zeros_like(present), present, None)
    population = Population(clusters, None, None, draw_count(jnp.sum(present), None))

    def draw(key: Array) -> Sample:
        counts = resample_table(key, population).weight[sample._cluster]
        return with_weight(with_fixed_subjects(sample), sample.weight * counts)

    return draw


@functools.partial(jax.jit, static_argnames=("resamples", "bins"))
def kernel_error(
    estimator: Estimator,
    sample: Sample,
    at: Array,
    key: Array | None,
    resamples: int,
    bins: int | None,
) -> Array:
    """The standard error at `at`: in closed form or by the jackknife; with `key`, by bootstrap."""

    def exact(estimator: Estimator, sample: Sample, at: Array) -> Array:
        if key is None:
            return _jackknife_variance(estimator, sample, at)
        curves = resampled_curves(key, estimator, sample, at, resamples, bins)
        return jnp.var(curves - curves[:1], axis=0, ddof=1)

    # A user's presmoother may treat bins unlike rows, so bin only where that saves much time.
    if presmoother_of(estimator) is OWN and at.size * len(sample.time) <= _MOST_UNBINNED:
        bins = None
    steps = None if key is not None else _closed_form(estimator, sample)
    if steps is not None:
        variance = look_up(sample, steps, at)
    elif _needs_binning(sample, bins) and (key is None or sample._cluster is None):
        variance = _by_bins(exact, estimator, without_clusters(sample), at.ravel(), bins)
        variance = _with_clusters(variance, estimator, sample, at.ravel())
    elif estimand_of(estimator).is_step and at.size > len(sample.time):
        variance = look_up(sample, exact(estimator, sample, sample.time), at)
    else:
        variance = exact(estimator, sample, at.ravel())
    return root(variance).reshape(at.shape)


def binned_if_large(
    estimator: Estimator, sample: Sample, bins: int | None
) -> tuple[Estimator, Sample]:
    """`estimator` and `sample`, binned if there are more than `bins` rows and no clusters."""
    if not (bins and _needs_binning(sample, bins) and sample._cluster is None):
        return estimator, sample
    small = binned_rows(sample, bins)[0]
    return _for_binned_rows(estimator, small), small


def _with_clusters(variance: Array, estimator: Estimator, sample: Sample, at: Array) -> Array:
    """Correct a binned `variance` for clusters, by their effect on the classical curve."""
    if sample._cluster is None:
        return variance
    known, estimand = known_outcomes(estimator, sample), estimand_of(estimator)
    if not estimand.is_step:
        return variance + rate_excess(known, estimand)(at) * estimator(sample, at) ** 2
    together, apart = (jackknife_steps(rows, estimand) for rows in (known, without_clusters(known)))
    return variance * look_up(sample, divide(together, apart, 1.0), at, 1.0)


def _closed_form(estimator: Estimator, sample: Sample) -> Array | None:
    """The variance after each row of a step curve without presmoothing; None for other curves."""
    if has_textbook_variance(estimator, sample):
        return textbook_variance(sample, estimand_of(estimator))
    return jackknife_steps(sample, estimand_of(estimator)) if is_unsmoothed(estimator) else None


def _needs_binning(sample: Sample, bins: int | None) -> bool:
    """Whether the sample is too large for work that is quadratic in its rows."""
    return bins is not None and len(sample.time) > bins


def _by_bins(
    exact: Callable[[Estimator, Sample, Array], Array],
    estimator: Estimator,
    sample: Sample,
    at: Array,
    bins: int | None,
) -> Array:
    """The variance of a large sample: `_approximate_variance`, calibrated on a binned copy.

    The calibration is the ratio of `exact` to the approximation, both on the binned copy. The
    errors of binning, which are large in the tails, cancel in that ratio.
    """
    xp = namespace(at)
    assert bins is not None
    small, times = binned_rows(sample, bins)
    is_step = estimand_of(estimator).is_step
    knots = xp.maximum(at, times[0]) if is_step else at
    knots = times if len(at) > bins else knots
    condensed = _for_binned_rows(estimator, small), small, knots
    ratio = divide(exact(*condensed), _approximate_variance(*condensed), 1.0)
    if len(at) > bins:
        last_passed = xp.maximum(search_sorted(times, at, side="right") - 1, 0)
        ratio = ratio[last_passed] if is_step else interpolate(at, times, ratio)
    return ratio * _approximate_variance(estimator, sample, at)
