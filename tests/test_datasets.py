"""The bundled data sets."""

import numpy as np
import pytest

import jaxpresmooth as jps


@pytest.mark.parametrize(
    ("name", "rows", "column", "counts"),
    [
        ("alloauto", 101, "type", [50, 51]),
        ("channing", 462, "gender", [97, 365]),
        ("pbc", 418, "status", [232, 25, 161]),
        ("stanford_heart", 103, "event", [28, 75]),
        ("aarset", 50, None, None),
    ],
)
def test_the_data_sets_have_their_published_counts(name, rows, column, counts):
    data = getattr(jps.datasets, name)()
    assert {len(values) for values in data.values()} == {rows}
    assert column is None or np.unique_counts(data[column]).counts.tolist() == counts
