"""Importing the package leaves the process as it was."""

import pathlib
import subprocess
import sys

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
