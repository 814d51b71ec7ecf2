"""A study's cells, and which of them can share a program."""

from __future__ import annotations

import collections
import dataclasses
import inspect
import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2.typing import IntoFrame

from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth.analysis._text import Label, listed
from jaxpresmooth.simulate._lifetimes import Lifetime
from jaxpresmooth.simulate._models import Model

# Factors to cross, or a table with a row for each cell.
Design = Mapping[str, Any] | Sequence[Mapping[str, Any]] | IntoFrame


@dataclasses.dataclass(frozen=True)
class Cell:
    """One level of each factor, and what a table calls it."""

    labels: dict[str, Label]
    levels: dict[str, Any]

    @property
    def traced(self) -> dict[str, PyTree]:
        """Its floats, lifetimes and models, as arrays that a program takes when it runs."""
        dtype = jnp.result_type(float)
        found = {k: x for k, x in self.levels.items() if isinstance(x, float | Lifetime | Model)}
        found = {k: x for k, x in found.items() if all(map(_is_numeric, jax.tree.leaves(x)))}
        return jax.tree.map(lambda x: np.asarray(x, dtype), found)

    def shares_program(self, other: Cell) -> bool:
        """Whether it differs from the other only in what is traced."""
        ours, theirs = (jax.tree.map(np.shape, cell.traced) for cell in (self, other))
        if jax.tree.flatten(ours) != jax.tree.flatten(theirs):
            return False
        return all(_is_same(x, other.levels[k]) for k, x in self.levels.items() if k not in ours)

    def call(
        self, function: Callable[..., PyTree], key: Array, traced: dict[str, PyTree]
    ) -> PyTree:
        """By the factors' names; or in their order, if the function knows none of those."""
        levels = self.levels | traced
        try:
            if levels and not _takes_any(function, levels):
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


def _takes_any(function: Callable[..., PyTree], names: Iterable[str]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(one.name in names or one.kind is one.VAR_KEYWORD for one in parameters)


def read_design(design: Design) -> list[Cell]:
    """The cells in order. Of crossed factors, the last varies fastest."""
    if isinstance(design, Mapping):
        factors = {name: _levels(name, levels) for name, levels in design.items()}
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


def _levels(name: str, given: Any) -> list[tuple[Label, Any]]:
    """Each level's label and value. A dict gives labels of its own."""
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        given = [given]
    values = list(given.values() if isinstance(given, Mapping) else given)
    values = [x.item() if getattr(x, "ndim", None) == 0 else x for x in values]
    if {type(x) for x in values} == {int, float}:
        values = list(map(float, values))
    if isinstance(given, Mapping):
        return list(zip(given, values, strict=True))
    distinct = list(dict.fromkeys(map(id, values)))
    return [(_label(x, f"{name} {distinct.index(id(x))}"), x) for x in values]


def _label(value: object, fallback: str) -> Label:
    parts = value if isinstance(value, tuple) else (value,)
    if all(isinstance(part, numbers.Number | str | None) for part in parts):
        return value
    name = getattr(value, "__name__", "<")
    return fallback if name.startswith("<") else name
