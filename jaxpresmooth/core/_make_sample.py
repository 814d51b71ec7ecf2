"""A `Sample` from columns in the user's order: checked, sorted, and with its ties found."""

from __future__ import annotations

import dataclasses
import functools
from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxpresmooth._numerics._arguments import as_array, as_codes, as_measurements
from jaxpresmooth._numerics._arithmetic import divide, previous
from jaxpresmooth._numerics._arrays import Array, PyTree, is_traced, namespace, stop_gradient
from jaxpresmooth._numerics._running import cummax
from jaxpresmooth._numerics._sorting import argsort, search_sorted
from jaxpresmooth._options import check_option
from jaxpresmooth._warnings import warn
from jaxpresmooth.core._sample import (
    Sample,
    WeightKind,
    counts_subjects,
    sorted_column,
    sorted_position,
    with_fixed_subjects,
    with_scaled_subjects,
    with_weight,
)

# Events and weights may stray this far out of range, so that finite differences work at 0 and 1.
SLACK = 0.02


def make_sample(
    time: ArrayLike,
    event: ArrayLike,
    weight: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    *,
    cause: ArrayLike | None = None,
    weight_kind: WeightKind = "frequency",
    assume_sorted: bool = False,
    cluster: ArrayLike | None = None,
) -> Sample:
    """Sort rows by time, and find their ties and risk sets.

    Each column has shape (n,). An event or cause outside [0, 1], such as a status code of 2, a
    negative weight or a NaN cluster makes every curve NaN and every status `INVALID_SAMPLE`. A
    margin of 2% is allowed for finite differences.

    Args:
        time: Exit times, in any order. Their dtype, at least float32, is the sample's.
        event: 1 for an event, 0 for censoring, or a probability. NaN marks an unknown event, for
            `dikta_events`, `ipw_events` or `logistic_events` to fill in.
        weight: Row weights. Pad with weight 0; padded rows may hold anything, even NaN.
        entry: Entry times. A row is at risk on (entry, time].
        cause: For competing risks, where `event` is of any cause: 1 if it is of the studied
            cause, 0 if not, and NaN if that is unknown. `distribution` is then the cause's
            cumulative incidence, and the density and hazards are the cause's too.
        weight_kind: "frequency" weights count subjects. "sampling" weights, such as survey or
            propensity weights, make one subject count more or less, and are rescaled to add up to
            Kish's effective size. Unlike `presmooth`, `make_sample` never infers the kind, and the
            wrong one gives wrong standard errors.
        assume_sorted: Skip the sort, because `time` is already ascending.
        cluster: A label for each row's subject or site. Errors and resamples then take each
            cluster as a whole.

    Returns:
        A `Sample`.

    Examples:
        >>> from jaxpresmooth import core
        >>> print(core.make_sample([5, 2, 2], [0, 1, 1]).at_risk)
        [3. 3. 1.]
    """
    given = {"time": time, "event": event, "weight": weight, "entry": entry, "cause": cause}
    readers = {"time": as_measurements, "cluster": as_codes}
    columns = {
        name: None if x is None else jnp.asarray(readers.get(name, as_array)(name, x))
        for name, x in (given | {"cluster": cluster}).items()
    }
    _check_shapes(columns)
    check_option("weight_kind", weight_kind, get_args(WeightKind))
    return _make_sample(**columns, weight_kind=weight_kind, assume_sorted=assume_sorted)


@functools.partial(jax.jit, static_argnames=("weight_kind", "assume_sorted"))
def _make_sample(
    time: Array,
    event: Array,
    weight: Array | None,
    entry: Array | None,
    cause: Array | None,
    cluster: Array | None,
    **rest: PyTree,
) -> Sample:
    """`make_sample` under `jit`. Bad data give NaN weights, since a NaN event means unknown."""
    dtype = _working_dtype(time)
    weight = jnp.ones(time.shape, dtype) if weight is None else weight.astype(dtype)
    event = event.astype(dtype)
    is_invalid = _is_not_probability(event) | _is_negative(weight)
    if cause is not None:
        is_invalid |= _is_not_probability(cause.astype(dtype)) & (event > 0)
    if cluster is not None:
        is_invalid |= jnp.isnan(cluster)
    weight *= jnp.where(jnp.any(is_invalid & (weight != 0)), jnp.nan, 1).astype(dtype)
    if entry is not None:  # A row that enters at or after its exit is never at risk.
        weight = jnp.where(entry.astype(dtype) >= time.astype(dtype), 0, weight)
    return _with_clusters(sample_from_columns(time, event, weight, entry, cause, **rest), cluster)


