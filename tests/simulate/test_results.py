"""A study's summaries, and how they count failed replicates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import simulate
from tests.simulate.study import replicate


@pytest.mark.filterwarnings("ignore:.* replicates failed")
@pytest.mark.parametrize(
    ("chunk_size", "vectorize"), [(1, True), (7, False), (256, True), (None, None)]
)
def test_each_output_is_summarised_over_its_own_replicates_in_any_chunks(chunk_size, vectorize):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(3), jnp.arange(100))
    values = jax.tree.map(np.asarray, jax.vmap(replicate)(keys))
    lost = np.isnan(values["root"]).sum()
    with pytest.warns(jps.PresmoothWarning, match=rf"{lost} of 100 .*\['root'\] in {lost}\."):
        results = simulate.run(
            replicate, 100, seed=3, chunk_size=chunk_size, vectorize=vectorize, keep=True
        )
    assert 0 < results.failed == lost
    for name, leaf in values.items():
        np.testing.assert_allclose(results.values[name], leaf, rtol=1e-13)
        np.testing.assert_array_equal(results.count[name], np.isfinite(leaf).sum(axis=0))
        np.testing.assert_allclose(results.mean[name], np.nanmean(leaf, axis=0))
        error = stats.sem(1.0 * leaf, nan_policy="omit")
        np.testing.assert_allclose(results.standard_error[name], error)


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_an_infinite_number_does_not_select_the_others_in_its_array():
    def pair(key):
        x = jax.random.uniform(key)
        return jnp.array([x, jnp.where(x < 0.5, x, jnp.inf)])

    results = simulate.run(pair, 4000)
    np.testing.assert_allclose(results.mean, [0.5, 0.25], atol=0.02)
    assert results.count.tolist() == [4000, 4000 - results.failed]


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_a_study_in_which_all_fail_says_so():
    results = simulate.run(lambda key: jnp.nan * jax.random.uniform(key), 5)
    assert results.failed == 5
    assert np.isnan([results.mean, results.standard_error]).all()


def test_failures_name_their_cell():
    with pytest.warns(jps.PresmoothWarning, match=r"4 of 4 replicates failed in the cell x=-1\.0"):
        study = simulate.run(
            lambda key, x: jnp.log(x * jax.random.exponential(key)), 4, design={"x": [1.0, -1.0]}
        )
    assert study.to_frame("pandas")["failed"].tolist() == [0, 4]
