"""The package's one resampler: subjects or clusters drawn with replacement, by four schemes.

A resample is new weights on the sample's own rows, so nothing is sorted again. Only the smoothed
scheme, which moves the times, makes new rows.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_codes
from jaxpresmooth._numerics._arithmetic import divide, root
from jaxpresmooth._numerics._arrays import (
    Array,
    PyTree,
    is_traced,
    scatter,
    segment_sum,
    stop_gradient,
)
from jaxpresmooth._numerics._devices import by_platform
from jaxpresmooth._numerics._loops import when
from jaxpresmooth._numerics._multinomial import multinomial
from jaxpresmooth._numerics._running import from_zero
from jaxpresmooth._numerics._sharding import fori_loop
from jaxpresmooth._numerics._sorting import argsort, bisect
from jaxpresmooth._options import check_option
from jaxpresmooth.core._binning import time_quantile
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._lattice import guess_lattice
from jaxpresmooth.core._make_sample import sample_from_columns, some_rows, sorted_again
from jaxpresmooth.core._missing import dikta_events, of_cause
from jaxpresmooth.core._presmoothers import (
    is_point_mass,
    presmooth_apart,
    rule_of_thumb_presmoothing,
    usual_tie_limit,
)
from jaxpresmooth.core._sample import (
    Sample,
    in_dtype,
    sorted_rows,
    subject_count,
    subject_weight,
    weighted_range,
    with_event,
    with_fixed_subjects,
    with_weight,
)

Scheme = Literal["cases", "presmoothed", "smoothed", "multiplier"]
_Counts = TypeVar("_Counts")
# Adds a batch of drawn subjects to the counts. After the counts it takes, for each subject, the
# row, a uniform number that decides the outcome, and 1 if the draw counts or 0 if it is surplus.
Tally = Callable[[_Counts, Array, Array, Array], _Counts]

# Subjects are drawn in blocks of a fixed size, so that padding cannot change who is drawn. An
# accelerator takes several blocks in one step.
_BLOCK, _BLOCKS_AT_ONCE = 64, 16
_MOST_SUBJECTS = 2**30
# The smoothed scheme's noise, as a share of Silverman's bandwidth. From 0.5 to 1 does equally well.
_JITTER = 0.75


def uniforms(key: Array, block: Array | int) -> Array:
    """Two uniform numbers for each subject in a block: one picks the row, one the event."""
    return _as_uniform(jax.random.bits(jax.random.fold_in(key, block), (2, _BLOCK), jnp.uint32))


def _as_uniform(bits: Array) -> Array:
    return (bits >> 8).astype(jnp.float32) * 2.0**-24


def as_threefry(key: Array) -> Array:
    """`key` as a typed Threefry key. Under `vmap`, rbg keys would draw all from the first key."""
    if not hasattr(key, "dtype"):
        raise TypeError(f"key must be a JAX key, such as jax.random.key(0); got {key!r}.")
    if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key)
    if jax.random.key_impl(key) == "threefry2x32":
        return key
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="threefry2x32")


def draw_subjects(
    key: Array, cumulative: Array, draws: Array, tally: Tally[_Counts], counts: _Counts
) -> _Counts:
    """Draw `draws` subjects with replacement, and add them to `counts` with `tally`.

    `cumulative` is the running total of the weights of the table's rows.
    """

    def in_steps(blocks: int, *, unroll: bool) -> _Counts:
        def add(step: Array, so_far: _Counts) -> _Counts:
            numbers = step * blocks + jnp.arange(blocks, dtype=step.dtype)
            drawn = jax.vmap(uniforms, (None, 0), 1)(key, numbers)
            share, chance = drawn.reshape(2, -1).astype(cumulative.dtype)
            subject = step * len(share) + jnp.arange(len(share), dtype=step.dtype)
            row = bisect(cumulative[:-1], share * cumulative[-1], "right", unroll=unroll)
            return tally(so_far, row, chance, (subject < draws).astype(share.dtype))

        return fori_loop(jnp.int32(0), -(-draws // (blocks * _BLOCK)), add, counts)

    return by_platform(
        lambda: in_steps(1, unroll=False), lambda: in_steps(_BLOCKS_AT_ONCE, unroll=True)
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Plan:
    """What all resamples of a sample share. A unit is a cluster, or else a row.

    Attributes:
        sample: The data, with weights of NaN if they cannot be resampled as asked.
        subjects: The number of subjects in each unit: 1 or 0, unless frequency weights say more.
        stratum: Each unit's stratum, numbered from 0; None without strata.
        order: The units' indices, sorted by stratum, with the empty units last.
        sizes: How many subjects each stratum has, as integers; 0 if the sample is invalid.
        chances: For redrawn outcomes, each row's chance of any event, and of the studied cause.
        jitter: For the smoothed scheme, each row's noise scale, centre and shrinkage; and the
            period of rounded times.
        scheme: "cases", "presmoothed", "smoothed" or "multiplier".
        are_single: Whether no unit has several subjects; None if that is not known when tracing.
    """

    sample: Sample
    subjects: Array
    stratum: Array | None
    order: Array
    sizes: Array
    chances: tuple[Array, Array] | None
    jitter: tuple[Array, ...] | None
    scheme: Scheme = dataclasses.field(metadata={"static": True})
    are_single: bool | None = dataclasses.field(metadata={"static": True})

    def of_rows(self, of_units: Array) -> Array:
        """Per-unit values as per-row values: each row takes its cluster's, or its own."""
        return of_units if self.sample._cluster is None else of_units[self.sample._cluster]

    def stratum_totals(self, values: Array) -> Array:
        """For each unit, the sum of per-unit `values` over its stratum."""
        return _stratum_totals(self.stratum, values)