def _with_clusters(sample: Sample, cluster: Array | None) -> Sample:
    """The sample with `_cluster` set from `cluster`, which holds labels in the user's order."""
    if cluster is None:
        return sample
    numbers = jnp.unique(cluster, return_inverse=True, size=len(cluster))[1].astype(jnp.int32)
    return dataclasses.replace(sample, _cluster=numbers[sample.order])


def _is_not_probability(values: Array) -> Array:
    return (values < -SLACK) | (values > 1 + SLACK)


def _is_negative(weight: Array) -> Array:
    return weight < -SLACK * jnp.mean(jnp.abs(weight))


def _to_effective_size(weight: Array) -> Array:
    """Sampling weights, rescaled to add up to Kish's effective size."""
    xp = namespace(weight)
    weight = divide(weight, stop_gradient(xp.max(weight)))  # so that no square overflows
    return weight * divide(xp.sum(weight), xp.sum(weight**2))


def _check_shapes(columns: dict[str, Array | None]) -> None:
    shapes = {name: column.shape for name, column in columns.items() if column is not None}
    if len(set(shapes.values())) > 1 or len(shapes["time"]) != 1 or shapes["time"] == (0,):
        raise ValueError(
            f"A sample needs non-empty vectors of one length; got shapes {shapes}. "
            "Use jax.vmap for a batch of samples."
        )


def _working_dtype(time: Array) -> DTypeLike:
    if not jnp.issubdtype(time.dtype, jnp.floating):
        return jnp.result_type(float)
    return time.dtype if time.dtype.itemsize >= 4 else jnp.float32


def sample_from_columns(
    time: Array,
    event: Array,
    weight: Array | None,
    entry: Array | None,
    cause: Array | None,
    *,
    weight_kind: WeightKind,
    assume_sorted: bool,
) -> Sample:
    """`make_sample` without its checks, for JAX or NumPy arrays."""
    xp = namespace(time)
    dtype = _working_dtype(time)
    weight = xp.ones(time.shape, dtype) if weight is None else weight.astype(dtype)
    if weight_kind == "sampling":
        weight = _to_effective_size(weight)

    def blank_padding(column: Array, blank: ArrayLike) -> Array:
        return xp.where((weight == 0) & ~xp.isfinite(column), blank, column.astype(dtype))

    time = blank_padding(time, xp.max(time.astype(dtype), where=xp.isfinite(time), initial=0))
    event = blank_padding(event, 0)
    entry = None if entry is None else blank_padding(entry, 0)
    # A NaN time would sort last and pass for a long life. Make it spoil the curves instead.
    weight = xp.where(xp.isnan(time if entry is None else time + entry), xp.nan, weight)

    rows = order = xp.arange(len(time), dtype=xp.int32)
    if not assume_sorted:
        order = argsort(time)
        time, event, weight, entry = jax.tree.map(lambda x: x[order], (time, event, weight, entry))
    tie_start = cummax(xp.where(time != previous(time, xp.nan), rows, 0))
    entry_row = None if entry is None else search_sorted(time, entry, side="right").astype(xp.int32)
    sample = Sample(time, event, weight, entry, weight, order, tie_start, entry_row, weight_kind)
    if cause is not None:
        cause = cause.astype(dtype)[order]
        is_unused = xp.isnan(event) | (event == 0) | ((weight == 0) & ~xp.isfinite(cause))
        cause = xp.where(is_unused, 0, cause)
    return with_weight(dataclasses.replace(sample, cause=cause), weight)


def reweight(sample: Sample, factor: ArrayLike, *, weight_kind: WeightKind | None = None) -> Sample:
    """The sample with each row's weight multiplied by a factor, given in the order of your rows.

    A mask selects a group, and keeps the sample's shape. Nothing is sorted again.

    Args:
        sample: The data, from `core.make_sample`.
        factor: In shape (n,), in the order that `make_sample` was given. A negative one makes
            every estimate NaN.
        weight_kind: "sampling" if the factor makes each subject count more or less, as a propensity
            or survey weight does; "frequency" if it changes how many subjects a row stands for. By
            default it is the sample's own kind, and fractions of a subject get a warning.

    Returns:
        The `Sample` that `make_sample` would give for those weights.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxpresmooth import core
        >>> sample, arm = core.make_sample([9, 2, 11, 5], [0, 1, 1, 1]), jnp.array([1, 1, 2, 2])
        >>> print(core.survival(core.reweight(sample, arm == 1), 6))
        0.5
    """
    factor = as_array("factor", factor)
    if weight_kind is not None:
        check_option("weight_kind", weight_kind, get_args(WeightKind))
    elif counts_subjects(sample) and not is_traced(factor) and _has_fractions(np.asarray(factor)):
        warn(
            "The factor is not whole numbers, but the sample's weights count subjects. For "
            "propensity or survey weights that gives wrong errors: pass weight_kind='sampling'. If "
            "it does count subjects, pass weight_kind='frequency'."
        )
    return _reweight(sample, jnp.asarray(factor), weight_kind)


