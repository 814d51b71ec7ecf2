"""Checks and conversions of the arguments that the selectors share."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from jaxpresmooth._options import check_count
from jaxpresmooth.bandwidths._result import Pilots
from jaxpresmooth.core import Sample
from jaxpresmooth.core._internal import BinnedSample


def bin_count(sample: Sample, bins: int | None) -> int:
    """The checked number of bins; for None, enough that no two times share one."""
    bins = len(sample.time) if bins is None else bins
    check_count("bins", bins)
    return bins


def standardise(pilots: Pilots | None, binned: BinnedSample) -> Pilots:
    """The pilots that were given, in the binned sample's unit."""
    unit = binned.unit
    return jax.tree.map(lambda pilot: jnp.asarray(pilot, unit.dtype) / unit, pilots or Pilots())