def _stratum_totals(stratum: Array | None, values: Array) -> Array:
    if stratum is None:
        return jnp.sum(values) + 0 * values
    return segment_sum(values, stratum, len(values))[stratum]


def make_plan(
    sample: Sample,
    scheme: Scheme,
    strata: ArrayLike | None,
    presmoothing: ArrayLike | None,
    covariates: PyTree = None,
) -> Plan:
    """The `Plan` for a bootstrap. A bad request raises, or under `jit` makes every resample NaN.

    `strata` is in the order that `make_sample` was given, and `covariates` in the sample's own.
    """
    redraws = check_option("scheme", scheme, get_args(Scheme)) in ("presmoothed", "smoothed")
    if redraws and sample._cluster is not None:
        raise ValueError(
            f"scheme={scheme!r} is not supported with clusters, whose dependence redrawn events "
            "would lose. Use 'cases' or 'multiplier'."
        )
    if redraws and covariates is not None and strata is None:
        raise ValueError(_CUTS_THE_LINK.format(scheme))
    if presmoothing is not None and not redraws:
        raise ValueError(f"scheme={scheme!r} redraws no events, so it takes no presmoothing.")
    labels = None if strata is None else as_codes("strata", strata)
    plan, faults = _plan(sample, labels, presmoothing, covariates if redraws else None, scheme)
    if is_traced(faults):
        return plan
    are_several, spans_strata, are_too_many, covariates_vary, lacks_stratum = faults
    if lacks_stratum:
        raise ValueError("strata has a NaN. Give every row with weight a label.")
    if covariates_vary:
        raise ValueError(_CUTS_THE_LINK.format(scheme))
    if spans_strata:
        raise ValueError(
            "A cluster has rows in several strata. Leave strata= out: it is drawn whole."
        )
    if are_several and scheme == "smoothed":
        raise ValueError(
            "scheme='smoothed' is not supported with frequency weights above 1, as it gives "
            "each subject a time of its own. Repeat the rows, or use 'presmoothed'."
        )
    if are_too_many:
        raise ValueError("The weights count too many subjects to draw. Use scheme='multiplier'.")
    return dataclasses.replace(plan, are_single=not are_several)


_CUTS_THE_LINK = (
    "scheme={!r} draws events from their time alone, which cuts their link to any covariates that "
    "vary within a stratum. Use 'cases'; or for groups, pass them as strata= too."
)


