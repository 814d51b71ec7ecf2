"""Plots of fitted curves: their lines, marks, colours and titles."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases

PBC = jps.datasets.pbc()


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_step_curve_runs_from_one_to_its_last_time_with_censoring_marks():
    ax = plt.subplots()[1]
    assert jps.presmooth([2, 5, 9], [1, 1, 0], bandwidth=0).plot(ax) is ax
    curve, marks = ax.lines[0], ax.lines[-1]
    np.testing.assert_allclose(curve.get_xydata(), [[0, 1], [2, 2 / 3], [5, 1 / 3], [9, 1 / 3]])
    assert curve.get_drawstyle() == "steps-post"
    np.testing.assert_allclose(marks.get_xydata(), [[9, 1 / 3]])


def test_the_overlay_is_the_classical_estimate():
    rows = cases.alloauto("allo")
    ax = jps.presmooth(*rows, estimand="h", bandwidth=(7, 10)).plot(classical=True, c="black")
    x, y = ax.lines[1].get_data()
    np.testing.assert_allclose(y, jps.presmooth(*rows, estimand="h", bandwidth=(0, 10))(x))
    assert legend_texts(ax) == ["Tanner-Wong"]


def test_labels_stay_text_and_groups_get_their_own_colours():
    labels = ["$a^^b$", "<b>", "_hidden"]
    ax = jps.presmooth([1, 2, 3, 4, 5, 6], by=labels * 2, bandwidth=0).plot(
        at_risk=True, censoring=False
    )
    ax.figure.canvas.draw()  # would fail on mathematics that cannot be typeset
    assert [t.replace("\\", "").lstrip("\u200b") for t in legend_texts(ax)] == labels
    assert len({line.get_color() for line in ax.lines}) == 3


def test_the_event_probability_plot():
    ax = jps.presmooth([1, 2, 3], [1, 0, 1], bandwidth=2).plot_event_probability()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [16 / 25, 9 / 17, 16 / 25])
    assert ax.lines[1].get_ydata().tolist() == [1, 0, 1]


def test_a_hazard_past_the_last_time_is_drawn_without_its_infinite_limit():
    fit = jps.presmooth(*cases.alloauto("allo"), estimand="h", bandwidth=(5, 9), at=[1, 90])
    ax = fit.plot()
    assert np.isfinite(ax.get_ylim()).all()
    assert 60 < ax.collections[0].get_paths()[0].vertices[:, 0].max() <= 60.625


def test_each_group_can_have_its_colour_and_dashes():
    fits = jps.presmooth(range(1, 7), by=[*"abcabc"], bandwidth=0)

    def styles(**options):
        lines = fits.plot(censoring=False, **options).lines
        return [line.get_color() for line in lines], [line.get_linestyle() for line in lines]

    assert styles(color=["k", "r", "b"]) == (["k", "r", "b"], ["-"] * 3)
    assert styles(color="k") == (["k"] * 3, ["-", "--", "-."])
    assert styles(c=(0, 0, 1), ls={"b": ":"}) == ([(0, 0, 1)] * 3, ["-", ":", "-."])
    with pytest.raises(ValueError, match="color has 2 values for 3 curves"):
        styles(color=["k", "r"])


def test_causes_in_groups_have_a_colour_a_line_style_and_one_count_for_each_group():
    ax = jps.cumulative_incidence("time", "status", PBC, by="sex").plot(at_risk=True)
    f1, f2, m1, m2 = ax.lines
    assert f1.get_color() == f2.get_color() != m1.get_color() == m2.get_color()
    assert f1.get_linestyle() == m1.get_linestyle() != f2.get_linestyle() == m2.get_linestyle()
    assert [text.get_text() for text in ax.texts if text.get_text().isalpha()] == ["f", "m"]


def test_a_plot_names_its_estimators_but_keeps_the_users_title():
    ax = jps.presmooth(*cases.lifetimes(0)).plot()
    assert ax.get_title() == "Kaplan-Meier moved towards a smooth model"
    classical = jps.presmooth(*cases.lifetimes(0), presmoothing="none")
    assert classical.plot(ax).get_title().endswith("model\nKaplan-Meier")
    ax.set_title("Mine")
    assert classical.plot(ax).get_title() == "Mine"
