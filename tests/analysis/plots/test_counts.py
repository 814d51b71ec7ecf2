"""The table of counts under a plot."""

import matplotlib.pyplot as plt
import pytest

import jaxpresmooth as jps


def test_the_at_risk_table_counts_at_the_ticks():
    ax = plt.subplots()[1]
    ax.set_xticks([0, 2, 4])
    jps.presmooth([2, 2, 5], bandwidth=0).plot(ax, at_risk=True)
    assert [text.get_text() for text in ax.texts] == ["At risk", "3", "3", "1"]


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


def test_the_table_counts_one_states_own_events_from_the_landmark_on():
    # After time 2, one subject falls ill and then dies, and two die directly.
    columns = [3, 4, 5, 9, 1], [1, 0, 0, 0, 0], [6, 4, 5, 9, 1], [1, 1, 1, 0, 1]
    fits = jps.illness_death(*columns, start=2, presmoothing="none")
    for target, events in ((1, "1"), (2, "3"), (None, "4")):
        ax = fits.plot(target=target, at_risk=[1, 2, 8], counts=["at_risk", "events"])
        assert table_under(ax) == ([["At risk", "4", "1"], ["Events", "0", events]], [2, 8])
