"""Progress bars, for people who are watching."""

import functools
import sys
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

import jax

_Item = TypeVar("_Item")
_QUIET_SECONDS = 2.0


def progress(items: Collection[_Item], label: str, *, show: bool) -> Iterator[_Item]:
    """Yield the items. Once that has taken a while, show a bar on a terminal or in a notebook."""
    if not (show and len(items) > 1 and _is_watched()):
        yield from items
        return
    from tqdm import tqdm

    with tqdm(items, desc=label, delay=_QUIET_SECONDS, leave=False, unit="") as bar:
        yield from bar


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def watched_loop(chunks: int, add: functools.partial, totals: Any, *, show: bool) -> Any:
    """Wait for each chunk of resamples, so that a bar can move and Ctrl-C can stop them."""
    for chunk in progress(range(chunks), "Resampling", show=show):
        totals = jax.block_until_ready(add(chunk, totals))
    return totals
