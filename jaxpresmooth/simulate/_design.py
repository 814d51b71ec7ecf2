"""The cells of a study's design, and which of them can share a compiled program."""

from __future__ import annotations

import collections
import dataclasses
import difflib
import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import Any

import jax
import jax.numpy as jnp
import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2.typing import IntoFrame

from jaxpresmooth._display._text import Label, listed
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._options import check_option
from jaxpresmooth.simulate._lifetimes import Lifetime
from jaxpresmooth.simulate._models import Model

# Factors to cross, or a table with a row for each cell.
Design = Mapping[str, Any] | Sequence[Mapping[str, Any]] | IntoFrame
_MAX_CELLS = 10**6


@dataclasses.dataclass(frozen=True)
class Cell:
    """One level of each factor of a design: `levels` for the function, and `labels` for tables."""

    labels: dict[str, Label]
    levels: dict[str, Any]

    @property
    def place(self) -> str:
        """The cell's name for a message, such as " in the cell n=5"; empty without a design."""
        name = ", ".join(f"{k}={x!r}" for k, x in self.labels.items())
        return name and f" in the cell {name}"

    @property
    def traced(self) -> dict[str, PyTree]:
        """The levels that are traced, not compiled in: floats, lifetimes and models, as arrays."""
        dtype = jnp.result_type(float)
        found = {k: x for k, x in self.levels.items() if isinstance(x, float | Lifetime | Model)}
        found = {k: x for k, x in found.items() if all(map(_is_numeric, jax.tree.leaves(x)))}
        return jax.tree.map(lambda x: np.asarray(x, dtype), found)

    def shares_program(self, other: Cell) -> bool:
        """Whether this cell and `other` differ only in the values of their traced levels."""
        ours, theirs = (jax.tree.map(np.shape, cell.traced) for cell in (self, other))
        if jax.tree.flatten(ours) != jax.tree.flatten(theirs):
            return False
        return all(_is_same(x, other.levels[k]) for k, x in self.levels.items() if k not in ours)

    def call(
        self, function: Callable[..., PyTree], key: Array, traced: dict[str, PyTree]
    ) -> PyTree:
        """Call the study's `function` with `key` and the cell's levels, overridden by `traced`."""
        levels = self.levels | traced
        try:
            if levels and not _takes_names(function, list(levels)):
                return function(key, *levels.values())
            return function(key, **levels)
        except TypeError as error:  # JAX's own errors about tracers are of this class
            if not (traced and "trac" in str(error)):
                raise
            raise ValueError(
                "The function needs a plain value, perhaps of a traced factor: "
                f"{listed(list(traced))}. Floats are traced, so that their cells share a program. "
                "Use jnp.where in place of if; or give integers or text, which get a program each."
            ) from error


def _is_numeric(leaf: object) -> bool:
    return isinstance(leaf, float | np.ndarray | jax.Array)


def _is_same(ours: object, theirs: object) -> bool:
    is_plain = isinstance(ours, numbers.Number | str) and type(ours) is type(theirs)
    return ours == theirs if is_plain else ours is theirs


def _takes_names(function: Callable[..., PyTree], factors: list[str]) -> bool:
    """Whether to pass `factors` to `function` by name, not by position. A misspelt one raises."""
    parameters = list(inspect.signature(function).parameters.values())
    kinds = {one.kind for one in parameters}
    if inspect.Parameter.VAR_KEYWORD in kinds:
        return True
    names = [one.name for one in parameters[1:]]
    places = [one for one in parameters[1:] if one.kind <= one.POSITIONAL_OR_KEYWORD]
    # Positions are unambiguous if the factors fill all parameters, or just those without defaults.
    is_filled = len(factors) in (len(places), sum(one.default is one.empty for one in places))
    lower = [name.lower() for name in names]
    alike = [difflib.get_close_matches(x.lower(), lower, cutoff=0.7) for x in factors]
    is_misplaced = any(near and own not in near for own, near in zip(lower, alike, strict=False))
    is_in_order = (is_filled or inspect.Parameter.VAR_POSITIONAL in kinds) and not is_misplaced
    if is_in_order and set(names).isdisjoint(factors):
        return False
    for factor in factors:
        check_option("A factor is passed by name, and so", factor, names)
    return True


def read_design(design: Design) -> list[Cell]:
    """The cells of `design`, in order. Of crossed factors, the last varies fastest."""
    if isinstance(design, Mapping):
        given = {name: _as_collection(levels) for name, levels in design.items()}
        if (count := math.prod(map(len, given.values()))) >= _MAX_CELLS:
            raise ValueError(
                f"design has {count:,} cells, and must have fewer than {_MAX_CELLS:,}. A dict "
                "crosses its factors; to pair their levels, give a data frame."
            )
        factors = {name: _levels(name, levels) for name, levels in given.items()}
        rows = list(itertools.product(*factors.values()))
    else:
        factors = {name: _levels(name, column) for name, column in _columns(design).items()}
        rows = list(zip(*factors.values(), strict=True))
    if not (factors and rows and all(isinstance(name, str) for name in factors)):
        raise ValueError("design needs a named factor or more, each with a level or more.")
    cells = [
        Cell(*({name: level[i] for name, level in zip(factors, row, strict=True)} for i in (0, 1)))
        for row in rows
    ]
    counts = collections.Counter(tuple(cell.labels.values()) for cell in cells)
    if repeated := [labels for labels, count in counts.items() if count > 1]:
        raise ValueError(f"design has the cell {repeated[0]} twice.")
    return cells


def _columns(table: Design) -> dict[str, list[Any]]:
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        if any(row.keys() != table[0].keys() for row in table):
            raise ValueError("Every cell of design must name the same factors.")
        return {name: [row[name] for row in table] for name in (table[0] if table else ())}
    frame = nw.from_native(table, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise ValueError(
            "design must be a dict of factors to cross, or a table of cells: a data frame or a "
            f"list of dicts. Got a {type(table).__name__}."
        )
    return frame.to_dict(as_series=False)


def _as_collection(given: Any) -> Sized:
    """A factor's levels, in a form that can be counted without being listed."""
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return [given]
    return given if isinstance(given, Sized) else list(itertools.islice(given, _MAX_CELLS))


def _levels(name: str, given: Any) -> list[tuple[Label, Any]]:
    """A (label, value) pair for each level of the factor `name`. A dict's keys are its labels."""
    values = list(given.values() if isinstance(given, Mapping) else given)
    values = [x.item() if getattr(x, "ndim", None) == 0 else x for x in values]
    if {type(x) for x in values} == {int, float}:
        values = list(map(float, values))
    if isinstance(given, Mapping):
        return list(zip(given, values, strict=True))
    distinct = {x: i for i, x in enumerate(dict.fromkeys(map(id, values)))}
    return [(_label(x, f"{name} {distinct[id(x)]}"), x) for x in values]


def _label(value: object, fallback: str) -> Label:
    """A level's label: a plain value itself, or else its `__name__`, or else `fallback`."""
    parts = value if isinstance(value, tuple) else (value,)
    if all(isinstance(part, numbers.Number | str | None) for part in parts):
        return value
    name = getattr(value, "__name__", "<")
    return fallback if name.startswith("<") else name
