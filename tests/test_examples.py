"""The examples that users would copy, at a small size."""

import pathlib
import runpy

import jax
import pytest

EXAMPLES = pathlib.Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def as_a_user():
    with (
        jax.enable_x64(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_a_trial_with_proportional_hazards_has_schoenfelds_power():
    names = example("trial_power")
    found = names["power"](200, 0.0, 4000)
    # Φ(√140·|log 0.65|/2 − 1.96), by hand.
    assert names["schoenfeld"](200) == pytest.approx(0.722, abs=5e-4)
    assert abs(found.mean["Log-rank"] - 0.722) < 3 * found.standard_error["Log-rank"]
    assert found.failed == 0
