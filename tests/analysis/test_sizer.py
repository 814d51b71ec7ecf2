"""`sizer` on a data frame: its features, print and plot."""

import pickle

import numpy as np
import pytest

import jaxpresmooth as jps

STANFORD = ("time", "event", jps.datasets.stanford_heart())


def signs(found, start, stop):
    return set(np.unique(found.sign[:, (found.times >= start) & (found.times <= stop)])) - {0}


def test_the_papers_version_finds_both_modes_of_the_censored_mixture():
    rng = np.random.default_rng(0)
    life, censoring = rng.normal(4 + rng.choice([-1, 1], (2, 500)), 0.5)
    found = jps.sizer(
        np.minimum(life, censoring), life <= censoring, estimand="density", smoother="kernel"
    )
    patterns = [
        row[row != 0][np.diff(row[row != 0], prepend=0) != 0].tolist() for row in found.sign
    ]
    assert [1, -1, 1, -1] in patterns
    assert found.threshold == "blocks"


@pytest.mark.slow
def test_the_hazard_falls_after_transplant_and_only_the_papers_version_starts_with_a_rise():
    paper, default = jps.sizer(*STANFORD, smoother="kernel"), jps.sizer(*STANFORD)
    assert -1 in signs(paper, 50, 300)
    assert 1 in signs(paper, 0, 20)
    assert signs(default, 0, 1800) == {-1}


def test_aarsets_hazard_rises_on_the_right():
    assert signs(jps.sizer(jps.datasets.aarset()["time"]), 75, 86) == {1}


@pytest.mark.parametrize("smoother", ["kernel", "local_linear"])
@pytest.mark.slow
def test_one_heavily_weighted_point_makes_no_feature(smoother):
    time = np.linspace(0.01, 1, 100)
    # The last death inherits the weight of everyone who was censored before it.
    censored = jps.sizer(
        np.append(time, 3), np.append(time < 0.2, True), estimand="f", smoother=smoother
    )
    assert censored.sparse[:20, -1].all()
    assert not censored.sign[:25, censored.times > 2].any()
    weight = np.where(np.arange(100) == 50, 500.5, 1)
    sampled = jps.sizer(time, weight=weight, estimand="f", smoother=smoother)
    assert not sampled.sign[:25, np.abs(sampled.times - 0.5) < 0.2].any()


def test_a_risk_set_that_empties_early_gives_a_warning_and_no_features():
    data = jps.datasets.channing()
    men = (data["gender"] == 1) & (data["entry"] < data["time"])
    with pytest.warns(jps.PresmoothWarning) as caught:
        found = jps.sizer(
            data["time"][men], data["event"][men], entry=data["entry"][men], estimand="f"
        )
    assert "Nobody is at risk just after time 781" in str(caught[0].message)
    assert np.isfinite(found.estimate).all()
    assert not found.features


def test_the_result_prints_stores_and_tabulates():
    found = pickle.loads(pickle.dumps(jps.sizer(*STANFORD)))
    (fall,) = found.features
    assert (fall.sign, fall.start) == (-1, found.times[(found.sign == -1).any(axis=0)][0])
    assert "falls" in repr(found)
    assert "rises" not in repr(found)
    assert (found.to_frame()["sign"] == -1).sum() == (found.sign == -1).sum()


def test_the_plot_has_a_legend_and_marks_the_selected_bandwidth():
    found = jps.sizer(*STANFORD)
    family, colours = found.plot()
    family.figure.canvas.draw()
    assert [text.get_text() for text in colours.get_legend().get_texts()][:3] == [
        "Falls",
        "No evidence",
        "Rises",
    ]
    assert sum(len(line.get_xdata()) for line in family.lines[-2:]) == 103
    plugin = jps.presmooth(*STANFORD, estimand="h", presmoothing="none", bandwidth="plugin")
    # (c_K/d_K²)^(1/5) is 35^(1/5) for the biweight, and (2√π)^(−1/5) for the Gaussian.
    expected = plugin.bandwidth.smoothing / (70 * np.sqrt(np.pi)) ** 0.2
    assert colours.lines[0].get_ydata()[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("time", [[3], [0, 0], np.arange(4)])
def test_too_few_events_give_a_sparse_map_and_a_warning(time):
    with pytest.warns(jps.PresmoothWarning, match="whole map is sparse"):
        found = jps.sizer(time)
    assert np.isfinite([found.estimate, found.slope, found.standard_error]).all()
    assert "no significant" in repr(found)


@pytest.mark.parametrize(
    "option",
    [
        {"estimand": "S"},
        {"alpha": 0.95},
        {"threshold": "rows"},
        {"points": 10**6},
        {"bandwidths": [0]},
        {"time_range": (5, 1)},
        {"missing": "ipw"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        jps.sizer(*STANFORD, **option)


@pytest.mark.parametrize("rounding", [np.ceil, np.floor, np.round])
@pytest.mark.slow
def test_whole_periods_make_no_feature(rounding):
    life = -8 * np.log((np.arange(3241) + 0.5) / 3241)
    found = jps.sizer(rounding(np.minimum(life, 28)), life < 28)
    assert not found.sign.any()
    np.testing.assert_allclose(found.estimate[10:], 1 / 8, rtol=0.03)
    assert "assumed" in repr(found)
    assert jps.sizer(rounding(np.minimum(life, 28)), life < 28, rounding="none").features


def test_two_rises_are_listed_apart_and_a_late_event_does_not_stretch_the_map():
    grid = np.linspace(0, 10, 10001)
    hazard = 0.05 + 0.04 * grid + 0.3 * np.exp(-(((grid - 2) / 0.4) ** 2))
    life = np.interp(-np.log((np.arange(3240) + 0.5) / 3240), np.cumsum(hazard) / 1000, grid)
    found = jps.sizer(np.append(life, 100), np.append(life < 10, True))
    assert found.times[-1] < 13
    rise, fall, later = found.features[:3]
    assert (rise.sign, fall.sign, later.sign) == (1, -1, 1)
    assert rise.start < 1.7 < rise.stop < fall.start < 2.3 < fall.stop < later.start
    assert repr(found).count("rises") == 2
