"""Samples that many tests share. Most are padded to 64 rows, so that they share compilations."""

import json
import pathlib

import jax
import numpy as np

import jaxpresmooth as jps
from jaxpresmooth import core
from jaxpresmooth.core._binning import bin_sample

DATA = pathlib.Path(__file__).parent / "data"
# test_expected_values.py derives these from slow.py.
EXPECTED = json.loads((DATA / "alloauto_expected.json").read_text())
GROUPS = ("allo", "auto")


def alloauto(group):
    data = jps.datasets.alloauto()
    rows = data["type"] == 1 + GROUPS.index(group)
    return data["time"][rows], data["delta"][rows].astype(float)


def lifetimes(seed, n=50, shapes=(1.5, 1.2), digits=None):
    """Weibull lifetimes and censoring times; rounding them makes ties."""
    rng = np.random.default_rng(seed)
    life, censoring = rng.weibull(shapes[0], n), 1.2 * rng.weibull(shapes[1], n)
    time = np.minimum(life, censoring)
    return time if digits is None else time.round(digits), (life <= censoring).astype(float)


def late_entrants(seed, n=50):
    """Exponential lifetimes of rate 1, followed from a random entry for a random while."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 1, n) * (rng.random(n) < 0.7)
    life, follow_up = rng.exponential(1, n), rng.uniform(0.2, 2, n)
    return entry + np.minimum(life, follow_up), (life <= follow_up).astype(float), entry


def padded(time, event, weight=None, entry=None, size=64, **options):
    weight = np.ones(len(time)) if weight is None else weight
    columns = [
        None if column is None else np.pad(np.asarray(column, float), (0, size - len(time)))
        for column in (time, event, weight, entry)
    ]
    return core.make_sample(*columns, **options)


def finite_difference(function, at, direction, step=1e-6):
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


def all_finite(tree):
    return all(np.all(np.isfinite(leaf)) for leaf in jax.tree.leaves(tree))


def colon_models():
    """The columns of data/covariates_expected.R, and the options of each of its Cox models."""
    colon = jps.datasets.colon()
    data = {name: x[~np.isnan(colon["nodes"])] for name, x in colon.items()}
    row, data["time"] = np.arange(len(data["age"])), np.ceil(data["days"] / 91)
    late = {"entry": np.floor(data["time"] * (row % 3) / 3), "strata": row % 4}
    sampled = late | {"weight": data["age"] / 50, "weight_kind": "sampling"}
    return data, {
        "plain": {},
        "breslow": {"ties": "breslow"},
        "late": late,
        "counts": late | {"weight": 1 + row % 5},
        "sampled": sampled,
        "clustered": sampled | {"ties": "breslow", "cluster": row // 9},
    }


COX_IN_R = json.loads((DATA / "covariates_expected.json").read_text())


# The arguments for two groups with sampling weights, which vary widely in group b.
UNEQUAL_WEIGHTS = {
    "time": np.arange(1, 9),
    "by": [*"abababab"],
    "weight": [1.5, 0.2] * 2 + [1.5, 6.5] * 2,
}


def even_levels(n):
    """The midpoints of n equal parts of (0, 1), to stand in for uniform draws."""
    return (np.arange(n) + 0.5) / n


# Times and events: 700 events between 6 and 30, and then none until 300 are censored at 60.
EVENTS_STOP = np.r_[np.linspace(6, 30, 700), [60] * 300], np.arange(1000) < 700


def binned_sample(sample):
    """A sample as the selectors see it, with their default window."""
    return bin_sample(sample, (0.2, 0.8))[0]
