"""A confounded cohort, and its curves and hazard ratios under `adjust=`."""

import numpy as np

import jaxpresmooth as jps

N, AT, COLUMNS = 90, np.array([0.4, 0.8]), ["age", "site"]


def confounded_cohort(groups=2, n=N):
    """Age bears on both the arm and the lifetime, and the site on the lifetime alone."""
    rng = np.random.default_rng(0)
    age, site = rng.normal(size=n).round(2), rng.integers(3, size=n)
    arm = np.argmax(0.3 * age[:, None] * np.arange(groups) + rng.gumbel(size=(n, groups)), axis=1)
    life, lost = rng.exponential(np.exp(-age - 0.3 * site)), rng.uniform(0, 3, n)
    columns = {"time": np.minimum(life, lost), "event": life <= lost, "arm": arm, "age": age}
    return columns | {"site": np.array(["North", "South", "West"])[site]}


DATA = confounded_cohort()


def curves(data=DATA, adjust=COLUMNS, **options):
    """Each arm's adjusted curve, which is Kaplan-Meier's unless the options say otherwise."""
    options = {"presmoothing": "none", "by": "arm"} | options
    return jps.presmooth("time", "event", data, adjust=adjust, **options)


def ratios(data=DATA, adjust=COLUMNS, **options):
    """The adjusted hazard ratios between the arms."""
    return jps.hazard_ratio("time", "event", data, by="arm", adjust=adjust, **options)


def adjusted_numbers(result):
    """A few estimates and limits that compare arm 1 with arm 0, from curves or hazard ratios."""
    if isinstance(result, jps.HazardRatios):
        return np.array([result.ratio(1, 0).value, result.ratio(1, 0).lower])
    found = result.value_at(AT).difference(1, 0)
    return np.array([found.value, found.lower, result[0].interval(AT)[1]])
