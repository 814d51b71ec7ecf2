"""`Fits`: a mapping of fits by group."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxpresmooth as jps
from tests.calls import SEVEN_ROWS, fit_groups


@pytest.mark.parametrize(
    "groups",
    [
        "arm",
        ["arm"],
        SEVEN_ROWS["arm"],
        np.array(SEVEN_ROWS["arm"]),
        pl.Series(SEVEN_ROWS["arm"]),
        [SEVEN_ROWS["arm"]],
    ],
)
def test_a_group_is_the_fit_of_its_rows(groups):
    fits = fit_groups(groups)
    assert list(fits) == ["A", "B"]
    assert (
        fits["B"].estimate.tolist()
        == jps.presmooth([2, 2, 5], [1, 0, 1], bandwidth=2).estimate.tolist()
    )
    assert fits["A"].rows.tolist() == [3, 4, 5, 6]


@pytest.mark.slow
def test_a_tiny_group_does_not_sink_the_others():
    data = {k: np.append(v, 9 if k == "type" else 1) for k, v in jps.datasets.alloauto().items()}
    with pytest.warns(jps.PresmoothWarning, match="Group 9: No bandwidth"):
        fits = jps.presmooth("time", "delta", data, by="type", bandwidth="plugin")
    assert fits[2].bandwidth.presmoothing == pytest.approx(18.21, rel=0.02)
    assert (fits[9](1), fits[2].warnings) == (0, ())


def test_an_unknown_group_lists_the_known_ones():
    with pytest.raises(KeyError, match="No group 'a' among 'A', 'B'"):
        fit_groups("arm")["a"]


@pytest.mark.parametrize(
    ("data", "kind"), [(SEVEN_ROWS, pd.DataFrame), (pl.DataFrame(SEVEN_ROWS), pl.DataFrame)]
)
def test_to_frame_is_tidy_and_of_the_inputs_library(data, kind):
    frame = fit_groups("arm", data, bandwidth=0).to_frame()
    assert isinstance(frame, kind)
    assert list(frame.columns)[:4] == ["arm", "time", "at_risk", "estimate"]
    assert list(frame["arm"]) == ["A"] * 4 + ["B"] * 2
    assert list(frame["at_risk"]) == [4, 3, 2, 1, 3, 1]
    np.testing.assert_allclose(frame["estimate"], [3 / 4, 3 / 4, 3 / 8, 3 / 8, 2 / 3, 0])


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
