"""Versioned pickles of results.

A pickle names only `restore`, and each class by its own name, so classes may move but those must
never change. When a stored field does, raise `FORMAT` and convert the older fields in `restore`.
"""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

FORMAT = 1

_Class = TypeVar("_Class", bound=type)
_MAKERS: dict[str, Callable[..., Any]] = {}


def stored(cls: _Class) -> _Class:
    """Pickle a dataclass, named tuple or enumeration by its name and those of its fields."""
    _MAKERS.setdefault(cls.__name__, cls)
    cls.__reduce_ex__ = _reduce  # type: ignore[assignment]
    return cls


def stored_as(name: str, maker: Callable[..., Any]) -> Callable[..., tuple[Any, ...]]:
    """For a class that is rebuilt in a way of its own: what its `__reduce__` calls with fields."""
    _MAKERS[name] = maker
    return lambda **fields: (restore, (name, FORMAT, fields))


def _reduce(value: Any, _: int) -> tuple[Any, ...]:
    if isinstance(value, enum.Enum):
        fields = {"value": value.value}
    elif isinstance(value, tuple):
        fields = value._asdict()  # type: ignore[attr-defined]
    else:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return restore, (type(value).__name__, FORMAT, fields)


class Stored:
    """A base for frozen dataclasses that are `stored`, and hold read-only arrays."""

    def __init_subclass__(cls) -> None:
        stored(cls)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False


def restore(name: str, version: int, fields: dict[str, Any]) -> Any:
    """Rebuild a stored result."""
    if version > FORMAT:
        raise ValueError(
            f"This {name} was stored in format {version}, and this jaxpresmooth reads up to "
            f"{FORMAT}. Upgrade jaxpresmooth."
        )
    return _MAKERS[name](**fields)
