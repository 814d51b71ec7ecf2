import jax
import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def precision(request):
    """The pure layers are tested in float64. The analysis layer must switch it on by itself."""
    with jax.enable_x64(request.path.parent.name != "analysis"):
        yield
    plt.close("all")
