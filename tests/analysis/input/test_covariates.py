"""Reading the columns of `adjust=`, for curves and for hazard ratios."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxpresmooth as jps
from tests.analysis.adjusted import COLUMNS, DATA, N, adjusted_numbers, curves, ratios

Warned = jps.PresmoothWarning


@pytest.mark.parametrize("entry", [curves, ratios])
class TestColumns:
    def test_any_library_and_any_coding_of_categories_give_one_result(self, entry):
        expected, code = adjusted_numbers(entry()), np.unique(DATA["site"], return_inverse=True)[1]
        frame = pd.DataFrame(DATA)
        for data in (
            pl.DataFrame(DATA).lazy().with_columns(pl.col("site").cast(pl.Categorical)),
            pa.table(DATA),
            frame.assign(site=pd.Categorical(code, [2, 7, 0, 1])).sample(frac=1, random_state=0),
            frame.assign(site=code.astype(str), age=1e6 + 1000 * frame["age"]),
        ):
            np.testing.assert_allclose(adjusted_numbers(entry(data)), expected, rtol=1e-7)
        indicators = np.column_stack([DATA["age"], code == 1, code == 2])
        np.testing.assert_allclose(adjusted_numbers(entry(adjust=indicators)), expected, rtol=1e-7)

    def test_rows_with_missing_values_are_dropped_by_name(self, entry):
        expected = adjusted_numbers(entry({name: x[2:] for name, x in DATA.items()}))
        holes = {"age": [None, *DATA["age"][1:]], "site": ["North", "", *DATA["site"][2:]]}
        with pytest.warns(Warned, match=r"2 rows .* missing adjust \('age'\) or adjust \('site'\)"):
            np.testing.assert_allclose(adjusted_numbers(entry(DATA | holes)), expected)
        as_text = {"age": ["NA", "unknown", *map(str, DATA["age"][2:])]}
        with pytest.warns(Warned, match="was read as numbers|Dropped 2 rows") as caught:
            np.testing.assert_allclose(adjusted_numbers(entry(DATA | as_text)), expected)
        assert len(caught) == 2

    def test_a_column_that_adds_nothing_is_left_out_by_name(self, entry):
        for extra, words in (
            (np.ones(N), r"adjust \('extra'\) has the same value in every row"),
            (["x"] * N, r"adjust \('extra'\) has the same value in every row"),
            (12 * DATA["age"] + 3, "Left 'extra' out of adjust"),
        ):
            with pytest.warns(Warned, match=words):
                found = entry(DATA | {"extra": extra}, [*COLUMNS, "extra"])
            np.testing.assert_allclose(adjusted_numbers(found), adjusted_numbers(entry()))
        with pytest.warns(Warned, match="same value"):
            found = entry(DATA | {"extra": np.ones(N)}, "extra")
        np.testing.assert_array_equal(adjusted_numbers(found), adjusted_numbers(entry(adjust=None)))

    def test_computed_columns_and_any_list_of_names_are_taken(self, entry):
        frame = pd.DataFrame(DATA)
        expected = adjusted_numbers(
            entry(frame.assign(square=frame["age"] ** 2), ["age", "square"])
        )
        for adjust in (["age", frame["age"] ** 2], {"a": "age", "b": frame["age"] ** 2}):
            np.testing.assert_allclose(adjusted_numbers(entry(frame, adjust)), expected)
        np.testing.assert_allclose(
            adjusted_numbers(entry(frame, frame.columns[3:])), adjusted_numbers(entry())
        )

    def test_a_missing_cell_does_not_turn_a_few_whole_numbers_into_categories(self, entry):
        grade = DATA["age"].round()
        expected = adjusted_numbers(entry({k: x[1:] for k, x in (DATA | {"age": grade}).items()}))
        with pytest.warns(Warned, match="was read as numbers|Dropped 1 row"):
            found = entry(DATA | {"age": [".", *(f"{x:.0f}" for x in grade[1:])]})
        np.testing.assert_allclose(adjusted_numbers(found), expected)

    def test_an_id_is_noticed(self, entry):
        with pytest.warns(Warned, match=r"adjust \('number'\) looks like an id"):
            entry(DATA | {"number": np.arange(N) + 1000}, "number")
        with pytest.raises(ValueError, match=r"adjust \('name'\) has 90 categories .* an id"):
            entry(DATA | {"name": [f"P{i}" for i in range(N)]}, "name")

    @pytest.mark.parametrize(
        ("change", "adjust", "words"),
        [
            ({}, ["agee"], "no column 'agee'"),
            ({}, ["age", "arm"], "'arm', which is by"),
            ({}, "time", "'time', which is time"),
            ({"age": np.append(DATA["age"][1:], np.inf)}, "age", "row 89 has inf"),
            ({"age": [str(x).replace(".", ",") for x in DATA["age"]]}, "age", "decimal point"),
            ({"age": ["old", *map(str, DATA["age"][1:])]}, "age", "row 0 has 'old'"),
            ({"age": np.arange(N).astype("M8[D]")}, "age", "holds dates"),
            ({"age": DATA["age"][1:]}, COLUMNS, "differ in length"),
        ],
    )
    def test_bad_columns_are_named(self, entry, change, adjust, words):
        with pytest.raises(ValueError, match=words):
            entry(DATA | change, adjust)
