"""What the result of a log-rank test prints and tabulates, and its pairwise tests."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests.calls import ALLOAUTO, fit_visits

PBC = jps.datasets.pbc()


def test_pairs_are_tested_on_their_own_rows_and_adjusted_by_holm():
    band = np.digitize(PBC["age"], [45, 55])
    found = jps.logrank(PBC["time"], PBC["status"] == 2, by=band).pairwise().to_frame("pandas")
    for row in found.itertuples():
        kept = np.isin(band, [row.first, row.second])
        alone = jps.logrank(PBC["time"][kept], PBC["status"][kept] == 2, by=band[kept])
        assert row.p_value == pytest.approx(alone.p_value)
    small, middle, large = np.sort(found.p_value)
    np.testing.assert_allclose(
        np.sort(found.holm_p_value), [3 * small, 2 * middle, max(large, 2 * middle)]
    )


def test_the_log_rank_table_has_the_events_that_were_observed():
    test = jps.logrank("time", "delta", ALLOAUTO, by="type")
    assert test.to_frame("pandas")["events"].tolist() == [22, 28]
    assert "events  censored  smoothed events  expected" in repr(test)


def test_a_p_value_that_underflows_does_not_print_as_zero():
    time = np.arange(1, 4001)
    assert "p < 1e-300" in repr(jps.logrank(time, by=time > 2000, presmoothing="none"))


def test_a_test_says_that_it_is_robust_for_subjects():
    assert "robust for 418 subjects" in repr(fit_visits("again", jps.logrank, by="sex"))
