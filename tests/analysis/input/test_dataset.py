"""What `start=` leaves of a data set, and groups that are too small or too many."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases

TIME, EVENT = cases.lifetimes(0, 60)
AT = [0.3, 0.7]


class TestLateEntry:
    def test_a_start_gives_the_ratio_of_survivals(self):
        whole, later = (jps.presmooth(TIME, EVENT, bandwidth=0, start=s) for s in (None, 0.25))
        np.testing.assert_allclose(later(AT), whole(AT) / whole(0.25))
        assert (later(0.1), later.at_risk(0.25)) == (1, np.sum(TIME > 0.25))
        assert "given survival to 0.25" in " ".join(repr(later).split())

    def test_a_start_leaves_out_what_came_before_it_everywhere(self):
        group, late = np.arange(60) % 2, TIME > 0.25
        test = jps.logrank(TIME, EVENT, by=group, start=0.25)
        assert test.statistic == pytest.approx(
            jps.logrank(TIME[late], EVENT[late], by=group[late]).statistic
        )
        hazard = jps.presmooth(TIME, EVENT, estimand="h", bandwidth=(0.2, 0.3), start=0.25)
        shifted = jps.presmooth(TIME[late] - 0.25, EVENT[late], estimand="h", bandwidth=(0.2, 0.3))
        np.testing.assert_allclose(hazard([0.25, 0.4]), shifted([0, 0.15]), rtol=1e-7)

    def test_a_bad_start_or_a_lost_group_is_named(self):
        with pytest.raises(ValueError, match="start=9 is after the last time"):
            jps.presmooth([1, 2], start=9)
        with pytest.raises(ValueError, match="start must be one time"):
            jps.presmooth([1, 2], start=[1, 2])
        with pytest.warns(jps.PresmoothWarning, match="Left out the groups 'a'"):
            assert list(jps.presmooth([1, 3], by=["a", "b"], start=2, bandwidth=0)) == ["b"]


def test_groups_by_id_get_one_warning_and_very_many_are_refused():
    time, event = cases.lifetimes(0, 10_001)
    with pytest.warns(jps.PresmoothWarning, match="by makes 60 groups of 2 subjects") as given:
        fits = jps.presmooth(time[:120], event[:120], by=np.arange(120) // 2, presmoothing="none")
    assert len(given) == len(fits.warnings) == 1
    with pytest.raises(ValueError, match="More than 10,000 such groups are refused"):
        jps.presmooth(time, event, by=np.arange(10_001))
