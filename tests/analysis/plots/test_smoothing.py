"""The plot of what a selector minimised."""

import pytest

import jaxpresmooth as jps
from tests import cases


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


@pytest.mark.slow
def test_a_mise_plot_says_when_it_is_not_of_the_curves_own_bandwidth():
    rows = cases.alloauto("allo")
    fit = jps.presmooth(*rows, missing="dikta")
    assert "eisb and model average" in repr(fit)
    assert fit.plot_mise().get_xlabel() == "Subdensity bandwidth"
    legend = jps.presmooth(*rows, bandwidth="varying").plot_mise().get_legend()
    assert legend.get_title().get_text() == "The best constant"
