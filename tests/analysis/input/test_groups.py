"""Reading `by=`, `strata=` and `id=`."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxpresmooth as jps
from tests.calls import SEVEN_ROWS, fit_groups
from tests.entry_points import ENTRIES, cohort, for_entry

BASE = cohort(0)
ROWS = len(BASE["time"])


@pytest.mark.parametrize(
    "groups",
    [
        ["arm", "site"],
        ("arm", SEVEN_ROWS["site"]),
        pd.DataFrame(SEVEN_ROWS)[["arm", "site"]],
        list(zip(SEVEN_ROWS["arm"], SEVEN_ROWS["site"], strict=True)),
    ],
)
def test_several_columns_give_tuples(groups):
    with pytest.warns(jps.PresmoothWarning, match="Group ., 2: There are no events"):
        assert list(fit_groups(groups)) == [("A", 1), ("A", 2), ("B", 1), ("B", 2)]


@pytest.mark.parametrize(
    "arm",
    [
        pd.Series(pd.Categorical(SEVEN_ROWS["arm"], ["C", "B", "A"])),
        pl.Series(SEVEN_ROWS["arm"], dtype=pl.Enum(["C", "B", "A"])),
    ],
)
def test_declared_levels_set_the_order(arm):
    assert list(fit_groups(arm)) == ["B", "A"]


def test_a_row_without_a_group_is_dropped_and_labels_stay_whole():
    frame = pl.DataFrame(
        SEVEN_ROWS | {"site": [1, None, 1, 1, 2, 2, 2], "time": [2, 2, 5, None, 4, 6, 3]}
    )
    with pytest.warns(jps.PresmoothWarning, match="Dropped 2 rows.*missing time or by"):
        fits = fit_groups("site", frame)
    assert [(repr(label), fit.dropped) for label, fit in fits.items()] == [("1", 1), ("2", 0)]
    assert fits.dropped == 2


def test_blank_labels_are_missing_and_lookalikes_get_a_warning():
    with pytest.warns(jps.PresmoothWarning) as caught:
        fits = fit_groups(["NA", " ", "NA", "A", "a ", "A", "A"])
    assert list(fits) == ["A", "NA", "a "]
    for warning, cause in zip(caught, ("called 'NA'", "'A' and 'a '", "missing by"), strict=True):
        assert cause in str(warning.message)


@pytest.mark.filterwarnings("ignore:.*clusters")
def test_a_subject_may_be_at_risk_in_several_strata_at_once():
    data = for_entry(ENTRIES[0], BASE)
    data |= {"subject": np.arange(ROWS) % 24, "kind": np.arange(ROWS) // 24}
    options = {"by": "arm", "strata": "kind", "entry": "entry"}
    for function in (jps.hazard_ratio, jps.logrank):
        by_id, by_cluster = (
            function("time", "event", data, **options, **{role: "subject"})
            for role in ("id", "cluster")
        )
        columns = ["expected"] if function is jps.logrank else ["value", "lower"]
        np.testing.assert_allclose(*(x.to_frame("pandas")[columns] for x in (by_id, by_cluster)))
        with pytest.raises(ValueError, match="overlap"):
            function("time", "event", data, **options | {"strata": "arm"}, id="subject")


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"entry": [0, 0, 1.5]}, "Rows 0 and 2, of id 'a', overlap"),
        ({}, "entry="),
        ({"entry": [0, 0, 2], "cluster": [1, 1, 2]}, "different clusters"),
        ({"entry": [0, 0, 2], "weight": [1, 2, 1], "weight_kind": "frequency"}, "not supported"),
    ],
)
def test_a_subjects_rows_must_fit_together(options, fault):
    with pytest.raises(ValueError, match=fault):
        jps.presmooth([2, 3, 4], [0, 1, 1], id=["a", "b", "a"], **options)


@pytest.mark.parametrize(("label", "doubt"), [("a ", "outer spaces"), ("NA", "means missing")])
def test_ids_that_may_be_slips_are_warned_of(label, doubt):
    with pytest.warns(jps.PresmoothWarning, match=doubt):
        jps.presmooth([1, 2, 3], id=["a", "b", label], bandwidth=0)


@pytest.mark.parametrize("labels", [("\u00e9", "e\u0301"), ("A", "\uff21")])
def test_labels_that_print_alike_are_warned_of(labels):
    with pytest.warns(jps.PresmoothWarning, match=r"\\[ux].*spell them alike"):
        jps.presmooth([1, 2], by=list(labels), bandwidth=0)


def test_every_kind_of_ordered_column_keeps_its_order():
    bare = pd.Categorical(["high", "low"], ["low", "high"], ordered=True)
    arrow = pa.array(bare)
    in_pandas = pd.Series(pd.arrays.ArrowExtensionArray(arrow))
    for column in (bare, pd.CategoricalIndex(bare), arrow, pa.chunked_array([arrow]), in_pandas):
        assert list(jps.presmooth([1, 2], by=column, bandwidth=0)) == ["low", "high"]
