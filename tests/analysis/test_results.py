import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxpresmooth as jps

DATA = {
    "time": [2, 2, 5, 1, 4, 6, 3],
    "dead": [1, 0, 1, 1, 1, 0, 0],
    "arm": ["B", "B", "B", "A", "A", "A", "A"],
    "site": [1, 2, 1, 1, 1, 2, 2],
}


def by(groups, data=DATA, **options):
    return jps.presmooth("time", "dead", data, by=groups, **{"bandwidth": 2} | options)


@pytest.mark.parametrize(
    "groups",
    ["arm", ["arm"], DATA["arm"], np.array(DATA["arm"]), pl.Series(DATA["arm"]), [DATA["arm"]]],
)
def test_a_group_is_the_fit_of_its_rows(groups):
    fits = by(groups)
    assert list(fits) == ["A", "B"]
    assert (
        fits["B"].estimate.tolist()
        == jps.presmooth([2, 2, 5], [1, 0, 1], bandwidth=2).estimate.tolist()
    )
    assert fits["A"].rows.tolist() == [3, 4, 5, 6]


@pytest.mark.parametrize(
    "groups",
    [
        ["arm", "site"],
        ("arm", DATA["site"]),
        pd.DataFrame(DATA)[["arm", "site"]],
        list(zip(DATA["arm"], DATA["site"], strict=True)),
    ],
)
def test_several_columns_give_tuples(groups):
    with pytest.warns(jps.PresmoothWarning, match="Group ., 2: There are no events"):
        assert list(by(groups)) == [("A", 1), ("A", 2), ("B", 1), ("B", 2)]


@pytest.mark.parametrize(
    "arm",
    [
        pd.Series(pd.Categorical(DATA["arm"], ["C", "B", "A"])),
        pl.Series(DATA["arm"], dtype=pl.Enum(["C", "B", "A"])),
    ],
)
def test_declared_levels_set_the_order(arm):
    assert list(by(arm)) == ["B", "A"]


def test_a_row_without_a_group_is_dropped_and_labels_stay_whole():
    frame = pl.DataFrame(
        DATA | {"site": [1, None, 1, 1, 2, 2, 2], "time": [2, 2, 5, None, 4, 6, 3]}
    )
    with pytest.warns(jps.PresmoothWarning, match="Dropped 2 rows.*missing time or by"):
        fits = by("site", frame)
    assert [(repr(label), fit.dropped) for label, fit in fits.items()] == [("1", 1), ("2", 0)]
    assert fits.dropped == 2


def test_blank_labels_are_missing_and_lookalikes_get_a_warning():
    with pytest.warns(jps.PresmoothWarning) as caught:
        fits = by(["NA", " ", "NA", "A", "a ", "A", "A"])
    assert list(fits) == ["A", "NA", "a "]
    for warning, cause in zip(caught, ("called 'NA'", "'A' and 'a '", "missing by"), strict=True):
        assert cause in str(warning.message)


@pytest.mark.slow
def test_a_tiny_group_does_not_sink_the_others():
    data = {k: np.append(v, 9 if k == "type" else 1) for k, v in jps.datasets.alloauto().items()}
    with pytest.warns(jps.PresmoothWarning, match="Group 9: No bandwidth"):
        fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
    assert fits[2].bandwidth.presmoothing == pytest.approx(18.21, rel=0.02)
    assert (fits[9](1), fits[2].warnings) == (0, ())


def test_an_unknown_group_lists_the_known_ones():
    with pytest.raises(KeyError, match="No group 'a' among 'A', 'B'"):
        by("arm")["a"]


def test_printing_shows_the_essentials():
    text = repr(jps.presmooth("time", "dead", DATA, estimand="hazard", bandwidth=(2, 3.5)))
    assert text.startswith("Hazard (presmoothed Tanner-Wong, biweight kernel")
    lines = {" ".join(line.split()) for line in text.splitlines()}
    assert {"rows 7", "events 4", "presmoothing bandwidth 2", "smoothing bandwidth 3.5"} <= lines
    assert [line.split()[:3] for line in repr(by("arm")).splitlines()[1:4]] == [
        ["arm", "rows", "events"], ["A", "4", "2"], ["B", "3", "2"]
    ]  # fmt: skip


def test_labels_stay_text_in_html():
    html = by(["<b>x</b>"] * 3 + ["$1 & $2"] * 4)._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;x" in html
    assert "$1" not in html


@pytest.mark.parametrize(
    ("data", "kind"), [(DATA, pd.DataFrame), (pl.DataFrame(DATA), pl.DataFrame)]
)
def test_to_frame_is_tidy_and_of_the_inputs_library(data, kind):
    frame = by("arm", data, bandwidth=0).to_frame()
    assert isinstance(frame, kind)
    assert list(frame.columns)[:4] == ["arm", "time", "at_risk", "estimate"]
    assert list(frame["arm"]) == ["A"] * 4 + ["B"] * 2
    assert list(frame["at_risk"]) == [4, 3, 2, 1, 3, 1]
    np.testing.assert_allclose(frame["estimate"], [3 / 4, 3 / 4, 3 / 8, 3 / 8, 2 / 3, 0])


def test_a_frame_can_be_edited_without_touching_the_fit():
    fit = by(None)
    frame = fit.to_frame("pandas")
    frame.loc[0, "estimate"] = 7
    assert fit.estimate[0] < 1
    assert fit.to_frame("pyarrow").num_rows == 6


def test_at_risk_counts_those_who_leave_at_that_time():
    assert jps.presmooth([2, 2, 5], bandwidth=0).at_risk([0, 2, 3, 6]).tolist() == [3, 3, 1, 0]
    late = jps.presmooth([3, 5, 6], entry=[1, 1, 3], weight=[1, 2, 4], bandwidth=0)
    assert late.at_risk([0, 1, 3, 3.5]).tolist() == [0, 3, 3, 6]


def test_fits_are_immutable():
    fit = by("arm")["A"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.estimate = None
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.bandwidth.presmoothing = 1
    for array in (fit.times, fit.estimate, fit.event_probability):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize(
    "options", [{"bandwidth": "plugin"}, {"estimand": "h", "bandwidth": (2, 3)}]
)
def test_fits_survive_pickling(options):
    fits = jps.presmooth("time", "delta", jps.datasets.alloauto(), by="type", **options)
    stored = pickle.dumps(fits)
    assert b"jax._src" not in stored
    for restored in (pickle.loads(stored), copy.deepcopy(fits)):
        assert repr(restored) == repr(fits)
        assert restored[1](3.3) == fits[1](3.3)
        assert not restored[1].estimate.flags.writeable
