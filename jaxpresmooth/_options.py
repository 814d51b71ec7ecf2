"""Checks of named options and counts, shared by every layer."""

import difflib
from collections.abc import Iterable


def near_match(name: object, known: Iterable[object]) -> str:
    """A " Did you mean ...?" sentence, or "" when nothing in `known` is close."""
    by_text = {str(item).lower(): item for item in known}
    close = difflib.get_close_matches(str(name).lower(), by_text, n=1)
    return f" Did you mean {by_text[close[0]]!r}?" if close else ""


def check_option(argument: str, value: object, allowed: Iterable[str]) -> str:
    """Return `value` if it is one of `allowed`; otherwise raise an error that lists them."""
    allowed = list(allowed)
    if isinstance(value, str) and value in allowed:
        return value
    choices = ", ".join(map(repr, allowed))
    raise ValueError(
        f"{argument} must be one of {choices}; got {value!r}.{near_match(value, allowed)}"
    )


def check_count(name: str, value: object, least: int = 1) -> None:
    """Require a static whole number."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
