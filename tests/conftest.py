"""The precision and the form of program under which each test runs, and a shared sample."""

import pathlib

import jax
import pytest

from jaxpresmooth._numerics._devices import only_form
from tests import cases

ANALYSIS = pathlib.Path(__file__).parent / "analysis"


def pytest_configure(config):
    config.addinivalue_line("markers", "x64_off: runs with x64 off, though outside tests/analysis")
    config.addinivalue_line("markers", "x64_on: runs with x64 on, though inside tests/analysis")


@pytest.fixture(autouse=True)
def precision(request):
    """The pure layers are tested in float64. The analysis layer must switch it on by itself."""
    if ANALYSIS in request.path.parents:
        is_x64 = request.node.get_closest_marker("x64_on") is not None
    else:
        is_x64 = request.node.get_closest_marker("x64_off") is None
    # Tracing a GPU's form as well is left to the tests that are about it.
    form = None if request.path.name in ("test_lowering.py", "test_examples.py") else "cpu"
    with jax.enable_x64(is_x64), only_form(form):
        yield


@pytest.fixture
def sample():
    """50 Weibull lifetimes, some censored, padded to 64 rows."""
    return cases.padded(*cases.lifetimes(0))
