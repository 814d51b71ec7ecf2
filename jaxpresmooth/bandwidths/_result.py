"""What a selector returns."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._storage import stored


@stored
class Pilots(NamedTuple):
    """Pilot bandwidths. As an argument, None means "choose it"; in a result, "not used".

    Attributes:
        event_probability: For p̂ and its derivatives; chosen by cross-validation.
        time_density: For the density of the observed times and its derivatives.
        lifetime_density: For the lifetime density or hazard.
        curvature: For the bias constant A of the step curves' plug-in.
        variance: For the variance constant Q of the step curves' plug-in.

    Examples:
        >>> import jaxpresmooth as jps
        >>> jps.Control(pilots=jps.Pilots(event_probability=7)).pilots.event_probability
        7.0
    """

    event_probability: Array | float | None = None
    time_density: Array | float | None = None
    lifetime_density: Array | float | None = None
    curvature: Array | float | None = None
    variance: Array | float | None = None


@stored
class Surface(NamedTuple):
    """An estimate of the MISE over a grid of bandwidths.

    Attributes:
        presmoothing: The grid of presmoothing bandwidths.
        smoothing: The grid of smoothing bandwidths; None for step curves.
        mise: Of shape (presmoothing,) for step curves, otherwise (presmoothing, smoothing). The
            plug-in's is asymptotic; for step curves it is relative to no presmoothing.

    Examples:
        >>> import numpy as np
        >>> from jaxpresmooth import bandwidths
        >>> surface = bandwidths.Surface(np.array([1, 2]), None, np.array([0.4, 0.3]))
        >>> print(surface.presmoothing[surface.mise.argmin()])
        2
    """

    presmoothing: Array
    smoothing: Array | None
    mise: Array


@stored
class Selection(NamedTuple):
    """The bandwidths that a selector chose, in the sample's unit of time.

    Attributes:
        presmoothing: For `smooth_events`.
        smoothing: For `density` or `hazard`; None for step curves.
        pilots: The pilot bandwidths that were used.
        status: A `Status` code.
        surface: The criterion that was minimised.

    Examples:
        >>> from jaxpresmooth import bandwidths
        >>> bandwidths.Selection._fields
        ('presmoothing', 'smoothing', 'pilots', 'status', 'surface')
    """

    presmoothing: Array
    smoothing: Array | None
    pilots: Pilots
    status: Array
    surface: Surface


def in_use(pilot: Array | float | None) -> Array:
    """A pilot that its selector has filled in."""
    assert pilot is not None
    return jnp.asarray(pilot)