@functools.partial(jax.jit, static_argnames="scheme")
def _plan(
    sample: Sample,
    strata: Array | None,
    presmoothing: ArrayLike | None,
    constants: PyTree,
    scheme: Scheme,
) -> tuple[Plan, tuple[Array, ...]]:
    """The `Plan`, and flags for `make_plan` to check. `constants` must not vary in a stratum."""
    n, dtype, cluster = len(sample.time), sample.time.dtype, sample._cluster
    subjects, stratum, spans_strata = stop_gradient(subject_count(sample)), None, jnp.bool(False)
    lacks_stratum = jnp.bool(False)
    if strata is not None:
        labels = sorted_rows(sample, "strata", strata)
        if labels.ndim != 1:
            raise ValueError(f"strata must have one label for each row; got shape {labels.shape}.")
        lacks_stratum = jnp.any(jnp.isnan(labels))
        stratum = jnp.unique(labels, return_inverse=True, size=n)[1].astype(np.int32)
    if cluster is not None:
        if stratum is not None:
            of_rows = jnp.where(subjects > 0, stratum, 0)
            stratum = jnp.zeros_like(of_rows).at[cluster].max(of_rows)
            spans_strata = jnp.any((stratum[cluster] != of_rows) & (subjects > 0))
        subjects = (segment_sum(subjects, cluster, n) > 0).astype(dtype)
    are_several = jnp.any((subjects != 0) & (jnp.abs(subjects - 1) > 1e-4))
    subjects = jnp.where(are_several, subjects, jnp.round(subjects))
    are_too_many = (jnp.sum(subjects) > _MOST_SUBJECTS) & (scheme != "multiplier")
    vary = jnp.bool(False) if stratum is None else _vary_within(stratum, subjects > 0, constants)
    is_invalid = (
        lacks_stratum | spans_strata | are_too_many | vary | (are_several & (scheme == "smoothed"))
    )
    spoilt = jnp.where(is_invalid | jnp.isnan(jnp.sum(sample.weight)), jnp.nan, 1).astype(dtype)

    order = argsort(jnp.where(subjects > 0, 0 if stratum is None else stratum, n).astype(dtype))
    # A float32 cannot count past 2²⁴, so the whole parts are added as integers.
    whole, fraction = jnp.divmod(jnp.where(spoilt == 1, subjects, 0), 1)
    parts = (
        jnp.sum(x, dtype=x.dtype)[None] if stratum is None else segment_sum(x, stratum, n)
        for x in (whole.astype(np.int32), fraction)
    )
    sizes = sum(jnp.round(x).astype(np.int32) for x in parts)
    chances = jitter = None
    if scheme in ("presmoothed", "smoothed"):
        chances = _event_chances(*jax.lax.stop_gradient((sample, stratum, presmoothing)))
    if scheme == "smoothed":
        jitter = _jitter(jax.lax.stop_gradient(sample), stratum)
    sample = dataclasses.replace(sample, weight=sample.weight * spoilt)
    plan = Plan(sample, subjects, stratum, order, sizes, chances, jitter, scheme, None)
    return plan, (are_several, spans_strata, are_too_many, vary, lacks_stratum)


def _vary_within(stratum: Array, is_present: Array, columns: PyTree) -> Array:
    """Whether any of the columns differs between two present rows of one stratum."""
    rows = jnp.arange(len(stratum), dtype=np.int32)
    last = jnp.zeros_like(rows).at[stratum].max(jnp.where(is_present, rows, 0))
    other = jnp.where(is_present, last[stratum], rows)
    alike = [jnp.array_equal(x, x[other], equal_nan=True) for x in jax.tree.leaves(columns)]
    return ~jnp.all(jnp.array(alike, bool))


def _event_chances(
    sample: Sample, stratum: Array | None, bandwidth: ArrayLike | None
) -> tuple[Array, Array]:
    """Each row's p̂ of any event and of the studied cause, from its stratum's known outcomes."""
    is_unknown = jnp.isnan(of_cause(sample).event)
    known = with_event(sample, jnp.where(is_unknown, jnp.nan, sample.event))
    if bandwidth is None:
        bandwidth = rule_of_thumb_presmoothing(sample, as_kernel("biweight"))
        if stratum is not None:
            bandwidth *= (jnp.max(stratum) + 1).astype(sample.time.dtype) ** (1 / 3)
    apart = is_point_mass(sample, usual_tie_limit(sample))
    if stratum is not None:  # Lay the strata far apart in time, so that no window spans two.
        span = 2 * weighted_range(sample, sample.time)[1] + 1e-30
        time = jnp.minimum(sample.time / span, 0.5) + 2 * stratum.astype(span.dtype)
        columns = time, known.event, sample.weight, None, sample.cause
        known = sample_from_columns(*columns, weight_kind="frequency", assume_sorted=False)
        bandwidth, apart = jnp.minimum(bandwidth / span, 1.5), apart[known.order]
    width = jnp.asarray(bandwidth, sample.time.dtype)
    smooth = presmooth_apart(
        lambda x: dikta_events(x, width), known, dikta_events(known, 0.0), apart
    )
    found = smooth.event, of_cause(smooth).event
    return found if stratum is None else jax.tree.map(lambda x: scatter(x, known.order), found)


