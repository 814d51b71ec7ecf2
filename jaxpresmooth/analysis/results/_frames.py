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
            copies = {key: column.copy() for key, column in columns.items()}
            return nw.from_dict(copies, backend=name).to_native()
    raise ImportError(f"to_frame needs {library or 'pandas, polars or pyarrow'}. Install it.")


def stack(
    names: Sequence[str], parts: Mapping[Label, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray | list[Label]]:
    """Tables one under another, with their labels in leading columns."""
    tables = list(parts.values())
    values = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    lengths = [len(next(iter(table.values()))) for table in tables]
    leading: dict[str, np.ndarray | list[Label]] = {}
    for i, name in enumerate(names):
        labels = [label if len(names) == 1 else label[i] for label in parts]
        if len(set(map(type, labels))) > 1 or isinstance(labels[0], tuple):
            labels = [str(label) for label in labels]
        while name in values or name in leading:
            name += "_group"
        leading[name] = [label for label, n in zip(labels, lengths, strict=True) for _ in range(n)]
    return leading | values
