"""Summaries of groups, their table, and the counts that come with them."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases
from tests.calls import ALLOAUTO, classical_fit, fit_arms

Z = stats.norm.ppf(0.975)


def test_the_table_holds_each_groups_own_summaries():
    fits = fit_arms(bandwidth=0)
    table = pickle.loads(pickle.dumps(fits.table([12, 24], horizon=36)))
    row = table.to_frame("pandas").set_index("type").loc[2]
    at_risk = np.sum((ALLOAUTO["type"] == 2) & (ALLOAUTO["time"] >= 12))
    assert (row.subjects, row.events, row.at_risk_12, row.horizon) == (51, 28, at_risk, 36)
    assert (row["median"], row.median_upper) == (fits[2].quantile().value, fits[2].quantile().upper)
    assert (row.survival_24_lower, row.survival_24_upper) == fits[2].interval(24)
    assert row.restricted_mean == fits[2].restricted_mean(36).value
    assert "not reached" in repr(table)
    assert "<td" in table._repr_html_()
    assert fits.table().to_frame("pandas").horizon.tolist() == [56.086] * 2


def test_weighted_counts_say_so_and_come_with_the_subjects():
    fits = jps.presmooth(**cases.UNEQUAL_WEIGHTS, presmoothing="none")
    values = fits.value_at(5)
    for result in (values, values.difference("a", "b"), fits.difference("a", "b")):
        assert "weighted at risk" in repr(result)
        assert "subjects at risk" in repr(result)
    assert "weighted at risk at 5" in repr(table := fits.table(5))
    assert table.to_frame("pandas")["subjects_at_risk_5"].tolist() == [2, 2]
    frame = values.to_frame("pandas")
    assert frame[["at_risk", "subjects_at_risk"]].to_numpy().tolist() == [[3, 2], [13, 2]]
    assert fits["b"].to_frame("pandas")["subjects_at_risk"].tolist() == [4, 3, 2, 1]
    for is_weighted, heading in ((True, "At risk, weighted"), (False, "At risk")):
        ax = fits.plot(at_risk=True, weighted_counts=is_weighted)
        assert ax.texts[0].get_text() == heading


def test_frequency_weights_count_subjects_without_more_ado():
    assert "weighted" not in repr(jps.presmooth([1, 2, 3], weight=[9, 2, 4]).value_at(2))


def test_differences_between_groups():
    fits = classical_fit([2, 4, 6, 8, 1, 2, 3, 4], by=list("aaaabbbb"))
    means = pickle.loads(pickle.dumps(fits.restricted_mean(8)))
    gap, reach = means.difference("a", "b"), Z * (1.25 + 1.25 / 4) ** 0.5
    assert (gap.value, gap.lower, gap.upper) == pytest.approx((2.5, 2.5 - reach, 2.5 + reach))
    assert list(means.to_frame()) == [
        "group",
        "horizon",
        "value",
        "standard_error",
        "lower",
        "upper",
        "at_risk",
    ]
    medians = fits.quantile(0.5).difference("a", "b")
    assert (medians.value, medians.lower, medians.upper) == (2.5, -np.inf, np.inf)
    assert "unbounded" in repr(medians)
    assert fits.value_at(2).difference("a", "b").value == pytest.approx(0.25)
    with pytest.raises(ValueError, match="share their subjects"):
        means.difference("a", "a")


def test_a_time_past_a_groups_follow_up_gets_a_warning_and_tables_show_who_is_at_risk():
    fits = jps.presmooth([2, 5, 9, 9, 30, 50, 70, 80], [1, 0, 1, 0] * 2, by=list("aaaabbbb"))
    message = "Group a: The time 60 is past the last time, 9"
    with pytest.warns(jps.PresmoothWarning, match=message):
        found = fits.value_at([5, 60])
    with pytest.warns(jps.PresmoothWarning, match=message):
        assert found.difference("a", "b").at_risk.tolist() == [3, 0]
    assert found.to_frame()["at_risk"].tolist() == [3, 0, 4, 2]
    assert message in repr(found)
    assert fits.restricted_mean(9).to_frame()["at_risk"].tolist() == [2, 4]


def test_a_group_of_one_sets_no_horizon_and_hears_nothing_of_weights():
    time, event = cases.lifetimes(0, 61)
    time[0], arm = 0.01, np.r_[2, np.arange(60) % 2]
    with pytest.warns(jps.PresmoothWarning) as given:
        table = jps.presmooth(time, event, by=arm).table()
    assert not any("weight" in str(one.message) for one in given)
    assert set(table.to_frame("pandas").horizon) == {min(time[arm == k].max() for k in (0, 1))}