def _jitter(sample: Sample, stratum: Array | None) -> tuple[Array, ...]:
    """The smoothed scheme's per-row noise scale, centre and shrinkage, and the times' period.

    The scale follows Silverman's rule. Shrinking to the stratum's mean keeps the times' variance.
    """
    weight = jnp.where(is_point_mass(sample, usual_tie_limit(sample)), 0, sample.weight)
    size = _stratum_totals(stratum, weight)
    centre = divide(_stratum_totals(stratum, weight * sample.time), size)
    deviation = root(divide(_stratum_totals(stratum, weight * (sample.time - centre) ** 2), size))
    lower, upper = (time_quantile(sample, in_dtype(sample, q)) for q in (0.25, 0.75))
    spread = jnp.where(upper > lower, jnp.minimum(deviation, (upper - lower) / 1.34), deviation)
    # A point mass, such as the end of a study, stays where it is.
    scale = jnp.where(weight != 0, _JITTER * 0.9 * spread * jnp.maximum(size, 1) ** -0.2, 0)
    shrinkage = (1 + divide(scale, deviation) ** 2) ** -0.5
    return scale, centre, shrinkage, guess_lattice(sample, "auto").period


def draw(key: Array, plan: Plan) -> tuple[Sample, Array | None]:
    """One resample; and for the smoothed scheme each row's source in `plan.sample`, else None."""
    sample = plan.sample
    if plan.scheme == "smoothed":
        return _smoothed_resample(key, plan)
    if plan.scheme == "multiplier":
        return _multiplier_resample(key, plan), None
    counts = _draw_counts(key, plan) if plan.are_single is False else _count_singles(key, plan)
    if plan.are_single is None:
        are_several = jnp.any(plan.subjects != jnp.minimum(jnp.round(plan.subjects), 1))
        counts = when(are_several, lambda: _draw_counts(key, plan), counts)
    found = with_subjects(plan, counts[0])
    return found if plan.chances is None else _with_outcomes(found, sample, *counts), None


def _draw_counts(key: Array, plan: Plan) -> list[Array]:
    """Multinomial counts by unit: [drawn], or if outcomes are redrawn [drawn, events, of cause]."""
    subjects = plan.subjects
    # The outcomes are nested (drawn ⊇ event ⊇ studied cause), so the cells are their differences.
    reach = jnp.stack([jnp.ones_like(subjects), *(plan.chances or ()), 0 * subjects], axis=1)
    shares = (-jnp.diff(jnp.nan_to_num(reach), axis=1)).clip(0)
    shares *= divide(subjects, plan.stratum_totals(subjects))[:, None]
    group = jnp.zeros_like(plan.order) if plan.stratum is None else plan.stratum
    cells = multinomial(key, shares, group, plan.sizes)
    return list(jnp.cumsum(cells[:, ::-1], axis=1).astype(subjects.dtype).T[::-1])


def _count_singles(key: Array, plan: Plan) -> list[Array]:
    """The counts of `_draw_counts`, drawn more quickly where no unit has several subjects."""
    unit, chance, is_drawn = _draw_singles(key, plan)
    outcomes = [is_drawn * (chance < p[unit]).astype(is_drawn.dtype) for p in plan.chances or ()]
    totals = jnp.zeros_like(plan.subjects).at[unit]
    return [
        totals.add(x, mode="promise_in_bounds", wrap_negative_indices=False)
        for x in (is_drawn, *outcomes)
    ]


def _draw_singles(key: Array, plan: Plan) -> tuple[Array, Array, Array]:
    """Draws within strata: the units drawn, uniforms for their outcomes, and 1 if a draw counts."""
    dtype, count, draws = (
        plan.subjects.dtype,
        len(plan.subjects),
        jnp.sum(plan.sizes, dtype=np.int32),
    )
    for_unit, for_outcome = (_random_words(k, count) for k in jax.random.split(key))
    own = 0 if plan.stratum is None else plan.stratum[plan.order]
    place = from_zero(plan.sizes)[own] + _integer_below(for_unit, plan.sizes[own])
    is_drawn = (jnp.arange(count, dtype=np.int32) < draws).astype(dtype)
    unit = plan.order[jnp.minimum(place, count - 1)]
    return unit, _as_uniform(for_outcome).astype(dtype), is_drawn


