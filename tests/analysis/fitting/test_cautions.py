"""Warnings of few clusters, thin risk sets, few events, and curves that miss the data."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases
from tests.calls import PBC


def test_a_published_curve_that_is_off_kaplan_meier_says_where_and_by_how_much():
    life = -np.log(cases.even_levels(1000))
    with pytest.warns(jps.PresmoothWarning) as caught:
        fit = jps.presmooth(np.minimum(life, 1), life < 1, bandwidth=0.5)
    worst = fit.times[np.argmax(np.abs(fit.estimate - np.exp(-fit.times)))]
    expected = f"At time {worst:g} the curve is {fit(worst):.3g}, but Kaplan-Meier gives"
    assert [str(warning.message)[: len(expected)] for warning in caught] == [expected]
    with pytest.warns(jps.PresmoothWarning, match="Nelson-Aalen gives"):
        jps.presmooth(np.minimum(life, 1), life < 1, bandwidth=0.5, estimand="H")
    assert not jps.presmooth(np.minimum(life, 1), life < 1, bandwidth=0.005).warnings


@pytest.mark.parametrize("estimand", ["hazard", "density"])
def test_a_false_fall_at_the_end_of_follow_up_warns(estimand):
    life = -np.log(cases.even_levels(2000))
    options = {"event": life < 0.5, "estimand": estimand, "bandwidth": (0, 0.25)}
    with pytest.warns(jps.PresmoothWarning, match=r"to 0\.\d+ the curve expects.*boundary='both'"):
        jps.presmooth(np.minimum(life, 0.5), **options)
    assert not jps.presmooth(np.minimum(life, 0.5), boundary="both", **options).warnings


def test_missing_labels_and_few_clusters_are_warned_of():
    with pytest.warns(jps.PresmoothWarning) as caught:
        jps.presmooth([1, 2, 3, 4], cluster=["a", None, "b", " "], bandwidth=0)
    assert "2 rows (the first is row 1) with a missing cluster" in str(caught[0].message)
    assert "There are 2 clusters" in str(caught[1].message)


def test_clusters_count_by_their_sizes_and_in_each_group():
    site = np.arange(418).clip(min=388)  # 389 rows and 29 single ones: 418²/(389² + 29) = 1.15
    with pytest.warns(jps.PresmoothWarning, match="30 clusters, whose .* worth 1\\."):
        jps.presmooth(PBC["time"], cluster=site, bandwidth=0)
    site = np.where(PBC["sex"] == "m", np.arange(418) % 3, np.arange(418))
    with pytest.warns(jps.PresmoothWarning, match="Group m: There are 3 clusters"):
        jps.logrank("time", None, PBC, by="sex", cluster=site)
    for function in (jps.presmooth, jps.logrank):
        with pytest.raises(ValueError, match="Group f: All rows are in one cluster"):
            function("time", None, PBC, by="sex", cluster="sex")


class TestLateEntry:
    @pytest.mark.parametrize(
        ("early", "message"), [(1, "Nobody is at risk just after time 1"), (3, "Fewer than 5")]
    )
    def test_a_thin_risk_set_before_later_entries_warns(self, early, message):
        time, entry = [1, *[6] * (early - 1), *range(7, 27)], [0] * early + [5] * 20
        with pytest.warns(jps.PresmoothWarning, match=f"{message}.*start= after 1,"):
            jps.presmooth(time, entry=entry, bandwidth=0)
        assert not jps.presmooth(time, entry=entry, bandwidth=0, start=5.5).warnings

    def test_a_thin_risk_set_counts_subjects_and_not_rows(self):
        rows = {"time": [1, 6, 7], "entry": [0, 0, 5], "bandwidth": 0}
        assert not jps.presmooth(**rows, weight=[1, 9, 50]).warnings
        with pytest.warns(jps.PresmoothWarning, match="Fewer than 5"):
            jps.presmooth(**rows, weight=[1, 2, 50])


def test_classical_limits_of_a_restricted_mean_warn_of_few_events():
    fit = jps.presmooth([87] + [90] * 19, [1] + [0] * 19, presmoothing="none")
    with pytest.warns(jps.PresmoothWarning, match=r"rests on few events \(1\)"):
        found = fit.restricted_mean(88)
    assert found.standard_error == pytest.approx((0.05 * 0.95 / 20) ** 0.5)
