"""The package's warning class, and warnings that point at the caller's line."""

from __future__ import annotations

import inspect
import os
import re
import warnings
from collections.abc import Iterable

from jaxpresmooth._storage import Reduced, stored_as

_PACKAGE = os.path.dirname(__file__) + os.sep
# More groups than this with the same concern share one warning.
_MOST_SEPARATE_WARNINGS = 5


class PresmoothWarning(UserWarning):
    """Rows were dropped, or a result needs care. The message says what to do.

    Examples:
        >>> import jaxpresmooth as jps
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=jps.PresmoothWarning):
        ...     jps.presmooth([1, 2, None], bandwidth=0).dropped
        1
    """

    def __reduce__(self) -> Reduced:
        return _store(args=self.args)


_store = stored_as("PresmoothWarning", lambda args: PresmoothWarning(*args))


def warn(*messages: str) -> None:
    """Issue each message as a warning, from the first frame outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, PresmoothWarning, stacklevel=level)


def merged(concerns: Iterable[tuple[str, str]]) -> tuple[str, ...]:
    """Warnings from (group prefix, message) pairs. Many that differ only in numbers become one."""
    alike: dict[str, list[str]] = {}
    for prefix, message in dict.fromkeys(concerns):
        alike.setdefault(re.sub(r"\d[\d.,e+-]*", "", message), []).append(prefix + message)
    found = []
    for first, *others in alike.values():
        if len(others) < _MOST_SEPARATE_WARNINGS:
            found += [first, *others]
        else:
            found.append(f"{first} Likewise {len(others):,} more groups; see each one's warnings.")
    return tuple(found)
