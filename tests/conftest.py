"""The precision and the form of program under which each test runs."""

import pathlib

import jax
import pytest

from jaxpresmooth._numerics._devices import only_form

ANALYSIS = pathlib.Path(__file__).parent / "analysis"


def pytest_configure(config):
    config.addinivalue_line("markers", "x64_off: runs in JAX's default precision, as a user does")


@pytest.fixture(autouse=True)
def precision(request):
    """The pure layers are tested in float64. The analysis layer must switch it on by itself."""
    x64_off = ANALYSIS in request.path.parents or request.node.get_closest_marker("x64_off")
    # Tracing a GPU's form as well is left to the tests that are about it.
    form = None if request.path.name in ("test_lowering.py", "test_examples.py") else "cpu"
    with jax.enable_x64(not x64_off), only_form(form):
        yield
