"""Several rows of one subject: what counts as a subject, and repeated events."""

import json

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases
from tests.calls import PBC, VISITS, fit_visits

R = json.loads((cases.DATA / "survival_expected.json").read_text())["robust"]
AT = [500, 700, 1500, 3000, 4000]


def test_repeated_events_have_a_mean_number_and_no_survival():
    mean = fit_visits("again", estimand="H", presmoothing="none")
    np.testing.assert_allclose(mean(AT), R["repeats"]["mean"], rtol=1e-10)
    np.testing.assert_allclose(
        mean.standard_error(AT), R["repeats"]["cumulative_hazard"], rtol=1e-8
    )
    assert repr(mean).startswith("Mean number of events")
    assert "median" not in repr(mean) + repr(mean.table(700))
    assert "Lawless and Nadeau" in mean.describe()
    for refused in (lambda: fit_visits("again"), mean.quantile, lambda: mean.restricted_mean(900)):
        with pytest.raises(ValueError, match="not supported with repeated events"):
            refused()


def test_visit_rows_count_as_subjects_and_give_the_uncut_results():
    cut, whole = fit_visits(), jps.presmooth("time", "status", PBC, event_value=2)
    np.testing.assert_allclose(cut.interval(AT), whole.interval(AT), rtol=1e-9)
    assert "subjects     418" in repr(cut)
    assert cut.table().to_frame("pandas")["subjects"].item() == 418
    assert fit_visits(function=jps.logrank, by="sex").to_frame("pandas")["subjects"].tolist() == [
        374,
        44,
    ]
    marks = [one.plot().lines[1].get_xdata() for one in (cut, whole)]
    np.testing.assert_array_equal(*marks)
    expected = whole.pseudo_values(AT)[np.array(list(dict.fromkeys(VISITS["id"]))) - 1]
    np.testing.assert_allclose(cut.pseudo_values(AT), expected, atol=1e-9)
