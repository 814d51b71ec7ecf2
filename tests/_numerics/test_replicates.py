"""What the runner of replicates compiles, batches and overlaps."""

import dataclasses
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import inference, simulate
from jaxpresmooth._numerics import _replicates

pytestmark = pytest.mark.filterwarnings("ignore:.* replicates failed")


@pytest.mark.filterwarnings("ignore:The function ignores its key")
def test_a_study_is_of_the_function_as_it_is_now_and_compiles_only_what_is_new(monkeypatch):
    compiled, compile_once = [], _replicates._lower
    monkeypatch.setattr(_replicates, "_lower", lambda *x: compiled.append(x) or compile_once(*x))
    now = types.SimpleNamespace(n=10, shift=0.0, data=np.zeros(3))

    @dataclasses.dataclass  # and so not hashable
    class Study:
        def __call__(self, key):
            inner = jax.lax.map(lambda x: jax.nn.relu(x) + now.shift, jnp.ones(now.n))
            return jnp.sum(inner) + jnp.sum(now.data)

    study = Study()
    assert [simulate.run(study, 5).mean, simulate.run(study, 999, seed=1).mean] == [10, 10]
    assert len(compiled) == 1
    now.n = 1000
    assert simulate.run(study, 5).mean == 1000
    now.shift = 1.0
    assert simulate.run(study, 5).mean == 2000
    now.data[1] = 7
    assert simulate.run(study, 5).mean == 2007


@pytest.mark.filterwarnings("ignore:The function ignores its key")
def test_callbacks_are_never_taken_for_one_another():
    def study(value):
        return lambda _: jax.pure_callback(lambda: np.float32(value), jax.ShapeDtypeStruct((), "f"))

    assert [simulate.run(study(value), 3).mean for value in (1, 2)] == [1, 2]


@pytest.mark.parametrize("generator", ["rbg", "unsafe_rbg"])
def test_replicates_are_those_of_a_plain_loop_with_any_generator(generator):
    with jax.default_prng_impl(generator):
        found = simulate.run(jax.random.normal, 6, chunk_size=4, vectorize=True, keep=True).values
        expected = [jax.random.normal(jax.random.fold_in(jax.random.key(0), i)) for i in range(6)]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_a_users_own_lapack_calls_are_neither_batched_nor_overlapped():
    def plan(function):
        study = _replicates.Replicates(
            lambda i, _: function(jax.random.key(i)), (), None, None, None
        )
        return study._layout.batch > 1, study._workers == _replicates._cores()

    def solve(key, shape=(9, 9)):
        return jnp.linalg.eigvalsh(jax.random.normal(key, shape))

    assert plan(solve) == (False, True)
    assert plan(lambda key: solve(key, (5, 9, 9))) == (False, _replicates._cores() == 1)
    model, arm = simulate.paper_2013("I"), jnp.arange(10) % 2
    assert plan(lambda key: inference.logrank(model.sample(key, 10), arm)) == (True, True)
