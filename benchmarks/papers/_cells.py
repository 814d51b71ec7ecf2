"""The cells of the papers' tables, and which replicates count in them."""

import jax
import jax.numpy as jnp

from jaxpresmooth import Status, simulate


def or_nan(value: jax.Array, status: jax.Array) -> jax.Array:
    """The value, or NaN if its bandwidth is only a fallback, so that it counts as failed."""
    return jnp.where(status < Status.NOT_CONVERGED.value, value, jnp.nan)


def cell(ours: simulate.Estimate, printed: float | None, digits: int = 2) -> str:
    """Our figure with its error, which is never shown as 0; any failures, and the paper's."""
    failed = f" [{ours.failed} failed]" if ours.failed else ""
    paper = "" if printed is None else f" ({printed:.{digits}f})"
    error = max(ours.standard_error, 10**-digits)
    return f"{ours.value:.{digits}f} ± {error:.{digits}f}{failed}{paper}"
