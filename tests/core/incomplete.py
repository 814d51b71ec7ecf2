"""50 sorted, tied and weighted rows, whose events come complete or with some unknown."""

import numpy as np

from jaxpresmooth import core
from tests import cases, slow

TIME, EVENT = (
    column[np.argsort(cases.lifetimes(0, digits=2)[0])] for column in cases.lifetimes(0, digits=2)
)
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, 50)
KNOWN = np.random.default_rng(1).random(50) < 0.7
INCOMPLETE = np.where(KNOWN, EVENT, np.nan)


def sample_of(event, weight=WEIGHT):
    """The weighted sample at TIME, with the given events."""
    return core.make_sample(TIME, event, weight)


def slow_subdensity(members, bandwidth, at=TIME):
    """The kernel estimate of the subdensity of the rows that `members` marks."""
    return slow.kernel_sum(TIME, WEIGHT * members, at, bandwidth) / WEIGHT.sum()
