"""The package's warning class, and warnings that point at the caller's line."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class PresmoothWarning(UserWarning):
    """Rows were dropped, or a result needs care. The message says what to do."""


def warn(message: str) -> None:
    """Warn from the first frame outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, PresmoothWarning, stacklevel=level)
