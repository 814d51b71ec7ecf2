"""Selectors that are built from others: for the product hazard, unknown events and causes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import get_args

import jax.numpy as jnp

from jaxpresmooth._numerics._arrays import Array
from jaxpresmooth.bandwidths._selection import Selection, Surface
from jaxpresmooth.bandwidths._subdensity import SubdensitySelection, SubdensitySelector
from jaxpresmooth.core._estimator import Estimator, imputed_events
from jaxpresmooth.core._kernels import Kernel
from jaxpresmooth.core._missing import Subdensities, SubdensityName
from jaxpresmooth.core._presmoother_kinds import Presmoother
from jaxpresmooth.core._presmoothers import rule_of_thumb_presmoothing
from jaxpresmooth.core._sample import Sample, known_events, with_event, with_weight
from jaxpresmooth.core._status import Status

# The plug-in or the bootstrap, set to choose a smoothing bandwidth without presmoothing.
SmoothingSelector = Callable[[Sample], Selection]
# With missing events, Subramanian and Bean's bootstrap and plug-in replace the usual selectors.
FOR_SUBDENSITIES: dict[str, SubdensitySelector] = {
    "auto": "eisb",
    "bootstrap": "eisb",
    "plugin": "asb",
    **{name: name for name in get_args(SubdensitySelector)},
}


def product_bandwidths(
    select: SmoothingSelector, cross_validate: Callable[[Sample], Array], sample: Sample
) -> Selection:
    """The product hazard's bandwidths: p̂'s by cross-validation, the exit rate's by `select`."""
    leaving = select(with_event(sample, jnp.ones_like(sample.event)))
    return leaving._replace(presmoothing=cross_validate(sample))


def subdensity_bandwidths(
    select: Callable[[SubdensityName], SubdensitySelection], presmoother: Presmoother
) -> tuple[Subdensities, Array, Surface]:
    """The three subdensity bandwidths, with a status and a surface for `presmoother.ratio`.

    The status is the worse of the numerator's and denominator's. The surface is the numerator's.
    """
    assert presmoother.ratio is not None
    found = {of: select(of) for of in get_args(SubdensityName)}
    numerator, denominator = (found[of] for of in presmoother.ratio)
    three = Subdensities(**{of: one.bandwidth for of, one in found.items()})
    return three, jnp.maximum(numerator.status, denominator.status), numerator.surface


def smoothing_with_unknown_events(
    select: SmoothingSelector, sample: Sample, three: Subdensities, kernel: Kernel
) -> Selection:
    """Run `select` with unknown events imputed by Dikta's estimator at the bandwidths `three`."""
    dikta = Estimator(presmoothing=three, presmoother="dikta", kernel=kernel)
    return select(imputed_events(dikta, sample))


def cause_bandwidth(sample: Sample, kernel: Kernel) -> Array:
    """The bandwidth for imputing unknown causes: the rule of thumb on events of known cause."""
    assert sample.cause is not None
    known = known_events(sample)[0] * known_events(with_event(sample, sample.cause))[1]
    return rule_of_thumb_presmoothing(with_weight(sample, sample.weight * known), kernel)


def cause_with_shared_bandwidth(presmoothing: Sequence[float], status: Sequence[Status]) -> int:
    """The index of the cause whose bandwidth all causes share: the smallest that is no fallback."""
    causes = range(len(status))
    usable = [cause for cause in causes if status[cause] < Status.NO_EVENTS_IN_WINDOW]
    return min(usable or causes, key=presmoothing.__getitem__)
