"""Short calls of the entry points, most of them on fixed data."""

import json

import numpy as np

import jaxpresmooth as jps
from jaxpresmooth import core
from tests import cases


def classical_fit(*arguments, **options):
    """A fit without presmoothing."""
    return jps.presmooth(*arguments, presmoothing="none", **options)


ALLOAUTO = jps.datasets.alloauto()


def fit_arms(**options):
    """A fit for each of alloauto's two types of transplant."""
    return jps.presmooth("time", "delta", ALLOAUTO, by="type", **options)


def fit_alloauto(data=ALLOAUTO, **options):
    """A fit to alloauto, or to a table with alloauto's columns."""
    return jps.presmooth("time", "delta", data, **options)


def own_estimator(function, estimand="survival", **options):
    """The method whose presmoother is a user's function."""
    return core.Estimator(estimand, presmoother=function, **options)


SEVEN_ROWS = {
    "time": [2, 2, 5, 1, 4, 6, 3],
    "dead": [1, 0, 1, 1, 1, 0, 0],
    "arm": ["B", "B", "B", "A", "A", "A", "A"],
    "site": [1, 2, 1, 1, 1, 2, 2],
}


def fit_groups(groups, data=SEVEN_ROWS, **options):
    """Fits by group at a fixed bandwidth, to a table with the columns of SEVEN_ROWS."""
    return jps.presmooth("time", "dead", data, by=groups, **{"bandwidth": 2} | options)


PBC = jps.datasets.pbc()


def visit_rows():
    """The pbc data cut into up to three rows a subject, with sites, weights and repeated events."""
    pbc, parts = PBC | {"id": np.arange(1, 419), "site": np.arange(418) % 40}, []
    for start, stop in ((0, 700), (700, 2000), (2000, np.inf)):
        part = {name: column[pbc["time"] > start] for name, column in pbc.items()}
        part["status"] = part["status"] * (part["time"] <= stop)
        parts.append(part | {"time": part["time"].clip(max=stop), "entry": 0 * part["id"] + start})
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    again = (rows["status"] == 2) | ((rows["age"] > 55) & np.isin(rows["time"], [700, 2000]))
    return rows | {"death": rows["status"] == 2, "again": again, "w": rows["age"] / 50}


VISITS = visit_rows()


def fit_visits(event="death", function=jps.presmooth, **options):
    """Call an entry point on pbc's visit rows."""
    return function("time", event, VISITS, entry="entry", id="id", **options)


STATES_IN_R = json.loads((cases.DATA / "states_expected.json").read_text())
COLON = jps.datasets.colon()
STAYS = {name: np.array(column) for name, column in STATES_IN_R["recovery"].items()}


def fit_illness_death(rows=slice(None), **options):
    """The curves of recurrence and death for some rows of the colon data."""
    data = {name: column[rows] for name, column in COLON.items()}
    return jps.illness_death("recurrence_days", "recurred", "days", "died", data, **options)


def fit_recovery(**options):
    """The curves of a three-state model with recovery, from data/states_expected.R."""
    return jps.multi_state("time", "to", STAYS, id="id", **{"initial": 1} | options)
