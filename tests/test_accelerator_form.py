"""What a GPU would run gives, on the CPU, what the CPU's own form gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core, inference, simulate
from jaxpresmooth._numerics._devices import only_form, with_memory
from jaxpresmooth._numerics._loops import map_resamples
from jaxpresmooth.core._table_resampling import split_resamples
from tests import cases

pytestmark = pytest.mark.slow

KEY, AT = jax.random.key(0), np.array([0.3, 0.9])
PILOTS, GRID = bandwidths.Pilots(0.4, lifetime_density=0.5), np.array([0.1, 0.3, 0.9])
BOOTSTRAP = {"pilots": PILOTS, "resamples": 30, "presmoothing_grid": np.append(0, GRID)}
VARYING = core.Varying(AT, AT)
CALLS = {
    "plug-in": lambda s: bandwidths.plugin(s, "hazard", integration_points=20),
    "step bootstrap": lambda s: bandwidths.bootstrap(KEY, s, **BOOTSTRAP),
    "hazard bootstrap": lambda s: bandwidths.bootstrap(
        KEY, s, "h", smoothing_grid=GRID, **BOOTSTRAP
    ),
    "varying": lambda s: core.hazard(core.smooth_events(s, VARYING), AT, VARYING),
    "summaries": lambda s: core.quantile(s, AT / 2),
    "errors": lambda s: [
        inference.standard_error(core.Estimator("S", 0.3), s, AT, key=key, resamples=9)
        for key in (None, KEY)
    ],
    "the default": lambda s: inference.interval(bandwidths.default_estimator("hazard"), s, AT),
}


@pytest.mark.parametrize("name", CALLS)
def test_both_forms_agree(name):
    # Enough rows for sums by moments, with ties and late entry.
    time, event, entry = cases.late_entrants(0, 300)

    def run(form):
        with only_form(form):
            call = jax.jit(lambda *columns: CALLS[name](core.make_sample(*columns)))
            return jax.tree.leaves(call(np.ceil(time * 200) / 200, event, None, entry))

    for found, expected in zip(run("accelerator"), run("cpu"), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, equal_nan=False)


def test_batches_follow_the_devices_memory():
    def run(memory):
        with only_form("accelerator"), with_memory(memory):
            rows = jax.jit(lambda x: map_resamples(lambda one: jnp.sum(one * jnp.ones(100)), x))
            np.testing.assert_array_equal(rows(jnp.arange(11.0)), 100 * np.arange(11))
            steps = "while" in rows.lower(jnp.arange(11.0)).as_text()
            return steps, split_resamples(5000, 256, "accelerator")[0] > 1

    assert run(10**6) == (True, True)
    assert run(2**36) == (False, False)


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_large_accelerator_computes_no_more_replicates_than_the_job_has(has_checkpoint, tmp_path):
    computed = []

    def counted(value):
        jax.debug.callback(computed.append, value)
        return value

    sample, folder = core.make_sample(*cases.lifetimes(0, 20)), tmp_path if has_checkpoint else None
    with only_form("accelerator"), with_memory(60 * 2**30):
        simulate.run(lambda key: counted(jax.random.normal(key)), 40, checkpoint=folder)
        assert len(computed) == 40
        inference.bootstrap(KEY, lambda rows: counted(rows.weight[0]), sample, resamples=30)
    # The resamples, the jackknife's 20 samples, and the sample itself.
    assert len(computed) == 40 + 30 + 20 + 1


def test_a_study_has_the_same_replicates_in_both_forms():
    with only_form("accelerator"):
        found = simulate.run(jax.random.normal, 70, keep=True).values
    np.testing.assert_array_equal(found, simulate.run(jax.random.normal, 70, keep=True).values)
