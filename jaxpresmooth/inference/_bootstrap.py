"""The bootstrap of any statistic."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced, scatter, segment_sum
from jaxpresmooth._numerics._devices import form_for, only_form, to_host
from jaxpresmooth._numerics._replicates import map_numbers
from jaxpresmooth._numerics._running import cumsum
from jaxpresmooth._options import check_resamples
from jaxpresmooth._progress import showing_progress
from jaxpresmooth._warnings import warn
from jaxpresmooth.core._censoring import has_smoothed_events
from jaxpresmooth.core._resampling import Plan, Scheme, as_threefry, draw, make_plan
from jaxpresmooth.core._row_order import check_statistic, statistic_arguments
from jaxpresmooth.core._sample import (
    Sample,
    check_sample,
    in_resample,
    subject_count,
    with_fixed_subjects,
    with_weight,
)
from jaxpresmooth.inference._draws import NO_VARIATION, Bootstrap, failure_warning

# BCa's acceleration needs a grouped jackknife, whose number of groups lies between these bounds.
_FEWEST_GROUPS, _MOST_GROUPS = 32, 256
# Strata get a warning if resampling within them shows less than this share of the true variance.
_LEAST_VARIANCE = 0.85


def resample(
    key: Array,
    sample: Sample,
    covariates: PyTree = None,
    *,
    scheme: Scheme = "cases",
    strata: ArrayLike | None = None,
    presmoothing: ArrayLike | None = None,
) -> Sample | tuple[Sample, PyTree]:
    """Draw one resample. Resample i of `bootstrap` is that of `jax.random.fold_in(key, i)`.

    It has the sample's shapes. A row's weight says how often it was drawn, and may be 0.

    Args:
        key: A JAX random key.
        sample: The data, not presmoothed. Its clusters are drawn whole.
        covariates: An array or pytree of arrays, each with n rows in the order that `make_sample`
            was given.
        scheme: "cases", "presmoothed", "smoothed" or "multiplier"; see `bootstrap`.
        strata: A label for each row, in that order. Each stratum keeps its size.
        presmoothing: The bandwidth of the p̂ that events are drawn from; by default a rule of thumb.

    Returns:
        A `Sample`; or with covariates, a pair of the sample and its rows' covariates, in its order.

    Examples:
        >>> import jax
        >>> from jaxpresmooth import core, inference
        >>> sample = core.make_sample([2, 5, 9, 11], [1, 1, 0, 1])
        >>> print(inference.resample(jax.random.key(0), sample).weight.sum())
        4.0
    """
    plan, columns = _prepared(sample, covariates, scheme, strata, presmoothing)
    rows, columns = _one_resample(as_threefry(key), plan, columns)
    return (rows, *columns) if columns else rows


def bootstrap(
    key: Array,
    statistic: Callable[..., PyTree],
    sample: Sample,
    covariates: PyTree = None,
    *,
    scheme: Scheme = "cases",
    strata: ArrayLike | None = None,
    resamples: int = 1000,
    presmoothing: ArrayLike | None = None,
    mesh: Mesh | None = None,
) -> Bootstrap:
    """Bootstrap any statistic of a sample and its covariates.

    A resample is a `Sample` whose weights say how often each row was drawn, so **the statistic must
    use `sample.weight`**, as all functions of this package do. The draws depend only on the key.
    They run in batches that fit the memory, and under `jit`, `vmap` and `grad` too. A curve or
    summary of a subgroup is NaN in a resample that holds none of it, so that resample fails.

    Args:
        key: A JAX random key.
        statistic: A pure function from a sample, and the covariates if there are any, to a pytree
            of arrays. It may choose its own bandwidths.
        sample: The data, not presmoothed; best from `core.in_time_order`. Its clusters are drawn
            whole.
        covariates: An array or pytree of arrays, each with n rows in the order that `make_sample`
            was given. The statistic gets them sorted like its sample. Pass all further columns
            here: ones that the statistic closes over can be paired with the wrong rows.
        scheme: "cases" draws subjects with replacement. "presmoothed" then draws each one's event
            from p̂, as the papers do. "smoothed" also jitters the times, which a density or hazard
            needs if it chooses its own smoothness. "multiplier" gives each subject an exponential
            weight, under which the limits are differentiable. The middle two take no clusters, and
            only covariates that are constant within strata.
        strata: A label for each row, in the order that `make_sample` was given. Each stratum keeps
            its size, and has its own p̂. Strata of a few subjects make the errors too small.
        resamples: How many to draw.
        presmoothing: The bandwidth of p̂, with the biweight kernel; by default a rule of thumb.
        mesh: Devices to share the resamples among; see `simulate.make_mesh`.

    Returns:
        A `Bootstrap`, with the estimate, the draws, their standard error and bias, and limits.

    References:
        Efron (1981); López-de-Ullibarri and Jácome (2013), section 3.2, for the presmoothed scheme.

    Examples:
        >>> import jax
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import core, inference
        >>> data = jps.datasets.alloauto()
        >>> sample = core.make_sample(data["time"], data["delta"])
        >>> def mean_to_24(rows):
        ...     return core.restricted_mean(core.smooth_events(rows, 6.0), 24.0)
        >>> found = inference.bootstrap(jax.random.key(0), mean_to_24, sample)
        >>> print("{:.0f} to {:.0f}".format(*found.interval(0.95, method="bca")))
        14 to 18
    """
    if not callable(statistic):
        raise TypeError("The statistic must be a function of a sample. It comes before the sample.")
    plan, columns = _prepared(sample, covariates, scheme, strata, presmoothing)
    with only_form(form_for()), in_resample(True):
        check_statistic(statistic, sample, (plan.sample, *columns), resorts=True)
    if plan.chances is None and not is_traced(sample) and has_smoothed_events(to_host(sample)):
        warn(
            "The sample's events are probabilities, which every resample keeps. If it is "
            "presmoothed, the errors are too small: pass the raw one, and smooth in the statistic."
        )
    with showing_progress(True):
        found = run_bootstrap(key, statistic, plan, columns, (), resamples, mesh)
    concerns = _small_strata(sample, strata)
    if not is_traced(found):
        draws = to_host(found)
        concerns += failure_warning(int(draws.failed), resamples)
        if not concerns and all(np.all(x == x[0]) for x in jax.tree.leaves(draws.values)):
            concerns = (f"{NO_VARIATION} Or else the statistic does not use the rows' weights.",)
    warn(*concerns)
    return found


def _small_strata(sample: Sample, strata: ArrayLike | None) -> tuple[str, ...]:
    """A warning of small strata, or (). Resampling m units shows (m − 1)/m of the variance."""
    if strata is None or is_traced(strata):
        return ()
    stratum = np.asarray(strata)
    units = float(len(stratum))  # a traced sample hides its weights, so rows are counted
    if not is_traced(sample):
        sample = to_host(sample)
        is_present = sample.weight > 0
        stratum, units = stratum[sample.order][is_present], float(subject_count(sample).sum())
        if sample._cluster is not None:
            units = len(np.unique(sample._cluster[is_present]))
    count = len(np.unique(stratum))
    kept = max(units - count, 0) / (units - 1) if units > 1 else 1
    return (
        f"The {count:,} strata hold {units / max(count, 1):.2g} subjects or clusters on average, "
        f"so standard errors are about {kept**0.5:.0%} of their true size. Merge small strata, or "
        "pass matched sets to make_sample as cluster=.",
    ) * (kept < _LEAST_VARIANCE)


def _prepared(
    sample: Sample,
    covariates: PyTree,
    scheme: Scheme,
    strata: ArrayLike | None,
    presmoothing: ArrayLike | None,
) -> tuple[Plan, tuple[PyTree, ...]]:
    """Check the input. Return the resampling plan, and the sorted covariates in a tuple, or ()."""
    check_sample(sample)
    if not is_traced(sample) and np.isnan(np.asarray(sample.at_risk)[0]):
        raise ValueError(
            "The sample is invalid: it has a NaN time or cluster, a negative weight, or an event "
            "outside [0, 1], such as a status code of 2."
        )
    rows, *columns = statistic_arguments(sample, covariates)
    plan = make_plan(sample, scheme, strata, presmoothing, columns or None)
    in_order = dataclasses.replace(
        plan.sample, order=rows.order, _has_one_order=rows._has_one_order
    )
    return dataclasses.replace(plan, sample=in_order), tuple(columns)


@jax.jit
def _one_resample(key: Array, plan: Plan, columns: PyTree) -> tuple[Sample, PyTree]:
    rows, source = draw(key, plan)
    return rows, columns if source is None else jax.tree.map(lambda x: x[source], columns)


def run_bootstrap(
    key: Array,
    statistic: Callable[..., PyTree],
    plan: Plan,
    columns: tuple[PyTree, ...],
    further: tuple[PyTree, ...],
    resamples: int,
    mesh: Mesh | None = None,
) -> Bootstrap:
    """Bootstrap `statistic(sample, *columns, *further)`, where only `columns` follow the rows.

    The replicates are the resamples, then the grouped jackknife's samples, and last the sample
    itself. All go through one program, so the statistic is compiled once and need not be
    differentiable.
    """
    check_resamples(resamples)
    groups = min(len(plan.subjects), max(min(resamples // 4, _MOST_GROUPS), _FEWEST_GROUPS))
    key_data, group = jax.random.key_data(as_threefry(key)), _jackknife_groups(plan, groups)

    def replicate(number: Array, arguments: PyTree) -> PyTree:
        key_data, count, group, plan, columns, further = arguments
        own_key = jax.random.fold_in(
            jax.random.wrap_key_data(key_data, impl="threefry2x32"), number
        )
        drawn = _one_resample(own_key, plan, columns)
        rows, columns = _pick_sample(number.astype(np.int32) - count, drawn, group, plan, columns)
        with in_resample(True):
            found = statistic(rows, *columns, *further)
        return jax.tree.map(functools.partial(_as_float, rows), found)

    arguments = key_data, np.int32(resamples), group, plan, columns, further
    found = map_numbers(replicate, resamples + groups + 1, arguments, mesh)
    return _result(found, group, plan.subjects, resamples=resamples)


def _as_float(sample: Sample, value: ArrayLike) -> Array:
    value = jnp.asarray(value)
    return value if value.dtype.kind == "f" else value.astype(sample.time.dtype)


@functools.partial(jax.jit, static_argnames="groups")
def _jackknife_groups(plan: Plan, groups: int) -> Array:
    """Each row's or cluster's jackknife group, or −1 if it is empty. Groups are even and random."""
    shuffled = np.random.default_rng(0).permutation(len(plan.subjects)).astype(np.int32)
    rank = cumsum(plan.subjects[shuffled] > 0) - 1
    return jnp.where(plan.subjects > 0, scatter(rank % groups, jnp.asarray(shuffled)), -1)


@jax.jit
def _pick_sample(
    number: Array, drawn: tuple[Sample, PyTree], group: Array, plan: Plan, columns: PyTree
) -> tuple[Sample, PyTree]:
    """The sample and columns of one replicate of `run_bootstrap`.

    A negative `number` gives the resample `drawn`. Any other gives the original sample, less one
    subject from each row or cluster whose jackknife `group` is `number`, if there are any.
    """
    (rows, _), sample = drawn, plan.sample
    kept = jnp.where(group == number, 1 - divide(jnp.minimum(plan.subjects, 1), plan.subjects), 1)
    weight = sample.weight * plan.of_rows(kept)
    if rows._subject_weight is not None:
        sample = with_fixed_subjects(sample)
    if plan.scheme == "smoothed":
        own = with_weight(sample, weight), columns
        return jax.tree.map(functools.partial(jnp.where, number < 0), drawn, own)
    # Only weights and outcomes are selected. The times then stay unbatched under `vmap`, and all
    # replicates share the work on them.
    changed = {"weight": weight} | {
        k: getattr(sample, k) for k in ("event", "cause", "_subject_weight")
    }
    chosen: dict[str, PyTree] = {
        name: jnp.where(number < 0, getattr(rows, name), value)
        for name, value in changed.items()
        if value is not None and (plan.chances is not None or name.endswith("weight"))
    }
    return with_weight(dataclasses.replace(sample, **chosen), chosen["weight"]), columns


@functools.partial(jax.jit, static_argnames="resamples")
def _result(found: PyTree, group: Array, subjects: Array, resamples: int) -> Bootstrap:
    """A `Bootstrap` from `found`, the stacked values of resamples, jackknife samples and sample."""

    def moments(values: Array) -> Array:
        left_out = values[resamples:-1]
        # A row that stands for m subjects has m equal influences, so its group counts m times.
        totals, units = (
            segment_sum(x, jnp.where(group < 0, len(left_out), group), len(left_out))
            for x in (subjects, jnp.ones_like(subjects))
        )
        weight = divide(totals, units).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
        left_out = jnp.where(jnp.isfinite(left_out), left_out, 0)
        weight = jnp.where(jnp.isfinite(values[resamples:-1]), weight, 0)
        influence = divide(jnp.sum(weight * left_out, 0), jnp.sum(weight, 0))[None] - left_out
        return jnp.stack([jnp.sum(weight * influence**k, axis=0) for k in (2, 3)])

    estimate, values = (jax.tree.map(operator.itemgetter(x), found) for x in (-1, slice(resamples)))
    return Bootstrap(estimate, values, jax.tree.map(moments, found))
