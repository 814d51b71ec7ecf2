"""Progress bars, for people who are watching."""

from __future__ import annotations

import contextlib
import contextvars
import sys
from collections.abc import Collection, Iterator
from typing import TypeVar

_Item = TypeVar("_Item")
_QUIET_SECONDS = 2.0
_SHOWN = contextvars.ContextVar("progress", default=False)


@contextlib.contextmanager
def showing_progress(show: bool) -> Iterator[None]:
    """Turn bars on or off for the loops inside. Elsewhere they are off."""
    token = _SHOWN.set(show)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def progress(items: Collection[_Item], label: str, *, show: bool | None = None) -> Iterator[_Item]:
    """Yield the items. Once that has taken a while, show a bar on a terminal or in a notebook."""
    show = _SHOWN.get() if show is None else show
    if not (show and len(items) > 1 and _is_watched()):
        yield from items
        return
    from tqdm import tqdm

    with tqdm(items, desc=label, delay=_QUIET_SECONDS, leave=False, unit="") as bar:
        yield from bar


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
