"""Checks of named options and counts, shared by every layer."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable
from typing import TypeVar

_Name = TypeVar("_Name", bound=str)


def near_match(name: object, known: Iterable[object]) -> str:
    """A " Did you mean ...?" sentence, or "" when nothing in `known` is close."""
    by_text = {str(item).lower(): item for item in known}
    close = difflib.get_close_matches(str(name).lower(), by_text, n=1)
    return f" Did you mean {by_text[close[0]]!r}?" if close else ""


def check_option(argument: str, value: object, allowed: Iterable[_Name]) -> _Name:
    """Return `value` if it is one of `allowed`; otherwise raise an error that lists them."""
    names = list(allowed)
    if isinstance(value, str) and value in names:
        return value
    choices = ", ".join(map(repr, names))
    raise ValueError(
        f"{argument} must be one of {choices}; got {value!r}.{near_match(value, names)}"
    )


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse a `value` that is not a static whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_resamples(resamples: int, least: int = 2, most: int = 10**9) -> None:
    """Refuse a number of resamples outside `least` to `most`. They are counted in 32 bits."""
    check_count("resamples", resamples, least)
    if resamples > most:
        raise ValueError(
            f"resamples={resamples:,} is over the limit of {most:,}. A few thousand are enough."
        )


def check_keywords(function: str, given: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse any `given` keyword that is not `allowed`, in the name of the public `function`."""
    for name in given:
        if name not in allowed:
            raise TypeError(
                f"{function}() takes no {name}=.{near_match(name, allowed)} Its options are "
                f"{', '.join(allowed)}."
            )
