"""Progress bars and notices of slow work, shown only on a terminal or in a notebook."""

from __future__ import annotations

import contextlib
import contextvars
import sys
import threading
from collections.abc import Collection, Iterator
from typing import TypeVar

_Item = TypeVar("_Item")
_QUIET_SECONDS = 2.0
_SHOWN = contextvars.ContextVar[bool | None]("progress", default=None)
_HAS_NOTICE = contextvars.ContextVar("notice", default=False)


@contextlib.contextmanager
def showing_progress(show: bool) -> Iterator[None]:
    """Turn bars and notices on or off in this block. By default bars are off, and notices on."""
    token = _SHOWN.set(show)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def progress(items: Collection[_Item], label: str, *, show: bool | None = None) -> Iterator[_Item]:
    """Yield `items`, with a progress bar if bars are on and the loop takes over two seconds."""
    show = _SHOWN.get() if show is None else show
    if not (show and len(items) > 1 and _is_watched()):
        yield from items
        return
    from tqdm import tqdm

    with tqdm(items, desc=label, delay=_QUIET_SECONDS, leave=False, unit="") as bar:
        yield from bar


@contextlib.contextmanager
def notice(text: str) -> Iterator[None]:
    """Show `text` while the block runs, once it has taken two seconds. Nested notices are mute."""
    if _SHOWN.get() is False or _HAS_NOTICE.get() or not _is_watched():
        yield
        return
    from tqdm import tqdm

    with contextlib.ExitStack() as shown:
        timer = threading.Timer(
            _QUIET_SECONDS,
            lambda: shown.enter_context(tqdm(desc=text, bar_format="{desc}", leave=False)),
        )
        token = _HAS_NOTICE.set(True)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            _HAS_NOTICE.reset(token)


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or getattr(sys.stderr, "isatty", lambda: False)()
