"""The entry points `logrank` and `gray`."""

import pickle

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases
from tests.awkward import KINDS, awkward_table, cut_rows, fit_table

TIME, EVENT = cases.lifetimes(0, 20, digits=1)


class TestLogRank:
    GROUP = np.arange(20) % 2

    def test_it_prints_and_has_no_unit_of_time(self):
        test = pickle.loads(pickle.dumps(jps.logrank(TIME, EVENT, by=self.GROUP)))
        assert test.bandwidth == pytest.approx(
            np.ptp(np.quantile(TIME, [0.2, 0.8])) / 20 ** (1 / 3)
        )
        assert jps.logrank(365 * TIME, EVENT, by=self.GROUP).statistic == pytest.approx(
            test.statistic
        )
        assert repr(test).startswith("Log-rank test (presmoothed with bandwidth")
        assert test.to_frame()["rows"].tolist() == [10, 10]

    @pytest.mark.parametrize("presmoothing", ["none", "kernel"])
    def test_matched_pairs_give_the_sign_test(self, presmoothing):
        first_dies_first = np.arange(10) < 8
        time = np.column_stack([2 - first_dies_first, 1 + first_dies_first]).ravel()
        test = jps.logrank(
            time, by=self.GROUP, strata=np.arange(20) // 2, presmoothing=presmoothing
        )
        assert test.statistic == pytest.approx((8 - 2) ** 2 / 10)

    def test_frequency_weights_are_repeated_rows(self):
        counts = np.arange(20) % 3 + 1
        time, event, group = (np.repeat(x, counts) for x in (TIME, EVENT, self.GROUP))
        weighted = jps.logrank(TIME, EVENT, by=self.GROUP, weight=counts)
        assert weighted.statistic == pytest.approx(jps.logrank(time, event, by=group).statistic)

    def test_the_end_of_one_groups_follow_up_loses_it_no_events(self):
        time = np.r_[np.minimum(np.arange(1, 31), 10.5), np.arange(1, 31)]
        test = jps.logrank(time, time != 10.5, by=np.arange(60) // 30)
        assert (*test.observed, test.statistic) == pytest.approx((10, 30, 0))

    @pytest.mark.parametrize("weight", [None, [0.3, 1.7, 2.2, 0.9]])
    def test_groups_that_never_meet_give_a_warning(self, weight):
        with pytest.warns(jps.PresmoothWarning, match="cannot be compared"):
            test = jps.logrank([1, 2, 5, 6], by=list("aabb"), entry=[0, 0, 3, 3], weight=weight)
        assert (test.statistic, test.df, test.p_value) == (0, 0, 1)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"by": ["a"] * 20}, "two groups or more"),
            ({"by": None}, "by must name"),
            ({"rho": -1}, "rho must not be negative"),
            ({"missing": "dikta"}, "not supported"),
            ({"presmoothing": "logistic"}, "not supported"),
            ({"bandwidth": "plugin"}, "not supported"),
            ({"bandwidth": 1, "presmoothing": "none"}, "not supported"),
        ],
    )
    def test_bad_arguments(self, options, message):
        with pytest.raises(ValueError, match=message):
            jps.logrank(TIME, EVENT, **{"by": self.GROUP} | options)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "atom"])
def test_cutting_rows_does_not_change_the_log_rank_test(kind):
    for seed in range(3):
        data = awkward_table(kind, seed) | {"arm": np.arange(60) % 3}
        whole, split = fit_table(data, "logrank"), fit_table(cut_rows(data, seed), "logrank")
        assert (split.statistic, split.bandwidth) == pytest.approx(
            (whole.statistic, whole.bandwidth)
        )


def test_with_sampling_weights_the_log_rank_test_starts_from_the_jackknifes_covariance():
    data = awkward_table("sampled", 0) | {"arm": np.arange(60) % 3}
    barely, classical = (
        fit_table(data, "logrank", bandwidth=1e-9),
        fit_table(data, "logrank", presmoothing="none"),
    )
    np.testing.assert_allclose(barely.covariance, classical.covariance)


@pytest.mark.parametrize("test", [jps.logrank, jps.gray])
def test_many_groups_are_not_refused_where_they_fit(test, monkeypatch):
    monkeypatch.setenv("JAXPRESMOOTH_MEMORY_GIB", "0.5")
    found = test(*cases.lifetimes(0, 15_000), by=np.arange(15_000) % 50)
    assert (found if test is jps.logrank else found[1]).df == 49
