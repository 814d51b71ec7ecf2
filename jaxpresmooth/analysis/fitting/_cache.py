"""Opting in to JAX's persistent compilation cache."""

from __future__ import annotations

import contextlib
import importlib
import os
import pathlib
import re
import time

import jax
from jax.experimental.compilation_cache import compilation_cache

# JAX names an entry by its program and the SHA-256 of all that went into it.
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
_STAMP = ".jaxpresmooth-checked"


def use_compilation_cache(folder: str | os.PathLike[str]) -> None:
    """Keep compiled programs in a folder, so that later processes need not compile them.

    This changes JAX's settings for the whole process. Whoever can write to the folder can run code
    as you, so keep it private. JAX's entries that a kill cut short are removed; other
    files are left alone.

    Args:
        folder: Where to keep them. It is made if need be.

    Examples:
        >>> import subprocess, sys, tempfile
        >>> script = "import sys, jaxpresmooth; jaxpresmooth.use_compilation_cache(sys.argv[1])"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     subprocess.run([sys.executable, "-c", script, folder]).returncode
        0
    """
    path = pathlib.Path(folder).expanduser().absolute()
    if path.exists() and not path.is_dir():
        raise ValueError(f"The cache needs a folder, and {path} is a file.")
    _remove_damaged_entries(path)
    jax.config.update("jax_compilation_cache_dir", str(path))
    # JAX's default skips programs that compile in under a second, as most of ours do.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX decides at its first compilation whether there is a cache, and that may have passed.
    compilation_cache.reset_cache()


def _remove_damaged_entries(folder: pathlib.Path) -> None:
    """JAX never replaces an entry that a kill cut short. Each new one is read here once."""
    stamp, started = folder / _STAMP, time.time()
    with contextlib.suppress(OSError):  # a new folder, or one that we may only read
        checked = stamp.stat().st_mtime if stamp.exists() else 0
        for entry in (path for path in folder.iterdir() if _ENTRY.fullmatch(path.name)):
            with contextlib.suppress(OSError):  # another process removed it, or it is no file
                if entry.stat().st_mtime >= checked and not _is_whole(entry.read_bytes()):
                    entry.unlink()
        stamp.touch()
        # File times can be coarser than the clock.
        os.utime(stamp, (started - 2, started - 2))


def _is_whole(entry: bytes) -> bool:
    """Whether it decompresses, by any of the libraries that JAX may have used."""
    for name in ("zlib", "compression.zstd", "zstandard"):
        with contextlib.suppress(Exception):  # each has an error class of its own
            return bool(importlib.import_module(name).decompress(entry))
    return False