def _random_words(key: Array, count: int) -> Array:
    """`count` random 32-bit words. `split` keeps both words of each hash, and `bits` only one."""
    return jax.random.key_data(jax.random.split(key, -(-count // 2))).ravel()[:count]


def _integer_below(bits: Array, limit: Array) -> Array:
    """⌊bits·limit/2³²⌋, a uniform integer, in 32-bit halves: float32 would be too coarse."""
    (a, b), (c, d) = ((x >> 16, x & 0xFFFF) for x in (bits, limit.astype(np.uint32)))
    middle = a * d + ((b * d) >> 16)
    return (a * c + (middle >> 16) + ((b * c + (middle & 0xFFFF)) >> 16)).astype(np.int32)


def with_subjects(plan: Plan, subjects: Array) -> Sample:
    """`plan.sample` reweighted to hold `subjects` in each unit, at the same weight per subject."""
    sample = (
        plan.sample if plan.sample.weight_kind == "frequency" else with_fixed_subjects(plan.sample)
    )
    return with_weight(
        sample, divide(sample.weight, plan.of_rows(plan.subjects)) * plan.of_rows(subjects)
    )


def _with_outcomes(rows: Sample, source: Sample, drawn: Array, events: Array, own: Array) -> Sample:
    """`rows` with event = `events`/`drawn` and cause = `own`/`events`, from redrawn counts.

    A row that was not drawn, or whose outcome is unknown, keeps its values from `source`.
    """
    is_kept = jnp.isnan(of_cause(source).event) | (drawn == 0)
    event = jnp.where(is_kept, source.event, divide(events, drawn))
    cause = None if source.cause is None else jnp.where(is_kept, source.cause, divide(own, events))
    return dataclasses.replace(rows, event=event, cause=cause)


def _multiplier_resample(key: Array, plan: Plan) -> Sample:
    """A multiplier resample: each subject's weight is scaled by an exponential draw.

    A row of several subjects gets one draw, with the mean and variance of their average.
    """
    sample, subjects = plan.sample, plan.subjects
    noise = jax.random.exponential(key, subjects.shape, subjects.dtype) - 1
    factor = 1 + noise / jnp.sqrt(jnp.maximum(subjects, 1))
    factor *= divide(plan.stratum_totals(subjects), plan.stratum_totals(subjects * factor), 1.0)
    scaled = dataclasses.replace(
        sample, _subject_weight=subject_weight(sample) * plan.of_rows(factor)
    )
    return with_weight(scaled, sample.weight * plan.of_rows(factor))


def _smoothed_resample(key: Array, plan: Plan) -> tuple[Sample, Array]:
    """A resample with jittered times and redrawn events, and each row's source in the sample."""
    assert plan.chances is not None
    assert plan.jitter is not None
    for_rows, for_noise = jax.random.split(key)
    (row, chance, is_drawn), (*of_rows, period) = _draw_singles(for_rows, plan), plan.jitter
    scale, centre, shrinkage, of_event, of_own = (x[row] for x in (*of_rows, *plan.chances))
    old = some_rows(plan.sample, row)
    noise = scale * jax.random.normal(for_noise, row.shape, scale.dtype)
    move = (shrinkage - 1) * (old.time - centre) + shrinkage * noise
    # Rounded times stay whole periods. An entry moves with its exit.
    time = jnp.abs(old.time + jnp.where(period > 0, period * jnp.round(divide(move, period)), move))
    entry = None
    if old.entry is not None:
        time = jnp.where(time > 0, time, old.time)
        entry = jnp.where(old.entry > 0, jnp.maximum(time - (old.time - old.entry), 0), 0)
    outcomes = ((chance < p).astype(time.dtype) for p in (of_event, of_own))
    new = _with_outcomes(old, old, jnp.ones_like(time), *outcomes)
    found = sorted_again(
        dataclasses.replace(new, time=time, entry=entry, weight=old.weight * is_drawn)
    )
    in_order = jnp.arange(len(row), dtype=found.order.dtype)
    rows = dataclasses.replace(found, order=in_order, _has_one_order=plan.sample._has_one_order)
    return rows, row[found.order]
