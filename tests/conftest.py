import jax
import pytest

from jaxpresmooth._numerics._devices import only_form


@pytest.fixture(autouse=True)
def precision(request):
    """The pure layers are tested in float64. The analysis layer must switch it on by itself."""
    # Tracing a GPU's form as well is left to the tests that are about it.
    form = None if request.path.name in ("test_lowering.py", "test_examples.py") else "cpu"
    with jax.enable_x64(request.path.parent.name != "analysis"), only_form(form):
        yield