def _has_fractions(factor: np.ndarray) -> bool:
    """Whether any of `factor` is further from a whole number than a finite difference's step."""
    values = factor[np.isfinite(factor)].astype(float)
    return bool(np.any(abs(values - values.round()) > SLACK * min(abs(values).max(initial=0), 1)))


@functools.partial(jax.jit, static_argnames="kind")
def _reweight(sample: Sample, factor: Array, kind: WeightKind | None) -> Sample:
    factor = sorted_column(sample, "factor", factor)
    factor *= jnp.where(jnp.any(_is_negative(sample.weight * factor)), jnp.nan, 1).astype(
        factor.dtype
    )
    is_sampled = sample.weight_kind == "sampling"
    if kind is None and sample._kernel_weight is None:
        kind = sample.weight_kind
    if kind != "sampling":
        return with_weight(
            with_fixed_subjects(sample) if is_sampled else sample, sample.weight * factor
        )
    if is_sampled and sample._subject_weight is None:
        return with_weight(sample, _to_effective_size(sample.weight * factor))
    # A row may stand for several subjects, as in a resample, so keep its number of subjects.
    factor = divide(factor, stop_gradient(jnp.max(factor)))  # so that no square overflows
    return dataclasses.replace(with_scaled_subjects(sample, factor), weight_kind="sampling")


def take(sample: Sample, rows: ArrayLike) -> Sample:
    """The sample of some of your rows, such as a minibatch.

    Indexing a sample's own fields gives wrong curves, since they are sorted and hold the risk set.

    Args:
        sample: The data, from `core.make_sample`.
        rows: Positions in the arrays that `make_sample` was given. They may repeat, and one out of
            range makes every estimate NaN. Outside `jit` it may be a Boolean mask; inside, use
            `reweight`.

    Returns:
        The `Sample` that `make_sample` would give for those rows, in that order.

    Examples:
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([9, 2, 11, 5], [0, 1, 1, 1])
        >>> print(core.take(sample, [0, 3]).time)
        [5. 9.]
    """
    rows = jnp.asarray(rows) if is_traced(rows) else np.asarray(rows)
    if rows.dtype == bool and rows.shape == sample.time.shape and not is_traced(rows):
        rows = np.flatnonzero(rows)
    if rows.dtype.kind not in "iu" or rows.ndim != 1 or not len(rows):
        raise ValueError(
            f"rows must be a vector of positions, or outside jit a mask of all rows; got "
            f"{rows.dtype} in shape {rows.shape}. Under jit, pass a mask to core.reweight."
        )
    return _take(sample, rows)


@jax.jit
def _take(sample: Sample, rows: Array) -> Sample:
    place = sorted_position(sample).at[rows].get(mode="fill", fill_value=-1)
    old = some_rows(sample, place)
    return sorted_again(
        dataclasses.replace(old, weight=jnp.where(jnp.any(place < 0), jnp.nan, old.weight))
    )


def some_rows(sample: Sample, rows: Array) -> Sample:
    """Each per-row field indexed by `rows`. The result is invalid until `sorted_again`."""
    found = jax.tree.map(lambda column: column[rows], dataclasses.replace(sample, _lattice=None))
    return dataclasses.replace(found, _lattice=sample._lattice)


def sorted_again(old: Sample) -> Sample:
    """A valid sample from the columns of `old`: sorted, with its ties and risk sets found anew."""
    kind = old.weight_kind if old._subject_weight is None else "frequency"
    new = sample_from_columns(
        old.time, old.event, old.weight, old.entry, old.cause, weight_kind=kind, assume_sorted=False
    )
    further = {
        k: getattr(old, k) for k in ("_subject_weight", "_kernel_weight", "_terminal", "_states")
    }
    further = jax.tree.map(lambda column: column[new.order], further)
    new = dataclasses.replace(new, weight_kind=old.weight_kind, _lattice=old._lattice, **further)
    return _with_clusters(new, old._cluster)
