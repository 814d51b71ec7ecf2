"""Results as data frames of whichever library the user has."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping, Sequence
from typing import get_args

import narwhals.stable.v2 as nw
import numpy as np

from jaxpresmooth._options import check_option
from jaxpresmooth.analysis._types import Frame, Label, LibraryName


def make_frame(
    columns: Mapping[str, np.ndarray | list[Label]],
    library: LibraryName | None,
    preferred: LibraryName | None,
) -> Frame:
    """A frame of the library asked for; or else of the preferred, or first installed, one."""
    wanted = (
        (preferred, *get_args(LibraryName))
        if library is None
        else (check_option("library", library, get_args(LibraryName)),)
    )
    for name in wanted:
        if name is not None and importlib.util.find_spec(name):
            copies = {key: _for_library(name, column) for key, column in columns.items()}
            return nw.from_dict(copies, backend=name).to_native()
    raise ImportError(f"to_frame needs {library or 'pandas, polars or pyarrow'}. Install it.")


def _for_library(
    library: LibraryName, column: np.ndarray | list[Label]
) -> np.ndarray | list[Label]:
    """A copy, which pandas makes itself. Labels of a type that only it has become text."""
    if library == "pandas":
        return column
    if len(column) and type(column[0]).__name__ in ("Interval", "Period"):
        return [str(label) for label in column]
    return column.copy()


def stack(
    names: Sequence[str], parts: Mapping[Label, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray | list[Label]]:
    """Tables one under another, with their labels in leading columns."""
    tables = list(parts.values())
    values = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    lengths = [len(next(iter(table.values()))) for table in tables]
    leading: dict[str, np.ndarray | list[Label]] = {}
    for i, name in enumerate(names):
        labels = as_labels([label if len(names) == 1 else label[i] for label in parts])
        while name in values or name in leading:
            name += "_group"
        leading[name] = [label for label, n in zip(labels, lengths, strict=True) for _ in range(n)]
    return leading | values


def as_labels(labels: list[Label]) -> list[Label]:
    """Labels for one column: as they are if they have one plain type, and otherwise text."""
    is_plain = len(set(map(type, labels))) == 1 and not isinstance(labels[0], tuple)
    return labels if is_plain else [str(label) for label in labels]
