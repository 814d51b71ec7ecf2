"""Labels in HTML tables and in data frames."""

import numpy as np
import pandas as pd
import pytest

import jaxpresmooth as jps
from tests.calls import fit_groups

pytestmark = pytest.mark.x64_off


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_intervals_and_periods_become_text_outside_pandas(library):
    for by in (pd.cut([1, 3], [0, 2, 4]), pd.period_range("2020", periods=2, freq="Y")):
        frame = jps.presmooth([1, 2], by=by, bandwidth=0).to_frame(library)
        assert np.asarray(frame["group"]).tolist() == [str(label) for label in by]


def test_labels_stay_text_in_html():
    html = fit_groups(["<b>x</b>"] * 3 + ["$1 & $2"] * 4)._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;x" in html
    assert "$1" not in html
