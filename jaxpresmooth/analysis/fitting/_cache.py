"""Opting in to JAX's persistent compilation cache."""

from __future__ import annotations

import os

import jax
from jax.experimental.compilation_cache import compilation_cache


def use_compilation_cache(folder: str | os.PathLike[str]) -> None:
    """Keep compiled programs in a folder, so that later processes need not compile them.

    This changes JAX's settings for the whole process. Whoever can write to the folder can run
    code as you, so keep it private.
    """
    jax.config.update("jax_compilation_cache_dir", os.path.expanduser(folder))
    # JAX's default skips programs that compile in under a second, as most of ours do.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX decides at its first compilation whether there is a cache, and that may have passed.
    compilation_cache.reset_cache()
