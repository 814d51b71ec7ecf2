"""Versioned pickles of results.

A pickle holds a call of `restore` with a class's name and fields, but not the class's module. So a
class may move, but its name and the path of `restore` must never change. When a stored field
changes, raise `FORMAT` and convert the older fields in `_upgrades`.
"""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

FORMAT = 5

# A stored value's attributes, of whatever types its class declares.
Fields = dict[str, Any]
Reduced = str | tuple[Any, ...]

_Class = TypeVar("_Class", bound=type)
_MAKERS: dict[str, Callable[..., object]] = {}
# Maps a class's name and an earlier format to the function that converts that format's fields.
UPGRADES: dict[tuple[str, int], Callable[..., object]] = {}


def stored(cls: _Class) -> _Class:
    """Make a dataclass, named tuple or enumeration pickle as its class name and named fields."""
    _MAKERS.setdefault(cls.__name__, cls)
    cls.__reduce_ex__ = _reduce  # type: ignore[assignment]
    cls.__setstate__ = _set_state  # type: ignore[attr-defined]
    return cls


def stored_as(name: str, maker: Callable[..., object]) -> Callable[..., Reduced]:
    """Register `maker` to unpickle `name`. Return a function of fields for `__reduce__` to call."""
    _MAKERS[name] = maker
    return lambda **fields: (restore, (name, FORMAT, fields))


def _reduce(value: Any, protocol: int) -> Reduced:
    name = type(value).__name__
    if _MAKERS.get(name) is not type(value):  # a user's subclass
        return object.__reduce_ex__(value, protocol)
    if isinstance(value, enum.Enum):
        fields = {"value": value.value}
    elif isinstance(value, tuple):
        fields = value._asdict()
    else:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return restore, (name, FORMAT, fields)


def _set_state(value: object, fields: Fields) -> None:
    """The `__setstate__` of stored classes: it upgrades values that format 1 pickled natively."""
    name = type(value).__name__
    if _MAKERS.get(name) is type(value) and (name, 1) in UPGRADES:
        today = UPGRADES[name, 1](**fields)
        object.__setattr__(value, "__class__", type(today))
        fields = vars(today)
    vars(value).update(fields)


class Stored:
    """A base for frozen dataclasses that are `stored`, and hold read-only arrays."""

    def __init_subclass__(cls) -> None:
        stored(cls)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False


def restore(name: str, version: int, fields: Fields) -> object:
    """Rebuild a value of the class `name` from `fields` that were stored in format `version`."""
    if version > FORMAT:
        raise ValueError(
            f"This {name} was stored in format {version}, and this jaxpresmooth reads up to "
            f"{FORMAT}. Upgrade jaxpresmooth."
        )
    return (UPGRADES.get((name, version)) or _MAKERS[name])(**fields)


def publish(module: ModuleType) -> None:
    """Give each function in or below `module` its public `__module__`, for pickles and `help`."""
    for value in map(vars(module).get, module.__all__):
        if isinstance(value, ModuleType):
            publish(value)
        elif not isinstance(value, type):
            value.__module__ = module.__name__
