import pathlib
import subprocess
import sys

import numpy as np
import pytest

import jaxpresmooth as jps

PACKAGE = pathlib.Path(jps.__file__).parent


@pytest.mark.slow
def test_importing_changes_no_setting_and_needs_no_optional_library():
    script = """
import sys, jax, optax, chex
before = dict(jax.config.values)
import jaxpresmooth
assert {name: jax.config.values[name] for name in before} == before
assert not {"matplotlib", "pandas", "polars", "pyarrow"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=PACKAGE.parent).returncode == 0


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
