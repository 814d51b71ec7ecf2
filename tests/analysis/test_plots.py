import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_step_curve_runs_from_one_to_its_last_time_with_censoring_marks():
    ax = plt.subplots()[1]
    assert jps.presmooth([2, 5, 9], [1, 1, 0], bandwidth=0).plot(ax) is ax
    curve, marks = ax.lines[0], ax.lines[-1]
    np.testing.assert_allclose(curve.get_xydata(), [[0, 1], [2, 2 / 3], [5, 1 / 3], [9, 1 / 3]])
    assert curve.get_drawstyle() == "steps-post"
    np.testing.assert_allclose(marks.get_xydata(), [[9, 1 / 3]])


def test_the_at_risk_table_counts_at_the_ticks():
    ax = plt.subplots()[1]
    ax.set_xticks([0, 2, 4])
    jps.presmooth([2, 2, 5], bandwidth=0).plot(ax, at_risk=True)
    assert [text.get_text() for text in ax.texts] == ["At risk", "3", "3", "1"]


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


@pytest.mark.parametrize("selector", ["plugin", "bootstrap"])
@pytest.mark.parametrize("estimand", ["survival", "hazard"])
def test_the_mise_plot_marks_the_choice(selector, estimand):
    control = jps.Control(resamples=50)
    fit = jps.presmooth(
        *cases.alloauto("auto"), estimand=estimand, bandwidth=selector, control=control
    )
    ax = fit.plot_mise()
    ax.figure.canvas.draw()
    assert ax.lines[-1].get_xdata()[0] == fit.bandwidth.presmoothing


def test_a_choice_of_no_presmoothing_is_inside_the_mise_plot():
    ax = jps.presmooth(cases.alloauto("auto")[0], estimand="h", bandwidth="plugin").plot_mise()
    ax.figure.canvas.draw()
    assert ax.get_xlim()[0] == ax.lines[-1].get_xdata()[0] == 0


def test_a_fixed_bandwidth_has_no_mise_plot():
    with pytest.raises(ValueError, match="not selected"):
        jps.presmooth([1, 2], bandwidth=1).plot_mise()


def test_a_hazard_past_the_last_time_is_drawn_without_its_infinite_limit():
    fit = jps.presmooth(*cases.alloauto("allo"), estimand="h", bandwidth=(5, 9), at=[1, 90])
    ax = fit.plot()
    assert np.isfinite(ax.get_ylim()).all()
    assert 60 < ax.collections[0].get_paths()[0].vertices[:, 0].max() <= 60.625


@pytest.mark.slow
def test_a_mise_plot_says_when_it_is_not_of_the_curves_own_bandwidth():
    rows = cases.alloauto("allo")
    fit = jps.presmooth(*rows, missing="dikta")
    assert "eisb and model average" in repr(fit)
    assert fit.plot_mise().get_xlabel() == "Subdensity bandwidth"
    legend = jps.presmooth(*rows, bandwidth="varying").plot_mise().get_legend()
    assert legend.get_title().get_text() == "The best constant"


def table_under(ax):
    """The lines of text under the axes, as they are drawn; and the times that they stand at."""
    ax.figure.canvas.draw()
    lines = {}
    for text in ax.texts:
        lines.setdefault(text.xyann[1], []).append(text.get_text())
    return list(lines.values()), sorted({t.xy[0] for t in ax.texts if t.xyann[0] == 0})


def test_the_at_risk_table_follows_later_limits_and_ticks():
    ax = jps.presmooth([1, 2, 3, 9], bandwidth=0).plot(at_risk=True)
    ax.set_xticks([0, 1.5, 3, 8])
    assert table_under(ax) == ([["At risk", "4", "3", "2", "1"]], [0, 1.5, 3, 8])
    ax.set_xlim(1, 4)
    assert table_under(ax) == ([["At risk", "3", "2"]], [1.5, 3])


def test_a_list_gives_the_tables_times_and_a_second_table_goes_below():
    ax = jps.presmooth([1, 2, 3], bandwidth=0).plot(at_risk=[0, 2], label="first")
    jps.presmooth([1, 3], bandwidth=0).plot(ax, at_risk=True, label="second")
    assert table_under(ax) == ([["At risk"], ["first", "3", "2"], ["second", "2", "1"]], [0, 2])


@pytest.mark.parametrize(("is_weighted", "each"), [(True, 5), (False, 1)])
def test_the_table_can_show_events_and_censorings_with_or_without_weights(is_weighted, each):
    fit = jps.presmooth([1, 2, 3, 4], [1, 0, 1, 0], weight=[5] * 4, bandwidth=0)
    counts = {"at_risk": [4, 2], "events": [0, 2], "censored": [0, 1]}
    ax = fit.plot(at_risk=[0, 3], counts=list(counts), weighted_counts=is_weighted)
    expected = [[str(each * x) for x in row] for row in counts.values()]
    assert [line[1:] for line in table_under(ax)[0]] == expected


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


def test_the_table_counts_one_states_own_events_from_the_landmark_on():
    # After time 2, one subject falls ill and then dies, and two die directly.
    columns = [3, 4, 5, 9, 1], [1, 0, 0, 0, 0], [6, 4, 5, 9, 1], [1, 1, 1, 0, 1]
    fits = jps.illness_death(*columns, start=2, presmoothing="none")
    for target, events in ((1, "1"), (2, "3"), (None, "4")):
        ax = fits.plot(target=target, at_risk=[1, 2, 8], counts=["at_risk", "events"])
        assert table_under(ax) == ([["At risk", "4", "1"], ["Events", "0", events]], [2, 8])
