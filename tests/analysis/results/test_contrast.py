"""The ratio or difference of two groups' curves: its values, print and plot."""

import pickle

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases
from tests.calls import fit_arms

PBC = jps.datasets.pbc()


def test_a_hazard_ratio_follows_crossing_hazards_and_is_symmetric():
    # Hazards of 1 and of 2t, so the ratio is 2t.
    life = -np.log((np.arange(1000) + 0.5) / 1000)
    fits = jps.presmooth(
        np.r_[life, life**0.5], by=np.repeat(["flat", "rising"], 1000), estimand="h"
    )
    ratio, at = pickle.loads(pickle.dumps(fits.ratio("rising", "flat"))), np.array([0.2, 0.5, 1.2])
    np.testing.assert_allclose(ratio(at), 2 * at, rtol=0.05)
    (lower, upper), band = ratio.interval(at), ratio.band(at)
    assert np.all((band[0] < lower) & (lower < 2 * at) & (2 * at < upper) & (upper < band[1]))
    np.testing.assert_allclose(fits.ratio("flat", "rising").interval(at), [1 / upper, 1 / lower])
    np.testing.assert_allclose(fits.difference("rising", "flat")(at), 2 * at - 1, atol=0.08)
    frame = ratio.to_frame("polars")
    assert frame["contrast"][0] == "rising / flat"
    np.testing.assert_array_equal(frame["upper"], ratio.interval()[1])
    assert ratio.plot(interval="band").get_yscale() == "log"
    assert repr(ratio).startswith("Hazard ratio: rising / flat")
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        assert np.isnan(ratio(5))


def test_a_contrast_prints_at_round_times_and_labels_its_line():
    ratio = fit_arms(estimand="hazard").ratio(1, 2)
    assert [line.split()[0] for line in repr(ratio).splitlines()[2:]] == ["2", "4", "6", "8", "10"]
    assert [text.get_text() for text in ratio.plot().get_legend().texts] == ["1 / 2"]


def test_curves_of_the_same_subjects_are_not_compared():
    with pytest.raises(ValueError, match="share their subjects"):
        jps.cumulative_incidence("time", "status", PBC).ratio(1, 2)


@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
def test_a_plots_overall_ratio_is_that_of_hazard_ratio_under_weights():
    ax = (
        jps.presmooth(**cases.UNEQUAL_WEIGHTS, estimand="hazard").ratio("a", "b").plot(overall=True)
    )
    (line,) = (line for line in ax.lines if line.get_label().startswith("Overall"))
    assert line.get_ydata()[0] == pytest.approx(
        jps.hazard_ratio(**cases.UNEQUAL_WEIGHTS).ratio("a", "b").value
    )
    assert line.get_ydata()[0] == pytest.approx(4.68, abs=0.005)


@pytest.mark.x64_on
def test_a_hazard_ratios_plot_shows_the_overall_one():
    rows = {"time": "time", "event": "delta", "data": jps.datasets.alloauto(), "by": "type"}
    overall, ratio = (
        jps.hazard_ratio(**rows).ratio(1, 2),
        jps.presmooth(**rows, estimand="h").ratio(1, 2),
    )
    for asked in (True, overall):
        (line,) = (x for x in ratio.plot(overall=asked).lines if "Overall" in x.get_label())
        assert line.get_ydata()[0] == pytest.approx(overall.value)
    assert list(overall.to_frame("pandas")) == [
        "contrast",
        "value",
        "standard_error",
        "lower",
        "upper",
        "p_value",
    ]


def test_a_hazard_ratio_keeps_to_where_both_groups_have_events():
    ratio = jps.presmooth(*cases.EVENTS_STOP, by=np.arange(1000) % 2, estimand="hazard").ratio(0, 1)
    assert 6 < ratio.times[0] < 7
    assert 29 < ratio.times[-1] < 30
    lower, upper = ratio.interval()
    assert np.all((lower > 0.2) & (upper < 5))
    asked = jps.presmooth(
        *cases.EVENTS_STOP, by=np.arange(1000) % 2, estimand="hazard", at=[1, 10, 50]
    )
    assert asked.ratio(0, 1).times.tolist() == [1, 10, 50]
