"""One writer for a folder. The system releases the lock when its process ends, however that is."""

from __future__ import annotations

import contextlib
import errno
import pathlib
import sys
import warnings
from collections.abc import Iterator
from typing import BinaryIO


@contextlib.contextmanager
def sole_writer(folder: pathlib.Path) -> Iterator[None]:
    """Hold the folder's lock, or say at once that another study does."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("ab") as file:
        try:
            _lock(file)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise ValueError(
                    f"Another study is writing to {folder}. Give each its own folder. To share one "
                    "study among processes, call jax.distributed.initialize() and pass mesh=."
                ) from None
            warnings.warn(
                f"{folder} cannot be locked. Run one study in it at a time.", stacklevel=1
            )
        yield


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
