"""A sample's rows have two orders, the user's and by time: unifying them, and spotting a mix."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import overload

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxpresmooth._numerics._arguments import as_measurements
from jaxpresmooth._numerics._arrays import PyTree, is_traced, namespace
from jaxpresmooth._numerics._marks import LOOPS, Marks, follow_marks
from jaxpresmooth._warnings import warn
from jaxpresmooth.core._sample import Sample, check_sample, sorted_rows


@overload
def in_time_order(sample: Sample, /) -> Sample: ...
@overload
def in_time_order(sample: Sample, first: PyTree, /, *others: PyTree) -> tuple[PyTree, ...]: ...
def in_time_order(sample: Sample, /, *columns: PyTree) -> Sample | tuple[PyTree, ...]:
    """The sample and your other columns, as if your data had been sorted by time.

    From then on there is one order of rows. The columns line up with the sample's own fields and
    with every function's arguments and results, so a statistic has the same value when it is called
    directly and inside `inference.bootstrap` or `inference.jackknife`.

    Args:
        sample: The data, from `core.make_sample`.
        *columns: Arrays of numbers, or pytrees of them, each with n rows in the order that
            `make_sample` was given.

    Returns:
        The `Sample`; or with columns, a tuple of the sample and each sorted column.

    Examples:
        >>> import numpy as np
        >>> from jaxpresmooth import core
        >>> sample = core.make_sample([9, 2, 11, 5], [0, 1, 1, 1])
        >>> sample, age = core.in_time_order(sample, np.array([40, 70, 30, 60]))
        >>> print(sample.time, age)
        [ 2.  5.  9. 11.] [70 60 40 30]
    """
    check_sample(sample)
    if any(hasattr(x, "columns") or any(map(_is_text, jax.tree.leaves(x))) for x in columns):
        raise ValueError(
            "covariates must be an array of numbers, or a dict or other pytree of them. Pass a "
            "data frame's columns in a dict, or as one matrix by .to_numpy(float), and code text "
            "as numbers."
        )
    found = jax.tree.map(
        lambda x: sorted_rows(sample, "covariates", as_measurements("A covariate", x)),
        columns,
        is_leaf=_is_list_of_numbers,
    )
    order = namespace(sample.order).arange(len(sample.order), dtype=sample.order.dtype)
    sample = dataclasses.replace(sample, order=order, _has_one_order=True)
    return (sample, *found) if columns else sample


def _is_text(column: object) -> bool:
    return not isinstance(column, jax.Array) and np.asarray(column).dtype.kind in "OSU"


def _is_list_of_numbers(part: object) -> bool:
    return isinstance(part, list) and bool(part) and all(map(np.isscalar, part))


def statistic_arguments(sample: Sample, covariates: PyTree) -> tuple[PyTree, ...]:
    """A resampled statistic's arguments: the sample, or it and its covariates in time order."""
    return (sample,) if covariates is None else in_time_order(sample, covariates)


def check_statistic(
    statistic: Callable[..., PyTree],
    sample: Sample,
    arguments: tuple[PyTree, ...],
    *,
    resorts: bool,
) -> None:
    """Warn of a statistic whose value depends on which order the rows are in.

    `sample` is the user's, and `arguments` are the statistic's. `resorts` says that the caller may
    reorder the rows, so that they would not match a column which the statistic closes over.
    """
    is_sorted = sample._has_one_order or (
        not is_traced(sample.order) and bool(np.all(np.diff(sample.order) == 1))
    )
    if is_sorted and not resorts:
        return
    # A statistic that needs concrete times cannot be traced, but the jackknife can still take it.
    with contextlib.suppress(jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        program = jax.make_jaxpr(statistic)(*arguments)
        are_columns = [_is_column(constant, sample) for constant in program.consts]
        if resorts and any(are_columns):
            warn(
                f"The statistic closes over an array of {len(sample.time):,} rows. If that is a "
                "column of the data, its rows can be in another order than the sample's. Make "
                "it a covariate."
            )
        elif not is_sorted and _mixes_orders(program, are_columns, arguments):
            warn(
                "The statistic mixes two orders of rows: the sample's fields are sorted by time, "
                "but covariates, and columns for functions such as reweight, are in the order of "
                "your data. So its value here can differ from that of a direct call. For one "
                "order, start with: sample, covariates = core.in_time_order(sample, covariates)."
            )


def _is_column(constant: PyTree, sample: Sample) -> bool:
    """Whether a closed-over array looks like a data column: n rows, and no ascending grid."""
    if np.shape(constant)[:1] != sample.time.shape or constant is sample.time:
        return False
    if is_traced(constant) or constant.ndim > 1 or constant.dtype.kind != "f":
        return True
    return bool(np.any(np.diff(constant) < 0))


# Marks for `follow_marks`: an array's rows are in time order; they are in the user's order; the
# array is `sample.order` itself; or it combines rows in both orders.
_BY_TIME, _AS_GIVEN, _ORDER, _MIXED = (Marks([x]) for x in ("time", "given", "order", "mixed"))


def _mixes_orders(
    program: ClosedJaxpr, are_columns: list[bool], arguments: tuple[PyTree, ...]
) -> bool:
    """Whether a traced statistic sorts time-ordered rows again, or combines the two row orders.

    `are_columns` says which of the program's constants are columns of the data.
    """
    sample, *columns = arguments
    fields = dataclasses.replace(jax.tree.map(lambda _: _BY_TIME, sample), order=_ORDER)
    constants = [_AS_GIVEN if is_column else Marks() for is_column in are_columns]
    marks = jax.tree.leaves((constants, fields, jax.tree.map(lambda _: _AS_GIVEN, columns)))

    def rule(equation: JaxprEqn, operands: list[Marks]) -> Marks:
        name, found = equation.primitive.name, Marks().union(*operands)
        if name in (*LOOPS, "sort"):
            return found & _MIXED
        if name == "gather" or name.startswith("scatter"):
            found = found & _MIXED | _indexed(name, *operands[:2])
        elif found >= _BY_TIME | _AS_GIVEN:
            return _MIXED
        has_rows = len(sample.time) in getattr(equation.outvars[0].aval, "shape", ())
        return found if has_rows else found & _MIXED

    return any(x >= _MIXED for x in follow_marks(program.jaxpr, marks, rule))


def _indexed(operation: str, array: Marks, index: Marks) -> Marks:
    """The row-order marks of `array[index]` for a gather, or of a scatter's result at `index`."""
    if operation != "gather":
        return _AS_GIVEN if index == _ORDER else Marks()
    if index == _ORDER:
        return _MIXED if array >= _BY_TIME else _BY_TIME
    return index
