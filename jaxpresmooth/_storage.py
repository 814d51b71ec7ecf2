"""Versioned pickles of results.

Pickles name `restore` and each class's own name, so those must never move or change. When a
stored field does change, raise `FORMAT` and convert the older fields in `restore`.
"""

import dataclasses
from typing import Any, ClassVar

import numpy as np

FORMAT = 1


class Stored:
    """A base for frozen dataclasses that are pickled by field name, and hold read-only arrays."""

    _classes: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        Stored._classes.setdefault(cls.__name__, cls)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False

    def __reduce__(self: Any) -> tuple[Any, ...]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return restore, (type(self).__name__, FORMAT, fields)


def restore(name: str, version: int, fields: dict[str, Any]) -> Any:
    """Rebuild a stored result."""
    if version > FORMAT:
        raise ValueError(
            f"This {name} was stored in format {version}, and this jaxpresmooth reads up to "
            f"{FORMAT}. Upgrade jaxpresmooth."
        )
    return Stored._classes[name](**fields)
