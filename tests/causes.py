"""64 tied rows with late entry, three causes and a covariate."""

import numpy as np

from tests import cases, slow

TIME, EVENT, ENTRY = cases.late_entrants(0, 64)
TIME = np.ceil(20 * TIME) / 20
CAUSE = EVENT * (1 + np.arange(64) % 3)
X = np.random.default_rng(0).normal(size=64)
AT = np.array([0.3, 0.6, 1.0, 1.5])


def slow_incidence(own, any_cause, weight=None):
    """The incidence at AT, from each row's chances of an event of one cause and of any cause."""
    distinct, steps = slow.increments(TIME, any_cause, weight, ENTRY)
    masses = np.append(1, np.cumprod(1 - steps)[:-1]) * slow.increments(TIME, own, weight, ENTRY)[1]
    return np.array([masses[distinct <= t].sum() for t in AT])
