"""What a result says about its method, its rows and its weights."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases
from tests.calls import SEVEN_ROWS, fit_arms, fit_groups


def test_counted_rows_print_their_subjects_events():
    fit = jps.presmooth([1, 2, 3], [1, 1, 0], weight=[100, 90, 9], presmoothing="none")
    assert "events    190" in repr(fit)


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        ({}, ["own method, which has not been published", "beta limits from Greenwood's"]),
        ({"bandwidth": 0}, ["the Kaplan-Meier estimator (Kaplan and Meier 1958)", "log-log scale"]),
        (
            {"bandwidth": (7, 9), "estimand": "h"},
            ["Jácome 2013", "biweight", "smoothing bandwidth 9;"],
        ),
    ],
)
def test_a_fit_states_its_method(options, phrases):
    sentence = fit_arms(**options).describe()
    for phrase in (*phrases, f"jaxpresmooth {jps.__version__}"):
        assert phrase in sentence


def test_the_assumed_kind_of_weights_is_printed():
    options = {"time": [1, 2, 3, 4], "weight": [900, 800, 700, 900], "presmoothing": "none"}
    fits, test = (f(**options, by=[0, 1, 0, 1]) for f in (jps.presmooth, jps.logrank))
    for result in (fits, fits[0], fits.table(), test):
        assert "weight_kind='sampling'" in repr(result)
    assert "assumed" not in repr(jps.presmooth(**options, weight_kind="frequency"))


def test_rows_that_may_share_a_subject_are_not_called_subjects():
    time, event, entry = cases.late_entrants(0, 120)
    rows = {"entry": entry, "cluster": np.arange(120) // 2, "by": np.arange(120) // 60}
    table, test = jps.presmooth(time, event, **rows).table(), jps.logrank(time, event, **rows)
    for printed in (table, test):
        assert "subjects" not in repr(printed)
        assert "rows" in repr(printed)


def test_every_print_says_what_weights_were_taken_for():
    rows = {"weight": np.arange(60) % 2 * 5 + 5, "by": np.arange(60) % 3}
    fits, test = (f(*cases.lifetimes(0, 60), **rows) for f in (jps.presmooth, jps.logrank))
    summaries = fits.value_at(0.5), fits.quantile(), fits.restricted_mean(0.5)
    for printed in (
        *summaries, *(x[1] for x in summaries), *(x.difference(1, 2) for x in summaries),
        fits.ratio(1, 2), fits.table(), test, test.pairwise(),
    ):  # fmt: skip
        assert "assumed to count subjects" in repr(printed)


def test_printing_shows_the_essentials():
    text = repr(jps.presmooth("time", "dead", SEVEN_ROWS, estimand="hazard", bandwidth=(2, 3.5)))
    assert text.startswith("Hazard (presmoothed Tanner-Wong, biweight kernel")
    lines = {" ".join(line.split()) for line in text.splitlines()}
    assert {"rows 7", "events 4", "presmoothing bandwidth 2", "smoothing bandwidth 3.5"} <= lines
    assert [line.split()[:3] for line in repr(fit_groups("arm")).splitlines()[1:4]] == [
        ["arm", "rows", "events"], ["A", "4", "2"], ["B", "3", "2"]
    ]  # fmt: skip


def test_a_contrast_names_groups_whose_labels_hold_its_own_sign():
    data = jps.datasets.alloauto()
    arm = np.where(data["type"] == 1, "a / b − c", "d")
    fits = jps.presmooth("time", "delta", data, by=arm, bandwidth="plugin")
    for contrast in (fits.ratio("a / b − c", "d"), fits.difference("a / b − c", "d")):
        assert "(group a / b − c)" in contrast.describe()
        assert "(group d)" in contrast.describe()
