"""The package's warning class, and warnings that point at the caller's line."""

from __future__ import annotations

import inspect
import os
import warnings

from jaxpresmooth._storage import Reduced, stored_as

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class PresmoothWarning(UserWarning):
    """Rows were dropped, or a result needs care. The message says what to do."""

    def __reduce__(self) -> Reduced:
        return _store(args=self.args)


_store = stored_as("PresmoothWarning", lambda args: PresmoothWarning(*args))


def warn(message: str) -> None:
    """Warn from the first frame outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, PresmoothWarning, stacklevel=level)
