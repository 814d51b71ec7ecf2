"""Real cohorts, from the `survset` package, and models of data as businesses and clinics keep it.

Drawing a cohort's rows with replacement makes its own Kaplan-Meier curve the exact truth, with all
its ties, gaps and administrative censoring.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The cohorts on which the default was developed. All others are run once, at the end.
DEVELOPMENT = (
    "Framingham",
    "flchain",
    "support2",
    "hdfail",
    "divorce",
    "TRACE",
    "Dialysis",
    "actg",
)


class Rows(NamedTuple):
    """Columns for `core.make_sample`. They may have a leading axis of samples."""

    time: np.ndarray
    event: np.ndarray
    weight: np.ndarray
    entry: np.ndarray | None


class Population(NamedTuple):
    """Rows to draw from, and what becomes of the samples that are drawn."""

    rows: Rows
    recorded: Callable[[np.random.Generator, Rows], Rows] = lambda _, rows: rows

    def draw(self, rng: np.random.Generator, samples: int, n: int) -> Rows:
        """Samples of n subjects each, drawn with replacement and stacked on a first axis."""
        drawn = rng.integers(len(self.rows.time), size=(samples, n))
        return self.recorded(rng, Rows(*(None if x is None else x[drawn] for x in self.rows)))


def cohort_names() -> list[str]:
    """The names of survset's data sets of over 1,000 rows."""
    from SurvSet.data import SurvLoader

    sets = SurvLoader().df_ds
    return sorted(sets.ds[sets.n > 1000], key=str.lower)


def cohort(name: str) -> Population:
    """A data set of survset. Its (entry, time] rows, if it has any, are drawn as subjects."""
    from SurvSet.data import SurvLoader

    frame = SurvLoader().load_dataset(name)["df"]
    entry, time = None, frame["time"].to_numpy(float)
    event = frame["event"].to_numpy(float)
    if "time2" in frame:
        entry, time = time, frame["time2"].to_numpy(float)
        entry, time, event = (x[(entry < time) & (entry >= 0)] for x in (entry, time, event))
    return Population(Rows(time, event, np.ones_like(time), entry))


def models() -> dict[str, Population]:
    """The models of billing and of clinic visits, each as a population of 200,000."""
    rng, size = np.random.default_rng(0), 200_000

    def censored(life: np.ndarray, censoring: np.ndarray) -> Rows:
        return Rows(np.minimum(life, censoring), 1.0 * (life <= censoring), np.ones(size), None)

    bills, days = 30.0 * rng.geometric(0.12, size), np.ceil(rng.uniform(0, 400, size))
    visits = censored(rng.exponential(500, size), rng.uniform(0, 1080, size))
    return {
        "Billing day": Population(censored(bills, days)),
        "Billing day, or two later": Population(censored(bills + rng.integers(3, size=size), days)),
        "Visit rows": Population(visits, _cut_at_visits),
    }


def _cut_at_visits(rng: np.random.Generator, rows: Rows) -> Rows:
    """A row for each stretch between visits, every 180 ± 7 days. Later ones have weight 0."""
    visits = np.cumsum(rng.uniform(173, 187, (*rows.time.shape, 7)), axis=-1)
    entry, last = np.zeros_like(visits), rows.time[..., None]
    entry[..., 1:] = visits[..., :-1]
    columns = (
        np.minimum(visits, last),
        rows.event[..., None] * (last <= visits),
        entry < last,
        entry,
    )
    return Rows(*(column.reshape(len(column), -1).astype(float) for column in columns))
