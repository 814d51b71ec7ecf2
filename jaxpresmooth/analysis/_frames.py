"""Results as data frames of whichever library the user has."""

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxpresmooth._options import check_option

LIBRARIES = ("pandas", "polars", "pyarrow")


def library_of(column: Any) -> str | None:
    """The data frame library that a column belongs to, if any."""
    package = type(column).__module__.partition(".")[0]
    return package if package in LIBRARIES else None


def make_frame(columns: Mapping[str, Any], library: str | None, preferred: str | None) -> Any:
    """A frame of the library asked for; or else of the preferred, or first installed, one."""
    wanted = (
        (preferred, *LIBRARIES)
        if library is None
        else (check_option("library", library, LIBRARIES),)
    )
    for name in wanted:
        if name is not None and importlib.util.find_spec(name):
            copies = {key: column.copy() for key, column in columns.items()}
            return nw.from_dict(copies, backend=name).to_native()  # type: ignore[arg-type]
    raise ImportError(f"to_frame needs {library or 'pandas, polars or pyarrow'}. Install it.")


def stack(names: Sequence[str], parts: Mapping[Any, Mapping[str, np.ndarray]]) -> dict[str, Any]:
    """Tables one under another, with their labels in leading columns."""
    tables = list(parts.values())
    values = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    lengths = [len(next(iter(table.values()))) for table in tables]
    leading: dict[str, Any] = {}
    for i, name in enumerate(names):
        labels = [label if len(names) == 1 else label[i] for label in parts]
        if len(set(map(type, labels))) > 1 or isinstance(labels[0], tuple):
            labels = [str(label) for label in labels]
        while name in values or name in leading:
            name += "_group"
        leading[name] = [label for label, n in zip(labels, lengths, strict=True) for _ in range(n)]
    return leading | values
