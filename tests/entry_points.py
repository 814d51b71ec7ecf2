"""Every entry point for data frames, as one function from a cohort's columns to its numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxpresmooth as jps

AT = np.array([0.3, 0.7, 1.2])


def cohort(seed, rows=48, step=0.1):
    """Columns for every role. Times are multiples of the step, so they tie with all else."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(1, 4, rows) * (rng.random(rows) < 0.3)
    ticks = entry + 2 + np.floor(rng.exponential(10, rows))
    ill = rng.random(rows) < 0.5
    return {
        "time": ticks * step,
        "event": rng.choice(3, rows, p=[0.25, 0.45, 0.3]),
        "entry": entry * step,
        "weight": rng.integers(1, 4, rows),
        "arm": np.arange(rows) % 2 + 1,
        "site": np.arange(rows) // 2,
        "subject": np.arange(rows),
        "x": rng.integers(10, size=rows) / 10,
        "onset": np.where(ill, np.ceil(ticks * rng.uniform(0.1, 1, rows)), ticks) * step,
        "ill": 1 * ill,
    }


def of_fits(fits, at, unit):
    """Estimates, limits and counts, as they would be in the cohort's own unit of time."""
    found = []
    for fit in fits.values() if isinstance(fits, jps.Fits) else [fits]:
        per_time = unit if fit.estimand in ("density", "hazard") else 1
        found += [per_time * fit(at), per_time * np.ravel(fit.interval(at)), fit.at_risk(at)]
    return np.concatenate(found)


def of_test(test, *_):
    return np.r_[test.statistic, test.observed, test.expected]


class Entry(NamedTuple):
    name: str
    outcome: str  # the argument that takes the column "event"
    roles: tuple[str, ...]  # the further arguments that take columns
    numbers: Callable  # of its result, some times, and the unit of time
    fixed: tuple = ()

    def __call__(self, data, **options):
        if "presmoothing" in self.fixed:
            options = {"presmoothing": "none"} | options
        columns = {"time": "time", self.outcome: "event"} | NEEDED.get(self.name, {})
        return getattr(jps, self.name)(data=data, **columns | options)


NEEDED = {
    "conditional": {"covariate": "x", "values": 0.5, "covariate_bandwidth": 0.8},
    "logrank": {"by": "arm"},
    "gray": {"by": "arm"},
    "hazard_ratio": {"by": "arm"},
    "illness_death": {"first_time": "onset", "first_event": "ill"},
    "multi_state": {"id": "subject"},
}
_ALL, _SMOOTHS = ("weight", "entry", "by", "id", "cluster", "start"), ("presmoothing",)
ENTRIES = [
    Entry("presmooth", "event", _ALL, of_fits, _SMOOTHS),
    Entry("conditional", "event", _ALL, of_fits, _SMOOTHS),
    Entry("cumulative_incidence", "cause", _ALL, of_fits, _SMOOTHS),
    Entry("illness_death", "event", ("weight", "by", "id", "cluster", "start"), of_fits, _SMOOTHS),
    Entry("multi_state", "state", _ALL, of_fits, _SMOOTHS),
    Entry("logrank", "event", _ALL, of_test, _SMOOTHS),
    Entry("gray", "cause", ("by",), lambda tests, *_: of_test(tests[1])),
    Entry(
        "hazard_ratio",
        "event",
        _ALL,
        lambda model, *_: model.to_frame("pandas")[["value", "lower"]].to_numpy()[1],
    ),
    Entry("censoring", "event", ("weight", "entry"), lambda curve, at, _: curve(at)),
    Entry(
        "sizer",
        "event",
        ("weight", "entry", "start"),
        lambda found, _, unit: unit * found.estimate[::5, 50::100].ravel(),
    ),
]
COLUMN_OF = {"weight": "weight", "entry": "entry", "by": "arm", "id": "subject", "cluster": "site"}


def for_entry(entry, data):
    """The cohort with an event of either cause as 1, unless the entry point tells causes apart."""
    return data if entry.outcome != "event" else data | {"event": np.sign(data["event"])}
