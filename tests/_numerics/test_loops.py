"""Running sums that restart, in a CPU's form and a GPU's."""

import jax
import numpy as np
import pytest

from jaxpresmooth._numerics import _loops


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("method", [_loops._in_sequence, _loops._in_parallel])
def test_the_cpu_and_gpu_running_sums_restart_in_each_cell(method, reverse):
    columns = np.arange(1, 8, dtype="float32")[:, None], np.array([0, 0, 0, 4, 5, 5, 5])
    sums = jax.jit(lambda columns: method(lambda row: row, columns, reverse=reverse))(columns)
    assert sums[:, 0].tolist() == ([6, 5, 3, 4, 18, 13, 7] if reverse else [1, 3, 6, 4, 5, 11, 18])
