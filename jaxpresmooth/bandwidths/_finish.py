"""The last step of every selector: fallbacks for degenerate samples, and the sample's own unit."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxpresmooth.bandwidths._result import Selection, Surface
from jaxpresmooth.core._internal import BinnedSample, Status, worst_status


def finish(binned: BinnedSample, found: Selection, limit: Array) -> Selection:
    """A selection in the sample's unit of time, with finite bandwidths whatever its status."""
    b1, b2, pilots, status, (b1_grid, b2_grid, mise) = found
    broken = jnp.isnan(b1 if b2 is None else b1 + b2)
    status = jnp.maximum(status, binned.status)
    status = jnp.maximum(status, worst_status((broken, Status.NOT_CONVERGED)))
    failed = broken | (status >= Status.NO_EVENTS_IN_WINDOW.value)
    fallback = jnp.minimum(binned.rule_of_thumb(), limit)
    b1, b2 = jnp.where(failed, 0, b1), None if b2 is None else jnp.where(failed, fallback, b2)
    pilots = jax.tree.map(lambda pilot: jnp.where(jnp.isnan(pilot), fallback, pilot), pilots)
    b1, b2, pilots, b1_grid, b2_grid = jax.tree.map(
        lambda bandwidth: bandwidth * binned.unit, (b1, b2, pilots, b1_grid, b2_grid)
    )
    # A squared probability is integrated over time; a squared rate has two inverse times too.
    mise = mise * binned.unit if b2 is None else mise / binned.unit
    return Selection(b1, b2, pilots, status, Surface(b1_grid, b2_grid, mise))
