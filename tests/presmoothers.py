"""Presmoothers as users write them."""

import jax.numpy as jnp

from jaxpresmooth import core


def two_piece(rows, knot=0.6):
    """The share of events before the knot, and after it."""
    early = rows.time <= knot

    def share(weight):
        return jnp.sum(weight * rows.event) / jnp.maximum(jnp.sum(weight), 1e-12)

    pieces = share(jnp.where(early, rows.weight, 0)), share(jnp.where(early, 0, rows.weight))
    return core.with_event(rows, jnp.where(early, *pieces))


def kernel(rows, bandwidth=0.4):
    """The papers' presmoother, whose errors are also known in closed form."""
    return core.smooth_events(rows, bandwidth)


def unweighted(rows):
    return core.with_event(rows, jnp.full_like(rows.time, jnp.mean(rows.event)))
