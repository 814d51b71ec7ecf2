"""Tests over all strata at once, or in batches of them, against one stratum at a time."""

import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth.analysis.fitting import _comparison
from tests.entry_points import cohort

pytestmark = pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")

DATA = cohort(0, rows=120, step=1) | {"set": np.sqrt(np.arange(120) * 7).astype(int) // 2}
DATA |= {"died": DATA["event"] > 0, "share": DATA["x"] + 0.25}


def scores(test):
    return np.r_[test.observed, test.expected, test.covariance.ravel()]


@pytest.mark.parametrize(
    "options",
    [
        {"presmoothing": "none"},
        {"presmoothing": "none", "rho": 1, "gamma": 0.5, "entry": "entry"},
        {"presmoothing": "none", "rho": 1, "weight": "share", "entry": "entry"},
        {"presmoothing": "none", "cluster": "subject", "weight": "share"},
        {"bandwidth": 4, "weight": "share", "entry": "entry", "rho": 1},
    ],
    ids=str,
)
def test_the_scores_of_strata_add_up(options, monkeypatch):
    monkeypatch.setattr(_comparison, "_MANY_STRATA", 4)
    data = {name: column[DATA["set"] > 3] for name, column in DATA.items()}
    found = jps.logrank("time", "died", data, by="arm", strata="set", **options)
    parts = (
        {name: column[data["set"] == label] for name, column in data.items()}
        for label in np.unique(data["set"])
    )
    expected = sum(scores(jps.logrank("time", "died", x, by="arm", **options)) for x in parts)
    np.testing.assert_allclose(scores(found), expected, rtol=1e-9)


def test_grays_scores_are_the_same_in_batches(monkeypatch):
    def test():
        return scores(jps.gray("time", "event", DATA, by="arm", strata="set", rho=1)[1])

    expected = test()
    monkeypatch.setattr(_comparison, "_MANY_STRATA", 4)
    np.testing.assert_allclose(test(), expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"cluster": "x", "weight": "share"}], ids=str)
def test_max_combo_has_the_z_of_each_stratified_test(options):
    options = options | {"by": "arm", "strata": "set", "presmoothing": "none"}
    frame = jps.logrank("time", "died", DATA, **options).max_combo().to_frame("pandas")
    for rho, gamma, z in frame[["rho", "gamma", "z"]].to_numpy():
        assert z == pytest.approx(
            jps.logrank("time", "died", DATA, rho=rho, gamma=gamma, **options).z
        )


def test_matched_pairs_give_the_sign_test():
    rng = np.random.default_rng(0)
    time, event = rng.exponential(size=(5000, 2)), rng.random((5000, 2)) < 0.7
    first = time.argmin(axis=1)
    wins = np.bincount(first[event[np.arange(5000), first]])
    rows = np.arange(10_000)
    test = jps.logrank(
        time.ravel(), event.ravel(), by=rows % 2, strata=rows // 2, presmoothing="none"
    )
    assert test.statistic == pytest.approx((wins[0] - wins[1]) ** 2 / wins.sum())
