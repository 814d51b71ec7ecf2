"""The package's version."""

from __future__ import annotations

import jax

VERSION = "0.4.0"
# What a trace's digest depends on, besides the function.
SOFTWARE = f"jaxpresmooth {VERSION}, jax {jax.__version__}"
